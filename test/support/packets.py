"""Captures and Livox datagrams laid out with `struct` and dpkt."""

import binascii
import io
import socket
import struct
import zlib

import dpkt

CAPTURE_S = 1_700_000_000
HOST = "10.0.0.1"


def livox_points(number, time_type=0, epoch_ns=5_000_000_000):
    """96 points of a Mid-360, whose x counts on in millimetres."""
    points = b"".join(struct.pack("<3iBB", 96 * number + n + 1, 0, 0, 9, 0) for n in range(96))
    head = struct.pack(
        "<BHHHHBBB12xIQ",
        0,
        1380,
        4750,
        96,
        number % 2**16,
        0,
        1,
        time_type,
        0,
        epoch_ns + 480_000 * number,
    )
    return head + points


def livox_imu(time_ns):
    return struct.pack("<BHHHHBBB12xIQ6f", 0, 60, 0, 1, 0, 0, 0, 0, 0, time_ns, 0, 0, 0.5, 0, 0, 1)


def livox_status(entries):
    """A sensor's status push, from keys and their bytes."""
    items = b"".join(struct.pack("<HH", key, len(value)) + value for key, value in entries.items())
    payload = struct.pack("<H2x", len(entries)) + items
    head = struct.pack("<BBHIHBB6x", 0xAA, 0, 24 + len(payload), 1, 0x0102, 0, 1)
    return head + struct.pack("<HI", binascii.crc_hqx(head, 0xFFFF), zlib.crc32(payload)) + payload


def ip_packet(source, inner):
    protocol = dpkt.ip.IP_PROTO_UDP if isinstance(inner, dpkt.udp.UDP) else dpkt.ip.IP_PROTO_TCP
    return bytes(
        dpkt.ip.IP(src=socket.inet_aton(source), dst=socket.inet_aton(HOST), p=protocol, data=inner)
    )


def udp(source, payload, port=56301):
    return ip_packet(
        source, dpkt.udp.UDP(sport=port - 1, dport=port, ulen=8 + len(payload), data=payload)
    )


def tcp(source, sequence, payload, flags=dpkt.tcp.TH_ACK):
    return ip_packet(
        source,
        dpkt.tcp.TCP(sport=12002, dport=40000, seq=sequence % 2**32, flags=flags, data=payload),
    )


LINKS = {
    "ethernet": (1, bytes(12) + b"\x08\x00"),
    "vlan": (1, bytes(12) + b"\x88\xa8\x00\x01\x81\x00\x00\x05\x08\x00"),
    "cooked": (113, bytes(14) + b"\x08\x00"),
    "cooked2": (276, b"\x08\x00" + bytes(18)),
}


def capture(packets, container="pcap", link="ethernet"):
    """Packets are (seconds, IP packet)."""
    file, (link_type, head) = io.BytesIO(), LINKS[link]
    if container == "pcapng":
        writer = dpkt.pcapng.Writer(file, 65535, link_type)
    else:
        writer = dpkt.pcap.Writer(file, 65535, link_type, nano=container == "nano")
    for seconds, packet in packets:
        writer.writepkt(head + packet, CAPTURE_S + seconds)
    return file.getvalue()
