"""What every kind of live sensor provides."""

import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from bagbridge.live.inbox import Inbox
from bagbridge.live.options import TIME
from bagbridge.live.recording import Recording
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.timeline.clock import HostClock, SensorClock
from bagbridge.timeline.events import Item

SILENT_AFTER_S = 2.0


@dataclass
class Link:
    """The state of the connection to one device.

    Attributes:
        name: Its address.
        trouble: The diagnosis to give while no data comes, with its cure.
        received: Its packets or messages of data so far.
        values: Further facts for the diagnostics.
        counts: What has arrived so far, by unit, such as packets or scans.
        expected: How many of a unit should arrive in a second, where the sensor's kind says so.
        problems: Standing warnings for the diagnostics, by subject.
    """

    name: str
    trouble: str
    clock: SensorClock
    received: int = 0
    last_data_s: float = -SILENT_AFTER_S
    values: dict[str, object] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    expected: dict[str, float] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    def note_data(self, count: int) -> None:
        self.received += count
        self.counts["packets"] += count
        self.last_data_s = time.monotonic()

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self.last_data_s >= SILENT_AFTER_S


class Sensor(ABC):
    """Receives on a thread of its own, and decodes on its caller's.

    Attributes:
        kind: ibeo, livox or velodyne.
        file_head: What a recording begins with.
        links: By address.
        failure: What has ended the reception, if anything has.
    """

    kind: str
    file_head = b""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.report = Report()
        self.clock = HostClock(self.report, options[TIME], is_live=True)
        self.inbox: Inbox[Any] = Inbox()
        self.links: dict[str, Link] = {}
        self.recording: Recording | None = None
        self.failure: Exception | None = None
        self.stopping = threading.Event()

    @abstractmethod
    def receive(self) -> None:
        """Fill the inbox and the recording until `stopping` is set, and then close the sockets."""

    @abstractmethod
    def items(self, arrivals: list[Any]) -> list[Item]:
        """Decode what was in the inbox. It is called regularly, even if there was nothing."""

    def new_link(self, address: str, trouble: str) -> Link:
        self.links[address] = Link(address, trouble, self.clock.sensor(address))
        return self.links[address]

    @contextmanager
    def receiving(self, recording: Recording | None) -> Iterator[None]:
        """Receive on a thread while the block runs, and close the recording after it."""

        def guarded() -> None:
            try:
                self.receive()
            except Exception as error:  # noqa: BLE001 - it is raised on the main thread
                self.failure = error
                self.stopping.set()

        self.recording = recording
        thread = threading.Thread(target=guarded, name="receiver", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.stopping.set()
            thread.join()
            if self.recording:
                self.recording.close()
        if self.failure:
            raise self.failure


def open_sensor(kind: str, options: Options) -> Sensor:
    """Load only this kind's libraries."""
    sensor: Sensor = getattr(
        import_module(f"bagbridge.live.{kind}.driver"), f"{kind.title()}Sensor"
    )(options)
    return sensor
