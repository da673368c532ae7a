"""Captures with twins on two interfaces, and captures that cannot be used."""

import struct

import pytest

from bagbridge import BagbridgeError
from support import all_points
from support.packets import CAPTURE_S, capture, livox_points, livox_status, udp
from support.velodyne_bytes import ADDRESS, VLP_16, sweeps


def pcapng(packets):
    """Packets are (seconds, interface, IP packet), on two interfaces of raw IP."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack("<HHI", 101, 0, 0))] * 2
    for seconds, interface, data in packets:
        ticks = divmod(round((CAPTURE_S + seconds) * 1e6), 2**32)
        blocks.append(block(6, struct.pack("<5I", interface, *ticks, len(data), len(data)) + data))
    return b"".join(blocks)


def livox(count=100):
    return [(n * 480e-6, livox_points(n)) for n in range(count)]


@pytest.mark.parametrize(
    ("payloads", "topic", "size"),
    [(sweeps(VLP_16, 1)[0], "/velodyne_points", 12), (livox(), "/livox/lidar", 96)],
)
def test_one_address_on_two_interfaces_is_two_sensors(converted, payloads, topic, size):
    bag, summary = converted(
        pcapng((s, n, udp(ADDRESS, data, 2368)) for s, data in payloads for n in (0, 1))
    )
    for number in (0, 1):
        assert len(all_points(bag[f"{topic}_10_0_0_201_if{number}"])) == size * len(payloads)
    assert not any("repeated" in what for what in summary.skipped)


@pytest.mark.parametrize("payloads", [sweeps(VLP_16, 1)[0], livox()])
def test_a_small_snap_length_names_the_cure(converted, payloads):
    data = capture((s, udp(ADDRESS, data)[:96]) for s, data in payloads)
    with pytest.raises(BagbridgeError, match=r"snap length.*tcpdump -s 0\.$"):
        converted(data)


def test_a_first_generation_livox_is_named_alone_and_among_others(converted):
    old = struct.pack("<4BI2Bq", 5, 1, 1, 0, 0, 0, 2, 10**9) + bytes(96 * 14)
    packets = [(n / 2500, udp("10.0.0.7", old)) for n in range(9)]
    with pytest.raises(BagbridgeError, match=r"first-generation Livox.*\.lvx"):
        converted(capture(packets))
    _, summary = converted(capture(packets + [(s, udp(ADDRESS, data)) for s, data in livox()]))
    assert "first-generation Livox" in summary.warnings[0]


def test_a_livox_fault_in_a_capture_is_a_warning(converted):
    status = livox_status({0x8006: b"\1", 0x8011: struct.pack("<I", 0x01160004)})
    _, summary = converted(capture((s, udp(ADDRESS, data)) for s, data in [(0, status), *livox()]))
    assert "check the power supply (code 0x0116)" in summary.warnings[0]
