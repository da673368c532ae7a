"""Three sensors with good clocks, and the things that a host's clock does to their packets."""

import struct
from functools import cache
from typing import NamedTuple

import numpy as np

from support import SECOND, ibeo_bytes
from support.packets import tcp, udp

MS = 10**6
DATE = 1_700_000_000 * SECOND
SECONDS = 6
ADDRESSES = {"livox": "10.0.0.12", "velodyne": "10.0.0.201", "ibeo": "10.0.0.2"}
CLOUDS = {"livox": "/livox/lidar", "velodyne": "/velodyne_points", "ibeo": "/ibeo/points"}
PERIODS = {"livox": 100 * MS, "velodyne": 100 * MS, "ibeo": 80 * MS}


class Sent(NamedTuple):
    """A payload, and the true time since the start at which it left the sensor."""

    time_ns: int
    payload: bytes


def livox(uptime_ns=100 * SECOND, time_type=0, seconds=SECONDS, phase_ns=0):
    """A twentieth of a Mid-360's packets, and its IMU. Both x and angular_velocity.x count up."""
    sent = []
    for number in range(seconds * 100):
        time_ns = phase_ns + number * 9_990_000
        head = (0, 92, 150, 4, number, 0, 1, time_type, 0, uptime_ns + time_ns)
        points = (struct.pack("<3iBB", 4 * number + n + 1, 0, 0, 9, 0) for n in range(4))
        sent.append(Sent(time_ns + 20_000, struct.pack("<BHHHHBBB12xIq", *head) + b"".join(points)))
    for number in range(seconds * 40):
        time_ns = phase_ns + 3 * MS + number * 24_900_000
        head = (0, 60, 0, 1, number, 0, 0, time_type, 0, uptime_ns + time_ns)
        sent.append(Sent(time_ns, struct.pack("<BHHHHBBB12xIq6f", *head, number, 0, 0, 0, 0, 1)))
    return sorted(sent)


def velodyne(uptime_ns=3597 * SECOND, seconds=SECONDS):
    """A VLP-16 at 10 Hz, whose clock wraps in the third second. Each packet's range counts up."""
    sent, packet_ns = [], 1_327_104
    for number in range(seconds * SECOND // packet_ns):
        blocks = b"".join(
            struct.pack(
                "<HHHB93x",
                0xEEFF,
                (18_000 + (12 * number + block) * packet_ns * 3 // 100_000) % 36_000,
                (1000 + number) * (block == 0),
                9,
            )
            for block in range(12)
        )
        hour_us = (uptime_ns + number * packet_ns) // 1000 % (3600 * 10**6)
        sent.append(
            Sent((number + 1) * packet_ns, blocks + struct.pack("<IBB", hour_us, 0x37, 0x22))
        )
    return sent


def ibeo(uptime_ns=141 * SECOND, seconds=SECONDS):
    """A LUX whose clock was never set. Each scan's range counts up."""
    sent = []
    for number in range(seconds * 25 // 2):
        start, end = (
            ibeo_bytes.ntp((uptime_ns + number * 80 * MS + ns) / SECOND, 0) for ns in (0, 30 * MS)
        )
        scan = ibeo_bytes.lux_scan([(1, 0, 0, 0, 100 + number)] * 3, time=start, number=number)
        sent.append(Sent((number * 80 + 30) * MS, ibeo_bytes.message(0x2202, scan, time=end)))
    return sent


SENSORS = {"livox": livox, "velodyne": velodyne, "ibeo": ibeo}


class Host(NamedTuple):
    """A host's clock and link. By default they are perfect."""

    step_ns: int = 0
    step_at_ns: int = 0
    drift: float = 0
    stall_ns: int = 0
    stall_at_ns: int = 0
    jitter_ns: int = 0
    shows: str = "time"  # or whole seconds, constant, zero

    def elapsed(self, sent):
        """Return when each payload truly arrives."""
        times = np.array([each.time_ns for each in sent])
        times += np.random.default_rng(len(sent)).integers(0, self.jitter_ns + 1, len(sent))
        is_stalled = (times >= self.stall_at_ns) & (times < self.stall_at_ns + self.stall_ns)
        return np.maximum.accumulate(np.where(is_stalled, self.stall_at_ns + self.stall_ns, times))

    def arrivals(self, sent):
        elapsed = self.elapsed(sent)
        times = DATE + elapsed + np.rint(elapsed * self.drift).astype(int)
        times += self.step_ns * (elapsed >= self.step_at_ns)
        shown = {"whole seconds": times // SECOND * SECOND, "constant": 0 * times + DATE}
        return (shown | {"zero": 0 * times, "time": times})[self.shows].tolist()


def packets(kind, sent, host=Host(), address=None):  # noqa: B008
    """Return (true time, capture time, IP packet) for each payload."""
    address, sequence, wrapped = address or ADDRESSES[kind], 0, []
    for _, payload in sent:
        if kind == "ibeo":
            wrapped.append(tcp(address, sequence, payload))
        else:
            wrapped.append(_udp_headers(address, kind, len(payload)) + payload)
        sequence += len(payload)
    return list(zip(host.elapsed(sent).tolist(), host.arrivals(sent), wrapped, strict=True))


@cache
def _udp_headers(address, kind, size):
    """Without a checksum, which UDP allows."""
    return udp(address, bytes(size), 2368 if kind == "velodyne" else 56301)[:26] + bytes(2)


def pcap(*streams):
    """Lay out a capture with nanosecond times, which no float could hold."""
    data = bytearray(struct.pack("<IHH8xII", 0xA1B23C4D, 2, 4, 65535, 101))
    for _, time_ns, packet in sorted((p for each in streams for p in each), key=lambda p: p[0]):
        data += struct.pack("<IIII", *divmod(time_ns, SECOND), len(packet), len(packet)) + packet
    return bytes(data)
