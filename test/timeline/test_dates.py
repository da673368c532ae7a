"""Where a log's date comes from, and clocks that are stuck or late."""

import os
from datetime import datetime, timezone

import numpy as np
import pytest

import bagbridge
from bagbridge.formats.ibeo.timing import host_time_record
from bagbridge.options.common import DURATION, TIME, TIME_OFFSET
from support import SECOND, all_points, clocks, ibeo_bytes, koblenz_bytes, points, stamp_ns
from support.clocks import DATE, MS, Host, Sent, packets, pcap
from support.live import connection, driving, simulating
from support.livox_bytes import PACKAGE_NS, device, drive, lvx2, numbered, package
from support.packets import livox_imu, livox_points


def utc(*fields):
    return int(datetime(*fields, tzinfo=timezone.utc).timestamp()) * SECOND


def stamps(stored):
    return np.array([stamp_ns(each.msg) for each in stored])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("20240501", utc(2024, 5, 1)),
        (20240501, utc(2024, 5, 1)),
        ("20240501123015", utc(2024, 5, 1, 12, 30, 15)),
        ("20240501_123015", utc(2024, 5, 1, 12, 30, 15)),
        ("2024-05-01 12.30.15", utc(2024, 5, 1, 12, 30, 15)),
        ("2024-05-01 12.30", utc(2024, 5, 1, 12, 30)),
        ("2024-05-01 12-30-15", utc(2024, 5, 1, 12, 30, 15)),
        ("2024-05-01T12:30:15,25-02:30", utc(2024, 5, 1, 15, 0, 15) + 250 * MS),
        ("2024/05/01 12:30 UTC", utc(2024, 5, 1, 12, 30)),
        ("1714566615.5", 1_714_566_615_500 * MS),
        ("0", 0),
    ],
)
def test_a_start_time_is_read_right(text, expected):
    assert TIME.value_of(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "2024",
        "202405",
        "240501",
        "01052024",
        "05312024",
        "20241301",
        "01.05.2024",
        "2024-05-01 12.5",
        "2024-05-01 12:30.5",
        "2024-05-01 12-30",
        "2024-05-01 25:00",
        "2024-05-01 1:30 PM",
        "1714566615000",
    ],
)
def test_a_start_time_in_doubt_is_refused(text):
    with pytest.raises(bagbridge.UsageError):
        TIME.value_of(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1:30", 90),
        ("1:02:03.5", 3723.5),
        ("500ms", 0.5),
        ("1m30s", 90),
        ("2 min", 120),
        ("1e-3", 0.001),
        (1.5, 1.5),
    ],
)
def test_lengths_of_time(text, seconds):
    assert DURATION.value_of(text) == round(seconds * SECOND)


@pytest.mark.parametrize("text", ["1:75", "1,5", "5 parsecs", "-1:30", "1m30"])
def test_a_length_in_doubt_is_refused(text):
    with pytest.raises(bagbridge.UsageError):
        DURATION.value_of(text)


def test_offsets_by_input():
    assert TIME_OFFSET.value_of(["-37", "a,b.pcap=1:30,c.idc=-5ms"]) == {
        "*": -37 * SECOND,
        "a,b.pcap": 90 * SECOND,
        "c.idc": -5 * MS,
    }


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2021-08-14 22-54-05.lvx", utc(2021, 8, 14, 22, 54, 5)),
        ("2021-08-14_22-54-05_Velodyne-VLP-16-Data.x", utc(2021, 8, 14, 22, 54, 5)),
        ("ibeo_20210814_225405.idc", utc(2021, 8, 14, 22, 54, 5)),
        ("20210814225405123.lvx2", utc(2021, 8, 14, 22, 54, 5)),
        ("2021-08-14 at 22.54.05.lvx2", utc(2021, 8, 14, 22, 54, 5)),
        ("2021-08-14 - 22.54.05.lvx2", utc(2021, 8, 14, 22, 54, 5)),
        ("2021-08-14_2021-08-15.lvx2", utc(2021, 8, 14)),
        ("2021-08-14_9999.lvx2", utc(2021, 8, 14)),
        ("drive 2021-08-14.lvx2", utc(2021, 8, 14)),
        ("drive 2023-11-14.lvx2", DATE - 190 * MS),  # the day of its modification time
        ("47MDL9T20200193.lvx2", DATE - 190 * MS),
    ],
)
def test_a_date_in_the_name_ranks_above_the_modification_time(converted, saved, name, expected):
    path = saved(lvx2(drive(0.2, 77 * MS)), name)
    os.utime(path, ns=(0, DATE))
    assert converted(path)[1].start_ns == expected


