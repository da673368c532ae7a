"""The log times of ibeo messages: by their own timestamps, or with the host's clock beside."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.formats.ibeo.topics.mapping import Unstamped
from bagbridge.support.report import Report
from bagbridge.support.units import MILLISECOND
from bagbridge.timeline.clock import Clocks, HostClock, StuckClock

# bagbridge's own data type. Its header holds the time at which the messages after it arrived.
HOST_TIME = 0xAFB0
SCAN_TYPES = (0x2202, 0x2204, 0x2205, 0x2209)
USUAL_SCAN_PERIOD = 80 * MILLISECOND


def host_time_record(unix_ns: int) -> bytes:
    return Frame(HOST_TIME, 0, ntp.from_unix(unix_ns), b"").packed()


class _StuckScans:
    """Notices a device whose scans have new numbers, and always the same times."""

    def __init__(self, report: Report, fallback: str) -> None:
        self._clock = StuckClock(report, fallback)
        self._last: dict[Hashable, tuple[int, object, object]] = {}

    def judge(self, device: Hashable, message: Unstamped) -> bool | None:
        """Say whether the clock is stuck, or give None if this message does not tell."""
        frame, fields, sent = message
        if frame.data_type not in SCAN_TYPES or not fields:
            return None
        now = frame.data_type, (sent, fields["time"]), fields["scan_number"]
        data_type, times, number = self._last.setdefault(device, now)
        if data_type != frame.data_type or number == fields["scan_number"]:
            return None
        self._last[device], is_stuck = now, times == now[1]
        self._clock.note(is_stuck)
        return is_stuck


class FileStamper:
    """For an IDC file, which has only the devices' clocks."""

    def __init__(self, report: Report) -> None:
        self.clocks = Clocks(report)
        self._stuck_scans = _StuckScans(report, "the usual 12.5 scans a second")
        self._uncounted_ns: dict[int, int] = {}
        self._held: deque[tuple[Hashable, int, Unstamped]] = deque()

    def stamp(
        self, messages: Iterable[Unstamped], *, is_final: bool
    ) -> Iterator[tuple[int, Unstamped]]:
        for message in messages:
            device, reading = message.frame.device_id, message.sent
            is_stuck = self._stuck_scans.judge(device, message)
            if is_stuck:
                self._uncounted_ns[device] = self._uncounted_ns.get(device, 0) + USUAL_SCAN_PERIOD
            elif is_stuck is not None:
                self._uncounted_ns.pop(device, None)
            if device in self._uncounted_ns:
                reading = max(reading, 0) + self._uncounted_ns[device]
            self._held.append((device, reading, message))
            yield from self.clocks.place_held(self._held, is_final=False)
        if is_final:
            yield from self.clocks.place_held(self._held, is_final=True)


class ArrivalStamper:
    """For drivers, captures and our own recordings, which also know when each message came.

    Attributes:
        clock: That of the device which sent the latest message.
    """

    def __init__(self, host: HostClock) -> None:
        self._host, self.clock = host, host.sensor("ibeo")
        self._stuck_scans = _StuckScans(host.report, "their arrival")
        self._stuck: set[Hashable] = set()

    def stamp(self, sender: str, message: Unstamped, arrival_ns: int) -> int:
        device = sender, message.frame.device_id
        if (is_stuck := self._stuck_scans.judge(device, message)) is not None:
            (self._stuck.add if is_stuck else self._stuck.discard)(device)
        if device in self._stuck:
            return self._host.sensor((device, "arrivals")).stamp("all", arrival_ns, arrival_ns)
        self.clock = self._host.sensor(device)
        return self.clock.stamp(message.frame.data_type, message.sent, arrival_ns)
