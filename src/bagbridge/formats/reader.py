"""What every format's reader provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from bagbridge.formats.dates import date_in_name
from bagbridge.formats.file import InputFile
from bagbridge.formats.parts import Extent
from bagbridge.formats.traffic import Sent
from bagbridge.messages.standard import Transform
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.support.units import HOUR, SECOND
from bagbridge.timeline.clock import Clocks
from bagbridge.timeline.events import DateReference, Item, Request

DAY = 24 * HOUR


class Reader(ABC):
    """One pass over one recording, which is one file unless `extent` finds that it has parts.

    A subclass reads the file's header as it is made, and raises `file.error(...)` if nothing can
    be used. Later damage goes to `report.lose`, and reading goes on.

    Attributes:
        format: The format's short name, as `bagbridge sample` spells it.
        version: The format's version in this file, if it has any.
        disorder_ns: How far an event may come after later ones and still be put in order.
        is_timeless: Whether it holds a map, which starts with the other inputs and is never cut.
        clocks: For formats whose records carry the readings of sensor clocks.
        parts: The recording's files in order, of which `file` is the first.
        static_transforms: Those that the reader will publish itself, if it knows them ahead.
        topic_names: A bag's, so that no topic which is added to it gets one of them.
        namespace: The user's for this input. It goes before its topics and its frames.
        time_offset_ns: The user's for this input. It is added to its stamps.
        index: Keeps what is costly to find out. The player hands it on from pass to pass.
    """

    format: str
    version = ""
    disorder_ns = SECOND
    is_timeless = False

    def __init__(self, file: InputFile, options: Options) -> None:
        self.file = file
        self.options = options
        self.report = Report()
        self.clocks = Clocks(self.report)
        self.parts = [file]
        self.static_transforms: list[Transform] = []
        self.topic_names: set[str] = set()
        self.namespace, self.time_offset_ns = "", 0
        self.index: dict[str, Any] = {}

    @classmethod  # noqa: B027 - most formats have nothing to agree on
    def agree(cls, readers: Sequence[Any]) -> None:
        """Let the readers of this class in one bag settle what they share, before any events."""

    @abstractmethod
    def events(self, request: Request) -> Iterator[Item]:
        """Yield the file's mounts and events, roughly in time order and in bounded memory."""

    def date_reference(self) -> DateReference | None:
        """Return the best real date that is known once the first events have been yielded."""
        return self.clocks.date

    def file_date(self, first_ns: int) -> DateReference:
        """Date a log that holds no date, whose first event has this log time."""
        named_ns, has_time = date_in_name(self.file.path.name) or (None, False)
        if named_ns is not None and has_time:
            return DateReference(first_ns, named_ns, "date in the file's name, read as UTC")
        # A recorder writes to the file until the recording ends.
        start_ns = self.parts[-1].modified_ns - self.duration_ns(first_ns)
        if named_ns is not None and not 0 <= start_ns - named_ns < DAY:
            return DateReference(first_ns, named_ns, "date in the file's name, at midnight UTC")
        return DateReference(first_ns, start_ns, "file modification time")

    def duration_ns(self, first_ns: int) -> int:  # noqa: ARG002
        """Return how long the recorder went on writing after the first event."""
        return 0

    def extent(self) -> Extent | None:
        """Return the clocks at both ends of `file`, if the format can be read in parts."""
        return None

    def part_offsets(self) -> list[int]:
        """Return where each part begins among the offsets of events and losses."""
        return [0]

    def rehearsal(self) -> Iterator[Item] | None:
        """Return the events once more, if that can be done, and report nothing of them."""
        return None

    def traffic(self) -> Iterator[Sent]:
        """Yield what the sensor sent, in place of `events`, if it has a live protocol."""
        raise self.file.error("is from no sensor that can be simulated. Use bagbridge play.")

    def without_data(self) -> str:
        """Say what is wrong with a sound file that gave no events, and what to do."""
        return "holds no sensor data, only headers. Check that the recording worked."

    def has_findings(self) -> bool:
        """Say whether `info` has something to show, even though there were no messages."""
        return False

    def progress(self) -> float:
        """Return the share of the work that is done, from 0 to 1."""
        return self.file.position / self.file.size

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)
