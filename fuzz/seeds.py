"""Small valid inputs for each parser, built as the tests build theirs."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import laspy
import numpy as np
from exporting import room

from bagbridge.bag.libraries import zstd
from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.writer import packed
from bagbridge.formats.livox.wire import Control, entry_list
from bagbridge.live.livox.configuration import PORT_KEYS
from bagbridge.samples import write_sample
from support import (
    bag_bytes,
    cloud_bytes,
    ibeo_bytes,
    koblenz_bytes,
    las_bytes,
    lxf_bytes,
    lxf_clips,
    packets,
    velodyne_bytes,
)
from support.bag_bytes import Row

MAX_BYTES = 24_000  # the smallest SQLite bag has some pages of 4 KiB
SAMPLE_BYTES = 12_000


def _sample(name: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_sample(name, Path(folder) / "log", 0.1)
        return (Path(folder) / "log").read_bytes()[:SAMPLE_BYTES]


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
        if len(clip := lxf_clips.clip(name)) < 4 * SAMPLE_BYTES:
            yield clip[:SAMPLE_BYTES]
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


def archives() -> Iterator[bytes]:
    log = 2 * ibeo_bytes.scan_message(0)
    for pack in (gzip.compress, bz2.compress, lzma.compress, zstd.compress):
        yield pack(log[:50]) + pack(log[50:])
    members = {"README": b"notes", "day 1/a.idc": log, "b.idc.gz": gzip.compress(log)}
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
            for name, data in members.items():
                archive.writestr(name, data)
        yield file.getvalue()
    for form in (tarfile.GNU_FORMAT, tarfile.PAX_FORMAT):
        with tarfile.open(fileobj=(file := io.BytesIO()), mode="w", format=form) as archive:
            for name, data in (members | {"ü" * 60: log}).items():
                entry = tarfile.TarInfo(name)
                entry.size = len(data)
                archive.addfile(entry, io.BytesIO(data))
        yield from (file.getvalue(), gzip.compress(file.getvalue(), 0))


def _bag_rows(wire: str) -> list[Row]:
    one, start_ns = cloud_bytes, cloud_bytes.T0
    points = one.at([[1, 2, 0], [2, 1, 0]], time=[0, 0.1])
    mounts = (("base_link", frame, (0, 0, 1), one.UPRIGHT) for frame in ("lidar", "livox_frame"))
    scan = one.Wire(wire).header(start_ns, "lidar").put("I", 1, *divmod(start_ns, one.SECOND))
    scan.raw(velodyne_bytes.sweeps(velodyne_bytes.VLP_16, 0.05)[0][0][1])
    messages = [
        ("/tf_static", one.TF, one.tf(start_ns, *mounts, wire=wire)),
        *(
            ("/tf", one.TF, one.tf(ns, ("odom", "base_link", (x, 0, 0), one.yaw(x)), wire=wire))
            for x, ns in enumerate((start_ns, start_ns + one.SECOND))
        ),
        ("/points", one.CLOUD, one.cloud(points, height=2, row_padding=2, wire=wire)),
        ("/livox/lidar", one.CUSTOM, one.custom([(5, 1, 2, 3, 4, 0, 1)] * 2, wire=wire)),
        ("/velodyne_packets", bag_bytes.SCAN, scan.bytes()),
    ]
    return [Row(topic, msgtype, start_ns, data) for topic, msgtype, data in messages]


def bags() -> Iterator[bytes]:
    rows, ros1_rows = _bag_rows("<"), _bag_rows("ros1")
    writers = (
        partial(bag_bytes.write_mcap, rows=rows, compression="none", enable_crcs=False),
        partial(bag_bytes.write_mcap, rows=_bag_rows(">"), use_chunking=False, enable_crcs=False),
        partial(bag_bytes.write_mcap, rows=rows, compression="zstd"),
        partial(bag_bytes.write_mcap, rows=rows, compression="lz4"),
        partial(bag_bytes.write_sqlite, rows=rows),
        partial(bag_bytes.write_ros1, rows=ros1_rows),
        partial(bag_bytes.write_ros1, rows=ros1_rows, compression="bz2", is_indexed=False),
    )
    for write in writers:
        with tempfile.TemporaryDirectory() as folder:
            yield write(Path(folder) / "bag").read_bytes()


def nmea() -> Iterator[bytes]:
    """Lines with neither their `$` nor their checksum."""
    rmc = b"GNRMC,221320.00,A,3330.0000,S,07045.0000,W,19.438,90.0,141123,1.5,E,A"
    gga = b"GPGGA,221320.10,5021.600,N,00733.600,E,2,08,0.9,73.4,M,46.9,M,1.0,0001"
    yield from (rmc, gga, b"\n".join((rmc, gga, rmc.replace(b"20.00", b"21.00"))))


def tum() -> Iterator[bytes]:
    lines = room.Drive().tum(0.2, rate=10)
    yield lines.encode()
    yield f"# crs: EPSG:32632\n{lines}".encode()
    yield f"time x y z qx qy qz qw\n{lines}".replace(" ", ";").encode("utf-16")


def livox_json() -> Iterator[bytes]:
    ports = dict(zip(PORT_KEYS, range(56100, 56500, 100), strict=True))
    pose = {"roll": 0.0, "pitch": 10.0, "yaw": 90.0, "x": 100, "y": 0, "z": 1500}
    sensor = {"ip": "127.0.0.2", "pcl_data_type": 1, "pattern_mode": 0, "extrinsic_parameter": pose}
    host = {"cmd_data_ip": "127.0.0.1", **ports}
    for model, hosts in (("MID360", host), ("HAP", [host | {"lidar_ip": ["127.0.0.3"]}])):
        section = {"lidar_net_info": ports, "host_net_info": hosts}
        yield json.dumps({model: section, "lidar_configs": [sensor], "master_sdk": True}).encode()


def pcd_ply() -> Iterator[bytes]:
    rows = np.arange(20, dtype="<f4").reshape(4, 5)
    text = "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    pcd = b"VERSION 0.7\nFIELDS x y z intensity rgb\nSIZE 4 4 4 4 4\nTYPE F F F F F\n"
    pcd += b"COUNT 1 1 1 1 1\nWIDTH 4\nHEIGHT 1\nPOINTS 4\nDATA %s\n"
    ply = b"ply\nformat %s 1.0\nelement vertex 4\n"
    ply += b"".join(b"property float %s\n" % name for name in b"x y z intensity echo".split())
    ply += b"element face 0\nproperty list uchar int vertex_indices\nend_header\n"
    yield from (pcd % b"ascii" + text, pcd % b"binary" + rows.tobytes())
    yield from (ply % b"ascii" + text, ply % b"binary_little_endian" + rows.tobytes())


SEEDS: dict[str, Callable[[], Iterator[bytes]]] = {
    each.__name__: each
    for each in (
        *(livox, ibeo, las, koblenz, lxf, pcap),
        *(archives, bags, nmea, tum, livox_json, pcd_ply),
    )
}
