"""One pass over the bytes of a recording, as an object rather than a generator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from bagbridge.formats.file import InputFile
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import HostClock
from bagbridge.timeline.events import DateReference, Item

MIN_SURVEY = 3 * SECOND  # shows every running sensor, and an HDL-64E's calibration
MAX_SURVEY = 15 * SECOND  # outlasts the backlog that a capture may begin with


class Decoder(ABC):
    """Its state can be pickled between two blocks, which is how a seek finds its place again.

    Attributes:
        offset: How far it has read.
    """

    offset = 0

    @abstractmethod
    def read(self) -> list[Item] | None:
        """Return what the next block completes, or None after the end."""

    @abstractmethod
    def date(self) -> DateReference | None:
        """Return the best real date that is known so far."""

    def skip_towards(self, log_ns: int) -> bool:  # noqa: ARG002
        """Go on from a little before `log_ns` if the format has an index, and say whether."""
        return False

    def held_blocks(self) -> Iterable[tuple[bytes, InputFile, int]]:
        """Name the buffers that are plain copies of a file at an offset, and need no saving."""
        return ()


def survey(read: Callable[[], object], host: HostClock) -> None:
    """Read the start of a capture, until its sensors and their clock offsets are known."""
    first_ns = None
    while read() is not None:
        first_ns = host.now if first_ns is None else first_ns
        if first_ns is not None and host.now is not None:
            limit_ns = MIN_SURVEY if host.is_settled else MAX_SURVEY
            if host.now - first_ns > limit_ns:
                return
