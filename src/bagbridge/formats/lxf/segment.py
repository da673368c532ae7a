"""The segment packet, which describes the clip."""

from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

import numpy as np

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import FRAME_RATES, layouts
from bagbridge.formats.lxf.scanner import Packet
from bagbridge.support.errors import DamageError
from bagbridge.support.text import decode_text, iso_time
from bagbridge.support.units import HOUR, KIB, SECOND

MAX_SEGMENT_BYTES = 64 * KIB
MAX_ZONE_OFFSET = 14 * HOUR  # the record date is presumably local

VIDEO_WORD = {
    "video_format": layouts.VIDEO_FORMAT,
    "gop_length": layouts.GOP_LENGTH,
    "anchor_distance": layouts.ANCHOR_DISTANCE,
    "bit_rate_code": layouts.BIT_RATE,
    "aspect_ratio_code": layouts.ASPECT_RATIO,
}


@dataclass
class Segment:
    """A segment as it is stored, with the extended fields that are not empty by their index."""

    raw: bytes
    extended: dict[int, bytes]

    @classmethod
    def read(cls, file: InputFile, packet: Packet) -> "Segment":
        if packet.parts[0] < layouts.DISK_SEGMENT.itemsize or packet.size > MAX_SEGMENT_BYTES:
            raise DamageError("a segment has an impossible size")
        area, fields, position = packet.read(file, 1), [], 0
        while position < len(area):
            end = position + 1 + area[position]
            fields.append(area[position + 1 : end])
            position = end
        return cls(packet.read(file, 0), {i: data for i, data in enumerate(fields) if data})

    @property
    def stored(self) -> dict[str, Any]:
        values = np.frombuffer(self.raw, layouts.DISK_SEGMENT, 1)[0].item()
        return dict(zip(layouts.DISK_SEGMENT.names or (), values, strict=True))

    @property
    def record_date_ns(self) -> int | None:
        """Midnight of the record date, taken as UTC."""
        date = _date(self.stored["record_date"])
        return int(date.timestamp()) * SECOND if date else None

    @property
    def record_time_ns(self) -> int | None:
        """The record time, if read as a Windows FILETIME it falls on the record date."""
        field, date_ns = self.extended.get(layouts.RECORD_TIME, b""), self.record_date_ns
        if len(field) != 8 or date_ns is None:
            return None
        unix_ns = (int.from_bytes(field, "little") - layouts.FILETIME_OF_1970) * layouts.FILETIME_NS
        fits = -MAX_ZONE_OFFSET <= unix_ns - date_ns < 24 * HOUR + MAX_ZONE_OFFSET
        return unix_ns if fits else None

    @property
    def frame_rate(self) -> str | None:
        """The rate that the one set bit of the size-and-rate field stands for."""
        bits = int.from_bytes(self.extended.get(layouts.SIZE_AND_RATE, b"")[:12], "little")
        return FRAME_RATES[(bits.bit_length() - 1) % 8] if bits.bit_count() == 1 else None

    @property
    def coded_tracks(self) -> set[int]:
        codings = self.extended.get(layouts.TRACK_CODINGS, b"")
        return {track for track, byte in enumerate(codings) if layouts.TRACK_CODING.of(byte)}

    def fields(self, frame_ticks: int) -> dict[str, Any]:
        """Return the plain values of LxfClip."""
        fields = self.stored
        del fields["reserved"]
        word, flags, time_ns = fields.pop("video_word"), fields["flags"], self.record_time_ns
        for name in ("id", "description", "agency", "clip_type"):
            fields[name] = decode_text(fields[name]).rstrip()
        for name in ("record_date", "kill_date"):
            date = _date(fields[name])
            fields[name] = f"{date:%Y-%m-%d}" if date else ""
        return fields | {
            "record_time": "" if time_ns is None else iso_time(time_ns),
            "timecode": _timecode(fields["start_frame"], frame_ticks),
            **{name: bits.of(word) for name, bits in VIDEO_WORD.items()},
            "has_vbi": bool(layouts.HAS_VBI.of(word)),
            "audio_tracks": layouts.AUDIO_TRACKS.of(flags),
            "hue": layouts.HUE_HIGH.of(flags) << 8 | fields["hue"],
            "flags": layouts.FLAGS.of(flags) << layouts.FLAGS.shift,
        }

    def extended_fields(self) -> list[tuple[int, str, str, bytes]]:
        """Return each field's index, name, text and bytes."""
        described = []
        for index, data in self.extended.items():
            name, encoding = layouts.EXTENDED_FIELDS.get(index, ("", None))
            text = data.decode(encoding, "replace").split("\0")[0] if encoding else ""
            described.append((index, name, text, data))
        return described


def _date(word: int) -> datetime | None:
    year = layouts.FIRST_YEAR + layouts.YEAR.of(word)
    try:
        return datetime(year, layouts.MONTH.of(word), layouts.DAY.of(word), tzinfo=timezone.utc)
    except ValueError:
        return None


def _timecode(frames: int, frame_ticks: int) -> str:
    if frames < 0:
        return ""
    seconds, frame = divmod(frames, max(round(layouts.TICKS_PER_SECOND / frame_ticks), 1))
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}:{frame:02d}"
