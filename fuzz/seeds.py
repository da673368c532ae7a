"""Small valid inputs for each parser, built as the tests build theirs."""

import struct
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import laspy
import numpy as np

from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.writer import packed
from bagbridge.formats.livox.wire import Control, entry_list
from bagbridge.samples import write_sample
from support import ibeo_bytes, koblenz_bytes, las_bytes, lxf_bytes, lxf_clips, packets

MAX_BYTES = 12_000


def _sample(name: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_sample(name, Path(folder) / "log", 0.1)
        return (Path(folder) / "log").read_bytes()[:MAX_BYTES]


def livox() -> Iterator[bytes]:
    yield from map(_sample, ("lvx2", "lvx"))


def ibeo() -> Iterator[bytes]:
    one = ibeo_bytes
    lane = [
        packed(each, count=1)
        for each in (layouts.WAY_LIST, layouts.WAY, layouts.WAY_SECTION, layouts.LANE)
    ]
    payloads = {
        0x1002: bytes.fromhex("30a1a2a30007ff03"),
        0x2010: bytes.fromhex("100000000010c800a8c0"),
        0x2020: b"\1" + bytes(31),
        0x2030: bytes(range(16)),
        0x2202: one.lux_scan([(1, 0, 0, 0, 100)] * 3),
        0x2204: one.old_ecu_scan([(1, 0, 0), (2, 1, 1)], [one.ecu_point(1, 2, 3)], 0x200),
        0x2221: packed(layouts.LUX_OBJECT_LIST, count=1) + packed(layouts.LUX_OBJECT),
        0x2280: one.object_list([one.ecu_object(1, [(1, 1), (2, 2)])]),
        0x2281: packed(layouts.REFERENCE_OBJECT_LIST, count=1)
        + packed(layouts.REFERENCE_OBJECT)
        + struct.pack(">HHBI2s", 1, 600, 12, 2, b"hi"),
        0x2403: one.image(3, 4, 2, bytes(12)),
        0x2604: one.gps(50, 7, 1),
        0x2805: one.lux_state(100),
        0x2808: packed(layouts.SPATIAL_STATE),
        0x2821: bytes(14) + struct.pack(">HHBd", 1, 1, 2, 0.5),
        0x4001: packed(layouts.ASSOCIATION_LIST, count=1) + packed(layouts.ASSOCIATION),
        0x6130: bytes(128),
        0x6400: b"\1text",
        0x6701: bytes(13),
        0x6970: b"".join(lane) + packed(layouts.LANE_SEGMENT),
        0x7110: struct.pack(">IHQIH2s", 1, 4, 0, 4, 2, b"id"),
        0x7510: packed(layouts.PLANE, count=1, point_type=4) + bytes(23),
        0x9000: packed(layouts.TIME_RECORD, count=1) + bytes(33),
        0x9001: packed(layouts.GPS_IMU),
        0x9002: one.odometry(1, 1, 0),
    }
    messages = [one.message(*each) for each in payloads.items()]
    yield from (2 * each for each in messages)
    yield b"".join(messages)
    yield one.message(0x2403, one.image(1, 16, 8, koblenz_bytes.jpeg()))


def las() -> Iterator[bytes]:
    keys = las_bytes.geo_keys(k1024=1, k3072=32632, k3076=9002)
    yield las_bytes.las_file(las_bytes.row_of_points(8), keys, times=np.arange(8.0))
    yield las_bytes.las_file([(7.5, 50.3, 80)], las_bytes.geo_keys(k1024=2, k2048=4326))
    for version, point_format, suffix in (("1.2", 3, "laz"), ("1.4", 7, "laz"), ("1.4", 6, "las")):
        cloud = laspy.create(point_format=point_format, file_version=version)
        cloud.add_extra_dim(laspy.ExtraBytesParams("height", "f4"))
        cloud.x = cloud.y = cloud.z = np.arange(20.0)
        with tempfile.TemporaryDirectory() as folder:
            cloud.write(f"{folder}/cloud.{suffix}")
            yield Path(f"{folder}/cloud.{suffix}").read_bytes()


def koblenz() -> Iterator[bytes]:
    one = koblenz_bytes
    yield one.log([one.gps(0), one.pose(1), one.obd(3, 2), one.image(0, 3), one.END_MARK], [20])
    yield one.log(one.velodyne(4))


def lxf() -> Iterator[bytes]:
    for name in lxf_clips.KINDS:
        if len(clip := lxf_clips.clip(name)) < 4 * MAX_BYTES:
            yield clip[:MAX_BYTES]
    for version, bits in ((0, 20), (1, 24)):
        sound = lxf_bytes.audio(0, 2, lxf_bytes.noise(3, 8, bits), bits, version=version)
        picture = lxf_bytes.video(0, 2, 0, koblenz_bytes.jpeg(), vbi=b"line", version=version)
        yield lxf_bytes.segment(extended=[b"a", b"25"], version=version) + sound + picture


def pcap() -> Iterator[bytes]:
    status = Control(0x0102, 1, entry_list({0x12: bytes(24), 0x8011: bytes(32)}), from_sensor=True)
    livox_payloads = [
        status.packed(),
        packets.livox_imu(5 * 10**9),
        *map(packets.livox_points, (0, 1)),
    ]
    scan = ibeo_bytes.scan_message(0)
    traffic = (
        [packets.udp("10.0.0.2", each) for each in livox_payloads],
        [packets.udp("10.0.0.3", koblenz_bytes.hdl_64e_packet(number)) for number in range(3)],
        [packets.tcp("10.0.0.4", 0, scan[:40]), packets.tcp("10.0.0.4", 40, scan[40:])],
    )
    for own in traffic:
        for container in ("pcap", "pcapng"):
            yield packets.capture([(n / 1000, each) for n, each in enumerate(own)], container)


SEEDS: dict[str, Callable[[], Iterator[bytes]]] = {
    each.__name__: each for each in (livox, ibeo, las, koblenz, lxf, pcap)
}
