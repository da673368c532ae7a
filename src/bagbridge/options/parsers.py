"""Turns what users type into values. Each parser raises ValueError with what it expects."""

import math
import os
import re
from collections.abc import Callable
from datetime import datetime, timezone
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TypeVar

from bagbridge.support.text import suggestion
from bagbridge.support.units import END_OF_ROS_TIME, SECOND

T = TypeVar("T")

SIZE_PREFIXES = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def optional(parse: Callable[[Any], T]) -> Callable[[Any], T | None]:
    """Let an option be unset. ROS parameters have no None, so empty text counts too."""
    return lambda given: None if given is None or given == "" else parse(given)


def choice(*names: str) -> Callable[[Any], str]:
    def parse(given: object) -> str:
        if str(given) not in names:
            raise ValueError(f"it is not a known value. {suggestion(given, names)}")
        return str(given)

    return parse


def boolean(given: object) -> bool:
    word = str(given).lower()
    if word not in {"true", "false", "1", "0"}:
        raise ValueError("give true or false.")
    return word in {"true", "1"}


def number(low: float = -math.inf, high: float = math.inf) -> Callable[[Any], float]:
    def parse(given: object) -> float:
        value = float(_decimal(given))
        if not (low <= value <= high and math.isfinite(value)):
            raise ValueError(f"give a number from {low:g} to {high:g}.")
        return value

    return parse


def integer(low: int, high: int) -> Callable[[Any], int]:
    def parse(given: object) -> int:
        value = _decimal(given)
        if not low <= value <= high or value != int(value):
            raise ValueError(f"give a whole number from {low} to {high}.")
        return int(value)

    return parse


def seconds(low: float = 0, high: float = 1e9) -> Callable[[Any], int]:
    """Parse seconds into exact nanoseconds."""

    def parse(given: object) -> int:
        value = _decimal(given)
        if not low <= float(value) <= high:
            raise ValueError(f"give seconds from {low:g} to {high:g}.")
        return round(value * SECOND)

    return parse


def size(given: object) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmgt]?)(i?)b?", str(given).strip().lower())
    value = match and int(
        Decimal(match[1]) * (1024 if match[3] else 1000) ** SIZE_PREFIXES[match[2]]
    )
    if not value:
        raise ValueError("give a size above zero, such as 500MB or 2GiB.")
    return value


def words(given: Any) -> tuple[str, ...]:
    """Parse a list, or text with commas."""
    items = given if isinstance(given, list | tuple | set) else [given]
    return tuple(word for item in items for word in str(item).replace(",", " ").split())


def path(given: object) -> Path:
    return Path(str(given)).expanduser()


def existing_file(given: object) -> Path:
    if not os.path.isfile(path(given)):  # noqa: PTH113 - Path.is_file raises in an unreadable folder
        raise ValueError("there is no such file.")
    return path(given)


def namespace(given: object) -> str:
    name = str(given).strip("/")
    if name and not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise ValueError("use letters, digits and underscores, and no digit first, as in robot1.")
    return f"/{name}" if name else ""


def frame_name(given: object) -> str:
    if not isinstance(given, str) or not re.fullmatch(r"\w[\w/.-]*", given, re.ASCII):
        raise ValueError("use letters, digits and underscores, and no slash first.")
    return given


def moment(given: object) -> int:
    """Parse ISO 8601 (UTC unless it says otherwise) or Unix seconds into nanoseconds."""
    text = str(given).strip()
    if re.fullmatch(r"\d+(\.\d*)?", text):
        unix_ns = round(Decimal(text) * SECOND)
    else:
        # datetime stops at microseconds, and before Python 3.11 it knows no "Z".
        fraction = re.search(r"[.,](\d+)", text)
        whole = re.sub(r"[zZ]$", "+00:00", re.sub(r"[.,]\d+", "", text))
        try:
            date = datetime.fromisoformat(whole)
        except ValueError:
            raise ValueError("give a date such as 2024-05-01T12:00:00Z, or Unix seconds.") from None
        unix_ns = int(date.replace(tzinfo=date.tzinfo or timezone.utc).timestamp()) * SECOND
        unix_ns += int(fraction[1].ljust(9, "0")[:9]) if fraction else 0
    if not 0 <= unix_ns < END_OF_ROS_TIME:
        raise ValueError("a ROS stamp holds only dates from 1970 to January 2038.")
    return unix_ns


def _decimal(given: object) -> Decimal:
    try:
        value = Decimal(str(given))
    except InvalidOperation:
        raise ValueError("give a number, with a point for decimals.") from None
    if not value.is_finite():
        raise ValueError("give a finite number.")
    return value