def test_a_date_in_the_file_ranks_above_its_name(converted, saved):
    assert converted(saved(lvx2(drive(0.2)), "2021-08-14 22-54-05.lvx2"))[1].start_ns == DATE


@pytest.mark.parametrize(
    "data",
    [
        b"".join(each.payload for each in clocks.ibeo()),
        koblenz_bytes.log([koblenz_bytes.obd(1, 500 * n) for n in range(13)]),
        lvx2(drive(3, 900 * SECOND, count=4) + drive(3, 0, count=4)),
        pcap(packets("livox", clocks.livox(), Host(shows="zero"))),
    ],
    ids=["idc", "koblenz", "lvx2 with a restart", "pcap"],
)
def test_the_modification_time_is_the_end_of_a_recording(converted, saved, data):
    path = saved(data)
    os.utime(path, ns=(0, DATE))
    summary = converted(path)[1]
    assert (summary.end_ns - DATE, summary.start_ns - DATE) == pytest.approx(
        (0, -6 * SECOND), abs=110 * MS
    )


def test_an_ibeo_recording_is_dated_by_the_host_time_in_it(converted):
    sent, host = clocks.ibeo(), Host(stall_ns=700 * MS, step_ns=-SECOND, step_at_ns=3 * SECOND)
    arrivals = zip(host.arrivals(sent), sent, strict=True)
    bag, summary = converted(b"".join(host_time_record(ns) + each.payload for ns, each in arrivals))
    assert np.abs(stamps(bag["/ibeo/points"]) - DATE - np.arange(75) * 80 * MS).max() < MS
    assert (summary.time_source, "/ibeo/raw" in bag) == ("recorder's clock", False)
    assert "stepped by -1.000 s" in summary.warnings[0]


def test_a_driver_records_the_host_time(converted, saved, tmp_path):
    path, (options, port) = (
        saved(b"".join(each.payload for each in clocks.ibeo(seconds=2))),
        connection("ibeo"),
    )
    with (
        driving("ibeo", record=tmp_path / "raw", **options) as sink,
        simulating(path, "--port", port),
    ):
        sink.points("/ibeo/points", 75)
        published = sink.messages["/ibeo/points"][-1]
    os.utime(tmp_path / "raw", (0, 0))
    bag, summary = converted(tmp_path / "raw")
    live_ns = int.from_bytes(published.data[4:8], "little") * SECOND
    assert summary.time_source == "recorder's clock"
    assert abs(stamps(bag["/ibeo/points"])[-1] - live_ns) < 5 * SECOND


@pytest.mark.parametrize("stuck_at", [0, DATE, 2**64 - 1])
@pytest.mark.parametrize(
    ("kind", "per_frame", "source"),
    [(9, 104, "packet rate"), (9, 5, "frames"), (77, 104, "frames")],
)
def test_a_stuck_clock_in_a_livox_file(converted, stuck_at, kind, per_frame, source):
    frames = [[package(stuck_at, numbered(n))] * per_frame for n in range(10)]
    bag, summary = converted(lvx2(frames, [device(kind=kind)]))
    sizes = [len(points(each.msg)) / 96 for each in bag["/livox/lidar"]]
    assert sizes[:5] == pytest.approx([2 * per_frame] * 5, abs=2)
    assert sum(sizes) == pytest.approx(10 * per_frame)
    assert set(np.diff(stamps(bag["/livox/lidar"]))) == {100 * MS}
    assert [("stuck" in each, source in each) for each in summary.warnings] == [(True, True)]


def test_a_livox_clock_that_sticks_for_a_while_moves_no_point(converted):
    def file(stuck):
        times = [DATE + (300 if n in stuck else n) * PACKAGE_NS for n in range(2080)]
        packages = [package(time_ns, numbered(n, 96)) for n, time_ns in enumerate(times)]
        return lvx2([packages[n : n + 104] for n in range(0, 2080, 104)])

    good, mended = (
        all_points(converted(file(each))[0]["/livox/lidar"]) for each in ((), range(300, 1700))
    )
    assert np.array_equal(good, mended)


