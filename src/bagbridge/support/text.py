"""Makes foreign text harmless, and numbers readable."""

import re
from collections.abc import Iterable
from datetime import datetime, timezone

from bagbridge.support.units import SECOND

MAX_SLIPS = 2


def decode_text(raw: bytes) -> str:
    """Read a NUL-padded field, as UTF-8 if it can be and else as Latin-1."""
    raw = raw.split(b"\0", 1)[0]
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def printable(text: object) -> str:
    """Escape whatever could move a terminal's cursor or break a line."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(text)
    )


def ros_name(text: str) -> str:
    """Reduce text to what may follow an underscore in a topic or frame name."""
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, or else all of them."""
    from difflib import get_close_matches

    known = list(known)
    nearest = get_close_matches(str(word), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."


def likely_meant(word: str, known: Iterable[str]) -> str | None:
    """Return the known word of which this is a slip of the keyboard. Another number is none."""
    from difflib import SequenceMatcher

    def bare(text: str) -> str:
        return re.sub(r"[\W_]", "", text.lower())

    def is_slip_of(other: str) -> bool:
        matcher = SequenceMatcher(None, bare(word), bare(other))
        edits = sum(
            max(j - i, n - m) for tag, i, j, m, n in matcher.get_opcodes() if tag != "equal"
        )
        has_same_digits = re.findall(r"\d", word) == re.findall(r"\d", other)
        return has_same_digits and edits <= MAX_SLIPS and matcher.ratio() >= 0.75

    return next((other for other in known if other != word and is_slip_of(other)), None)


def iso_time(unix_ns: int) -> str:
    seconds, nanoseconds = divmod(unix_ns, SECOND)
    moment = datetime.fromtimestamp(seconds, timezone.utc)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}".rstrip("0").rstrip(".") + "Z"


def byte_size(size: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size:.0f} B"
