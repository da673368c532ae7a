"""Video packets become /lxf/image_raw."""

from collections.abc import Callable, Iterator
from functools import partial

from av import VideoFrame

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import PICTURE_SIZE, SWAP_PIXEL_BYTES, coding, layouts, pictures
from bagbridge.formats.lxf.decoder import StreamDecoder
from bagbridge.formats.lxf.mapping import FRAME, IMAGE_NAME, event
from bagbridge.formats.lxf.scanner import PICTURE, Packet
from bagbridge.formats.lxf.schedule import Bundle, Coded, Schedule, Slot
from bagbridge.formats.lxf.timing import nanoseconds
from bagbridge.messages.image import ImageEncoder
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import IMAGES
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.timeline.events import Event, Request


class Video:
    """Gives each picture a slot as the file is scanned, and an event once that slot is due."""

    def __init__(self, file: InputFile, options: Options, report: Report, request: Request) -> None:
        self._file, self._options, self._report, self._request = file, options, report, request
        self._images = ImageEncoder(options[IMAGES], IMAGE_NAME, FRAME)
        self._wants_pixels = request.wants(self._images.pixel_topic.name)
        self._schedule = Schedule(report)
        self._decoder = StreamDecoder(file)
        self._codecs: dict[int, str] = dict(coding.CODECS)

    def add(self, packet: Packet) -> Iterator[Slot]:
        if picture := self._coded(packet):
            yield from map(self._announce, self._schedule.add(picture))
        else:
            yield Slot(packet.start, packet)

    def flush(self) -> Iterator[Slot]:
        return map(self._announce, self._schedule.flush())

    def event(self, slot: Slot, bundle: Bundle) -> Event:
        codec, packet, topic = bundle.coding.codec, slot.packet, self._images.pixel_topic
        encode: Callable[[Stamp], Cdr]
        if codec == coding.JPEG and self._options[IMAGES] != "raw":
            return event(self._images.file_topic, slot.ticks, packet, partial(self._jpeg, packet))
        if codec in coding.PREDICTIVE:
            encode = partial(self._encode_frame, self._frame(slot, bundle))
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
        if "video" not in self._report.details:
            self._describe(codec, packet)
        return Coded(packet, coding.inspect(codec, layouts.PICTURE_TYPE.of(packet.format), head))

    def _describe(self, codec: str, packet: Packet) -> None:
        details = self._report.details["video"] = {"codec": codec}
        if codec not in coding.PIXEL_BYTES:
            return
        if size := self._raw_size(codec, packet):
            details["size"] = "{}x{}".format(*size)
            return
        pixels = packet.parts[PICTURE] / coding.PIXEL_BYTES[codec]
        expected = "the size given" if self._options[PICTURE_SIZE] else "a usual size"
        problem = (
            f"uncompressed pictures of {pixels:.12g} pixels, which is not {expected}. "
            f"Give their size with {PICTURE_SIZE.flag} {PICTURE_SIZE.metavar}."
        )
        if self._wants_pixels:
            raise self._file.error(f"holds {problem}")
        self._report.warn(f"The file holds {problem}")

    def _announce(self, slot: Slot) -> Slot:
        if self._wants_pixels and slot.bundle and slot.bundle.coding.codec in coding.PREDICTIVE:
            self._decoder.expect(slot.bundle)
        return slot

    def _frame(self, slot: Slot, bundle: Bundle) -> VideoFrame | None:
        """Decode a picture, unless its event is never going to be encoded."""
        resume_ns = self._request.resume_ns
        if self._wants_pixels and (resume_ns is None or nanoseconds(slot.ticks) >= resume_ns):
            return self._decoder.frame(bundle, slot.place)
        self._decoder.skip_to(bundle)
        return None

    def _raw_size(self, codec: str, packet: Packet) -> tuple[int, int] | None:
        return pictures.raw_size(codec, packet.parts[PICTURE], self._options[PICTURE_SIZE])

    def _jpeg(self, packet: Packet, stamp: Stamp) -> Cdr:
        return self._images.from_file(stamp, packet.read(self._file, PICTURE))

    def _encode_frame(self, frame: VideoFrame | None, stamp: Stamp) -> Cdr:
        return self._images.from_pixels(stamp, pictures.rgb(frame))

    def _encode_alone(self, codec: str, packet: Packet, stamp: Stamp) -> Cdr:
        frame = pictures.decode_alone(codec, packet.read(self._file, PICTURE))
        return self._encode_frame(frame, stamp)

    def _encode_raw(self, codec: str, packet: Packet, stamp: Stamp) -> Cdr:
        size = self._raw_size(codec, packet)
        if size is None:
            raise DamageError("an uncompressed picture has another size than the first")
        data, swapped = packet.read(self._file, PICTURE), self._options[SWAP_PIXEL_BYTES]
        return self._images.from_pixels(stamp, pictures.raw_pixels(codec, data, size, swapped))
