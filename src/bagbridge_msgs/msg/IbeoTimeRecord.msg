# Pairs of readings that tie an ECU's clock to an external one. The three arrays have one length.
# Times are as sent: Unix time, or uptime if that clock was never set. Zero means unknown.

uint8 FIX_NOT_SEEN=0
uint8 FIX_NONE=1
uint8 FIX_2D=2
uint8 FIX_3D=3

std_msgs/Header header

uint8 device_id
IbeoClock external_clock
IbeoClock internal_clock
builtin_interfaces/Time[] external_times
builtin_interfaces/Time[] internal_times
uint8[] fix_modes  # FIX_*
