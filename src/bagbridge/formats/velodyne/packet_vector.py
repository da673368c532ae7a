"""Hands packets to velodyne-decoder.

Its constructor takes a packet as 1206 Python integers, which costs as much as the decoding. So one
packet object is filled in place instead, provided that a trial shows where its bytes lie.
"""

import ctypes
import struct
import sys
from functools import cache
from typing import Any

from numpy.typing import NDArray
from velodyne_decoder import PacketVector, VelodynePacket
from velodyne_decoder.velodyne_decoder_pylib import TimePair

from bagbridge.formats.velodyne.layouts import PACKET, RAW_PACKET, Packets

CONTENT = struct.Struct(f"=dd{PACKET.itemsize}s")  # the host's time, the device's, and the packet
CONTENT_ARRAY = ctypes.c_char * CONTENT.size


def packet_vector(packets: Packets, seconds: NDArray[Any]) -> Any:
    """Return the library's list of packets, with these times in place of their own."""
    vector, offset = PacketVector(), content_offset()
    rows = zip(seconds.tolist(), packets.view(RAW_PACKET).tolist(), strict=True)
    if offset is None:
        return PacketVector([VelodynePacket(TimePair(time, time), data) for time, data in rows])
    packet = VelodynePacket()
    content = _content(packet, offset)
    for time, data in rows:
        CONTENT.pack_into(content, 0, time, time, data)
        vector.append(packet)  # copies it
    return vector


@cache
def content_offset() -> int | None:
    """Return where a packet object holds its content, or None if it is not as expected."""
    if sys.implementation.name != "cpython":  # only there is an object's id its address
        return None
    data = bytes(place % 251 for place in range(PACKET.itemsize))
    packet = VelodynePacket(TimePair(1.5, 2.5), data)
    memory = ctypes.string_at(id(packet), VelodynePacket.__basicsize__)
    offset = memory.find(CONTENT.pack(1.5, 2.5, data))
    if offset < 0:
        return None
    other = VelodynePacket()
    CONTENT.pack_into(_content(other, offset), 0, 3.5, 4.5, data[::-1])
    read_back = other.stamp.host, other.stamp.device, bytes(other.data)
    return offset if read_back == (3.5, 4.5, data[::-1]) else None


def _content(packet: Any, offset: int) -> ctypes.Array[ctypes.c_char]:
    """View a packet object's content. The caller keeps the object alive."""
    return CONTENT_ARRAY.from_address(id(packet) + offset)
