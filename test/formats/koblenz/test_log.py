"""The container and its small messages, on bytes laid out from the specification."""

import struct
from datetime import datetime, timezone
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from support import SECOND, stamp_ns, transforms
from support import koblenz_bytes as wire
from support.koblenz_bytes import END_MARK, log, obd

approx = pytest.approx
READINGS = [obd(number, 500 * number) for number in range(40)]
SIZE = len(READINGS[0])


def read(path, **options):
    opened = bagbridge.open(path, **options)
    speeds = [round(3.6 * r.value.speed) for r in opened.records() if r.topic.name == "/obd"]
    return speeds, opened.summaries()[0]


def test_all_messages_share_one_clock_that_gps_dates(converted):
    bag, summary = converted(
        log([wire.pose(900), wire.gps(1000), obd(72, 1000.5), wire.image(3, 1200)])
    )
    utc_ns = int(datetime(2011, 3, 5, 10, 20, 30, tzinfo=timezone.utc).timestamp()) * SECOND
    topics = ("/imu/data", "/gps/fix", "/obd", "/camera_3/image_raw/compressed")
    imu, fix, car, picture = (bag[topic][0].msg for topic in topics)
    assert [stamp_ns(each) - utc_ns for each in (imu, fix, car, picture)] == [
        -100e6,
        0,
        500e3,
        200e6,
    ]
    assert (fix.latitude, fix.longitude, fix.altitude, fix.status.status) == (50.36, 7.56, 118, 0)
    assert (list(fix.position_covariance[::4]), fix.position_covariance_type) == ([36, 36, 64], 1)
    velocity = bag["/gps/vel"][0].msg.twist.linear
    assert (velocity.x, velocity.y) == approx((10, 0))
    assert bag["/gps/time_reference"][0].msg.time_ref.sec * SECOND == utc_ns
    assert (imu.orientation.w, imu.orientation.z) == approx((0.8, 0.6))
    assert imu.angular_velocity_covariance[0] == -1
    assert (car.speed, car.engine_rpm, car.throttle) == (approx(20), 2000, 12.5)
    assert bytes(picture.data) == wire.jpeg()
    assert {"imu", "gps", picture.header.frame_id} <= transforms(bag["/tf_static"][0]).keys()
    assert (summary.exit_code, summary.time_source) == (0, "GPS time")


def test_pictures_can_be_decoded(converted):
    picture = converted(log([wire.image(0, 0)]), images="raw")[0]["/camera_0/image_raw"][0].msg
    assert (picture.width, picture.encoding, list(picture.data[:3])) == (
        16,
        "rgb8",
        approx([200, 0, 0], abs=3),
    )


def test_what_the_format_leaves_open_is_detected_and_can_be_overridden(converted):
    data = log([wire.pose(0, (0, 0, 0.6, 0.8), (0, 0, 1)), wire.gps(0, place=(5021.6, 733.6))])
    bag, summary = converted(data)
    imu, fix = bag["/imu/data"][0].msg, bag["/gps/fix"][0].msg
    assert (imu.orientation.w, imu.linear_acceleration.z) == approx((0.8, 9.80665))
    assert (fix.latitude, fix.longitude) == approx((50.36, 7.56))
    assert summary.metadata["quaternion_order"] == "xyzw (detected)"
    imu = converted(data, quaternion_order="wxyz", acceleration_unit="m/s2")[0]["/imu/data"][0].msg
    assert (imu.orientation.w, imu.linear_acceleration.z) == (0, 1)


@pytest.mark.parametrize(
    ("rotation", "up"), [((0, 0.6, 0.8, 0), 9.8), ((0, 0, 1, 0), -9.8), ((1, 0, 0, 0), -9.8)]
)
def test_an_imu_upside_down_leaves_the_order_in_doubt(converted, rotation, up):
    _, summary = converted(log([wire.pose(0, rotation, (0, 0, up))]))
    assert summary.metadata["quaternion_order"] == "wxyz (assumed)"
    assert "not upright" in summary.warnings[0]


def test_a_void_fix_is_marked_and_gives_no_date(converted):
    bag, summary = converted(log([wire.gps(0, warning=1), wire.gps(1000, quality=0)]))
    assert [each.msg.status.status for each in bag["/gps/fix"]] == [-1, -1]
    assert summary.time_source == "file modification time"


@pytest.mark.parametrize("share", [17, 21])
@pytest.mark.parametrize("marker", [0x49, 0x31])
@pytest.mark.parametrize("ending", [b"", END_MARK])
def test_every_reading_of_the_header_and_both_proper_ends(saved, share, marker, ending):
    messages = [obd(number, number, share=share, marker=marker) for number in range(3)]
    speeds, summary = read(saved(log(messages) + ending))
    assert (speeds, summary.exit_code) == ([0, 1, 2], 0)
    assert (summary.metadata["header_bytes_in_size"], summary.metadata["marker"]) == (
        share,
        hex(marker),
    )


