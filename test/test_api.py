import pickle
import re
from datetime import datetime, timezone

import pytest

import bagbridge
from bagbridge.formats.table import CONVERT_OPTIONS
from support import ROOT
from support.livox_bytes import DATE, drive, lvx2
from support.packets import capture, livox_points, udp


def test_records_are_arrays_and_message_objects(sample):
    records = {r.topic.name: r for r in bagbridge.open(str(sample("lvx", 0.2))).records()}
    assert records["/livox/lidar"].value.dtype.names[:3] == ("x", "y", "z")
    assert records["/livox/imu"].value.linear_acceleration.z == pytest.approx(9.81, abs=0.01)


def test_a_log_can_be_read_again_and_tells_its_losses(saved):
    log = bagbridge.open(saved(lvx2(drive(0.3))[:-9]))
    assert list(log.messages()) == list(log.messages())
    assert len(log.summaries()[0].losses) == 1
    assert log.info()[0].messages == 4


def test_messages_can_be_pickled(saved):
    messages = list(bagbridge.open(saved(lvx2(drive(0.2)))).messages())
    assert pickle.loads(pickle.dumps(messages)) == messages


def test_a_folder_is_merged_by_open_and_shared_out_by_convert_each(saved, tmp_path):
    saved(lvx2(drive(0.2)), "logs/a.lvx2")
    saved(lvx2(drive(0.1, DATE + 9 * 10**9)), "logs/day 2/b.lvx2")
    saved(b"notes", "logs/README")
    assert sum(summary.messages for summary in bagbridge.open(tmp_path / "logs").info()) == 4
    outcomes = bagbridge.convert_each(tmp_path / "logs", tmp_path / "bags", layout="xyzi")
    assert [(each.status, each.output) for each in outcomes] == [
        ("skipped", None),
        ("converted", str(tmp_path / "bags/a")),
        ("converted", str(tmp_path / "bags/day 2/b")),
    ]


def test_an_option_that_does_nothing_is_told(saved):
    log = bagbridge.open(saved(lvx2(drive(0.1))), las_mode="flight", images="raw", layout="xyzi")
    assert log.info()[0].warnings == [
        "--las-mode does nothing here: it is for LAS and LAZ.",
        "--images does nothing here: there are no pictures.",
    ]
    traffic = [(n / 1000, udp("10.0.0.2", livox_points(n))) for n in range(20)]
    log = bagbridge.open(saved(capture(traffic)), packets=True, period=0.05)
    idle = [warning for warning in log.info()[0].warnings if "does nothing" in warning]
    assert idle == ["--packets does nothing here: there are no Velodyne topics."]


def test_opening_fails_at_once(saved):
    with pytest.raises(bagbridge.InputError, match="no format"):
        bagbridge.open(saved(b"junk"))
    with pytest.raises(bagbridge.UsageError, match="Did you mean 'layout'"):
        bagbridge.open(saved(lvx2(drive(0.1))), layuot="xyzi")


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("2023-11-14T22:13:20Z", DATE),
        ("2023-11-14 23:13:20,5+01:00", DATE + 500_000_000),
        ("2023-11-14T22:13:20.000000001", DATE + 1),
        ("1700000000.123456789", DATE + 123_456_789),
        (datetime(2023, 11, 14, 22, 13, 20, tzinfo=timezone.utc), DATE),
        (0, 0),
    ],
)
def test_a_start_time_is_exact(saved, time, expected):
    assert bagbridge.open(saved(lvx2(drive(0.1, 5))), time=time).info()[0].start_ns == expected


def test_merged_inputs_that_share_a_topic_at_one_time_are_warned_of(saved):
    inputs = [saved(lvx2(drive(0.3))), saved(lvx2(drive(0.3)))]
    assert "--input-namespace" in bagbridge.open(inputs).info()[1].warnings[0]


def test_the_manual_names_every_option_of_convert():
    manual = (ROOT / "docs/command-line.md").read_text()
    assert {option.flag for option in CONVERT_OPTIONS} <= set(re.findall(r"--[\w-]+", manual))
