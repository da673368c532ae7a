"""The date of a log that holds none: from its file's name, or else its modification time."""

import re
from datetime import datetime, timezone

from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import is_real_date

# As Livox Viewer, tcpdump -G, VeloView and `bagbridge record` write it, with or without the time.
DATE_IN_NAME = re.compile(
    r"""(?<!\d) (20\d\d) ([-_.]?) (\d\d) \2 (\d\d)
    (?: (?: [-_T\ ]{0,3} | \ at\  ) (?! 20\d\d [-_.] \d\d [-_.] \d\d )  # but no second date
        ([01]\d|2[0-3]) ([-_.:h]?) ([0-5]\d) (?: (?:\6|m) ([0-5]\d) (?:\d{3})? )? )?
    (?!\d)""",
    re.VERBOSE,
)


def date_in_name(name: str) -> tuple[int, bool] | None:
    """Return the date as Unix nanoseconds, read as UTC, and whether it has a time of day."""
    for match in DATE_IN_NAME.finditer(name):
        year, month, day, hour, minute, second = (int(match[n] or 0) for n in (1, 3, 4, 5, 7, 8))
        try:
            date = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
        except ValueError:
            continue
        if is_real_date(unix_ns := int(date.timestamp()) * SECOND):
            return unix_ns, match[5] is not None
    return None
