"""Unpacks the planar PCM of audio packets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import layouts
from bagbridge.formats.lxf.scanner import Packet
from bagbridge.support.errors import DamageError

SAMPLE_SIZES = (16, 20, 24, 32)


def capacity(packet: Packet) -> int:
    """Return how many samples fit into each track."""
    bits = layouts.SAMPLE_BITS.of(packet.format)
    return packet.parts[0] * 8 // bits if packet.parts and bits in SAMPLE_SIZES else 0


def sample_count(packet: Packet) -> int:
    """Return the samples in each track without its padding, from a duration in ticks."""
    if not (fit := capacity(packet)):
        bits = layouts.SAMPLE_BITS.of(packet.format)
        raise DamageError(f"an audio packet claims samples of {bits} bits")
    stated = packet.duration // layouts.TICKS_PER_SAMPLE
    # Whole fields are too coarse to count samples by, except in packets of the usual lengths.
    is_exact = stated > 0 if packet.version else stated in layouts.AUDIO_PACKET_SAMPLES
    return min(stated, fit) if is_exact else fit


def tracks_of(packet: Packet) -> list[int]:
    return [track for track in range(32) if packet.track_mask >> track & 1]


def payload_of(file: InputFile, packet: Packet) -> bytes:
    return file.read(packet.payload, sum(packet.parts))


def samples_of(packet: Packet, payload: bytes) -> NDArray[Any]:
    """Return a row for each moment: int16, or int32 with the sample in its high bits."""
    tracks, count = len(packet.parts), sample_count(packet)
    bits = layouts.SAMPLE_BITS.of(packet.format)
    planes = np.frombuffer(payload, np.uint8).reshape(tracks, -1)[:, : -(-count * bits // 8)]
    if bits == 20:
        # Two samples share five bytes, and the earlier one is in the low bits.
        pairs = _widened(np.pad(planes, ((0, 0), (0, -planes.shape[1] % 5))), 5, 8) >> 24
        both = np.stack([pairs << 12, pairs >> 20 << 12], axis=-1).astype("<u4")
        samples = both.reshape(tracks, -1)[:, :count].view("<i4")
    else:
        samples = _widened(planes, bits // 8, 2 if bits == 16 else 4)
    return np.ascontiguousarray(samples.T)


def _widened(planes: NDArray[np.uint8], size: int, width: int) -> NDArray[Any]:
    """Put each `size` bytes at the high end of an integer of `width` bytes."""
    if size == width:
        return np.ascontiguousarray(planes).view(f"<i{width}")
    wide = np.zeros((len(planes), planes.shape[1] // size, width), np.uint8)
    for byte in range(size):
        wide[..., width - size + byte] = planes[:, byte::size]
    return wide.view(f"<i{width}")[..., 0]
