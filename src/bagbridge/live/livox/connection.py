"""Tells one Livox sensor where to send and to start, and again whenever it falls silent."""

import ipaddress
import socket
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from bagbridge.formats.livox import wire
from bagbridge.formats.livox.wire import Control, Key
from bagbridge.formats.pcap.network import Endpoint
from bagbridge.live.livox.settings import HAP, SensorSettings
from bagbridge.live.sensor import SILENT_AFTER_S
from bagbridge.live.udp import ANY
from bagbridge.support.report import Report

RETRY_S = 1.0
MAX_UNANSWERED = 3  # then an optional request is given up
MAX_NOT_NOW = 30  # a HAP takes up to 15 s to test itself and start its motor


@dataclass
class _Request:
    purpose: str
    command: int
    payload: bytes
    is_optional: bool = False
    sets_mode: int | None = None
    unanswered: int = 0
    deferred: int = 0


def _setting(purpose: str, entries: Mapping[int, bytes], *, is_optional: bool = False) -> _Request:
    return _Request(purpose, wire.SET, wire.entry_list(entries), is_optional)


class Handshake:
    """One request at a time, and never blocking.

    An optional request that fails goes to the back of the queue, so it never holds up the start.

    Attributes:
        wanted_mode: SAMPLING or IDLE. Any thread may set it, through `ask_for`.
        mode: The work mode that the sensor has acknowledged since then.
        problem: Why the handshake is stuck, and what to do.
    """

    def __init__(
        self,
        address: str,
        settings: SensorSettings,
        sockets: Callable[[int], socket.socket],
        report: Report,
    ) -> None:
        """`sockets` gives the driver's socket on a port."""
        self.wanted_mode = wire.SAMPLING
        self.mode: int | None = None
        self._address, self._sockets, self._report = address, sockets, report
        self._networks, self._entries = deque(settings.networks), settings.entries
        self.problem: str | None = self._no_answer()
        self._queue: deque[_Request] = deque()
        self._sequence, self._sent_s, self._done_s = 0, -RETRY_S, 0.0
        self._is_waiting = self._has_answered = False
        self._must_restart = True

    @property
    def point_port(self) -> int:
        return self._networks[0].host.points

    def ask_for(self, mode: int) -> None:
        self.wanted_mode, self.mode, self._must_restart = mode, None, True

    def tick(self, is_silent: bool) -> None:
        now = time.monotonic()
        if self._must_restart:
            self._must_restart = self._is_waiting = False
            self._queue.clear()
            self.mode, self._sent_s = None, -RETRY_S
        if now - self._sent_s < RETRY_S:
            return
        if self._is_waiting:
            self._on_timeout()
        has_stalled = is_silent and now - self._done_s >= SILENT_AFTER_S
        try:
            if not self._queue and (self.mode is None or (has_stalled and self._wants_points)):
                self._sent_s, self._has_answered = now, False
                self._queue.extend(self._requests())
            if self._queue:
                self._sent_s = now
                self._send(self._queue[0])
        except OSError as error:
            self._abandon()
            self.problem = (
                f"{self._address} cannot be reached: {error.strerror}. Check the cable, and give "
                "this computer an address in the sensor's subnet."
            )

    def on_reply(self, reply: Control) -> None:
        if not (self._is_waiting and reply.sequence == self._sequence and reply.payload):
            return
        self._is_waiting, self._has_answered = False, True
        request, result = self._queue[0], reply.payload[0]
        if (
            request.command == wire.GET
            and wire.read_entries(reply).get(Key.IS_APPLICATION) == b"\0"
        ):
            self.problem = f"{self._address} is in its boot loader. Finish its firmware update."
        elif result in (wire.SUCCESS, wire.AFTER_REBOOT):
            if result:
                self._report.warn(
                    f"{self._address} will {request.purpose} only after a reboot. "
                    "Switch it off and on."
                )
            if request.sets_mode:
                self.mode, self.problem = request.sets_mode, None
            self._finish_request()
        else:
            self._on_refusal(request, result)

    @property
    def _wants_points(self) -> bool:
        return self.wanted_mode == wire.SAMPLING

    def _send(self, request: _Request) -> None:
        network = self._networks[0]
        self._sequence, self._is_waiting = (self._sequence + 1) % 2**16, True
        self._sockets(network.host.command).sendto(
            Control(request.command, self._sequence, request.payload).packed(),
            (self._address, network.sensor.command),
        )

    def _on_timeout(self) -> None:
        request, self._is_waiting = self._queue[0], False
        request.unanswered += 1
        if not request.is_optional:
            self.problem = self._no_answer()
            if not self._has_answered or request.unanswered >= MAX_UNANSWERED:
                self._abandon()
        elif request.unanswered < MAX_UNANSWERED:
            self._queue.rotate(-1)
        else:
            self._report.warn(
                f"{self._address} does not answer the request to {request.purpose}, so the driver "
                "goes on without it. Newer firmware may help."
            )
            self._finish_request()

    def _on_refusal(self, request: _Request, result: int) -> None:
        reason = wire.RESULTS.get(result, f"error {result:#04x}")
        problem = f"{self._address} refused to {request.purpose}: {reason}."
        request.deferred += 1
        if not request.is_optional:
            self.problem = problem
            if result != wire.NOT_NOW:
                self._abandon()
        elif result == wire.NOT_NOW and request.deferred < MAX_NOT_NOW:
            self._queue.rotate(-1)
            if not self._queue[0].deferred:
                self._sent_s = -RETRY_S
        else:
            self._report.warn(problem)
            self._finish_request()

    def _finish_request(self) -> None:
        self._queue.popleft()
        self._sent_s, self._done_s = -RETRY_S, time.monotonic()

    def _abandon(self) -> None:
        """Begin again at the next retry, as another model if the sensor may be one."""
        self._queue.clear()
        self._networks.rotate(-1)
        self.mode, self._is_waiting = None, False

    def _no_answer(self) -> str:
        ports = " or ".join(sorted({str(each.sensor.command) for each in self._networks}))
        return (
            f"{self._address} does not answer on UDP port {ports}. Check its power, its address, "
            "the model, and that this computer is in its subnet."
        )

    def _requests(self) -> list[_Request]:
        mode = self.wanted_mode
        purpose = "start" if mode == wire.SAMPLING else "stop"
        switch = _setting(purpose, {Key.WORK_MODE: bytes([mode])})
        switch.sets_mode = mode
        if mode != wire.SAMPLING:
            return [switch]
        queries = {
            "tell its firmware type": wire.key_list(Key.IS_APPLICATION),
            "tell its serial and pose": wire.key_list(Key.SERIAL, Key.POSE),
        }
        extras = {f"set {name}": entries for name, entries in self._entries.items()}
        if self._networks[0].model == HAP:
            extras["send points"] = {Key.POINTS_OFF: b"\0"}
        extras["send IMU data"] = {Key.IMU_ON: b"\1"}
        return [
            *(_Request(what, wire.GET, keys, is_optional=True) for what, keys in queries.items()),
            _setting("send here", self._destinations()),
            *(_setting(what, entries, is_optional=True) for what, entries in extras.items()),
            switch,
        ]

    def _destinations(self) -> dict[int, bytes]:
        network, here = self._networks[0], ipaddress.IPv4Address(self._own_address()).packed
        ports = zip(wire.DESTINATION_KEYS, network.host[1:], network.sensor[1:], strict=True)
        destinations: dict[int, bytes] = {
            key: wire.DESTINATION.pack(here, *pair) for key, *pair in ports
        }
        if network.model == HAP:  # it sends its status to whoever commands it
            del destinations[Key.STATUS_DESTINATION]
        return destinations

    def _own_address(self) -> str:
        network = self._networks[0]
        bound, wanted = self._sockets(network.host.points).getsockname()[0], network.host_address
        here = _source_address((self._address, network.sensor.command), bound, wanted)
        if wanted and wanted != here:
            self._report.warn(
                f"The configuration gives this computer's address as {wanted}, but the driver "
                f"listens on {here}, so {self._address} sends there. Correct the file."
            )
        return here


def _source_address(sensor: Endpoint, bound: str, wanted: str | None) -> str:
    """Connecting a UDP socket sends nothing, and shows which interface leads to the sensor."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        with suppress(OSError):  # this computer may not have the address that is wanted
            probe.bind((wanted if wanted and bound == ANY else bound, 0))
        probe.connect(sensor)
        return str(probe.getsockname()[0])
