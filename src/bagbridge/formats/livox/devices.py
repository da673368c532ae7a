"""Livox models, and the names that their topics and frames get."""

import ipaddress
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bagbridge.support.geometry import IDENTITY, ORIGIN, Quaternion, Vector, quaternion
from bagbridge.support.text import ros_name

MAX_DEVICES = 255  # the most that a file's header can list


class Model(NamedTuple):
    """What the packages do not say: how often the laser fires, and how many lines it has."""

    name: str
    firing_ns: float | None
    lines: int


MID_360, HORIZON = 9, 3
MODELS = {
    0: Model("Hub", None, 1),
    1: Model("Mid-40", 1e9 / 100_000, 1),
    2: Model("Tele", 1e9 / 240_000, 6),
    HORIZON: Model("Horizon", 1e9 / 240_000, 6),
    6: Model("Mid-70", 1e9 / 100_000, 1),
    7: Model("Avia", 1e9 / 240_000, 6),
    MID_360: Model("Mid-360", 1e9 / 200_000, 4),
    10: Model("HAP", 1e9 / 452_000, 6),
    15: Model("HAP", 1e9 / 452_000, 6),
    35: Model("Mid-360S", 1e9 / 200_000, 4),
    40: Model("Avia 2", None, 1),
}


@dataclass
class Device:
    """One lidar. `suffix` sets its topics and its frame apart from the others'."""

    id: int
    type: int | None = None
    serial: str = ""
    hub_serial: str = ""
    rpy_deg: Vector = ORIGIN
    xyz: Vector = ORIGIN
    suffix: str = ""

    @property
    def model(self) -> Model:
        unknown = Model("unknown" if self.type is None else f"type {self.type}", None, 1)
        return unknown if self.type is None else MODELS.get(self.type, unknown)

    @property
    def frame(self) -> str:
        return f"livox_frame{self.suffix}"

    @property
    def rotation(self) -> Quaternion:
        return quaternion(*map(math.radians, self.rpy_deg)) if any(self.rpy_deg) else IDENTITY

    @property
    def address(self) -> str | None:
        """The IPv4 address that an LVX2 id holds, if it holds one."""
        octets = self.id.to_bytes(4, "little")
        if not (octets[0] and octets[3]):
            return None
        ours, reversed_ = ipaddress.IPv4Address(octets), ipaddress.IPv4Address(octets[::-1])
        # Livox writes the first octet first, and at least one other tool writes it last.
        return str(reversed_ if _is_local(reversed_) and not _is_local(ours) else ours)

    @property
    def label(self) -> str:
        return ros_name(self.address or self.serial) or str(self.id)

    def describe(self) -> dict[str, Any]:
        facts = {
            "model": self.model.name,
            "serial": self.serial,
            "address": self.address,
            "hub_serial": self.hub_serial,
            "frame": self.frame,
        }
        return {key: value for key, value in facts.items() if value}


def name_devices(files: Sequence[Sequence[Device]]) -> None:
    """Give suffixes if there are several lidars. One lidar in several files keeps one name."""
    suffixes: dict[tuple[int, str], str] = {}
    for device in (device for devices in files for device in devices):
        options = (device.label, ros_name(device.serial), f"{device.label}_{len(suffixes)}")
        free = (f"_{name}" for name in options if name and f"_{name}" not in suffixes.values())
        if (device.id, device.serial) not in suffixes:
            suffixes[device.id, device.serial] = next(free)
    for device in (device for devices in files for device in devices):
        device.suffix = suffixes[device.id, device.serial] if len(suffixes) > 1 else ""


def _is_local(address: ipaddress.IPv4Address) -> bool:
    return address.is_private and not address.is_reserved