def test_unknown_types_are_counted(saved):
    speeds, summary = read(saved(log([READINGS[0], wire.message(0x999, b"abc", 1), READINGS[1]])))
    assert (speeds, summary.exit_code, sum(summary.skipped.values())) == ([0, 1], 0, 1)


def test_a_known_message_of_an_unknown_version_is_a_warning(saved):
    newer = READINGS[1][:9] + struct.pack("<i", 101) + READINGS[1][13:]
    speeds, summary = read(saved(log([READINGS[0], newer, READINGS[2]])))
    assert (speeds, summary.exit_code) == ([0, 2], 0)
    assert "OBD messages of version 101 are left out" in summary.warnings[0]
    with pytest.raises(bagbridge.BagbridgeError, match="only messages of an unknown type or vers"):
        read(saved(log([newer])))


@pytest.mark.parametrize("stale", [0, 4, 9])
def test_what_follows_the_end_mark_is_not_read(saved, stale):
    rest = b"".join(READINGS[3:])[stale:]
    speeds, summary = read(saved(log(READINGS[:3]) + END_MARK + rest))
    assert (speeds, summary.exit_code) == ([0, 1, 2], 0)
    assert f"The {len(rest)} bytes after the end mark" in summary.warnings[0]


def test_a_camera_id_may_be_negative(converted):
    bag, _ = converted(log([wire.image(-1, 0)]))
    picture = bag["/camera_minus_1/image_raw/compressed"][0].msg
    assert picture.header.frame_id == "camera_minus_1_optical"


@pytest.mark.parametrize("index", ["good", "none", "zeros", "wild"])
def test_a_start_gives_the_same_whatever_the_index_is(saved, index):
    filler = wire.message(
        wire.IMAGE, struct.pack("<IIiiI", 0, 0, 500, 400, 200_000) + bytes(200_000), 0
    )
    seconds = [
        obd(n, 1000 * n) + filler[:13] + struct.pack("<d", 1000 * n) + filler[21:]
        for n in range(400)
    ]
    good = list(accumulate(map(len, seconds[:-1]), initial=12 + 8 * len(seconds)))
    entries = {"good": good, "none": [], "zeros": [0] * 400, "wild": [*good[200:], *[2**62] * 200]}[
        index
    ]
    speeds, summary = read(saved(log(seconds, entries)), start=397, topics="/obd")
    assert (speeds, summary.exit_code) == ([397, 398, 399], 0)
    assert (summary.metadata.get("bytes_skipped_by_index", 0) > 70e6) == (index == "good")


def test_a_lying_index_count_is_survived(saved):
    data = bytearray(log(READINGS))
    struct.pack_into("<I", data, 8, 2**32 - 1)
    assert read(saved(data))[0] == list(range(40))


@given(cut=st.integers(SIZE, 40 * SIZE))
def test_a_cut_file_gives_every_whole_message(saved, cut):
    speeds, summary = read(saved(log(READINGS)[: 12 + cut]))
    assert (speeds, summary.exit_code) == (list(range(cut // SIZE)), 3 if cut % SIZE else 0)


@given(at=st.integers(SIZE, 39 * SIZE), junk=st.binary(min_size=1, max_size=80), keep=st.booleans())
def test_damage_costs_only_the_messages_that_it_touches(saved, at, junk, keep):
    body, end = b"".join(READINGS), at if keep else at + len(junk)
    speeds, summary = read(saved(log([body[:at], junk, body[end:]])))
    if not any("after the end mark" in warning for warning in summary.warnings):
        assert set(range(40)) - set(range(at // SIZE, end // SIZE + 1)) <= set(speeds)
        assert summary.losses or not keep


@pytest.mark.parametrize("ms", [float("nan"), float("inf"), -1e9, 1e300, 1e11])
def test_an_absurd_time_does_not_poison_the_clock(saved, ms):
    speeds, summary = read(saved(log([*READINGS[:5], obd(5, ms), *READINGS[6:]])))
    assert (speeds, summary.end_ns - summary.start_ns) == (list(range(40)), 19.5 * SECOND)


def test_the_users_poses_and_names_apply(converted, saved):
    frames = saved(b"imu:\n  name: imu_link\n  xyz: [1, 0, 0.5]\n", "frames.yaml")
    bag, _ = converted(log([wire.pose(0)]), frames=frames)
    assert bag["/imu/data"][0].msg.header.frame_id == "imu_link"
    assert transforms(bag["/tf_static"][0])["imu_link"][:2] == ("base_link", (1, 0, 0.5))
