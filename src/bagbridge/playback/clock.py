"""Ties log time to the steady clock."""

import time
from typing import NamedTuple


class PlayerClock(NamedTuple):
    """A line through one pair of times. All else is reckoned from that pair, so nothing drifts.

    Attributes:
        log_ns: The position at `steady_ns`.
        steady_ns: A reading of the steady clock, or None while paused.
        rate: Log time per steady time.
    """

    log_ns: int
    steady_ns: int | None
    rate: float

    @property
    def is_paused(self) -> bool:
        return self.steady_ns is None

    def position(self) -> int:
        if self.steady_ns is None:
            return self.log_ns
        return self.log_ns + round((time.monotonic_ns() - self.steady_ns) * self.rate)

    def wait_ns(self, log_ns: int) -> int:
        """Return how long it is until this log time, were the pace running."""
        return round((log_ns - self.position()) / self.rate)

    def at(
        self, log_ns: int, *, paused: bool | None = None, rate: float | None = None
    ) -> "PlayerClock":
        """Return the pace that is at this position now."""
        is_paused = self.is_paused if paused is None else paused
        return PlayerClock(log_ns, None if is_paused else time.monotonic_ns(), rate or self.rate)
