"""Reads LXF files."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

from bagbridge.formats.checkpoints import CHECKPOINTS
from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import FRAME_RATE, audio, bursts, layouts, mapping
from bagbridge.formats.lxf.checkpoints import Checkpoint, Checkpoints
from bagbridge.formats.lxf.scanner import METADATA, VBI, Packet, Scanner
from bagbridge.formats.lxf.schedule import Slot
from bagbridge.formats.lxf.segment import Segment
from bagbridge.formats.lxf.timing import PacketClock, detect_frame_ticks, nanoseconds, ticks
from bagbridge.formats.lxf.video import Video
from bagbridge.formats.reader import Reader
from bagbridge.options import Options
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.timeline.clock import Clocks
from bagbridge.timeline.events import DateReference, Event, Item, Request

PROBED_PACKETS = 32
ORDERED_PACKETS = 512
RUN_UP_TICKS = layouts.TICKS_PER_SECOND  # before a seek: covers B pictures, and audio bursts


class LxfReader(Reader):
    """Puts the headers in time order first and decodes last, so that no picture has to wait."""

    format = "lxf"
    disorder_ns = 0

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        packets = Scanner(file, self.report).packets()
        first = list(islice(packets, PROBED_PACKETS))
        if not first:
            raise file.error("holds no whole LXF packet. Copy the file from its source again.")
        self._packets: Iterator[Packet] = chain(first, packets)
        self._segment = self._first_segment(first)
        self._start_ns: int | None = None
        self._done_bytes = 0
        self._coded_tracks = bursts.CodedTracks(self.report)
        self.version = str(first[0].version)
        self._frame_ticks, source = detect_frame_ticks(
            file, first, self._segment, options[FRAME_RATE]
        )
        self.report.details.update(
            frame_rate=round(layouts.TICKS_PER_SECOND / self._frame_ticks, 3),
            frame_rate_from=source,
        )
        if options[FRAME_RATE] and source != FRAME_RATE.flag:
            self.report.warn(f"The file gives exact times, so {FRAME_RATE.flag} is not used.")
        if self._segment:
            self.report.details["clip"] = mapping.describe_clip(self._segment, self._frame_ticks)

    def events(self, request: Request) -> Iterator[Item]:
        yield mapping.MOUNT
        clip: Event | None = None  # it comes before any time is known
        for event in self._all_events(request):
            if self._start_ns is None:
                if event.topic == mapping.CLIP_TOPIC:
                    self.report.count("segments without video or audio", clip is not None)
                    clip = event
                    continue
                self._start_ns = event.time_ns
                if clip:
                    yield clip._replace(time_ns=event.time_ns, skew_ns=event.skew_ns)
            yield event

    def duration_ns(self, first_ns: int) -> int:
        if "duration" not in self.index:
            unheard = Report()
            clock = PacketClock(self._frame_ticks, Clocks(unheard), unheard)
            deque(clock.timed(Scanner(self.file, unheard).packets()), maxlen=0)
            self.index["duration"] = max(nanoseconds(clock.end) - first_ns, 0)
        return int(self.index["duration"])

    def date_reference(self) -> DateReference | None:
        if self._segment is None or self._start_ns is None:
            return None
        if (time_ns := self._segment.record_time_ns) is not None:
            return DateReference(self._start_ns, time_ns, "record date and time")
        date_ns = self._segment.record_date_ns
        return None if date_ns is None else DateReference(self._start_ns, date_ns, "record date")

    def progress(self) -> float:
        return self._done_bytes / self.file.size

    def _first_segment(self, packets: list[Packet]) -> Segment | None:
        for packet in packets:
            if packet.type == layouts.SEGMENT:
                with suppress(DamageError):  # reported when its turn comes
                    return Segment.read(self.file, packet)
        return None

    def _all_events(self, request: Request, start: Checkpoint | None = None) -> Iterator[Event]:
        video = Video(self.file, self.options, self.report, request, resumes=start is not None)
        may_seek = start is None
        for slot in _in_time_order(self._slots(video, start)):
            self._done_bytes = max(self._done_bytes, slot.packet.end)
            wanted = None if request.resume_ns is None else ticks(request.resume_ns) - RUN_UP_TICKS
            if may_seek and wanted is not None and self._checkpoints:
                may_seek, found = False, self._checkpoints.before(wanted)
                if found and found.key_frame.offset > self._done_bytes:
                    yield from self._all_events(request, found)
                    return
            # Audio has to be read to be sorted by topic, which a seek need not wait for.
            if wanted is None or slot.ticks >= wanted or slot.packet.type != layouts.AUDIO:
                yield from self._events_of(slot, video)

    @property
    def _checkpoints(self) -> Checkpoints | None:
        """They are kept only where the index outlives the pass."""
        if CHECKPOINTS not in self.index:
            return None
        checkpoints: Checkpoints = self.index.setdefault("key frames", Checkpoints())
        return checkpoints

    def _slots(self, video: Video, start: Checkpoint | None) -> Iterator[Slot]:
        clock, packets = PacketClock(self._frame_ticks, self.clocks, self.report), self._packets
        streams: dict[int, int] = {}
        segment, frames, checkpoints = None, 0, self._checkpoints
        if start:
            clock, streams = start.clock.copy(self.report), dict(start.streams)
            segment, frames = start.segment, start.frames + 1
            packets = Scanner(self.file, self.report).packets(after=start.key_frame)
            yield from [Slot(segment.start, segment)] if segment and segment.start >= 0 else []
            yield from video.add(start.key_frame)
        for packet in clock.timed(self._first_streams(packets, streams)):
            if packet.type != layouts.VIDEO:
                segment = packet if packet.type == layouts.SEGMENT else segment
                yield Slot(packet.start, packet)
                continue
            yield from video.add(packet)
            is_due = video.is_at_key_frame and not clock.held
            if is_due and checkpoints and checkpoints.is_due(packet.start):
                state = clock.copy(Report()), segment, dict(streams), frames
                checkpoints.add(Checkpoint(packet, *state))
            frames += 1
        yield from video.flush()
        stated = self._segment.stored["duration_frames"] if self._segment else 0
        if 0 < frames < stated:
            self.report.warn(f"The segment announces {stated} frames, and the file has {frames}.")

    def _first_streams(
        self, packets: Iterable[Packet], streams: dict[int, int]
    ) -> Iterator[Packet]:
        """Keep to one video and one audio stream, which is all that the format allows."""
        for packet in packets:
            if not packet.sound or streams.setdefault(packet.type, packet.stream) == packet.stream:
                yield packet
            else:
                self.report.count("packets of further streams")

    def _events_of(self, slot: Slot, video: Video) -> Iterator[Event]:
        packet = slot.packet
        try:
            if packet.type == layouts.SEGMENT:
                segment = Segment.read(self.file, packet)
                self._coded_tracks.declared = segment.coded_tracks
                encode = partial(mapping.encode_clip, segment, self._frame_ticks)
                yield mapping.event(mapping.CLIP_TOPIC, slot.ticks, packet, encode)
            elif packet.type == layouts.AUDIO:
                yield from self._audio(packet)
            else:
                if slot.bundle:
                    yield video.event(slot, slot.bundle)
                if packet.parts[VBI] or packet.parts[METADATA]:
                    encode = partial(mapping.encode_vbi, self.file, packet)
                    yield mapping.event(mapping.VBI_TOPIC, slot.ticks, packet, encode)
        except DamageError as error:
            self.report.lose(packet.offset, packet.size, str(error))

    def _audio(self, packet: Packet) -> Iterator[Event]:
        if not any(packet.parts):
            self.report.count("empty audio packets")
            return
        count, bits = audio.sample_count(packet), layouts.SAMPLE_BITS.of(packet.format)
        self.report.count("samples of padding in each audio track", audio.capacity(packet) - count)
        self.report.details.setdefault("audio", {"tracks": len(packet.parts), "bits": bits})
        payload, tracks = audio.payload_of(self.file, packet), audio.tracks_of(packet)
        is_suspect = bursts.may_hold_bursts(payload)
        channels = bursts.burst_channels(audio.samples_of(packet, payload)) if is_suspect else set()
        coded = self._coded_tracks.among(tracks, channels, packet.start)
        plain = [track for track in tracks if track not in coded]
        for topic, own, prefix in (
            (mapping.AUDIO_TOPIC, plain, ""),
            (mapping.CODED_AUDIO_TOPIC, coded, "smpte337-"),
        ):
            if own:
                encode = partial(mapping.encode_audio, self.file, packet, own, prefix)
                yield mapping.event(topic, packet.start, packet, encode)


def _in_time_order(slots: Iterable[Slot]) -> Iterator[Slot]:
    """Sort within a window. Pictures keep their order whatever their times: decoders need that."""
    heap: list[tuple[int, int, Slot]] = []
    latest = 0
    for arrival, slot in enumerate(slots):
        if slot.bundle:
            latest = max(latest, slot.ticks)
        heapq.heappush(heap, (latest if slot.bundle else slot.ticks, arrival, slot))
        if len(heap) > ORDERED_PACKETS:
            yield heapq.heappop(heap)[2]
    yield from (slot for _, _, slot in sorted(heap))
