"""Hands messages to a sink when they are due, under the user's control."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from bagbridge import playback
from bagbridge.messages.sink import Sink
from bagbridge.messages.topic import TF
from bagbridge.options import Options
from bagbridge.playback.clock import ClockPublisher, PlayerClock
from bagbridge.playback.output import Output
from bagbridge.playback.passes import Passes
from bagbridge.playback.read_ahead import LAP_GAP, Playlist, Position, QueuedMessage, ReadAhead
from bagbridge.playback.transforms import is_displayed
from bagbridge.support.errors import UsageError
from bagbridge.support.units import MILLISECOND, SECOND
from bagbridge.timeline.merge import StampedEvent

POLL = 20 * MILLISECOND
MAX_WAIT = 100 * MILLISECOND
MAX_LAG = SECOND  # a player that is further behind moves its clock back instead of catching up
USUAL_DELAY = SECOND
DISCOVERY_PERIOD = 3 * SECOND  # a node that misses our first announcements is found this late
MAX_RVIZ_LOADING = 5 * SECOND  # from its first display to its last
MAX_RVIZ_OPENING = 15 * SECOND  # from its last display to its first frames
LONG_GAP = 30 * SECOND
STEP_TIMEOUT_S = 30


class State(Enum):
    """Where playback stands. The clock runs only while PLAYING and not paused."""

    STARTING = auto()  # waiting for subscribers
    SEEKING = auto()  # waiting for the first message at the new position
    PLAYING = auto()
    AT_END = auto()  # staying after the last message
    STOPPED = auto()


@dataclass
class _Burst:
    """Messages to be published while paused. Without a limit, that is the rest of the lap."""

    limit: int | None
    published: int = 0


class Player:
    """`play` blocks, and every other method may be called from any thread meanwhile."""

    def __init__(
        self, options: Options, sink: Sink, is_rviz_drawing: Callable[[], bool] = lambda: True
    ) -> None:
        if options[playback.CLOCK] and options[playback.STAMPS] == "now":
            raise UsageError("clock gives the log's time, so it goes with recorded stamps only.")
        self._options, self._sink, self._is_rviz_drawing = options, sink, is_rviz_drawing
        self._passes = Passes(options, sink)
        self._output = Output(options, sink)
        begin_ns = self._passes.start_ns + options[playback.START_OFFSET]
        self._clock_publisher = ClockPublisher(options, sink, begin_ns)

        self._changed = threading.Condition()  # guards the rest
        self._state = State.STARTING
        self._is_paused = options[playback.START_PAUSED]
        self._burst: _Burst | None = None
        self._clock = PlayerClock(begin_ns, options[playback.RATE])
        self._playlist = Playlist(
            self._passes.next_run, begin_ns, options[playback.LOOP], self._restamped, sink.announce
        )
        self._read_ahead = ReadAhead(self._playlist, self._changed, Position(begin_ns, 0))

    @property
    def is_paused(self) -> bool:
        return self._is_paused

    @property
    def rate(self) -> float:
        return self._clock.rate

    def play(self) -> int:
        """Return `convert`'s exit code at the end of the log, or after `stop`."""
        try:
            self._wait_for_subscribers()
            while queued := self._next_message():
                self._publish(queued)
        finally:
            self.stop()
            self._read_ahead.cancel()
            self._passes.tell_findings()
        return self._passes.exit_code

    def stop(self) -> None:
        with self._changed:
            self._enter(State.STOPPED)

    def set_paused(self, paused: bool) -> None:
        with self._changed:
            self._is_paused, self._burst = paused, None
            self._set_clock(self._position(), self.rate)

    def set_rate(self, rate: float) -> None:
        rate = playback.RATE.value_of(rate)
        with self._changed:
            self._set_clock(self._position(), rate)

    def set_filter(self, name: str, value: object) -> None:
        """Change one of the cloud filters, from the next message on."""
        with self._changed:
            self._passes.clouds.change(name, value)
            self._read_ahead.outdate()

    def step(self, count: int | None = 1) -> int:
        """While paused, publish the next messages, or all for None. Return how many there were."""
        with self._changed:
            if not self._is_paused:
                return 0
            burst = self._burst = _Burst(count)
            self._changed.notify_all()
            while self._burst is burst and self._state not in (State.AT_END, State.STOPPED):
                if not self._changed.wait(STEP_TIMEOUT_S):
                    break
            self._burst = None
            return burst.published

    def seek_to_time(self, time_ns: int) -> None:
        """Go to a bag time as recorded or, in a loop, as shifted into the present lap."""
        offset_ns, shift_ns = time_ns - self._passes.start_ns, self._read_ahead.position.shift_ns
        is_shifted = self._playlist.loops and offset_ns >= shift_ns
        self.seek(max(offset_ns - shift_ns * is_shifted, 0))

    def seek(self, offset_ns: int) -> None:
        """Go to this long after the log's start."""
        with self._changed:
            old, recorded_ns = self._read_ahead, self._passes.start_ns + offset_ns
            shift_ns = old.position.shift_ns
            if old.is_on_the_way_to(recorded_ns):
                old.skip_to(recorded_ns + shift_ns)
            else:
                old.cancel()
                if recorded_ns + shift_ns < old.position.time_ns:
                    shift_ns = self._shift_for_going_back(recorded_ns)
                start = Position(recorded_ns + shift_ns, shift_ns)
                self._read_ahead = ReadAhead(
                    self._playlist, self._changed, start, old.indexed_until_ns
                )
            if self._state in (State.PLAYING, State.AT_END):
                self._state = State.SEEKING
            self._set_clock(self._read_ahead.position.time_ns, self.rate)

    def _shift_for_going_back(self, recorded_ns: int) -> int:
        """tf2 refuses old transforms unless /clock jumps back too, so stamps may have to rise."""
        options, shift_ns = self._options, self._read_ahead.position.shift_ns
        is_tf_in_use = options[playback.RVIZ_FRAME] or self._sink.has_subscriber(TF)
        keeps_stamps = options[playback.CLOCK] or options[playback.STAMPS] == "now"
        if keeps_stamps or not (is_tf_in_use and self._output.newest_ns):
            return shift_ns
        shift_ns = max(self._output.newest_ns, self._position()) + LAP_GAP - recorded_ns
        self._sink.say(
            f"Stamps are now {shift_ns / SECOND:.1f} s later than recorded, because tf refuses "
            "older ones. clock:=true keeps the recorded stamps."
        )
        return shift_ns

    def _position(self) -> int:
        """Return the log time, which never passes a message that is yet to be published."""
        position_ns, queued = self._clock.position(), self._read_ahead.peek()
        if self._state is State.AT_END:
            return self._read_ahead.position.time_ns
        return min(position_ns, queued.stamped.time_ns) if queued else position_ns

    def _set_clock(self, log_ns: int, rate: float) -> None:
        clock = PlayerClock(log_ns, rate)
        is_running = self._state is State.PLAYING and not self._is_paused
        self._clock = clock.started() if is_running else clock
        self._changed.notify_all()

    def _enter(self, state: State) -> None:
        if self._state is not State.STOPPED:
            self._state = state
            self._set_clock(self._position(), self.rate)

    def _wait_for_subscribers(self) -> None:
        delay_ns = self._options[playback.DELAY]
        with self._changed:
            self._wait_until(lambda: bool(self._read_ahead.peek()), math.inf)
            if self._options[playback.WAIT_FOR_SUBSCRIBER]:
                self._wait_until(self._sink.has_subscriber, math.inf)
                if self._options[playback.RVIZ_FRAME]:
                    self._wait_until(self._has_all_displays, MAX_RVIZ_LOADING)
                    self._wait_until(self._is_rviz_drawing, MAX_RVIZ_OPENING)
            elif delay_ns is None:
                self._wait_until(self._sink.has_subscriber, DISCOVERY_PERIOD)
            self._wait_until(lambda: False, USUAL_DELAY if delay_ns is None else delay_ns)
            self._enter(State.SEEKING)
        self._passes.tell_findings()

    def _has_all_displays(self) -> bool:
        topics = {queued.stamped.topic for queued in self._read_ahead.queue}
        return all(map(self._sink.has_subscriber, filter(is_displayed, topics)))

    def _wait_until(self, condition: Callable[[], bool], timeout_ns: float) -> None:
        end_ns = time.monotonic_ns() + timeout_ns
        while not (condition() or self._state is State.STOPPED or self._read_ahead.is_over):
            if time.monotonic_ns() >= end_ns:
                return
            self._output.prime(self._read_ahead.queue)
            self._changed.wait(POLL / SECOND)

    def _next_message(self) -> QueuedMessage | None:
        with self._changed:
            while self._state is not State.STOPPED:
                queued = self._read_ahead.peek()
                if queued and self._state is State.SEEKING:
                    self._enter(State.PLAYING)
                # With nothing queued, the clock might run past what is still being decoded.
                tick_ns = self._clock_publisher.tick(self._position() if queued else None)
                wait_ns = self._time_until(queued) if queued else MAX_WAIT
                if wait_ns <= 0:
                    return self._take()
                if self._read_ahead.is_over and self._state is not State.AT_END:
                    self._reach_end()
                    continue
                if self._state is State.AT_END and not self._stays():
                    break
                self._output.prime(self._read_ahead.queue)
                self._changed.wait(min(wait_ns, tick_ns, MAX_WAIT) / SECOND)
            return None

    def _time_until(self, queued: QueuedMessage) -> int:
        burst, is_next_lap = self._burst, queued.shift_ns != self._read_ahead.position.shift_ns
        if burst and burst.limit is None and burst.published and is_next_lap:
            self._burst = None
            self._changed.notify_all()
        if self._is_paused and not self._burst:
            return MAX_WAIT
        wait_ns = 0 if self._is_paused else self._clock.wait_ns(queued.stamped.time_ns)
        if wait_ns > LONG_GAP:
            self._output.tell_gap(queued, wait_ns)
        return POLL if wait_ns <= 0 and not self._sink.is_ready(queued.stamped.topic) else wait_ns

    def _take(self) -> QueuedMessage:
        queued = self._read_ahead.take()
        if self._is_paused or self._clock.wait_ns(queued.stamped.time_ns) < -MAX_LAG:
            self._set_clock(queued.stamped.time_ns, self.rate)
        return queued

    def _publish(self, queued: QueuedMessage) -> None:
        if burst := self._burst:
            self._sink.wait_for_subscribers_to_catch_up(queued.stamped.topic)
        self._output.publish(queued, self._restamped(queued.stamped))
        if burst:
            with self._changed:
                burst.published += 1
                if burst.published == burst.limit and self._burst is burst:
                    self._burst = None
                self._changed.notify_all()

    def _stays(self) -> bool:
        return self._options[playback.STAY] or self._is_paused

    def _reach_end(self) -> None:
        if self._read_ahead.error:
            raise self._read_ahead.error
        self._passes.tell_findings()
        self._enter(State.AT_END)
        if self._stays():
            self._sink.say("The log is over. Seek back to play it again, or end with Ctrl-C.")

    def _restamped(self, stamped: StampedEvent) -> StampedEvent:
        if self._options[playback.STAMPS] == "recorded":
            return stamped
        due_ns = time.time_ns() + self._clock.wait_ns(stamped.time_ns)
        return stamped._replace(
            stamp=stamped.stamp._replace(ns=due_ns + stamped.stamp.ns - stamped.time_ns)
        )
