"""Options that may have another value for each sensor of a capture, as ADDRESS=VALUE."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from bagbridge.support.text import ros_name

T = TypeVar("T")

# An address, perhaps with a port, or the ending of the sensor's topics.
KEY = r"\d+(?:[._]\d+){3}(?:[:_]\w+)*"
EVERY_SENSOR = ""


class PerSensor(dict[str, T]):
    """Values by a sensor's name, as it ends a topic."""

    def absolute(self) -> list[str]:
        """Return the option as a user would give it, from any folder."""
        values = {k: v.absolute() if isinstance(v, Path) else v for k, v in self.items()}
        return [f"{key}={value}" if key else str(value) for key, value in values.items()]


def per_sensor(parse: Callable[[Any], T], default: T) -> Callable[[Any], T | PerSensor[T]]:
    """Parse one value for all, or several in a list, in a mapping, or joined by commas."""

    def parse_all(given: object) -> T | PerSensor[T]:
        if isinstance(given, Mapping):
            given = [f"{key}={value}" for key, value in given.items()]
        items = given if isinstance(given, list | tuple) else [given]
        values: PerSensor[T] = PerSensor()
        for item in (each for each in items if each not in (None, "")):
            for entry in re.split(rf",\s*(?={KEY}=)", str(item)):
                match = re.fullmatch(rf"({KEY})=(.*)", entry)
                key, value = (ros_name(match[1]), match[2]) if match else (EVERY_SENSOR, entry)
                if key in values:
                    raise ValueError("give one for each sensor, as in 192.168.1.201=VALUE.")
                values[key] = parse(value)
        return values if values.keys() - {EVERY_SENSOR} else values.get(EVERY_SENSOR, default)

    return parse_all


def value_for(values: T | PerSensor[T], names: Iterable[str], default: T) -> T:
    """Take a sensor's names, the most exact first."""
    if not isinstance(values, PerSensor):
        return values
    return next((values[key] for key in (*names, EVERY_SENSOR) if key in values), default)


def unused_keys(values: object, names: Iterable[str]) -> list[str]:
    keys = values.keys() - {EVERY_SENSOR, *names} if isinstance(values, PerSensor) else set()
    return sorted(keys)
