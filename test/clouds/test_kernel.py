"""The compiled kernel gives the bytes that numpy gives, and refuses what does not fit."""

import io

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from bagbridge.clouds import affine, kernel
from bagbridge.clouds.kernel import Operation, step
from bagbridge.clouds.layouts import CloudEncoder
from bagbridge.formats.ibeo.records.layouts import ECU_POINT
from bagbridge.formats.ibeo.topics import points as ibeo
from bagbridge.formats.livox import points as livox
from bagbridge.formats.livox.layouts import ENCODINGS
from bagbridge.messages.stamp import Stamp
from bagbridge.support.report import Report
from support import CAN_COMPILE, cli

LAYOUTS = ["native", *kernel.LIVOX_LAYOUTS]
PERIOD_NS = 100_000_000

pytestmark = pytest.mark.skipif(not CAN_COMPILE, reason="no C compiler for the kernel")
generators = st.integers(0, 2**32).map(np.random.default_rng)
stamps = st.integers(0, 2**31 * 10**9 - 1).map(Stamp)
frames = st.text("abc", max_size=9)


def both_ways(work):
    assert kernel.compiled, "the kernel was not built: run pip install --editable . again"
    compiled = work()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "compiled", None)
        return compiled, work()


def noise(rng, size):
    """Random bytes with runs of zeros, which make empty points, and of 0xFF, which make NaNs."""
    runs = np.repeat(rng.choice([0, 1, 1, 1, 2], size // 19 + 1), 19)[:size]
    return np.choose(runs, [0, rng.integers(0, 256, size), 255]).astype(np.uint8).tobytes()


@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    generators,
    st.lists(st.sampled_from(sorted(livox.KERNEL_ENCODINGS)), min_size=1, max_size=3),
    st.sampled_from([PERIOD_NS, 100 * PERIOD_NS]),
    stamps,
    frames,
)
def test_livox_points(layout, rng, encodings, period_ns, stamp, frame):
    groups = []
    for encoding in encodings:
        packets, firings, buffer = rng.integers(1, 6), int(rng.integers(1, 97)), noise(rng, 5000)
        starts = rng.integers(0, 5001 - firings * ENCODINGS[encoding].firing.itemsize, packets)
        times_ns = rng.integers(-period_ns // 4, period_ns * 5 // 4, packets)
        firing_ns = rng.uniform(0, period_ns / 200)
        groups.append(livox.PacketGroup(buffer, starts, times_ns, encoding, firings, firing_ns))
    encoder = CloudEncoder(layout, livox.NATIVE_POINT, frame, 7)

    def work():
        data, empty = livox.encode(encoder, stamp, groups, period_ns, 4)
        return bytes(data), empty

    compiled, plain = both_ways(work)
    assert compiled == plain


@pytest.mark.parametrize("layout", LAYOUTS)
@given(generators, st.integers(0, 200), st.integers(0, 7), st.booleans(), stamps, frames)
def test_ibeo_points(layout, rng, count, labels, later_echoes, stamp, frame):
    wire = np.frombuffer(noise(rng, count * ECU_POINT.itemsize), ECU_POINT)

    def work():
        wanted = ibeo.PointFilter(Report(), labels, later_echoes)
        with np.errstate(invalid="ignore"):
            data = ibeo.encode_ecu(CloudEncoder(layout, ibeo.NATIVE, frame), wanted, wire, stamp)
        return bytes(data), +wanted.report.counts

    compiled, plain = both_ways(work)
    assert compiled == plain


@given(generators, st.integers(0, 300), st.integers(1, 40), st.booleans())
def test_moved_points(rng, count, steps, in_order):
    xyz = rng.normal(size=(count, 3)).T * 10.0 ** rng.integers(-3, 8)
    knots, matrices = np.cumsum(rng.uniform(1e-6, 1, steps + 1)), rng.normal(size=(steps + 1, 3, 4))
    seconds = rng.choice([*knots, *rng.uniform(-1, knots[-1] + 1, 50)], count)
    seconds = np.sort(seconds) if in_order else seconds

    def work():
        in_time = affine.transformed_in_time(xyz, seconds, knots, matrices)
        return in_time.tobytes(), affine.transformed(xyz, matrices[0]).tobytes()

    compiled, plain = both_ways(work)
    assert compiled == plain


def messages_of(path, **options):
    log = bagbridge.open(path, **options)
    return [(each.topic, bytes(each.data)) for each in log.messages()], log.summaries()


@pytest.mark.parametrize("point_format", range(11))
@pytest.mark.parametrize("brightest", [255, 65535])
def test_las_points(point_format, brightest, saved):
    rng, file = np.random.default_rng(point_format), io.BytesIO()
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.scales, header.offsets = rng.uniform(1e-4, 1e-2, 3), rng.uniform(-1e6, 1e6, 3)
    header.add_extra_dim(laspy.ExtraBytesParams("spare", "3u2"))
    dtype = header.point_format.dtype()
    records = np.frombuffer(bytearray(rng.bytes(1000 * dtype.itemsize)), dtype)
    for name in {"X", "Y", "Z", "red", "green", "blue"} & set(dtype.names):
        limits = (-(10**6), 10**6) if name in "XYZ" else (0, brightest)
        records[name] = rng.integers(*limits, len(records))
        records[name][500] = 300
    with laspy.open(file, "w", header=header, closefd=False) as writer:
        writer.write_points(laspy.PackedPointRecord(records, header.point_format))
    path = saved(file.getvalue())
    compiled, plain = both_ways(lambda: messages_of(path))
    assert compiled == plain
    assert sum(len(data) for _, data in compiled[0]) > records.nbytes


@pytest.mark.parametrize("layout", ["native", "velodyne", "xyzi"])
def test_velodyne_and_livox_in_a_capture(layout, sample):
    compiled, plain = both_ways(lambda: messages_of(sample("pcap", 0.4), layout=layout))
    assert compiled == plain
    assert "/velodyne_points" in {topic.name for topic, _ in compiled[0]}


def livox_call(out=52, layout=2, data=28, start=0, times=8, delays=16, return_bytes=14):
    starts = np.array([start], np.int64)
    buffers = bytes(data), starts, bytes(times), bytes(delays), bytes(2)
    return kernel.compiled.livox_points(bytearray(out), layout, *buffers, return_bytes, 1000, 1, 0)


@pytest.mark.parametrize(
    "change",
    [
        {"out": 51},
        {"layout": 4},
        {"layout": -1},
        {"data": 27},
        {"start": 1},
        {"start": -1},
        {"times": 0},
        {"delays": 8},
        {"return_bytes": 4},
    ],
)
def test_livox_packets_that_do_not_fit(change):
    assert livox_call() == (0, 2)
    with pytest.raises(ValueError, match="does not fit"):
        livox_call(**change)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("ibeo_points", (bytearray(27), bytes(28), 0, False)),
        ("extremes", (bytes(19), 20)),
        ("extremes", (bytes(24), 12)),
        ("move_points", (bytearray(23), bytes(24), bytes(8), bytes(8), bytes(192))),
        ("move_points", (bytearray(48), bytes(48), bytes(8), bytes(8), bytes(192))),
        ("move_points", (bytearray(24), bytes(24), bytes(8), bytes(16), bytes(192))),
        ("move_points", (bytearray(24), bytes(24), b"", b"", b"")),
        ("repack", (bytearray(8), 8, bytes(16), 8, b"")),
        ("repack", (bytearray(8), 0, bytes(8), 8, b"")),
        ("repack", (bytearray(8), 8, bytes(8), 8, b"\0")),
        ("repack", (bytearray(8), 8, bytes(8), 8, step(Operation.COPY, 1, 0, 8))),
        ("repack", (bytearray(8), 8, bytes(8), 8, step(Operation.SCALE, 0, 5))),
        ("repack", (bytearray(8), 8, bytes(8), 8, step(Operation.RGB, -1, 0))),
        ("repack", (bytearray(8), 8, bytes(8), 8, step(Operation.BITS, 0, 0, 0))),
        ("repack", (bytearray(8), 8, bytes(8), 8, step(5, 0, 0))),
    ],
)
def test_records_that_do_not_fit(name, arguments):
    with pytest.raises(ValueError, match="does not fit"):
        getattr(kernel.compiled, name)(*arguments)


def test_the_version_tells_which_is_in_use():
    assert cli("--version").stdout.endswith("Point kernel: compiled\n")
