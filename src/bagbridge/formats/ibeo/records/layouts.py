"""The records of interface specification 1.48, as ibeo's own software lays them out.

A field is `name:type`, with an optional `*count`; `-n` skips n reserved bytes. Times are NTP64.
Where a field has the name of one in our messages, it also has its unit.
"""

from typing import Any

import numpy as np

from bagbridge.support.arrays import DType


def _layout(byte_order: str, text: str) -> DType:
    names, formats, offsets, size = [], [], [], 0
    for word in text.split():
        if word.startswith("-"):
            size += int(word[1:])
            continue
        name, _, code = word.partition(":")
        code, _, count = code.partition("*")
        field = np.dtype((byte_order + code, (int(count),) if count else ()))
        names.append(name)
        formats.append(field)
        offsets.append(size)
        size += field.itemsize
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def offset_of(layout: DType, name: str) -> int:
    fields: Any = layout.fields
    return int(fields[name][1])


def _big(text: str) -> DType:
    return _layout(">", text)


def _little(text: str) -> DType:
    return _layout("<", text)


def _with_sigmas(code: str, names: str) -> str:
    return " ".join(f"{name}:{code} {name}_sigma:{code}" for name in names.split())


_POSE = "yaw:f4 pitch:f4 roll:f4 x:f4 y:f4 z:f4"
_TIMES = """time:u8 received_time:u8 device_time:u8 external_time:u8 external_received_time:u8
    clock_id:u1 clock_name:u1"""

# Scans
FUSED, REAR_MIRROR, VEHICLE_FRAME = 0x200, 0x400, 0x800  # in their flags
UPSIDE_DOWN = 0x8000  # in their status
LUX_SCAN = _little("""scan_number:u2 status:u2 sync_phase:u2 time:u8 end_time:u8 ticks_per_turn:u2
    start_ticks:i2 end_ticks:i2 count:u2 yaw_ticks:i2 pitch_ticks:i2 roll_ticks:i2
    x_cm:i2 y_cm:i2 z_cm:i2 flags:u2""")
LUX_POINT = _little("layer_and_echo:u1 flags:u1 ticks:i2 range_cm:u2 echo_width_cm:u2 -2")
ECU_SCAN = _big("time:u8 duration_us:u4 flags:u4 scan_number:u2 count:u2 scanner_count:u1 -3")
ECU_LARGE_SCAN = _big("time:u8 duration_us:u4 flags:u4 scan_number:u2 count:u4 scanner_count:u1 -3")
_SCANNER = "device_id:u1 scanner_type:u1 scan_number:u2 status:u4 start_angle:f4 end_angle:f4"
OLD_SCANNER = _big(f"{_SCANNER} {_POSE}")
SCANNER = _big(f"""{_SCANNER} start_time:u8 end_time:u8 device_start_time:u8 device_end_time:u8
    frequency:f4 beam_tilt:f4 flags:u4 {_POSE} resolutions:f4*16""")
ECU_POINT = _big(
    "x:f4 y:f4 z:f4 echo_width:f4 device:u1 layer:u1 echo:u1 -1 time_us:u4 flags:u2 segment:u2"
)

# Objects. A contour follows each, and a property list follows that of a REFERENCE_OBJECT.
LUX_OBJECT_LIST = _little("time:u8 count:u2")
LUX_OBJECT = _little("""id:u2 age:u2 prediction_age:u2 time_offset_ms:u2
    reference_point_cm:i2*2 reference_point_sigma_cm:u2*2 closest_point_cm:i2*2
    bounding_box_center_cm:i2*2 bounding_box_yx_cm:u2*2 box_center_cm:i2*2 box_size_cm:u2*2
    yaw_steps:i2 absolute_velocity_cm:i2*2 velocity_sigma_cm:u2*2 relative_velocity_cm:i2*2
    lux_class:u1 -1 class_age_scans:u2 class_certainty:u2 contour_count:u2""")
