"""A Velodyne in the middle of a round room, and its position packets, laid out by hand."""

import struct
from functools import reduce
from typing import NamedTuple

import numpy as np

from support.packets import CAPTURE_S, capture, udp

ADDRESS = "10.0.0.201"
START_US = CAPTURE_S % 3600 * 10**6
BANKS = (0xEEFF, 0xDDFF, 0xCCFF, 0xBBFF)
COUNTS = 2500  # of each distance


class Kind(NamedTuple):
    product: int
    firing_us: float
    banks: int = 1


VLP_16, VLP_32C = Kind(0x22, 110.592), Kind(0x28, 55.296)
HDL_32E, VLS_128 = Kind(0x21, 46.08), Kind(0xA1, 160 / 3, 4)


def block(bank, azimuth, distance=COUNTS, intensity=50):
    """Only the first laser of each block has a return."""
    return struct.pack("<HHHB", BANKS[bank], azimuth, distance, intensity) + bytes(93)


def packet(blocks, time_us, product, mode=0x37):
    return b"".join(blocks) + struct.pack("<IBB", START_US + round(time_us), mode, product)


def sweeps(kind, turns, rpm=600, view=(0, 360), *, splits=True):
    """Return (seconds, packet) pairs, and the time of each firing that they hold.

    The head starts at the view's first edge. With `splits`, the sensor leaves out the firings
    beyond its view, and otherwise whole packets.
    """
    per_packet, (start, end) = 12 // kind.banks, view
    times_us = np.arange(0, turns * 6e7 / rpm - per_packet * kind.firing_us, kind.firing_us)
    turned = times_us * rpm * 6e-6
    is_seen = turned % 360 <= end - start
    if not splits:
        is_seen = np.repeat(is_seen[::per_packet], per_packet)[: len(is_seen)]
    seen = np.flatnonzero(is_seen)
    rows = seen[: len(seen) // per_packet * per_packet].reshape(-1, per_packet)
    azimuths = np.rint(100 * ((start + turned) % 360)).astype(int)  # some come out as 36000
    packets = [
        (
            (times_us[row[-1]] + kind.firing_us) / 1e6,
            packet(
                [block(bank, azimuths[n]) for n in row for bank in range(kind.banks)],
                times_us[row[0]],
                kind.product,
            ),
        )
        for row in rows
    ]
    return packets, times_us[rows.ravel()] / 1e6


def captured(packets, address=ADDRESS):
    ports = {1206: 2368, 512: 8308}
    return capture((seconds, udp(address, data, ports[len(data)])) for seconds, data in packets)


def nmea(body):
    return f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n".encode()


def position(time_us, sentence=b"", imu=None, thermal=0):
    """`imu` has each board's gyro, temperature, x and y."""
    words = [n % 4 << 12 | value & 0xFFF for n, value in enumerate(imu)] if imu else [0] * 12
    head = (bytes(14) + struct.pack("<12H", *words)).ljust(187, b"\0") + bytes([41, 43]) + bytes(9)
    clock = struct.pack("<IBB2x", START_US + round(time_us), 2, thermal)
    return (head + clock + sentence).ljust(512, b"\0")
