"""Hands messages to a sink when they are due, under the user's control."""

import math
import struct
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from bagbridge import playback
from bagbridge.messages.sink import Sink
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN
from bagbridge.messages.topic import CLOCK
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import START
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import notices
from bagbridge.playback.clock import PlayerClock
from bagbridge.playback.read_ahead import Playlist, QueuedMessage, ReadAhead
from bagbridge.support.errors import UsageError
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.merge import StampedEvent

POLL = 20 * MILLISECOND
MAX_WAIT = 250 * MILLISECOND
MAX_STAMP_ERROR = 20 * MILLISECOND
MAX_CATCH_UP = SECOND  # further behind than this, the pace gives way, and no flood follows
USUAL_DELAY = SECOND
DISCOVERY_PERIOD = 3 * SECOND  # a node that misses our first announcements is found this late
LONG_GAP = 30 * SECOND
STEP_TIMEOUT_S = 30


class Player:
    """`play` blocks, and every other method may be called from any thread meanwhile.

    Attributes:
        start_ns: The bag time at which the log, as trimmed, begins.
        exit_code: As `convert` would have it for what has been read.
    """

    def __init__(self, paths: Sequence[Path], options: Options, sink: Sink) -> None:
        if not paths:
            raise UsageError("Name the log to play, as in file:=drive.lvx2.")
        if options[playback.CLOCK] and options[playback.STAMPS] == "now":
            raise UsageError("clock gives the log's time, so it goes with recorded stamps only.")
        self._paths, self._options, self._sink = paths, options, sink
        self._run = Run(paths, options)
        self._unused_runs = [self._run]
        self.start_ns = (self._run.timeline.start_ns or 0) + options[START]
        self.exit_code = 0
        self._told_gap_to: QueuedMessage | None = None
        self._told_end_of: ReadAhead | None = None
        self._said: set[str] = set()
        self._changed = threading.Condition()
        begin_ns = self.start_ns + options[playback.START_OFFSET]
        self._clock = PlayerClock(begin_ns, None, options[playback.RATE])
        self._wants_pause = options[playback.START_PAUSED]
        self._has_begun = self._is_stopped = self._is_used = self._is_seeking = False
        self._clock_ns = begin_ns
        self._steps = self._published = self._lap_shift_ns = self._next_clock_ns = 0
        loop_from_ns = begin_ns if options[playback.LOOP] else None
        self._playlist = Playlist(self._open_run, loop_from_ns, self._restamped, sink.announce)
        self._read_ahead = ReadAhead(self._playlist, self._changed, begin_ns, 0)

    @property
    def is_paused(self) -> bool:
        return self._wants_pause

    @property
    def rate(self) -> float:
        return self._clock.rate

    def play(self) -> None:
        """Return at the end of the log, or after `stop`."""
        try:
            self._wait_for_subscribers()
            while queued := self._next_message():
                self._publish(queued)
        finally:
            self._read_ahead.cancel()
            self._tell_findings()

    def stop(self) -> None:
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()

    def set_paused(self, paused: bool) -> None:
        with self._changed:
            self._wants_pause = paused
            self._set_clock(self._position())

    def set_rate(self, rate: float) -> None:
        rate = playback.RATE.value_of(rate)
        with self._changed:
            self._set_clock(self._position(), rate)

    def step(self, count: int = 1) -> int:
        """Publish the next messages while paused, and return how many there were."""
        with self._changed:
            if not self._wants_pause:
                return 0
            before, self._steps = self._published, count
            self._changed.notify_all()
            self._changed.wait_for(
                lambda: self._published - before >= count or self._is_over() or self._is_stopped,
                STEP_TIMEOUT_S,
            )
            self._steps = 0
            return self._published - before

    def seek(self, time_ns: int) -> None:
        """Go to a bag time, as recorded or as shifted into the current lap."""
        with self._changed:
            shift_ns = self._lap_shift_ns
            time_ns -= shift_ns if time_ns >= self.start_ns + shift_ns else 0
            time_ns = max(time_ns, self.start_ns)
            self._read_ahead.cancel()
            self._is_used = self._is_seeking = True
            self._clock_ns = time_ns + shift_ns
            self._set_clock(time_ns + shift_ns)
            self._read_ahead = ReadAhead(self._playlist, self._changed, time_ns, shift_ns)

    def _open_run(self) -> Run:
        try:
            return self._unused_runs.pop()  # in one step, since a seek may start a second feed
        except IndexError:
            self._tell_findings()
            run = self._run = Run(self._paths, self._options)
            return run

    def _position(self) -> int:
        """Return the log time, which never passes a message that is yet to go out."""
        queue = self._read_ahead.queue
        return (
            min(self._clock.position(), queue[0].stamped.time_ns)
            if queue
            else self._clock.position()
        )

    def _set_clock(self, log_ns: int, rate: float | None = None) -> None:
        self._clock = self._clock.at(
            log_ns, paused=self._wants_pause or not self._has_begun, rate=rate
        )
        self._changed.notify_all()

    def _is_over(self) -> bool:
        return self._read_ahead.is_done and not self._read_ahead.queue

    def _wait_for_subscribers(self) -> None:
        if self._options[playback.CLOCK]:
            self._sink.announce(CLOCK)
        delay_ns = self._options[playback.DELAY]
        with self._changed:
            self._wait_until(lambda: bool(self._read_ahead.queue), math.inf)
            if self._options[playback.WAIT_FOR_SUBSCRIBER]:
                self._wait_until(self._sink.has_subscriber, math.inf)
            elif delay_ns is None:
                self._wait_until(self._sink.has_subscriber, DISCOVERY_PERIOD)
            self._wait_until(lambda: False, USUAL_DELAY if delay_ns is None else delay_ns)
            self._has_begun = True
            self._set_clock(self._clock.log_ns)
        self._tell_findings()

    def _wait_until(self, condition: Callable[[], bool], timeout_ns: float) -> None:
        end_ns = time.monotonic_ns() + timeout_ns
        while not (condition() or self._is_stopped or self._is_over()):
            if time.monotonic_ns() >= end_ns:
                return
            self._changed.wait(POLL / SECOND)

    def _next_message(self) -> QueuedMessage | None:
        with self._changed:
            while not self._is_stopped:
                wait_ns = min(self._tick_clock(), self._time_to_next())
                if wait_ns <= 0:
                    self._steps = max(self._steps - 1, 0)
                    return self._take()
                if self._is_over() and self._ends():
                    break
                self._changed.wait(min(wait_ns, MAX_WAIT) / SECOND)
            return None

    def _time_to_next(self) -> int:
        if not self._read_ahead.queue or (self._wants_pause and not self._steps):
            return MAX_WAIT
        queued = self._read_ahead.queue[0]
        wait_ns = 0 if self._wants_pause else self._clock.wait_ns(queued.stamped.time_ns)
        if wait_ns > LONG_GAP and self._told_gap_to is not queued:
            self._told_gap_to = queued
            self._sink.say(
                f"The next message is {wait_ns // SECOND:,} s away. Seek to skip the gap."
            )
        return POLL if wait_ns <= 0 and not self._sink.is_ready(queued.stamped.topic) else wait_ns

    def _take(self) -> QueuedMessage:
        queued = self._read_ahead.take()
        time_ns = queued.stamped.time_ns
        # The time that a seek took is not made up for.
        if self._wants_pause or self._clock.wait_ns(time_ns) < -MAX_CATCH_UP or self._is_seeking:
            self._set_clock(time_ns)
        self._lap_shift_ns, self._is_used, self._is_seeking = queued.lap_shift_ns, True, False
        return queued

    def _ends(self) -> bool:
        if self._read_ahead.error:
            raise self._read_ahead.error
        if not self._is_used:
            raise UsageError("The log ends before start_offset. Lower it.")
        self._tell_findings()
        stays = self._options[playback.STAY] or self._wants_pause
        if stays and self._told_end_of is not self._read_ahead:
            self._told_end_of = self._read_ahead
            self._sink.say("The log is over. Seek back to play it again, or end with Ctrl-C.")
        return not stays

    def _publish(self, queued: QueuedMessage) -> None:
        data: Cdr = queued.data
        stamped = self._restamped(queued.stamped)
        # A pause or another rate outdates the present-time stamps that were encoded ahead.
        if abs(stamped.stamp.ns - queued.stamp_ns) > MAX_STAMP_ERROR and (
            fresh := stamped.encode()
        ):
            data = fresh.data
        self._sink.publish(stamped.topic, bytes(data))
        with self._changed:
            self._published += 1
            self._changed.notify_all()

    def _restamped(self, stamped: StampedEvent) -> StampedEvent:
        if self._options[playback.STAMPS] == "recorded":
            return stamped
        due_ns = time.time_ns() + self._clock.wait_ns(stamped.time_ns)
        return stamped._replace(
            stamp=stamped.stamp._replace(ns=due_ns + stamped.stamp.ns - stamped.time_ns)
        )

    def _tick_clock(self) -> int:
        """Publish /clock if it is due, and return how long it is until the next time."""
        if not (hertz := self._options[playback.CLOCK]):
            return MAX_WAIT
        now_ns = time.monotonic_ns()
        if now_ns >= self._next_clock_ns:
            self._next_clock_ns = now_ns + round(SECOND / hertz)
            if (
                self._read_ahead.queue
            ):  # otherwise the time might run past what is still being decoded
                self._clock_ns = self._position()
            self._sink.publish(
                CLOCK, CDR_LITTLE_ENDIAN + struct.pack("<iI", *divmod(self._clock_ns, SECOND))
            )
        return self._next_clock_ns - now_ns

    def _tell_findings(self) -> None:
        for summary in self._run.summaries():
            self.exit_code = max(self.exit_code, summary.exit_code)
            for line in notices(summary):
                if line not in self._said:
                    self._said.add(line)
                    self._sink.warn(line)
