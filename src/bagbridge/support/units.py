"""Constants of measure. Every time in bagbridge is an integer of nanoseconds."""

MICROSECOND = 1_000
MILLISECOND = 1_000_000
SECOND = 1_000_000_000
HOUR = 3600 * SECOND

END_OF_ROS_TIME = 2**31 * SECOND  # builtin_interfaces/Time holds its seconds in an int32

KIB = 2**10
MIB = 2**20

STANDARD_GRAVITY = 9.80665  # m/s²
