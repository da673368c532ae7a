"""Writes datagrams as a classic pcap, which every tool reads."""

import struct

from bagbridge.formats.pcap.network import ETHERNET, Endpoint, udp_headers
from bagbridge.support.units import MICROSECOND, SECOND

FILE_HEADER = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 2**18, ETHERNET)


def record(time_ns: int, source: Endpoint, destination: Endpoint, payload: bytes) -> bytes:
    packet = udp_headers(source, destination, len(payload)) + payload
    seconds, rest_ns = divmod(time_ns, SECOND)
    return struct.pack("<IIII", seconds, rest_ns // MICROSECOND, len(packet), len(packet)) + packet