def stuck(kind):
    if kind == "livox":
        full = (Sent(n * PACKAGE_NS, livox_points(n)) for n in range(2500))
        return [Sent(ns, payload[:28] + bytes(8) + payload[36:]) for ns, payload in full]
    if kind == "velodyne":  # it sticks after half a second
        sent = clocks.velodyne(seconds=2)
        return sent[:377] + [Sent(ns, p[:1200] + sent[377].payload[1200:]) for ns, p in sent[377:]]
    scans = (ibeo_bytes.lux_scan([(1, 0, 0, 0, 100)], time=2**32, number=n) for n in range(20))
    return [
        Sent(n * 80 * MS, ibeo_bytes.message(0x2202, s, time=2**32)) for n, s in enumerate(scans)
    ]


@pytest.mark.parametrize("kind", clocks.SENSORS)
def test_a_stuck_clock_in_a_capture(converted, kind):
    bag, summary = converted(pcap(packets(kind, stuck(kind))))
    intervals = np.diff(stamps(bag[clocks.CLOUDS[kind]]))
    assert len(intervals) >= 11
    assert intervals == pytest.approx(clocks.PERIODS[kind], abs=2 * MS)
    assert ["stuck" in each for each in summary.warnings] == [True]


def test_imu_samples_with_one_timestamp_and_no_counter_are_no_repeats(converted):
    sent = [Sent(n * 5 * MS, livox_imu(0)[:-4] + bytes([n, 0, 128, 63])) for n in range(50)]
    bag, _ = converted(pcap(packets("livox", sent)))
    assert np.diff(stamps(bag["/livox/imu"])).tolist() == [5 * MS] * 49


def test_a_stuck_clock_in_an_idc_file(converted):
    bag, summary = converted(b"".join(each.payload for each in stuck("ibeo")))
    assert set(np.diff(stamps(bag["/ibeo/points"]))) == {80 * MS}
    assert "12.5 scans a second" in summary.warnings[0]


@pytest.mark.parametrize("late_ms", [600, 1900])
@pytest.mark.parametrize("has_lidar", [False, True])
def test_koblenz_pictures_that_are_written_late_are_no_jump(converted, late_ms, has_lidar):
    written = [(1000 + 100 * n, koblenz_bytes.obd(n, 1000 + 100 * n)) for n in range(30)]
    for ms in range(1000, 2000, 250):  # three cameras at once
        written += [(ms + late_ms, koblenz_bytes.image(camera, ms)) for camera in range(3)]
    if has_lidar:
        written += [(1000 + 0.288 * (n + 1), m) for n, m in enumerate(koblenz_bytes.velodyne(7000))]
    bag, summary = converted(
        koblenz_bytes.log(m for _, m in sorted(written, key=lambda w: w[0])), time="sensor"
    )
    pictures = bag["/camera_2/image_raw/compressed"]
    assert (
        [each.time_ns for each in pictures]
        == stamps(pictures).tolist()
        == list(range(1000 * MS, 2000 * MS, 250 * MS))
    )
    assert stamps(bag["/obd"]).tolist() == list(range(1000 * MS, 4000 * MS, 100 * MS))
    assert not any(
        "jump" in each or "wild" in each for each in (*summary.warnings, *summary.skipped)
    )


@pytest.mark.parametrize("stall_at_ms", [0, 700])
def test_a_backlog_in_a_koblenz_log_keeps_the_lidars_intervals(converted, stall_at_ms):
    def written_ms(number):
        ms = 0.288 * (number + 1)
        return 1000 + (stall_at_ms + 400 if stall_at_ms <= ms < stall_at_ms + 400 else ms)

    messages = (
        koblenz_bytes.message(
            koblenz_bytes.VELODYNE, b"\1\0\0\0" + koblenz_bytes.hdl_64e_packet(n), written_ms(n)
        )
        for n in range(5400)
    )
    bag, _ = converted(koblenz_bytes.log(messages), time="sensor")
    assert stamps(bag["/velodyne_points"]) == pytest.approx(
        1000 * MS + np.arange(15) * 103.68 * MS, abs=10 * MS
    )
