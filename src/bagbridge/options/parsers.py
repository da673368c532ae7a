"""Turns what users type into values. Each parser raises ValueError with what it expects."""

import math
import os
import re
from collections.abc import Callable, Mapping
from datetime import datetime, timezone
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TypeVar

from bagbridge.support.text import suggestion
from bagbridge.support.units import END_OF_ROS_TIME, SECOND

T = TypeVar("T")

SIZE_PREFIXES = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
TIME_UNITS = {
    "h": "3600",
    "min": "60",
    "ms": "1e-3",
    "m": "60",
    "s": "1",
    "us": "1e-6",
    "ns": "1e-9",
}
TIME_TERM = rf"(\d+(?:\.\d*)?|\.\d+) ?({'|'.join(TIME_UNITS)}) ?"
DATE = re.compile(
    r"""(?P<year>\d{4}) (?P<dash>[-/.]?) (?P<month>\d\d) (?P=dash) (?P<day>\d\d)
    (?: [T_\ ]? (?P<hour>\d\d)
        (?: (?P<colon>[:.]?|-(?=\d\d-\d\d)) (?P<minute>\d\d)
            (?: (?P=colon) (?P<second>\d\d) (?: [.,] (?P<fraction>\d+) )? )? )?
        \ ? (?: Z | UTC | (?P<sign>\+|(?<![T_\ ]\d\d)-)
            (?P<zone_hours>\d\d) (?: :? (?P<zone_minutes>\d\d) )? )?
    )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# Digits that are more likely a date than a moment in 1970.
UNCLEAR_DATE = re.compile(
    r"""(19[7-9]|20[0-3])\d (\d{2,3})?  # 2024, 202405, 2024122
    | \d\d (0[1-9]|1[0-2]) (0[1-9]|[12]\d|3[01])  # 240501
    | (0[1-9]|[12]\d|3[01]){2} (19[7-9]|20[0-3])\d  # 01052024, 05312024""",
    re.VERBOSE,
)
DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second", "zone_hours", "zone_minutes")


def optional(parse: Callable[[Any], T]) -> Callable[[Any], T | None]:
    """Let an option be unset. ROS parameters have no None, so empty text counts too."""

    def parse_if_set(given: object) -> T | None:
        return None if given is None or (isinstance(given, str) and not given) else parse(given)

    return parse_if_set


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
    """Parse a length of time, such as 90, 1:30, 1m30s or 500ms, into exact nanoseconds."""

    def parse(given: object) -> int:
        value = _length_of_time(given)
        if not low <= float(value) <= high:
            raise ValueError(f"give seconds from {low:g} to {high:g}.")
        return round(value * SECOND)

    return parse


def by_input(parse: Callable[[Any], T]) -> Callable[[Any], dict[str, T]]:
    """Parse VALUE for every input and NAME=VALUE for some, into values by name or pattern."""

    def parse_all(given: object) -> dict[str, T]:
        if isinstance(given, Mapping):
            return {str(name): parse(value) for name, value in given.items()}
        items = given if isinstance(given, list | tuple) else [given]
        # A comma ends an entry only after a value, so a file's name may hold one.
        entries = (each for item in items for each in re.findall(r"[^=]*=[^,]*,?|.+", str(item)))
        pairs = (entry.rstrip(",").rpartition("=") for entry in entries)
        return {name.strip() or "*": parse(value.strip()) for name, _, value in pairs}

    return parse_all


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
    digits = re.fullmatch(r"(\d+)(\.\d*)?", text)
    # As Unix seconds, 20240501 would be a day in 1970, and 20240501123015 lies beyond ROS time.
    if digits and not (len(digits[1]) in (8, 12, 14) and digits[1].startswith(("19", "20"))):
        if isinstance(given, str) and UNCLEAR_DATE.fullmatch(text):
            raise ValueError(f"give a date such as 2024-05-01, or write {text}.0 for Unix seconds.")
        unix_ns = round(Decimal(text) * SECOND)
    else:
        unix_ns = _date(text)
    if not 0 <= unix_ns < END_OF_ROS_TIME:
        raise ValueError("a ROS stamp holds only dates from 1970 to January 2038.")
    return unix_ns


def _date(text: str) -> int:
    """Python's own parser takes different forms in each version, and misreads some."""
    advice = "give a date such as 2024-05-01T12:00:00Z, or Unix seconds."
    if not (match := DATE.fullmatch(text)):
        raise ValueError(advice)
    year, month, day, hour, minute, second, zone_hours, zone_minutes = (
        int(match[name] or 0) for name in DATE_FIELDS
    )
    if zone_hours > 14 or zone_minutes > 59:
        raise ValueError(advice)
    try:
        date = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
    except ValueError as error:
        raise ValueError(f"{error}; {advice}") from None
    zone_s = (3600 * zone_hours + 60 * zone_minutes) * (-1 if match["sign"] == "-" else 1)
    fraction_ns = int((match["fraction"] or "").ljust(9, "0")[:9])
    return (int(date.timestamp()) - zone_s) * SECOND + fraction_ns


def _length_of_time(given: object) -> Decimal:
    text = str(given).strip().lower()
    sign, unsigned = -1 if text.startswith("-") else 1, re.sub(r"^[-+]", "", text)
    if re.fullmatch(r"\d+(:[0-5]\d){1,2}(\.\d*)?", unsigned):
        parts = enumerate(reversed(unsigned.split(":")))
        return sign * sum((Decimal(part) * 60**place for place, part in parts), Decimal())
    if re.fullmatch(f"(?:{TIME_TERM})+", unsigned):
        terms = re.findall(TIME_TERM, unsigned)
        return sign * sum(
            (Decimal(number) * Decimal(TIME_UNITS[unit]) for number, unit in terms), Decimal()
        )
    try:
        return _decimal(given)
    except ValueError:
        raise ValueError(
            "give seconds with a point for decimals, or such as 1:30 or 500ms."
        ) from None


def _decimal(given: object) -> Decimal:
    try:
        value = Decimal(str(given))
    except InvalidOperation:
        raise ValueError("give a number, with a point for decimals.") from None
    if not value.is_finite():
        raise ValueError("give a finite number.")
    return value
