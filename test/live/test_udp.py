"""The UDP drivers against datagrams laid out by hand."""

import socket
import struct

import numpy as np
import pytest

from bagbridge import BagbridgeError
from bagbridge.formats.livox import wire
from bagbridge.live import inbox
from support import SECOND, eventually
from support.koblenz_bytes import hdl_64e_packet
from support.live import LOOPBACK, connection, driving
from support.packets import livox_points

# Packet 20 is lost, 30 is repeated, and 41 overtakes 40.
TROUBLED = [*range(20), *range(21, 31), 30, *range(31, 40), 41, 40, *range(42, 60)]


def send(port, payloads, sender=LOOPBACK):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as source:
        source.bind((sender, 0))
        for payload in payloads:
            source.sendto(payload, (LOOPBACK, port))


def test_control_frames_match_the_published_vectors():
    discovery = "AA 00 18 00 01 00 00 00 00 00 00 00 00 00 00 00 00 00 A9 1F 00 00 00 00"
    start = "AA 00 21 00 02 00 00 00 00 01 00 00 00 00 00 00 00 00 96 A5"
    start += " 6F D5 E7 AD 01 00 00 00 1A 00 01 00 01"
    push = "AA 00 AE 01 18 12 00 00 02 01 00 01 00 00 00 00 00 00 C6 5B"
    assert wire.Control(wire.DISCOVER, 1).packed() == bytes.fromhex(discovery)
    assert wire.Control(wire.SET, 2, wire.entry_list({0x1A: b"\1"})).packed() == bytes.fromhex(
        start
    )
    assert wire.Control(wire.STATUS, 0x1218, bytes(406), from_sensor=True).packed()[
        :20
    ] == bytes.fromhex(push)
    assert wire.read_control(bytes.fromhex(start)[:-1] + b"\2") is None


def test_livox_survives_a_troubled_network_and_ignores_strangers():
    options, _ = connection("livox")
    with driving("livox", listen_only=True, **options) as sink:
        send(options["point_port"], [livox_points(99)], sender="127.0.0.9")
        send(options["point_port"], [b"junk", *map(livox_points, TROUBLED)])
        millimetres = np.rint(sink.points("/livox/lidar", 59 * 96)["x"] * 1000)
        assert sorted(millimetres) == [
            96 * n + k + 1 for n in range(60) if n != 20 for k in range(96)
        ]
        health = sink.health()
    names = (
        "lost Livox packets",
        "repeated Livox packets",
        "datagrams from other senders",
        "damaged stretches",
    )
    assert [health[name] for name in names] == ["1"] * 4


def test_velodyne_survives_a_troubled_network_and_ignores_strangers():
    options, port = connection("velodyne")
    with driving("velodyne", **options) as sink:
        send(port, [hdl_64e_packet(70)], sender="127.0.0.9")
        send(port, [b"junk", *map(hdl_64e_packet, TROUBLED)])
        times = sink.points("/velodyne_points", 59)["time"]
        assert times == pytest.approx([288e-6 * n for n in range(60) if n != 20], abs=1e-6)
        health = sink.health()
    names = (
        "gaps between Velodyne packets",
        "repeated Velodyne packets",
        "datagrams from other senders",
    )
    assert [health[name] for name in names] == ["1"] * 3


def test_a_synchronised_livox_keeps_its_own_time():
    options, _ = connection("livox")
    with driving("livox", listen_only=True, **options) as sink:
        send(options["point_port"], [livox_points(0, 1, 1_600_000_000 * SECOND)])
        assert sink.points("/livox/lidar", 96)["timestamp"][0] == 1_600_000_000 * SECOND


def test_the_handshake_sets_only_destinations_imu_and_mode_and_shrugs_off_a_refusal():
    options, port = connection("livox")
    written = {}
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sensor:
        sensor.bind((LOOPBACK, port))
        sensor.settimeout(20)
        with driving("livox", **options) as sink:
            sensor.recvfrom(2048)  # the first request is lost
            while 0x1A not in written:
                datagram, host = sensor.recvfrom(2048)
                request = wire.read_control(datagram)
                entries = wire.read_entries(request) if request.command == wire.SET else {}
                written |= entries
                result = struct.pack("<BH", 0x20 if 0x1C in entries else 0, 0)
                sensor.sendto(
                    wire.Control(request.command, request.sequence, result, True, True).packed(),
                    host,
                )
            sink.heard("refused to send IMU data: the key is not supported")
    assert sorted(written) == [0x05, 0x06, 0x07, 0x1A, 0x1C]
    assert written[0x06] == b"\x7f\0\0\1" + struct.pack("<HH", options["point_port"], 56300)


def test_reception_goes_on_while_a_subscriber_blocks(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_BYTES", 100_000)
    options, _ = connection("livox")
    with driving("livox", listen_only=True, period=0.005, **options) as sink:
        sink.flowing.clear()
        link = sink.sensor.links[LOOPBACK]
        for first in range(0, 400, 50):
            send(options["point_port"], map(livox_points, range(first, first + 50)))
            eventually(lambda first=first: link.received == first + 50)
        sink.flowing.set()
        sink.heard("too slow, so data is dropped")
        assert int(sink.health()["dropped from the queue"]) >= 200


def test_a_port_that_is_taken_is_named_with_the_cure():
    options, port = connection("velodyne")
    with (
        driving("velodyne", **options),
        pytest.raises(BagbridgeError, match=f"127.0.0.1 port {port}.*Another program"),
    ):
        driving("velodyne", **options).__enter__()
