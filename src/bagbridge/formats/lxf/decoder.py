"""Decodes MPEG and H.264, whose pictures depend on one another, from the key frame needed."""

from collections import deque
from typing import NamedTuple

from av.video.codeccontext import VideoCodecContext
from av.video.frame import VideoFrame

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import pictures
from bagbridge.formats.lxf.coding import H264, HEAD_BYTES, sequence_header
from bagbridge.formats.lxf.layouts import CLOSED_I
from bagbridge.formats.lxf.scanner import PICTURE
from bagbridge.formats.lxf.schedule import MAX_BUNDLE_PICTURES, Bundle


class Decoded(NamedTuple):
    """A picture. It is not exact if FFmpeg had to conceal damage in it or in a reference."""

    frame: VideoFrame | None = None
    is_exact: bool = False


class StreamDecoder:
    """Is told of bundles well ahead, and then asked for their pictures in the same order."""

    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._context: VideoCodecContext | None = None
        self._expected: deque[Bundle] = deque()
        self._fed: deque[tuple[Bundle, bool]] = deque()  # and whether decoding began with it
        self._output: list[tuple[int, int, VideoFrame]] = []  # bundle, position in the file, frame
        self._is_spoilt = False
        self._announced = self._finished = -1
        self._frames: list[Decoded] = []  # of the bundle that was finished last
        self._key_head = b""  # of the latest picture with a sequence header

    def expect(self, bundle: Bundle) -> None:
        if bundle.number > self._announced:
            self._announced = bundle.number
            self._expected.append(bundle)

    def skip_to(self, bundle: Bundle) -> None:
        """Forget the bundles that this one has no need of."""
        if self._expected and self._expected[0].number < bundle.entry:
            while self._expected[0].number < bundle.entry:
                self._expected.popleft()
            self._drain()
            self._fed.clear()
            self._output.clear()

    def frame(self, bundle: Bundle, place: int) -> Decoded:
        self.skip_to(bundle)
        while self._finished < bundle.number:
            self._finish_bundle()
        return self._frames[place]

    def _finish_bundle(self) -> None:
        if not self._fed:
            self._feed(self._expected.popleft())
        bundle, is_first = self._fed[0]
        while not self._has_given(bundle) and len(self._fed) <= MAX_BUNDLE_PICTURES:
            if not self._expected:
                self._drain()
                break
            self._feed(self._expected.popleft())
        self._fed.popleft()
        given = {p: frame for number, p, frame in self._output if number == bundle.number}
        self._output = [each for each in self._output if each[0] > bundle.number]
        self._is_spoilt |= is_first or bundle.follows_loss
        exact = self._exact(bundle, {p: f for p, f in given.items() if not f.is_corrupt})
        self._finished = bundle.number
        self._frames = [
            Decoded(any_frame) if frame is None else Decoded(frame, is_exact=True)
            for frame, any_frame in zip(exact, _in_display_order(bundle, given), strict=True)
        ]

    def _has_given(self, bundle: Bundle) -> bool:
        numbers = [number for number, _, _ in self._output if number >= bundle.number]
        return len(numbers) >= len(bundle.coded) or any(n > bundle.number for n in numbers)

    def _exact(self, bundle: Bundle, good: dict[int, VideoFrame]) -> list[VideoFrame | None]:
        """Return the bundle's pictures in display order, with None for those that are spoilt."""
        count = len(bundle.coded)
        lacks_past = self._is_spoilt and bundle.coding.kind != CLOSED_I
        # A reference that is not shown last has been given the B pictures of a lost one.
        self._is_spoilt = list(good)[-1:] != [0] or (lacks_past and not bundle.is_key)
        if self._is_spoilt:
            return [None] * count
        if lacks_past:
            return _in_display_order(bundle, {0: good[0]})
        # H.264's B pictures may be references too.
        self._is_spoilt = bundle.coding.codec == H264 and len(good) < count
        return _in_display_order(bundle, good)

    def _feed(self, bundle: Bundle) -> None:
        if bundle.restarts:
            self._drain()
        self._fed.append((bundle, self._context is None))
        if self._context is None:
            # Always a new one: PyAV 12 cannot flush, and FFmpeg 7 misses a change of chroma format.
            self._context = pictures.open_decoder(bundle.coding.codec)
            if not bundle.coding.sequence:
                self._context.extradata = sequence_header(bundle.coding.codec, self._key_head)
        for position, (packet, coding) in enumerate(bundle.coded):
            tag = bundle.number * MAX_BUNDLE_PICTURES + position
            data = packet.read(self._file, PICTURE)
            self._key_head = data[:HEAD_BYTES] if coding.sequence else self._key_head
            self._keep(pictures.decode(self._context, data, tag))

    def _drain(self) -> None:
        if self._context:
            self._keep(pictures.decode(self._context, None))
        self._context = None

    def _keep(self, frames: list[VideoFrame]) -> None:
        self._output += [
            (*divmod(frame.pts, MAX_BUNDLE_PICTURES), frame)
            for frame in frames
            if frame.pts is not None
        ]


def _in_display_order(bundle: Bundle, frames: dict[int, VideoFrame]) -> list[VideoFrame | None]:
    """Take frames by their position in the file, in the order in which the decoder gave them."""
    count = len(bundle.coded)
    if len(frames) == count and list(frames)[-1] == 0:
        return list(frames.values())
    if bundle.coding.codec == H264:  # among gaps, only the reference has a certain place
        return [*[None] * (count - 1), frames.get(0)]
    return [frames.get(position) for position in (*range(1, count), 0)]
