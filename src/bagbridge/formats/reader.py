"""What every format's reader provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from bagbridge.formats.file import InputFile
from bagbridge.formats.traffic import Sent
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import Clocks
from bagbridge.timeline.events import DateReference, Item, Request


class Reader(ABC):
    """One pass over one file.

    A subclass reads the file's header as it is made, and raises `file.error(...)` if nothing can
    be used. Later damage goes to `report.lose`, and reading goes on.

    Attributes:
        format: The format's short name, as `bagbridge sample` spells it.
        version: The format's version in this file, if it has any.
        disorder_ns: How far an event may come after later ones and still be put in order.
        clocks: For formats whose records carry the readings of sensor clocks.
    """

    format: str
    version = ""
    disorder_ns = SECOND

    def __init__(self, file: InputFile, options: Options) -> None:
        self.file = file
        self.options = options
        self.report = Report()
        self.clocks = Clocks(self.report)

    @classmethod  # noqa: B027 - most formats have nothing to agree on
    def agree(cls, readers: Sequence[Any]) -> None:
        """Let the readers of this class in one bag settle what they share, before any events."""

    @abstractmethod
    def events(self, request: Request) -> Iterator[Item]:
        """Yield the file's mounts and events, roughly in time order and in bounded memory."""

    def date_reference(self) -> DateReference | None:
        """Return the best real date that is known once the first events have been yielded."""
        return self.clocks.date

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
    def modified_ns(self) -> int:
        return self.file.modified_ns