_CLASS = "age:u4 time:u8 prediction_age:u2 classification:u1 class_certainty:u1"
_VELOCITIES = _with_sigmas("f4*2", "relative_velocity absolute_velocity")
_BOX = f"""box_center:f4*2 box_center_sigma:f4*2 box_size:f4*2 -8 yaw:f4 yaw_sigma:f4
    {_VELOCITIES} -18 contour_count:u1 closest_index:u1"""
_REFERENCE_POINT = """reference_point_location:u2 reference_point:f4*2 reference_point_sigma:f4*2
    reference_point_correlation:f4"""
ECU_OBJECT_LIST = _big("time:u8 count:u2")
OLD_ECU_OBJECT = _big(
    f"id:u2 -2 {_CLASS} class_age_scans:u4 bounding_box_center:f4*2 bounding_box_size:f4*2 {_BOX}"
)
ECU_OBJECT = _big(f"""id:u2 flags:u2 {_CLASS} class_age_ms:u4 -16 {_BOX} {_REFERENCE_POINT} -8
    priority:u2 existence:f4""")
REFERENCE_OBJECT_LIST = _big(
    "time:u8 list_id:u1 device_type:u1 interface_version:u2 flags:u1 -1 count:u2"
)
REFERENCE_OBJECT = _big(f"""id:u4 flags:u2 {_CLASS} class_age_ms:u4
    box_size:f4*2 box_size_sigma:f4*2 yaw:f4 yaw_sigma:f4 {_VELOCITIES} height:f4 height_sigma:f4
    motion_reference_point:f4*2 motion_reference_point_sigma:f4*2
    {_with_sigmas("f4", "acceleration yaw_rate")} contour_count:u1 closest_index:u1
    {_REFERENCE_POINT} center_of_gravity:f4*2 priority:u2 existence:f4
    height_offset_4cm:i1 height_offset_sigma_cm:u1 -2""")
ASSOCIATION_LIST = _big("""reference_list_id:u1 reference_device_type:u1
    reference_interface_version:u2 tested_list_id:u1 tested_device_type:u1
    tested_interface_version:u2 count:u4 -8""")
ASSOCIATION = _big("reference_id:u4 tested_id:u4 first:u8 last:u8 certainty:f4")

# The vehicle. Fields that end in `_steps` are scaled in vehicle.py.
LUX_STATE = _little("""time:u8 scan_number:u2 errors:u2 speed_steps:i2
    steering_wheel_angle_steps:i2 front_wheel_angle_steps:i2 lateral_acceleration_steps:i2
    x_steps:i4 y_steps:i4 course_steps:i2 delta_time_steps:u2 delta_x_steps:i2 delta_y_steps:i2
    delta_heading_steps:i2 method:u2 yaw_rate_steps:i2 -4""")
_CHASSIS = """width:f4 turning_circle:f4 front_overhang:f4 wheel_base:f4 rear_overhang:f4
    rear_axle_to_origin:f4 steering_coefficients:f4*4"""
_ECU_STATE = f"""uptime_us:u4 time:u8 x_steps:i4 y_steps:i4 course:f4 speed:f4 yaw_rate:f4
    steering_wheel_angle:f4 lateral_acceleration:f4 front_wheel_angle:f4 prediction_age:u2
    {_CHASSIS}"""
OLD_ECU_STATE = _big(_ECU_STATE)
ECU_STATE = _big(f"{_ECU_STATE} longitudinal_acceleration:f4")
SPATIAL_STATE = _big(f"""uptime_us:u4 time:u8 sources:u2 prediction_age:u2
    origin_latitude:f8 origin_latitude_sigma:f4 origin_longitude:f8 origin_longitude_sigma:f4
    origin_altitude:f4 origin_altitude_sigma:f4 x:f8 x_sigma:f4 y:f8 y_sigma:f4 z:f4 z_sigma:f4
    xy_correlation:f4 xz_correlation:f4 yz_correlation:f4
    {_with_sigmas("f4", "course heading pitch roll speed yaw_rate")}
    {_with_sigmas("f4", "longitudinal_acceleration lateral_acceleration")}
    front_wheel_angle:f4 steering_wheel_angle:f4 {_CHASSIS}""")
