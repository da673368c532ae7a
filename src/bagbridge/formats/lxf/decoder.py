"""Decodes MPEG and H.264, whose pictures depend on one another, from the key frame needed."""

from collections import deque

from av import VideoCodecContext, VideoFrame

from bagbridge.formats.file import InputFile
from bagbridge.formats.lxf import pictures
from bagbridge.formats.lxf.coding import H264
from bagbridge.formats.lxf.layouts import CLOSED_I
from bagbridge.formats.lxf.scanner import PICTURE
from bagbridge.formats.lxf.schedule import MAX_BUNDLE_PICTURES, Bundle


class StreamDecoder:
    """Is told of bundles well ahead, and then asked for their pictures in the same order.

    A picture that FFmpeg had to patch up is withheld, and so is every one that builds on it.
    """

    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._context: VideoCodecContext | None = None
        self._expected: deque[Bundle] = deque()
        self._fed: deque[tuple[Bundle, bool]] = deque()  # and whether decoding began with it
        self._output: list[tuple[int, int, VideoFrame]] = []  # bundle, position in the file, frame
        self._is_running = self._is_spoilt = False
        self._announced = self._finished = -1
        self._frames: list[VideoFrame | None] = []  # of the bundle that was finished last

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

    def frame(self, bundle: Bundle, place: int) -> VideoFrame | None:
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
        good = {p: f for n, p, f in self._output if n == bundle.number and not f.is_corrupt}
        self._output = [each for each in self._output if each[0] > bundle.number]
        self._is_spoilt |= is_first
        self._finished, self._frames = bundle.number, self._trusted(bundle, good)

    def _has_given(self, bundle: Bundle) -> bool:
        numbers = [number for number, _, _ in self._output if number >= bundle.number]
        return len(numbers) >= len(bundle.coded) or any(n > bundle.number for n in numbers)

    def _trusted(self, bundle: Bundle, good: dict[int, VideoFrame]) -> list[VideoFrame | None]:
        """Return the bundle's pictures in display order, with None for those that are spoilt."""
        count = len(bundle.coded)
        lacks_past = self._is_spoilt and bundle.coding.kind != CLOSED_I
        # An reference that is not shown last has been given the B pictures of a lost one.
        self._is_spoilt = list(good)[-1:] != [0] or (lacks_past and not bundle.is_key)
        if self._is_spoilt:
            return [None] * count
        if len(good) == count and not lacks_past:
            return list(good.values())
        if bundle.coding.codec == H264 and not lacks_past:
            self._is_spoilt = True  # its B pictures may be references too
        elif not lacks_past:
            return [good.get(position) for position in (*range(1, count), 0)]
        return [*[None] * (count - 1), good[0]]

    def _feed(self, bundle: Bundle) -> None:
        if bundle.restarts:
            self._drain()
        if self._context is None or self._context.name != bundle.coding.codec:
            self._context = pictures.open_decoder(bundle.coding.codec)
        self._fed.append((bundle, not self._is_running))
        self._is_running = True
        for position, (packet, _) in enumerate(bundle.coded):
            tag = bundle.number * MAX_BUNDLE_PICTURES + position
            self._keep(pictures.decode(self._context, packet.read(self._file, PICTURE), tag))

    def _drain(self) -> None:
        if self._context and self._is_running:
            self._keep(pictures.decode(self._context, None))
            self._context.flush_buffers()
        self._is_running = False

    def _keep(self, frames: list[VideoFrame]) -> None:
        self._output += [
            (*divmod(frame.pts, MAX_BUNDLE_PICTURES), frame)
            for frame in frames
            if frame.pts is not None
        ]
