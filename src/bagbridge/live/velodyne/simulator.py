"""Sends a Velodyne's packets."""

import time
from contextlib import suppress

from bagbridge.formats.traffic import Sent
from bagbridge.formats.velodyne.position import is_position
from bagbridge.live import simulation, velodyne
from bagbridge.live.simulator import Simulator
from bagbridge.live.udp import LOOPBACK, bound_socket
from bagbridge.options import Options


class VelodyneSimulator(Simulator):
    """A Velodyne takes no commands. Of several in a capture, the first is served."""

    def __init__(self, first: list[Sent], options: Options) -> None:
        self._address, self._sensor = options[simulation.ADDRESS] or LOOPBACK, first[0].sensor
        self._port = options[simulation.PORT] or velodyne.DEFAULT_PORT
        # With a port of its own it sends everything there, and the driver goes by the content.
        self._position_port = options[simulation.PORT] or velodyne.DEFAULT_POSITION_PORT
        self._socket = bound_socket(self._address, 0)

    def usage(self) -> str:
        return f"ros2 launch bagbridge velodyne.launch.py host:={self._address} port:={self._port}"

    def attend(self, timeout_s: float) -> bool:
        time.sleep(timeout_s)
        return True

    def send(self, sent: Sent, lap_shift_ns: int) -> None:  # noqa: ARG002 - its clock just wraps
        if sent.sensor == self._sensor:
            port = self._position_port if is_position(sent.payload) else self._port
            with suppress(BlockingIOError):
                self._socket.sendto(sent.payload, (LOOPBACK, port))

    def close(self) -> None:
        self._socket.close()
