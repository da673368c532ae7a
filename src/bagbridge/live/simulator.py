"""Paces a log's traffic, and leaves the protocol to a simulator."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from importlib import import_module
from itertools import chain, islice
from pathlib import Path

from bagbridge.formats import bad_link
from bagbridge.formats.file import open_inputs
from bagbridge.formats.reader import Reader
from bagbridge.formats.table import READ_OPTIONS, detect
from bagbridge.formats.traffic import IBEO, Sent
from bagbridge.live import ibeo, simulation
from bagbridge.options import Options
from bagbridge.support.errors import UsageError
from bagbridge.support.units import MILLISECOND, SECOND

SURVEYED_PACKETS = 500
MIN_WAIT, MAX_WAIT = MILLISECOND, 100 * MILLISECOND
MAX_GAP = 10 * SECOND  # a longer pause in the log is cut short
MAX_BEHIND = 50 * MILLISECOND  # no sensor sends a backlog, and one would overrun the receiver
LAP_GAP = MILLISECOND


class Simulator(ABC):
    """One kind of sensor. It is made from the log's first traffic, and the options."""

    @abstractmethod
    def __init__(self, first: list[Sent], options: Options) -> None: ...

    @abstractmethod
    def usage(self) -> str:
        """Return the command that starts a driver for it."""

    @abstractmethod
    def attend(self, timeout_s: float) -> bool:
        """Answer commands for up to this long, and say whether it is measuring."""

    @abstractmethod
    def send(self, sent: Sent, lap_shift_ns: int) -> None: ...

    def lose(self, sent: Sent) -> None:  # noqa: B027 - few protocols count their packets
        """Take note of a packet that the sensor sends, and that never arrives."""

    @abstractmethod
    def close(self) -> None: ...


def simulate(path: Path, options: Options, say: Callable[[str], object]) -> Reader:
    """Serve the log, which waits while the sensor is not measuring. Return its last reader."""
    reader = _open(path)
    first = list(islice(reader.traffic(), SURVEYED_PACKETS))
    if not first:
        raise reader.file.error(reader.without_data())
    protocol = first[0].protocol
    kind = getattr(
        import_module(f"bagbridge.live.{protocol}.simulator"), f"{protocol.title()}Simulator"
    )
    if options[ibeo.QUIRKS] and protocol != IBEO:
        say(f"--quirks does nothing for a {protocol} sensor.")
    with closing(kind([each for each in first if each.protocol == protocol], options)) as simulator:
        say(f"Serving {path.name}. Try: {simulator.usage()}")
        shift_ns = 0
        while True:
            reader = _open(path)
            traffic: Iterator[Sent] = (e for e in reader.traffic() if e.protocol == protocol)
            if options[simulation.BAD_LINK]:
                traffic = _over_bad_link(simulator, traffic, is_reliable=protocol == IBEO)
            shift_ns += _send_lap(simulator, traffic, options[simulation.RATE], shift_ns) + LAP_GAP
            if not options[simulation.LOOP]:
                return reader


def _open(path: Path) -> Reader:
    file, *others = open_inputs([path])
    if others:
        raise UsageError(f"{path}: holds several logs. Name one, such as {file.path}.")
    reader = detect(file).load_reader()(file, Options(READ_OPTIONS, {}))
    for loss in file.losses:
        reader.report.lose(*loss)
    return reader


def _over_bad_link(
    simulator: Simulator, traffic: Iterator[Sent], *, is_reliable: bool
) -> Iterator[Sent]:
    timed = (each for each in traffic if each.time_ns)
    if (first := next(timed, None)) is None:
        return
    sent = ((bad_link.drifted(e.time_ns - first.time_ns), e) for e in chain([first], timed))
    for arrival_ns, each in bad_link.received(sent, seed=0, is_reliable=is_reliable):
        if arrival_ns is None:
            simulator.lose(each)
        else:
            yield each._replace(time_ns=first.time_ns + arrival_ns)


def _send_lap(simulator: Simulator, traffic: Iterator[Sent], rate: float, shift_ns: int) -> int:
    """Return how much log time the lap took."""
    first_ns = newest_ns = due_ns = attended_ns = 0
    for sent in traffic:
        if sent.time_ns and not first_ns:  # what describes a sensor has no time
            first_ns = newest_ns = sent.time_ns
        due_ns += round(min(max(sent.time_ns - newest_ns, 0), MAX_GAP) / rate)
        newest_ns = max(newest_ns, sent.time_ns)
        now_ns = time.monotonic_ns()
        while due_ns > now_ns or now_ns - attended_ns > MAX_WAIT:
            wait_ns = min(max(due_ns - now_ns, MIN_WAIT), MAX_WAIT)
            while not simulator.attend(wait_ns / SECOND):
                wait_ns = MAX_WAIT
            attended_ns = now_ns = time.monotonic_ns()
        if now_ns - due_ns > MAX_BEHIND:
            due_ns = now_ns
        simulator.send(sent, shift_ns)
    return newest_ns - first_ns
