"""Ends a node cleanly on SIGINT or SIGTERM, whenever and however often they come."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bagbridge.pipeline.interrupts import SIGNALS


class Signals:
    """Under `ros2 launch`, Ctrl-C comes twice: from the terminal, and passed on by launch.

    Attributes:
        arrived: Set by the first signal.
        has_raised: Whether a signal has become a KeyboardInterrupt.
    """

    def __init__(self) -> None:
        self.arrived = threading.Event()
        self.has_raised = False
        self._has_handled = self._is_raising = False
        for number in SIGNALS:
            signal.signal(number, self._handle)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)

    @contextmanager
    def raising(self) -> Iterator[None]:
        """Let the first signal, even an earlier one, raise KeyboardInterrupt in this block."""
        self._is_raising = True
        try:
            if self.arrived.is_set():
                raise KeyboardInterrupt
            yield
        finally:
            self._is_raising = False

    def call(self, stop: Callable[[], None]) -> None:
        """Call this on the first signal, from a thread: the main one may hold a lock it needs."""

        def stop_on_signal() -> None:
            self.arrived.wait()
            stop()

        threading.Thread(target=stop_on_signal, daemon=True).start()

    def ignore(self) -> None:
        """Python removes its handlers as it exits, and a late signal would then kill it."""
        for number in SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _handle(self, *_signal: object) -> None:
        if self._has_handled:  # a second call could deadlock inside the first one's Event.set
            return
        self._has_handled = True
        self.arrived.set()
        if self._is_raising:
            self.has_raised = True
            raise KeyboardInterrupt
