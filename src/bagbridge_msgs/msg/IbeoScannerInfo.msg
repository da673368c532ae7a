# One scanner's part in a scan. What the source does not tell is NaN in a float, and zero in a time.

uint8 TYPE_UNKNOWN=255

uint8 MIRROR_FRONT=0  # the lower layers of an 8-layer sensor
uint8 MIRROR_REAR=1   # its upper layers
uint8 MIRROR_UNKNOWN=255

uint32 STATUS_MOTOR_ON=1
uint32 STATUS_LASER_ON=2
uint32 STATUS_INTERNAL_FEEDBACK=4
uint32 STATUS_FREQUENCY_REACHED=8
uint32 STATUS_EXTERNAL_SYNC_SIGNAL=16
uint32 STATUS_IN_SYNC=32
uint32 STATUS_SYNC_MASTER=64
uint32 STATUS_ECHO_WIDTH_COMPENSATION=256
uint32 STATUS_SYSTEM_COMPENSATION=512
uint32 STATUS_START_PULSE_COMPENSATION=1024
uint32 STATUS_UPSIDE_DOWN=32768

uint16 scan_number  # the scanner's own
uint8 device_id
uint8 scanner_type  # as sent: 6 is a LUX
uint8 mirror_side   # MIRROR_*
uint32 status       # STATUS_*, and any other bits that were sent
uint32 flags        # as in IbeoScanInfo

float32 start_angle  # rad from the scanner's x towards its y
float32 end_angle
float32 frequency    # Hz; for 0x2202, from the scan's angle and duration
float32 resolution   # rad, in the finest sector; for 0x2202, the least step between two shots
float32 beam_tilt    # rad
float32 sync_phase   # s between the sync signal and the mirror's passing the sync angle

float32 start_offset  # s from the stamp to this scanner's first measurement
float32 end_offset    # and to its last
builtin_interfaces/Time device_start_time  # the same two on the scanner's own clock
builtin_interfaces/Time device_end_time

# Each resolution holds from its angle to the next one. Unused sectors are NaN.
float32[8] sector_start_angles  # rad
float32[8] sector_resolutions   # rad
