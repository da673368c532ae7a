"""The player's position in the log, and its publication as a ROS clock."""

import time
from typing import NamedTuple

from bagbridge import playback
from bagbridge.messages.sink import Sink
from bagbridge.messages.stamp import ros_time
from bagbridge.messages.topic import CLOCK, Topic
from bagbridge.messages.types import make, serialize
from bagbridge.options import Options
from bagbridge.options.common import NAMESPACE
from bagbridge.support.units import SECOND

RVIZ_CLOCK_HZ = 30.0  # RViz's frame rate


class PlayerClock(NamedTuple):
    """Maps the steady clock to log time from one reference point, so that errors do not add up.

    Attributes:
        log_ns: The position at `steady_ns`.
        rate: Log time per steady time.
        steady_ns: A reading of the steady clock, or None while the clock stands still.
    """

    log_ns: int
    rate: float
    steady_ns: int | None = None

    def started(self) -> "PlayerClock":
        return self._replace(steady_ns=time.monotonic_ns())

    def position(self) -> int:
        if self.steady_ns is None:
            return self.log_ns
        return self.log_ns + round((time.monotonic_ns() - self.steady_ns) * self.rate)

    def wait_ns(self, log_ns: int) -> int:
        """Return the steady time from now until this log time, at the present rate."""
        return round((log_ns - self.position()) / self.rate)


def clock_topic(options: Options) -> Topic | None:
    """Return where the player publishes its time, if anywhere.

    RViz needs a clock that stops with the player, or accumulated scans fade during a pause. Unless
    the user asks for /clock, it gets a topic of its own, which disturbs no other node.
    """
    if options[playback.CLOCK]:
        return CLOCK
    if options[playback.RVIZ_FRAME] and options[playback.STAMPS] == "recorded":
        return CLOCK._replace(name=f"{options[NAMESPACE]}/rviz_clock")
    return None


class ClockPublisher:
    """Publishes the player's position at a fixed frequency."""

    def __init__(self, options: Options, sink: Sink, start_ns: int) -> None:
        self._topic, self._sink, self._time_ns = clock_topic(options), sink, start_ns
        self._period_ns = round(SECOND / (options[playback.CLOCK] or RVIZ_CLOCK_HZ))
        self._due_ns = 0
        if self._topic:
            sink.announce(self._topic)

    def tick(self, time_ns: int | None) -> int:
        """Publish if it is due, and return the wait until the next tick. None repeats the time."""
        if self._topic is None:
            return SECOND
        now_ns = time.monotonic_ns()
        # After a seek back, tf must hear of the jump before it gets the older transforms.
        went_back = time_ns is not None and time_ns < self._time_ns
        self._time_ns = self._time_ns if time_ns is None else time_ns
        if went_back or now_ns >= self._due_ns:
            self._due_ns = now_ns + self._period_ns
            message = make(CLOCK.msgtype, clock=ros_time(self._time_ns))
            self._sink.publish(self._topic, bytes(serialize(message)))
        return self._due_ns - now_ns
