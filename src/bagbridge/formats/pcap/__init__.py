"""Packet captures of ibeo, Livox and Velodyne sensors, as pcap or pcapng."""

from bagbridge.formats import ibeo, livox, velodyne
from bagbridge.formats.format import Format

# Each classic signature tells the byte order, and the nanoseconds in a unit of its times.
SIGNATURES = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
NEXT_GENERATION = b"\x0a\x0d\x0d\x0a"

FORMAT = Format(
    "pcap and pcapng",
    lambda head: head.startswith((*SIGNATURES, NEXT_GENERATION)),
    "bagbridge.formats.pcap.reader:PcapReader",
    (livox.PERIOD, livox.CUSTOM_MSG, *velodyne.OPTIONS, *ibeo.OPTIONS),
)
