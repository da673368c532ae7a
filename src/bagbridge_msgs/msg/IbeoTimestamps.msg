# Every time that an ECU keeps for one GPS/IMU or odometry message, whose stamp this one shares.
# Times are as sent: Unix time, or uptime if that clock was never set. Zero means unknown.

std_msgs/Header header

uint16 data_type  # 0x9001 or 0x9002
uint8 device_id

builtin_interfaces/Time ecu_measured
builtin_interfaces/Time ecu_received
builtin_interfaces/Time device_time  # from the device's own message
builtin_interfaces/Time external_measured
builtin_interfaces/Time external_received
IbeoClock external_clock
