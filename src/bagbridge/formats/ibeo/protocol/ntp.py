"""NTP64: seconds since 1900 in the upper half, and a binary fraction in the lower."""

from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import FIRST_REAL_DATE

UNIX_EPOCH = 2_208_988_800 * SECOND
ONE_SECOND = 2**32
INVALID = 0xFFFFFFFF << 32  # and anything above it
NO_READING = -1


def reading(ntp: int) -> int:
    """Return Unix nanoseconds, or the uptime that a clock shows until it is set."""
    if not 0 < ntp < INVALID:
        return NO_READING
    since_1900 = (ntp * SECOND + 2**31) >> 32
    # The remainder keeps a date before 1970 from passing for one after 2000.
    return since_1900 - UNIX_EPOCH if since_1900 >= UNIX_EPOCH else since_1900 % FIRST_REAL_DATE


def from_unix(unix_ns: int) -> int:
    return (((unix_ns + UNIX_EPOCH) << 32) + SECOND // 2) // SECOND % 2**64
