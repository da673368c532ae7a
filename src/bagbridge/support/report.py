"""What one pass over one input found out, beside its messages."""

import copy
import threading
from collections import Counter
from typing import Any, NamedTuple, SupportsInt

MAX_LISTED_LOSSES = 10_000
MAX_WARNINGS = 100


class Loss(NamedTuple):
    """A stretch of the input that could not be read."""

    offset: int
    size: int
    reason: str


class Report:
    """Collects losses, warnings and facts. Its methods may be called from any thread.

    Attributes:
        devices: One mapping of plain values for each sensor.
        details: The format's own metadata, as plain values. `info` shows it.
        custom_data: Text to keep in the bag's metadata.
    """

    def __init__(self) -> None:
        self.devices: list[dict[str, Any]] = []
        self.details: dict[str, Any] = {}
        self.custom_data: dict[str, str] = {}
        self.warnings: list[str] = []
        self.counts: Counter[str] = Counter()
        self._losses: list[Loss] = []
        self._lock = threading.Lock()
        self.base = 0

    def at(self, base: int) -> "Report":
        """Return this report for a part of the input, whose offsets count from `base`."""
        view = copy.copy(self)
        view.base = base
        return view

    def lose(self, offset: int, size: int, reason: str) -> None:
        """Note damage. Any loss makes the exit code 3."""
        with self._lock:
            if len(self._losses) < MAX_LISTED_LOSSES:
                self._losses.append(Loss(self.base + int(offset), int(size), reason))
            else:
                self.counts["further losses"] += 1

    def warn(self, text: str) -> None:
        """Tell the user something, once however often it is said."""
        with self._lock:
            if text not in self.warnings and len(self.warnings) < MAX_WARNINGS:
                self.warnings.append(text)

    def count(self, what: str, number: SupportsInt = 1) -> None:
        """Count things that were skipped or mended, and are no damage."""
        if number:
            with self._lock:
                self.counts[what] += int(number)

    @property
    def losses(self) -> list[Loss]:
        """The losses in file order, with neighbours of one cause joined."""
        with self._lock:
            ordered = sorted(set(self._losses))
        joined: list[Loss] = []
        for loss in ordered:
            last = joined[-1] if joined else None
            if last and last.reason == loss.reason and last.offset + last.size == loss.offset:
                joined[-1] = last._replace(size=last.size + loss.size)
            else:
                joined.append(loss)
        return joined
