"""The keys, states and replies of one simulated Livox sensor."""

import socket
import struct
import time
from collections import Counter
from contextlib import suppress

from bagbridge.formats.livox import wire
from bagbridge.formats.livox.wire import Control, Key
from bagbridge.formats.pcap.network import Endpoint
from bagbridge.live.livox.discovery import BROADCAST
from bagbridge.live.livox.settings import DISCOVERY_PORT, HAP, MID360, MODEL_OF_TYPE, Ports
from bagbridge.live.udp import bound_socket, is_loopback

FIRST_READ_ONLY_KEY = 0x8000
LOGGED_KEYS = (Key.SERIAL, Key.PRODUCT, Key.POSE, Key.FIRMWARE, Key.HEALTH, Key.FAULTS)
UNSUPPORTED_KEYS = {
    MID360: (Key.DUAL_EMISSION, Key.POINTS_OFF, Key.BLIND_SPOT_CM),
    HAP: (Key.STATUS_DESTINATION,),
}
OLD_HAP_FIRMWARE = bytes([15, 10, 1, 8])  # it never answers the query for its firmware type
SELF_TEST_S = 1.5


class SimulatedDevice:
    """Has the identity, firmware and faults that the log gives for the real sensor.

    Each stream comes from its own port, which is how Livox's SDK tells them apart.
    """

    def __init__(self, address: str, model: str, ports: Ports, logged: dict[int, bytes]) -> None:
        self.address, self.model, self.ports = address, model, ports
        self.sockets = {
            port: bound_socket(address, port, shared=port == DISCOVERY_PORT)
            for port in dict.fromkeys(ports)
        }
        self.entries: dict[int, bytes] = {
            Key.SERIAL: b"SIMULATED".ljust(16, b"\0"),
            Key.POSE: bytes(wire.POSE.size),
            Key.FIRMWARE: bytes([1, 0, 0, 0]),
            **{key: logged[key] for key in LOGGED_KEYS if key in logged},
            **dict.fromkeys((Key.POINT_TYPE, Key.IMU_ON, Key.IS_APPLICATION), b"\1"),
            **dict.fromkeys((Key.WORK_MODE, Key.STATE), bytes([wire.IDLE])),
            Key.TEMPERATURE: struct.pack("<i", 4000),
        }
        if logged.get(Key.STATE) == bytes([wire.SELF_TEST]):
            self.entries[Key.STATE] = logged[Key.STATE]
        self.counters: Counter[int] = Counter()
        self._commander: Endpoint | None = None
        self._tested_s: float | None = None  # the self-test runs from the first command

    @property
    def is_measuring(self) -> bool:
        return self.entries[Key.STATE][0] == wire.SAMPLING and Key.POINT_DESTINATION in self.entries

    def send(self, key: Key, port: int, payload: bytes) -> None:
        if key in self.entries:
            address, host_port, _ = wire.DESTINATION.unpack(self.entries[key])
            self._send_to((socket.inet_ntoa(address), host_port), port, payload)

    def push_status(self) -> None:
        self.counters[wire.STATUS] += 1
        push = Control(
            wire.STATUS, self.counters[wire.STATUS], wire.entry_list(self.entries), from_sensor=True
        )
        if self.model == HAP and self._commander:
            self._send_to(self._commander, self.ports.status, push.packed())
        else:
            self.send(Key.STATUS_DESTINATION, self.ports.status, push.packed())

    def answer(self, request: Control, host: Endpoint, port: int) -> None:
        """Answer a request that came to this port."""
        payload: bytes | None = b"\1"
        if request.command == wire.DISCOVER:
            kind = next(kind for kind, model in MODEL_OF_TYPE.items() if model == self.model)
            identity = self.entries[Key.SERIAL], socket.inet_aton(self.address)
            payload = wire.DISCOVERY_ANSWER.pack(0, kind, *identity, self.ports.command)
            # A broadcast from a loopback address never leaves the loopback interface.
            self.sockets[port].setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            host = (BROADCAST, host[1])
        elif port != self.ports.command:
            payload = None
        elif request.command == wire.GET:
            payload = self._get(request.payload[4:])
        elif request.command == wire.SET:
            self._commander = host
            payload = struct.pack("<BH", *self._set(wire.read_entries(request)))
        elif request.command == wire.REBOOT:
            payload = b"\0"
        if payload:
            reply = Control(request.command, request.sequence, payload, True, True)
            self._send_to(host, port, reply.packed())

    def _send_to(self, host: Endpoint, port: int, payload: bytes) -> None:
        with suppress(OSError):
            self.sockets[port].sendto(payload, host)

    def _get(self, asked: bytes) -> bytes | None:
        keys = struct.unpack_from(f"<{len(asked) // 2}H", asked)
        if Key.IS_APPLICATION in keys and self.entries[Key.FIRMWARE] == OLD_HAP_FIRMWARE:
            return None
        known = {key: self.entries[key] for key in keys if key in self.entries}
        return struct.pack("<BH", wire.SUCCESS, len(known)) + wire.pack_entries(known)

    def _set(self, entries: dict[int, bytes]) -> tuple[int, int]:
        """Return the result, and the key that has failed."""
        self._tested_s = self._tested_s or time.monotonic() + SELF_TEST_S
        is_testing = self.entries[Key.STATE][0] == wire.SELF_TEST
        for key, value in entries.items():
            if key >= FIRST_READ_ONLY_KEY:
                return wire.READ_ONLY, key
            if key in UNSUPPORTED_KEYS[self.model]:
                return wire.UNSUPPORTED, key
            if not value or (key in wire.DESTINATION_KEYS and not _is_on_loopback(value)):
                return wire.OUT_OF_RANGE, key
            is_early = is_testing and time.monotonic() < self._tested_s
            if is_early and key not in wire.DESTINATION_KEYS:
                return wire.NOT_NOW, key
        self.entries |= entries
        if Key.WORK_MODE in entries:
            self.entries[Key.STATE] = entries[Key.WORK_MODE]
        return wire.SUCCESS, 0


def _is_on_loopback(destination: bytes) -> bool:
    is_whole = len(destination) == wire.DESTINATION.size
    return is_whole and is_loopback(socket.inet_ntoa(destination[:4]))
