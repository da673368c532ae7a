import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagbridge.clouds.cloud import read_cloud
from bagbridge.clouds.layouts import VELODYNE_FIELDS, CloudEncoder
from bagbridge.messages.stamp import Stamp
from bagbridge.support.errors import DamageError
from support.cloud_bytes import CLOUD, CUSTOM, SECOND, T0, XYZ, at, cloud, custom, records

OFFSETS = np.array([0, 0.025, 0.05, 0.099])
CUSTOM_ROWS = [(0, 1, 2, 3, 40, 16, 0), (5000, 0, 0, 0, 0, 0, 1), (99_000_000, 4, 5, 6, 70, 1, 3)]


def padded(order):
    return np.dtype(
        {
            "names": ["z", "x", "y", "normal", "signal", "channel"],
            "formats": [f"{order}f8"] * 3 + [(f"{order}f4", 3), f"{order}u2", "u1"],
            "offsets": [0, 8, 16, 28, 44, 47],
            "itemsize": 56,
        }
    )


@pytest.mark.parametrize("wire", "<>")
@pytest.mark.parametrize("order", "<>")
def test_an_organised_cloud_with_padding_in_any_byte_order(order, wire):
    points = records(
        padded(order), x=[1, np.nan, 0, 4], y=[2, 0, 0, 5], z=[3, 0, 0, 6], signal=[300, 1, 2, 400]
    )
    points["normal"], points["channel"] = [7, 8, 9], [0, 0, 1, 1]
    read = read_cloud(cloud(points, height=2, row_padding=5, wire=wire), CLOUD)
    assert (read.stamp_ns, read.frame, len(read.points)) == (T0, "lidar", 4)
    for valid in (read.valid(), read_cloud(read.valid().encode(Stamp(T0)), CLOUD)):
        assert valid.xyz().T.tolist() == [[1, 2, 3], [4, 5, 6]]
        assert (valid.intensity().tolist(), valid.ring().tolist()) == ([300, 400], [0, 1])
        assert valid.points["normal"].tolist() == [[7, 8, 9]] * 2
        assert valid.times() is None


@pytest.mark.parametrize("stamp_ns", [T0, 5000 * SECOND, SECOND // 5])
@pytest.mark.parametrize(
    ("name", "code", "per_second", "is_absolute", "offsets"),
    [
        ("time", "f4", 1, False, OFFSETS),  # velodyne_pointcloud
        ("time", "f4", 1, False, OFFSETS - 0.1),  # the same, stamped at the last packet
        ("time", "f4", 1e3, False, OFFSETS),
        ("time", "f4", 1e6, False, OFFSETS),
        ("t", "u4", 1e9, False, OFFSETS),  # ouster_ros
        ("offset_time", "u4", 1e9, False, OFFSETS),
        ("time_stamp", "u4", 1e9, False, OFFSETS),  # Nebula
        ("timestamp", "f8", 1, True, OFFSETS),  # Hesai and RoboSense
        ("timestamp", "f8", 1e6, True, OFFSETS),
        ("timestamp", "f8", 1e9, True, OFFSETS),  # livox_ros_driver2
        ("timestamp", "u8", 1e9, True, OFFSETS),
        ("timestamp", "f8", 1, False, OFFSETS),
    ],
)
def test_point_times_in_each_drivers_unit(name, code, per_second, is_absolute, offsets, stamp_ns):
    values = (offsets + is_absolute * stamp_ns / SECOND) * per_second
    values = np.rint(values) if code[0] == "u" else values
    points = records([*XYZ, (name, code)], x=1, **{name: values})
    read = read_cloud(cloud(points, stamp_ns), CLOUD)
    later = read_cloud(read.encode(Stamp(stamp_ns + 3600 * SECOND)), CLOUD)
    for times in (read.times(), later.times()):
        assert times.seconds == pytest.approx(offsets, abs=1e-6)
        assert times.doubt is None


@pytest.mark.parametrize(("per_second", "unit"), [(1e9, None), (1e6, "micro"), (1e3, "milli")])
def test_integer_times_in_a_coarser_unit_are_a_guess_and_say_so(per_second, unit):
    offsets = np.arange(30_000) // 300 / 1000
    points = records([*XYZ, ("t", "u4")], x=1, t=np.rint(offsets * per_second))
    times = read_cloud(cloud(points), CLOUD).times()
    assert np.allclose(times.seconds, offsets)
    assert times.doubt == (unit and f"The points' field 't' is taken to count {unit}seconds.")


def test_times_on_another_clock_are_a_guess_and_say_so():
    points = records([*XYZ, ("timestamp", "f8")], x=1, timestamp=5000.5 + OFFSETS)
    times = read_cloud(cloud(points), CLOUD).times()
    assert times.seconds == pytest.approx(OFFSETS)
    assert "another clock" in times.doubt


@pytest.mark.parametrize("wire", "<>")
@pytest.mark.parametrize("tail", [b"", b"\0"])
def test_custom_msg(wire, tail):
    read = read_cloud(custom(CUSTOM_ROWS, wire=wire) + tail, CUSTOM)
    assert bytes(read.encode(Stamp(T0))) == custom(CUSTOM_ROWS)
    valid = read.valid()
    assert valid.xyz().T.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert valid.times().seconds == pytest.approx([0, 0.099])
    assert (valid.intensity().tolist(), valid.ring().tolist()) == ([40, 70], [0, 3])


@given(st.data())
def test_damage_is_reported_as_damage(data):
    msgtype, sound = data.draw(
        st.sampled_from([(CLOUD, cloud(at([[1, 2, 3]] * 2))), (CUSTOM, custom(CUSTOM_ROWS))])
    )
    with pytest.raises(DamageError):
        read_cloud(sound[: data.draw(st.integers(0, len(sound) - 2))], msgtype)
    damaged = bytearray(sound)
    damaged[data.draw(st.integers(0, len(sound) - 1))] = data.draw(st.integers(0, 255))
    try:
        read = read_cloud(bytes(damaged), msgtype).valid()
    except DamageError:
        return
    assert np.isfinite(read.xyz()).all()


@pytest.mark.parametrize("kept", [None, [True, False, True]])
@pytest.mark.parametrize("layout", ["native", "velodyne", "livox", "livox-custom"])
def test_native_points_reach_every_layout(layout, kept):
    def fill(points):
        points[:] = [(1, 0, 0, 10, 4), (2, 0, 0, 20, 5), (3, 0, 0, 30, 6)]
        return kept and np.array(kept)

    encoder = CloudEncoder(layout, np.dtype(VELODYNE_FIELDS[:5]), "lidar")
    data = encoder.encode_native(Stamp(T0), 3, fill, {"time_ns": lambda: np.arange(3) * 10**7})
    read, rows = read_cloud(data, encoder.topic("/points").msgtype), np.flatnonzero(kept or [1] * 3)
    assert read.xyz()[0].tolist() == (rows + 1).tolist()
    assert read.ring().tolist() == (rows + 4).tolist()
    if layout != "native":
        assert read.times().seconds == pytest.approx(rows / 100, abs=1e-6)
