"""Tells one Livox sensor where to send and to start, and again whenever it falls silent."""

import ipaddress
import socket
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bagbridge.formats.livox import wire
from bagbridge.formats.livox.wire import Control, Key
from bagbridge.formats.pcap.network import Endpoint
from bagbridge.live.sensor import SILENT_AFTER_S, Link
from bagbridge.support.report import Report

RETRY_S = 1.0


class Ports(NamedTuple):
    """The UDP ports at one end."""

    command: int
    status: int
    points: int
    imu: int


HAP_PORTS = Ports(56000, 56000, 57000, 58000)
SENSOR_PORTS = {"mid360": Ports(56100, 56200, 56300, 56400), "hap": HAP_PORTS}
HOST_PORTS = {"mid360": Ports(56101, 56201, 56301, 56401), "hap": HAP_PORTS}
DISCOVERY_PORT = 56000


class _Step(NamedTuple):
    purpose: str
    command: int
    payload: bytes
    is_optional: bool = False


class Handshake:
    """One request at a time, and never blocking. The pose and the scan pattern are left alone."""

    def __init__(
        self,
        sensor: Endpoint,
        model: str,
        ours: Ports,
        link: Link,
        report: Report,
        send: Callable[[bytes, Endpoint], object],
    ) -> None:
        self._sensor, self._model, self._ours = sensor, model, ours
        self._link, self._report, self._send = link, report, send
        self._steps: list[_Step] = []
        self._sequence, self._sent_s, self._done_s = 0, -RETRY_S, -SILENT_AFTER_S
        self._has_run = False

    def tick(self) -> None:
        now = time.monotonic()
        has_stalled = self._link.is_silent and now - self._done_s >= SILENT_AFTER_S
        if now - self._sent_s < RETRY_S or not (self._steps or has_stalled or not self._has_run):
            return
        self._sent_s = now
        try:
            self._steps = self._steps or self._all_steps()
            self._sequence = (self._sequence + 1) % 2**16
            self._send(
                Control(self._steps[0].command, self._sequence, self._steps[0].payload).packed(),
                self._sensor,
            )
        except OSError as error:
            self._steps = []
            self._link.trouble = (
                f"{self._sensor[0]} cannot be reached: {error.strerror}. Check the cable, and give "
                "this computer an address in the sensor's subnet."
            )

    def on_reply(self, reply: Control) -> None:
        if not (self._steps and reply.sequence == self._sequence and reply.payload):
            return
        step, result = self._steps[0], reply.payload[0]
        problem = (
            f"{self._sensor[0]} refused to {step.purpose}: {wire.RESULTS.get(result, hex(result))}."
        )
        if step.command == wire.GET and wire.read_entries(reply).get(Key.IS_APPLICATION) == b"\0":
            self._link.trouble = f"{self._sensor[0]} is in its boot loader. Finish its update."
            return
        if result and not step.is_optional:
            self._link.trouble = problem
            return
        if result:
            self._report.warn(problem)
        del self._steps[0]
        self._sent_s = -RETRY_S
        if not self._steps:
            self._has_run, self._done_s = True, time.monotonic()
            self._link.trouble = (
                f"{self._sensor[0]} answers, but no points arrive on UDP port {self._ours.points}. "
                "Its motor takes some seconds to start. After that, check the firewall."
            )

    def _all_steps(self) -> list[_Step]:
        if not self._has_run or self._link.received:
            self._link.trouble = (
                f"{self._sensor[0]} does not answer on UDP port {self._sensor[1]}. Check its "
                "power, its address, the model, and that this computer is in its subnet."
            )
        here, theirs = ipaddress.IPv4Address(self._own_address()).packed, SENSOR_PORTS[self._model]
        keys = (Key.STATUS_DESTINATION, Key.POINT_DESTINATION, Key.IMU_DESTINATION)
        ports = zip(keys, self._ours[1:], theirs[1:], strict=True)
        destinations: dict[int, bytes] = {
            key: wire.DESTINATION.pack(here, *pair) for key, *pair in ports
        }
        if self._model == "hap":
            del destinations[Key.STATUS_DESTINATION]

        def setting(purpose: str, entries: Mapping[int, bytes], is_optional: bool = False) -> _Step:
            return _Step(purpose, wire.SET, wire.entry_list(entries), is_optional)

        return [
            _Step("tell its firmware's state", wire.GET, wire.key_list(Key.IS_APPLICATION), True),
            _Step("tell its serial and pose", wire.GET, wire.key_list(Key.SERIAL, Key.POSE), True),
            setting("send here", destinations),
            *[setting("send points", {Key.POINTS_OFF: b"\0"}, True)] * (self._model == "hap"),
            setting("send IMU data", {Key.IMU_ON: b"\1"}, True),
            setting("start", {Key.WORK_MODE: bytes([wire.SAMPLING])}),
        ]

    def _own_address(self) -> str:
        """Connecting a UDP socket sends nothing, and shows which interface leads to the sensor."""
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(self._sensor)
            return str(probe.getsockname()[0])
