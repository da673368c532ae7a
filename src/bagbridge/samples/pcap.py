"""The street as a capture of a Mid-360 and an HDL-64E, on free-running clocks and a bad link."""

import heapq
import io
import struct
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path

import numpy as np

from bagbridge.formats import bad_link
from bagbridge.formats.livox import wire
from bagbridge.formats.livox.writer import LivoxWriter
from bagbridge.formats.pcap.network import Endpoint
from bagbridge.formats.pcap.writer import FILE_HEADER, record
from bagbridge.samples import koblenz, livox, street
from bagbridge.samples.drive import START_NS
from bagbridge.support.geometry import rotation_matrix
from bagbridge.support.units import MILLISECOND, SECOND

HOST, LIVOX, VELODYNE = "192.168.1.50", "192.168.1.12", "192.168.1.43"
POINTS, IMU, STATUS = (((LIVOX, port), (HOST, port + 1)) for port in (56300, 56400, 56200))
PACKETS = (VELODYNE, 2368), (HOST, 2368)
LIVOX_UPTIME_NS = 81_234 * MILLISECOND
CARTESIAN_MM, UPTIME = 1, 0

Datagram = tuple[tuple[Endpoint, Endpoint], bytes]


def write_pcap(path: Path, seconds: float) -> None:
    turns = range(max(round(seconds * SECOND / koblenz.TURN_NS), 1))
    packets = koblenz.lidar_packets(map(koblenz.lidar_returns, turns))
    velodyne = ((time_ns, (PACKETS, packet)) for time_ns, packet in packets)
    sent = heapq.merge(_mid_360(seconds), velodyne, key=itemgetter(0))
    with path.open("wb") as file:
        file.write(FILE_HEADER)
        for arrival_ns, (ends, payload) in bad_link.received(sent, street.SEED):
            if arrival_ns is not None:
                file.write(record(START_NS + arrival_ns, *ends, payload))


def _mid_360(seconds: float) -> Iterator[tuple[int, Datagram]]:
    device, rng = livox.ROOF_MID_360, np.random.default_rng(street.SEED)
    writer, firing_ns = LivoxWriter(io.BytesIO(), 2, [device], UPTIME), device.model.firing_ns or 0
    to_vehicle, imu_count = np.array(rotation_matrix(device.rotation)), 0
    end_ns = round(seconds * SECOND)
    for start_ns in range(0, end_ns, livox.FRAME_NS):
        frame = [(start_ns, (STATUS, _status()))] if start_ns % SECOND == 0 else []
        for header, firings in livox.point_packages(writer, device, start_ns, rng):
            time_ns = int(header["timestamp"]) - START_NS
            counter, data = int(header["udp_counter"]), firings.tobytes()
            packet = wire.data_packet(
                CARTESIAN_MM, UPTIME, _uptime(time_ns), firing_ns, counter, data
            )
            full_ns = time_ns + round(len(firings) * firing_ns)
            if bad_link.drifted(full_ns) <= end_ns:  # or else it would begin one more cloud
                frame.append((full_ns, (POINTS, packet)))
        times_ns, gyro, force = livox.imu_samples(start_ns)
        values = np.hstack([gyro @ to_vehicle, force @ to_vehicle]).astype("<f4")
        for time_ns, row in zip(times_ns.tolist(), values, strict=True):
            packet = wire.data_packet(
                wire.IMU_TYPE, UPTIME, _uptime(time_ns), 0, imu_count, row.tobytes()
            )
            frame.append((time_ns, (IMU, packet)))
            imu_count += 1
        yield from sorted(frame, key=itemgetter(0))


def _uptime(time_ns: int) -> int:
    return LIVOX_UPTIME_NS + bad_link.drifted(time_ns)


def _status() -> bytes:
    """A capture holds no pose for a Velodyne, so base_link lies there, and the Livox says so."""
    device = livox.ROOF_MID_360
    millimetres = np.rint(1000 * np.subtract(device.xyz, koblenz.LIDAR_XYZ)).astype(int).tolist()
    entries: dict[int, bytes] = {
        wire.Key.SERIAL: device.serial.encode().ljust(16, b"\0"),
        wire.Key.POSE: wire.POSE.pack(*device.rpy_deg, *millimetres),
        wire.Key.STATE: bytes([wire.SAMPLING]),
        wire.Key.TEMPERATURE: struct.pack("<i", 4150),
    }
    return wire.Control(wire.STATUS, 1, wire.entry_list(entries), from_sensor=True).packed()
