"""Video packets become /lxf/image_raw."""

from bisect import insort
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import (
    CONCEAL,
    FIELD_ORDER,
    PICTURE_SIZE,
    SWAP_PIXEL_BYTES,
    coding,
    fields,
    geometry,
    layouts,
    pictures,
)
from bagbridge.formats.lxf.decoder import Decoded, StreamDecoder
from bagbridge.formats.lxf.mapping import FRAME, IMAGE_NAME, event
from bagbridge.formats.lxf.scanner import PICTURE, Packet
from bagbridge.formats.lxf.schedule import Bundle, Coded, Schedule, Slot
from bagbridge.formats.lxf.timing import nanoseconds
from bagbridge.messages.image import ImageEncoder, Pixels
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import Cdr
from bagbridge.options import Option, Options
from bagbridge.options.common import IMAGES
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.timeline.events import Event, Request

MAX_LISTED_STAMPS = 1000


class Video:
    """Gives each picture a slot as the file is scanned, and an event once that slot is due.

    Attributes:
        is_at_key_frame: Whether decoding could start at the packet that was added last.
    """

    def __init__(
        self,
        file: InputFile,
        options: Options,
        report: Report,
        request: Request,
        *,
        resumes: bool = False,
    ) -> None:
        self._file, self._options, self._report, self._request = file, options, report, request
        self._images = ImageEncoder(options[IMAGES], IMAGE_NAME, FRAME)
        self._wants_pixels = request.wants(self._images.pixel_topic.name)
        self._schedule = Schedule(report, conceals=options[CONCEAL], resumes=resumes)
        self.is_at_key_frame = False
        self._decoder = StreamDecoder(file)
        self._codecs: dict[int, str] = dict(coding.CODECS)
        self._has_fields: dict[int, bool] = {}  # by clip: whether its JPEG packets hold two fields

    def add(self, packet: Packet) -> Iterator[Slot]:
        picture = self._coded(packet)
        self.is_at_key_frame = picture is not None and picture.is_entry_point
        if picture:
            yield from map(self._announce, self._schedule.add(picture))
        else:
            yield Slot(packet.start, packet)

    def flush(self) -> Iterator[Slot]:
        return map(self._announce, self._schedule.flush())

    def event(self, slot: Slot, bundle: Bundle) -> Event:
        codec, packet, topic = bundle.coding.codec, slot.packet, self._images.pixel_topic
        encode: Callable[[Stamp], Cdr]
        has_fields = codec == coding.JPEG and self._holds_fields(packet)
        if codec == coding.JPEG and self._options[IMAGES] != "raw" and not has_fields:
            return event(self._images.file_topic, slot.ticks, packet, partial(self._jpeg, packet))
        if codec in coding.PREDICTIVE:
            encode = partial(self._encode_decoded, self._decoded(slot, bundle), packet)
        elif codec in coding.PIXEL_BYTES:
            encode = partial(self._encode_raw, codec, packet)
        else:
            encode = partial(self._encode_alone, codec, packet)
        return event(topic, slot.ticks, packet, encode)._replace(threaded=True)

    def _coded(self, packet: Packet) -> Coded | None:
        if not packet.parts[PICTURE]:
            return None
        code = layouts.VIDEO_FORMAT.of(packet.format)
        head = packet.read(self._file, PICTURE, coding.HEAD_BYTES)
        codec = coding.recognise(code, head) or self._codecs.get(code)
        if codec is None:
            self._report.count(f"pictures of unknown format {code}")
            return None
        self._codecs[code] = codec
        picture = Coded(packet, coding.inspect(codec, layouts.PICTURE_TYPE.of(packet.format), head))
        if "video" not in self._report.details and picture.is_entry_point:
            described = self._report.details["video"] = self._describe(codec, packet)
            for name in described.keys() & {"pixel_aspect", "field_order"}:
                self._report.custom_data[f"lxf_{name}"] = described[name]
        return picture

    def _holds_fields(self, packet: Packet) -> bool:
        if packet.clip not in self._has_fields:
            data = packet.read(self._file, PICTURE)
            self._has_fields = {packet.clip: len(fields.split_fields(data)) > 1}
        return self._has_fields[packet.clip]

    def _describe(self, codec: str, packet: Packet) -> dict[str, str]:
        if self._options[FIELD_ORDER] != "auto" and not (
            codec == coding.JPEG and self._holds_fields(packet)
        ):
            self._report.warn(f"{FIELD_ORDER.flag} is not used: the clip has no JPEG fields.")
        if codec in coding.PIXEL_BYTES:
            return {"codec": codec, **self._describe_raw(codec, packet)}
        raw_options: tuple[Option[Any], ...] = PICTURE_SIZE, SWAP_PIXEL_BYTES
        for option in raw_options:
            if self._options[option]:
                self._report.warn(f"{option.flag} is not used: the pictures are compressed.")
        data = packet.read(self._file, PICTURE)
        described = {"codec": codec, **geometry.describe(codec, data)}
        if codec == coding.JPEG and "size" in described and self._holds_fields(packet):
            width, height = map(int, described["size"].split("x"))
            first = self._first_field(data, 2 * height)
            described.update(size=f"{width}x{2 * height}", field_order=f"{first} field first")
        return described

    def _first_field(self, data: bytes, height: int) -> str:
        if self._options[FIELD_ORDER] != "auto":
            return self._options[FIELD_ORDER]
        if stated := fields.stated_first_field(data):
            return stated
        usual = fields.usual_first_field(height)
        self._report.warn(
            f"The JPEG fields do not state their order, and are woven with the {usual} one first. "
            f"If still edges look jagged, give the other with {FIELD_ORDER.flag}."
        )
        return usual

    def _describe_raw(self, codec: str, packet: Packet) -> dict[str, str]:
        if size := self._raw_size(codec, packet):
            return {"size": "{}x{}".format(*size)}
        pixels = packet.parts[PICTURE] / coding.PIXEL_BYTES[codec]
        expected = "the size given" if self._options[PICTURE_SIZE] else "a usual size"
        problem = (
            f"uncompressed pictures of {pixels:.12g} pixels, which is not {expected}. "
            f"Give their size with {PICTURE_SIZE.flag} {PICTURE_SIZE.metavar}."
        )
        if self._wants_pixels:
            raise self._file.error(f"holds {problem}")
        self._report.warn(f"The file holds {problem}")
        return {}

    def _announce(self, slot: Slot) -> Slot:
        if self._wants_pixels and slot.bundle and slot.bundle.coding.codec in coding.PREDICTIVE:
            self._decoder.expect(slot.bundle)
        return slot

    def _decoded(self, slot: Slot, bundle: Bundle) -> Decoded:
        """Decode a picture, unless its event is never going to be encoded."""
        resume_ns = self._request.resume_ns
        if self._wants_pixels and (resume_ns is None or nanoseconds(slot.ticks) >= resume_ns):
            return self._decoder.frame(bundle, slot.place)
        self._decoder.skip_to(bundle)
        return Decoded()

    def _raw_size(self, codec: str, packet: Packet) -> tuple[int, int] | None:
        return pictures.raw_size(codec, packet.parts[PICTURE], self._options[PICTURE_SIZE])

    def _jpeg(self, packet: Packet, stamp: Stamp) -> Cdr:
        return self._images.from_file(stamp, packet.read(self._file, PICTURE))

    def _encode_decoded(self, decoded: Decoded, packet: Packet, stamp: Stamp) -> Cdr:
        return self._images.from_pixels(stamp, self._rgb(decoded, packet, stamp))

    def _encode_alone(self, codec: str, packet: Packet, stamp: Stamp) -> Cdr:
        data, halves = packet.read(self._file, PICTURE), []
        for part in fields.split_fields(data) if codec == coding.JPEG else [data]:
            frame = pictures.decode_alone(codec, part)
            is_exact = frame is not None and not frame.is_corrupt
            halves.append(self._rgb(Decoded(frame, is_exact), packet, stamp))
        if len(halves) == 1:
            return self._images.from_pixels(stamp, halves[0])
        first = self._first_field(data, 2 * len(halves[0]))
        return self._images.from_pixels(stamp, fields.woven(halves[0], halves[1], first))

    def _rgb(self, decoded: Decoded, packet: Packet, stamp: Stamp) -> Pixels:
        if decoded.frame is None:
            raise DamageError("a picture is damaged or too large, or depends on one that is")
        if not decoded.is_exact:
            problem = "a picture is damaged, or depends on one that is"
            if not self._options[CONCEAL]:
                raise DamageError(f"{problem}; {CONCEAL.flag} keeps it")
            self._report.lose(packet.offset, packet.size, f"{problem}; it is kept, concealed")
            stamps = self._report.details.setdefault("concealed_stamps_ns", [])
            if len(stamps) < MAX_LISTED_STAMPS and stamp.ns not in stamps:
                insort(stamps, stamp.ns)
        return pictures.rgb(decoded.frame)

    def _encode_raw(self, codec: str, packet: Packet, stamp: Stamp) -> Cdr:
        size = self._raw_size(codec, packet)
        if size is None:
            raise DamageError("an uncompressed picture has another size than the first")
        data, swapped = packet.read(self._file, PICTURE), self._options[SWAP_PIXEL_BYTES]
        return self._images.from_pixels(stamp, pictures.raw_pixels(codec, data, size, swapped))
