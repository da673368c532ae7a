"""The ports and settings of each Livox sensor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bagbridge.support.geometry import Vector
from bagbridge.support.text import ros_name

MID360, HAP = "mid360", "hap"
DISCOVERY_PORT = 56000
# The device types in an answer to discovery. The Mid-360S and the Avia 2 act as a Mid-360.
MODEL_OF_TYPE = {9: MID360, 35: MID360, 40: MID360, 10: HAP, 15: HAP}


class Ports(NamedTuple):
    """The UDP ports at one end."""

    command: int
    status: int
    points: int
    imu: int


class Network(NamedTuple):
    """How a sensor of one model is reached, and where it is to send.

    Attributes:
        model: MID360 or HAP, which decides the keys that the sensor knows.
        sensor: The sensor's ports.
        host: This computer's ports.
        host_address: This computer's address. None takes the one that leads to the sensor.
    """

    model: str
    sensor: Ports
    host: Ports
    host_address: str | None = None


_HAP_PORTS = Ports(56000, 56000, 57000, 58000)
FACTORY_NETWORKS = {
    MID360: Network(MID360, Ports(56100, 56200, 56300, 56400), Ports(56101, 56201, 56301, 56401)),
    HAP: Network(HAP, _HAP_PORTS, _HAP_PORTS),
}


@dataclass
class SensorSettings:
    """What is known of one sensor before it answers.

    Attributes:
        networks: One for each model that it may be.
        entries: Keys and values to write to it, by their name in the JSON file.
        pose: Degrees of roll, pitch and yaw, and metres. It replaces the sensor's stored pose.
    """

    networks: list[Network] = field(default_factory=list)
    entries: dict[str, Mapping[int, bytes]] = field(default_factory=dict)
    pose: tuple[Vector, Vector] | None = None


@dataclass
class Settings:
    """The whole configuration of a driver.

    Attributes:
        sensors: By address.
        networks: By model, for the sensors that have none of their own.
        discovers: Whether further sensors are searched for.
        listen_only: Whether nothing may be sent.
        warnings: What in the configuration has no effect.
    """

    sensors: dict[str, SensorSettings] = field(default_factory=dict)
    networks: dict[str, Network] = field(default_factory=dict)
    discovers: bool = False
    listen_only: bool = False
    warnings: list[str] = field(default_factory=list)

    def suffix(self, host: str) -> str:
        """Return what sets a sensor's topics and frame apart, if there may be several."""
        return f"_{ros_name(host)}" if self.discovers or len(self.sensors) > 1 else ""
