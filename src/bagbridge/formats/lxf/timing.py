"""Puts the packets of either header version on one continuous clock, counted in ticks."""

from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import audio, coding, layouts
from bagbridge.formats.lxf.scanner import PICTURE, Packet
from bagbridge.formats.lxf.segment import Segment
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import MAX_PAUSE, Clocks

MAX_PACKET_TICKS = 10 * layouts.TICKS_PER_SECOND
MAX_START_TICKS = 2**51  # a century


def nanoseconds(time_ticks: int) -> int:
    return (time_ticks * SECOND + layouts.TICKS_PER_SECOND // 2) // layouts.TICKS_PER_SECOND


def ticks(time_ns: int) -> int:
    return (time_ns * layouts.TICKS_PER_SECOND + SECOND // 2) // SECOND


def detect_frame_ticks(
    file: InputFile, packets: Sequence[Packet], segment: Segment | None, chosen: str | None
) -> tuple[int, str]:
    """Return a frame's duration, and what says so, from the first packets of a file."""
    videos = [packet for packet in packets if packet.type == layouts.VIDEO]
    for video in videos:
        if video.version and 0 < video.duration <= MAX_PACKET_TICKS:
            return video.duration, "packet headers"
    lengths = (audio.capacity(packet) for packet in packets if packet.type == layouts.AUDIO)
    timecode_type = segment.stored["timecode_type"] if segment else -1
    evidence = {
        "--frame-rate": chosen,
        "extended fields": segment.frame_rate if segment else None,
        "audio packets": layouts.AUDIO_PACKET_SAMPLES.get(next(lengths, 0)),
        "coded pictures": coding.frame_rate(videos[0].read(file, PICTURE, 8)) if videos else None,
        "timecode type": layouts.TIMECODE_RATES.get(timecode_type),
    }
    known = ((rate, source) for source, rate in evidence.items() if rate)
    rate, source = next(known, (layouts.PAL, "a guess"))
    return layouts.FRAME_TICKS[rate], source


class PacketClock:
    """Video and audio share a clock. A clip that is joined on to another follows it in time.

    Attributes:
        end: Where the packets so far end, or -1.
        held: How many packets it has taken in and not yet given out.
    """

    def __init__(self, frame_ticks: int, clocks: Clocks, report: Report) -> None:
        self._frame_ticks, self._clocks, self._report = frame_ticks, clocks, report
        self._stated: dict[int, int] = {}  # by packet type: the latest header's start
        self._ends: dict[int, int] = {}  # by packet type: where the packets so far end
        self._clip = self._shift = 0
        self._after_segment = False
        self.end, self.held = -1, 0

    def copy(self, report: Report) -> "PacketClock":
        return deepcopy(self, {id(self._report): report})

    def timed(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        """Give start and duration in ticks. A segment starts where all before it ends, or at -1."""
        for log_ns, packet in self._clocks.place_each(map(self._reading, packets)):
            self.held -= 1
            if packet.type == layouts.SEGMENT:
                yield packet._replace(start=self.end)
                continue
            start = ticks(log_ns)
            self.end = max(self.end, start + packet.duration)
            yield packet._replace(start=start, skew=packet.start - start)

    def _reading(self, packet: Packet) -> tuple[int, int, Packet]:
        kind = packet.type
        self.held += 1
        if kind == layouts.SEGMENT:
            self._after_segment = True
            # It has no time of its own, and a constant reading disturbs no other clock.
            self._clocks.join(kind, 0, 0)
            return kind, 0, packet
        unit = 1 if packet.version else self._frame_ticks // 2
        stated, duration = packet.start * unit, packet.duration * unit
        if not 0 < duration <= MAX_PACKET_TICKS:
            duration = self._frame_ticks if kind == layouts.VIDEO else 0
        start, end = stated + self._shift, self._ends.get(kind, 0)
        if self._after_segment and start < end:
            start = max(self._ends.values(), default=0)
            self._clip, self._shift = self._clip + 1, start - stated
        elif stated == self._stated.get(kind) or not 0 <= start < MAX_START_TICKS:
            self._report.count("packets without a time of their own")
            start = end if kind in self._ends else max(self._ends.values(), default=0)
        self._after_segment = False
        self._stated[kind] = stated
        length = duration or audio.capacity(packet) * layouts.TICKS_PER_SAMPLE
        # A B picture may be stamped before the end, but only by a little.
        is_near = 0 <= end - start <= layouts.TICKS_PER_SECOND
        self._ends[kind] = max(end, start + length) if is_near else start + length
        reading = nanoseconds(start)
        if self._clocks.offset(kind) is None:
            self._join(kind, reading)
        return kind, reading, packet._replace(start=stated, duration=duration, clip=self._clip)

    def _join(self, kind: int, reading: int) -> None:
        other = layouts.AUDIO if kind == layouts.VIDEO else layouts.VIDEO
        offset = self._clocks.offset(other)
        log_ns, others_ns = reading + (offset or 0), nanoseconds(self._ends.get(other, 0))
        if offset is not None and abs(reading - others_ns) > MAX_PAUSE:
            log_ns = others_ns + offset  # one of the two is wrong, and they belong together
        self._clocks.join(kind, reading, log_ns)