_ODOMETRY = f"""front_wheel_angle:f8 steering_wheel_angle:f8 steering_wheel_rate:f8
    wheel_speeds:f8*4 wheel_circumference:f8 speed:f8 longitudinal_acceleration:f8 yaw_rate:f8
    {_TIMES}"""
OLD_ODOMETRY = _big(f"{_ODOMETRY} -16")
ODOMETRY = _big(f"{_ODOMETRY} wheel_base:f4 -16")

# Positions. Angles are radians, and course and yaw count from north towards west.
GPS = _big(f"""uptime_us:u4 time:u8 device_id:u1 latitude:f8 longitude:f8 altitude:f8
    latitude_sigma:f8 longitude_sigma:f8 altitude_sigma:f8
    {_with_sigmas("f8", "course yaw pitch roll")} source:u2""")
GPS_IMU = _big(f"""{_with_sigmas("f8", "latitude longitude altitude course yaw pitch roll")}
    {_with_sigmas("f8", "acceleration_y acceleration_x acceleration_z")}
    {_with_sigmas("f8", "velocity_north velocity_west velocity_up")}
    {_with_sigmas("f8", "velocity_x velocity_y velocity_z roll_rate yaw_rate pitch_rate")}
    receiver_status:f8 satellites:u1 dop_x:f8 dop_y:f8 dop_z:f8 dop_vertical:f8 dop_position:f8
    {_TIMES} source:u1 quality:u1 -16""")
TIME_RECORD = _big("external_id:u1 external_name:u1 internal_id:u1 internal_name:u1 count:u4")

# Scenery
PLANE = _big("""kind:u2 point_type:u2 longitude:f8 latitude:f8 altitude:f4 yaw:f4 pitch:f4 roll:f4
    -8 count:u4""")
PLANE_POINTS = [
    _big(f"position:f4*3 {extra}")
    for extra in (
        "",
        "echo_width:f4",
        "flags:u4",
        "echo_width:f4 flags:u4",
        "echo_width:f4 flags:u4 colour:u1*3",
    )
]
WAY_LIST = _big("count:u8")
WAY = _big("way_id:u8 way_number:u2 way_type:u1 count:u8")
WAY_SECTION = _big("section_id:u8 count:u1 next_section_id:u8 previous_section_id:u8")
LANE = _big("""index:u1 id:u8 type:u1 next_index:u1 previous_index:u1 left_index:u1 right_index:u1
    count:u8""")
LANE_SEGMENT = _big("""id:u8 next_id:u8 previous_id:u8 left_id:u8 right_id:u8
    left_marking:u1 right_marking:u1 left_border:u1 right_border:u1
    next_is_in_new_section:u1 previous_is_in_new_section:u1 longitude:f8 latitude:f8 course_deg:f8
    left_offset:f4*2 right_offset:f4*2""")

# Health. The state's details take one byte from ibeo's software, and two in the specification.
CAN_STATUS = _big("device_id:u1 can_id:u4 state:u1")
DEVICE_STATUS = _big("device_id:u1 device_type:u1 model:u1 state:u1")
SYSTEM_STATUS = _big("""updated_ms:u8 state:u1 details:u1 cpu_percent:u1 ram_percent:u1
    disk_percent:u1 warning_percent:u1 error_percent:u1""")

# The rest
IMAGE = _big(f"""format:u2 uptime_us:u4 time:u8 device_id:u1 {_POSE}
    horizontal_angle:f8 vertical_angle:f8 width:u2 height:u2 size:u4""")
DEVICE_TIME = _big("uptime_us:u4 time:u8")
FRAME_END = _big("frame_id:u4 size:u4 next_size:u4 time:u8 -12")
FRAME_INDEX = _big("major:u1 minor:u1 -17 count:u8 last_ms:u8 starts_frame:u1 trigger_count:u2")
FRAME_INDEX_BYTES = 128
FRAME_TRIGGER = _big("data_type:u2 device_id:u1")
FRAME_ENTRY = _big("offset:u8 time_ms:u8 device_id:u1")
META_ELEMENT = _big("type:u2 time:u8 size:u4")
