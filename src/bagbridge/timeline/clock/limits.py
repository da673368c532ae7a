"""Every threshold by which clocks are judged. A reading is what a clock shows, in nanoseconds."""

from bagbridge.support.units import END_OF_ROS_TIME, HOUR, MICROSECOND, MILLISECOND, SECOND

NO_READING = -1
MAX_READING = 2**62  # keeps every sum of times within int64
FIRST_REAL_DATE = 946_684_800 * SECOND  # 2000-01-01; a clock that shows less shows uptime
TAI_MINUS_UTC = 37 * SECOND

# A sensor's clock by itself
MIN_INTERVAL = 10 * MICROSECOND  # no sensor sends a stream's packets faster
MAX_REORDERING = 100 * MILLISECOND  # of one stream's packets on a network
MAX_JITTER = 500 * MILLISECOND  # a larger step between readings is a pause or a jump
MAX_LATENCY = 2 * SECOND  # from a measurement to its message, on one clock
MAX_SILENCE = 3 * SECOND  # a scan waits this long for the rest of its packets
MAX_DETOUR = 10 * SECOND  # a clock that is back on its old line within this was never set
MAX_PAUSE = HOUR  # a longer step forward is a clock being set, not a pause

# A sensor's clock against the host's
MIN_STEP = 50 * MILLISECOND  # a smaller change of the offset is network jitter
AGREEMENT = 200 * MILLISECOND  # two clocks this close have been synchronised
MAX_DRIFT = 0.012
MAX_SLEW = 0.02  # the most by which an interval between stamps differs from the sensor's


def is_real_date(unix_ns: int) -> bool:
    return FIRST_REAL_DATE <= unix_ns < END_OF_ROS_TIME
