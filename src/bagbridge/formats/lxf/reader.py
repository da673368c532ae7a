"""Reads LXF files."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import FRAME_RATE, audio, bursts, layouts, mapping
from bagbridge.formats.lxf.scanner import METADATA, VBI, Packet, Scanner
from bagbridge.formats.lxf.schedule import Slot
from bagbridge.formats.lxf.segment import Segment
from bagbridge.formats.lxf.timing import PacketClock, detect_frame_ticks
from bagbridge.formats.lxf.video import Video
from bagbridge.formats.reader import Reader
from bagbridge.options import Options
from bagbridge.support.errors import DamageError
from bagbridge.timeline.events import DateReference, Event, Item, Request

PROBED_PACKETS = 32
ORDERED_PACKETS = 512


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
        self._packets = chain(first, packets)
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
        video = Video(self.file, self.options, self.report, request)
        clip: Event | None = None  # it comes before any time is known
        for slot in _in_time_order(self._slots(video)):
            self._done_bytes = max(self._done_bytes, slot.packet.end)
            for event in self._events_of(slot, video):
                if self._start_ns is None:
                    if slot.packet.type == layouts.SEGMENT:
                        self.report.count("segments without video or audio", clip is not None)
                        clip = event
                        continue
                    self._start_ns = event.time_ns
                    if clip:
                        yield clip._replace(time_ns=event.time_ns, skew_ns=event.skew_ns)
                yield event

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

    def _slots(self, video: Video) -> Iterator[Slot]:
        clock = PacketClock(self._frame_ticks, self.clocks, self.report)
        frames = 0
        for packet in clock.timed(self._first_streams()):
            if packet.type == layouts.VIDEO:
                frames += 1
                yield from video.add(packet)
            else:
                yield Slot(packet.start, packet)
        yield from video.flush()
        stated = self._segment.stored["duration_frames"] if self._segment else 0
        if 0 < frames < stated:
            self.report.warn(f"The segment announces {stated} frames, and the file has {frames}.")

    def _first_streams(self) -> Iterator[Packet]:
        """Keep to one video and one audio stream, which is all that the format allows."""
        streams: dict[int, int] = {}
        for packet in self._packets:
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
        payload, tracks, channels = (
            audio.payload_of(self.file, packet),
            audio.tracks_of(packet),
            set(),
        )
        if bursts.may_hold_bursts(payload):
            channels = bursts.burst_channels(audio.samples_of(packet, payload))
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
