"""Every value that ibeo's own SDK was given is read back from the files that it wrote."""

import json
import re

import numpy as np
import pytest

from bagbridge.formats.ibeo.protocol import commands
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.framing import Framer
from bagbridge.formats.ibeo.records.decoding import decode
from bagbridge.formats.ibeo.records.objects import gather
from support import outside_file

# The SDK's name for a field, and ours. The first that the record has is taken.
RENAMED = """
    timestamp:time start_ntp:time end_ntp:end_time scanner_status:status
    sync_phase_offset:sync_phase
    angle_ticks_per_rotation:ticks_per_turn start_angle_ticks:start_ticks end_angle_ticks:end_ticks
    mounting_pos_yaw_angle_ticks:yaw_ticks mounting_pos_pitch_angle_ticks:pitch_ticks
    mounting_pos_roll_angle_ticks:roll_ticks mounting_pos_cm_x:x_cm mounting_pos_cm_y:y_cm
    mounting_pos_cm_z:z_cm angle:ticks distance:range_cm epw:echo_width_cm epw:echo_width
    scan_start_timestamp:time relative_timestamp:time_offset_ms ref_point:reference_point_cm
    ref_point_sigma:reference_point_sigma_cm closest_point:closest_point_cm
    bounding_box_center:bounding_box_center_cm object_box_center:box_center_cm
    object_box_orientation:yaw_steps abs_velocity:absolute_velocity_cm
    rel_velocity:relative_velocity_cm class:lux_class class_age:class_age_scans
    class_age:class_age_ms contour_count_on_wire:contour_count error_flags:errors
    longitudinal_velocity:speed_steps longitudinal_velocity:speed
    steering_wheel_angle:steering_wheel_angle_steps wheel_angle:front_wheel_angle_steps
    cross_acceleration:lateral_acceleration_steps cross_acceleration:lateral_acceleration
    x_pos:x_steps y_pos:y_steps course_angle:course_steps course_angle:course course_angle:yaw
    course_angle_sigma:course_sigma course_angle_sigma:yaw_sigma time_diff:delta_time_steps
    x_diff:delta_x_steps y_diff:delta_y_steps yaw:delta_heading_steps calculation_method:method
    current_yaw_rate:yaw_rate_steps scan_start_time:start_time scan_start_time:time
    end_time_offset:duration_us scanner_infos:scanners scan_end_time:end_time
    scan_start_time_from_device:device_start_time scan_end_time_from_device:device_end_time
    scan_frequency:frequency scan_flags:flags yaw_angle:yaw pitch_angle:pitch roll_angle:roll
    offset_x:x offset_y:y offset_z:z pos_x:x pos_y:y pos_z:z device_id:device time_offset:time_us
    segment_id:segment hidden_status_age:prediction_age class:classification
    object_box_center:box_center object_box_sigma:box_center_sigma object_box_size:box_size
    object_box_orientation:yaw object_box_orientation_sigma:yaw_sigma
    rel_velocity:relative_velocity rel_velocity_sigma:relative_velocity_sigma
    abs_velocity:absolute_velocity abs_velocity_sigma:absolute_velocity_sigma
    num_contour_points:contour_count index_of_closed_point:closest_index object_id:id
    object_age:age object_pred_age:prediction_age obj_box_center:box_center
    obj_box_center_sigma:box_center_sigma obj_box_size:box_size obj_box_orientation:yaw
    obj_box_orientation_sigma:yaw_sigma idx_of_closest_point:closest_index
    ref_point_location:reference_point_location ref_point_coords:reference_point
    ref_point_coords_sigma:reference_point_sigma obj_priority:priority obj_ext_measurement:existence
    ref_point_pos_corr_coeffs:reference_point_correlation object_list_id:list_id
    device_interface_version:interface_version classification_quality:class_certainty
    classification_age:class_age_ms obj_box_size_sigma:box_size_sigma object_height:height
    object_height_sigma:height_sigma longitudinal_acceleration:acceleration
    longitudinal_acceleration_sigma:acceleration_sigma closest_contour_point_index:closest_index
    reference_point_coord:reference_point reference_point_coord_sigma:reference_point_sigma
    reference_point_position_corr_coeff:reference_point_correlation object_priority:priority
    object_existence_meas:existence object_box_height_offset:height_offset_4cm
    object_box_height_offset_sigma:height_offset_sigma_cm microseconds:uptime_us list_name:name
    group_name:group blind_prediction_age:prediction_age vehicle_width:width
    min_turning_circle:turning_circle vehicle_front_to_front_axle:front_overhang
    front_axle_to_rear_axle:wheel_base rear_axle_to_vehicle_rear:rear_overhang
    altitude:origin_altitude altitude_sigma:origin_altitude_sigma latitude:origin_latitude
    latitude_sigma:origin_latitude_sigma longitude:origin_longitude
    longitude_sigma:origin_longitude_sigma x_position:x x_position_sigma:x_sigma y_position:y
    y_position_sigma:y_sigma z_position:z z_position_sigma:z_sigma heading_angle:heading
    heading_angle_sigma:heading_sigma vehicle_pitch_angle:pitch vehicle_roll_angle:roll
    vehicle_pitch_angle_sigma:pitch_sigma vehicle_roll_angle_sigma:roll_sigma
    vehicle_velocity:speed vehicle_velocity_sigma:speed_sigma steer_angle:front_wheel_angle
    cross_acceleration_sigma:lateral_acceleration_sigma us_since_startup:uptime_us
    altitude_msl:altitude altitude_mslsigma:altitude_sigma yaw_angle_sigma:yaw_sigma
    pitch_angle_sigma:pitch_sigma roll_angle_sigma:roll_sigma h_opening_angle:horizontal_angle
    v_opening_angle:vertical_angle msg_type:type can_id:id message:text
    cross_acceleration:acceleration_y cross_acceleration_sigma:acceleration_y_sigma
    longitudinal_acceleration:acceleration_x longitudinal_acceleration_sigma:acceleration_x_sigma
    vertical_acceleration:acceleration_z vertical_acceleration_sigma:acceleration_z_sigma
    velocity_xsigma:velocity_x_sigma velocity_ysigma:velocity_y_sigma
    velocity_zsigma:velocity_z_sigma gps_status:receiver_status no_of_satellites:satellites
    gps_dilution_of_precision_x:dop_x gps_dilution_of_precision_y:dop_y
    gps_dilution_of_precision_z:dop_z gps_dilution_of_precision_vertical:dop_vertical
    gps_dilution_of_precision_position:dop_position ins_quality:quality measurement_time_ecu:time
    received_time_ecu:received_time raw_device_time:device_time measurement_time:external_time
    received_time_external:external_received_time steering_angle:front_wheel_angle
    steering_wheel_angle_velocity:steering_wheel_rate veh_velocity:speed veh_yaw_rate:yaw_rate
    veh_acceleration:longitudinal_acceleration ref_obj_list_id:reference_list_id
    ref_dev_type:reference_device_type ref_dev_interface_version:reference_interface_version
    dut_obj_list_id:tested_list_id dut_dev_type:tested_device_type ref_obj_id:reference_id
    dut_dev_interface_version:tested_interface_version dut_obj_id:tested_id timestamp_first:first
    timestamp_last:last message_id:can_id state_information:details update_missing_ms:updated_ms
    type:device_type type_information:model last_update_timestamp_ms:updated_ms
    current_cpu_usage:cpu_percent current_ram_usage:ram_percent current_hdd_usage:disk_percent
    hdd_warning_level_percent:warning_percent hdd_error_level_percent:error_percent
    type:point_type point:position size_of_this_frame:size size_of_next_frame:next_size
    creation_time:time app_base_config:configuration software_type:software version_number:version
    extra_string:build next_lane_id:next_index prev_lane_id:previous_index left_lane_id:left_index
    right_lane_id:right_index lane_segments:segments marking_left:left_marking
    marking_right:right_marking boundary_left:left_border boundary_right:right_border
    prev_id:previous_id next_in_new_seg:next_is_in_new_section course_angle:course_deg
    prev_in_new_seg:previous_is_in_new_section line_offset_left:left_offset
    line_offset_right:right_offset firmware_version:firmware fpga_version:fpga
    temperature:raw_temperature serial_number0:serial_0 serial_number1:serial_1
"""
# Values that the SDK names one by one, and we keep as an array.
SPLIT = {
    "bounding_box_yx_cm": "bounding_box_width bounding_box_length",
    "box_size_cm": "object_box_size_x object_box_size_y",
    "velocity_sigma_cm": "abs_vel_sigma_x abs_vel_sigma_y",
    "steering_coefficients": " ".join(f"steer_ratio_coeff{n}" for n in range(4)),
    "wheel_speeds": "wheel_speed_fl wheel_speed_fr wheel_speed_rl wheel_speed_rr",
}


def vectors(name):
    data = outside_file(f"ibeo/{name}.idc").read_bytes()
    framer = Framer(lambda *loss: pytest.fail(str(loss)))
    entries = json.loads(outside_file(f"ibeo/{name}.json").read_text())
    return list(zip(framer.feed(data) + framer.finish(), entries, strict=True))


def plain(value):
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [plain(dict(zip(value.dtype.names, row, strict=True))) for row in value.tolist()]
    if isinstance(value, dict):
        fields = {name: plain(item) for name, item in value.items()}
        for ours in SPLIT.keys() & fields.keys():
            fields.update(zip(SPLIT[ours].split(), fields[ours], strict=True))
        return fields
    if isinstance(value, list):
        return [plain(item._asdict() if hasattr(item, "_asdict") else item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def regroup_lists(ours):
    for number, each in enumerate(ours.get("objects", ())):
        start = sum(ours["contour_counts"][:number])
        each["contour_points"] = ours["contours"][start:][: ours["contour_counts"][number]]
        each["properties"] = ours["properties"].get(number, [])
    for point in ours.get("points", ()):
        if "layer_and_echo" in point:
            point["echo"], point["layer"] = divmod(point["layer_and_echo"], 16)
    for scanner in ours.get("scanners", ()):
        pairs = np.reshape(scanner["resolutions"], (8, 2)).tolist()
        scanner["resolutions"] = [{"resolution_start_angle": a, "resolution": r} for a, r in pairs]


def shaped_like_the_sdk(fields, expected):
    if "starts" in fields:
        names = ("objects", "contour_counts", "contours")
        fields = fields | dict(zip(names, gather([fields]), strict=True))
        del fields["data"]
    ours = plain(fields)
    regroup_lists(ours)
    if "data" in ours:
        ours |= {"data_hex": ours["data"].hex(), "length": len(ours["data"]), "mounting": ours}
        ours["has_timestamp"] = "time" in ours
    if "clock_id" in ours:
        ours["timestamp"] = ours | {
            "received_time": ours["external_received_time"],
            "clock_type": ours,
        }
        ours["timestamp"]["received_time_ecu"] = ours["received_time"]
    for side in {"external", "internal"} if "fix_modes" in ours else ():
        ours[f"{side}_clock"] = {"clock_id": ours[f"{side}_id"], "clock_name": ours[f"{side}_name"]}
    for lane in ours.get("lanes", ()):
        links = {"next_id": lane["next_section_id"], "prev_id": lane["previous_section_id"]}
        own = lane | {"id": lane["index"], "lane_id": lane["id"]}
        way = {"id": lane["way_id"], "national_id": lane["way_number"], "type": lane["way_type"]}
        section = {"id": lane["section_id"], "lanes": [own], **links}
        ours["carriage_ways"] = [way | {"segments": [section]}]
    if "ranges" in ours:
        ours["ranges"] = ",".join(f"{first:#x}-{last:#x}" for first, last in ours["ranges"])
    if "firmware" in ours:
        words = commands.describe_status(fields)
        assert words["temperature_celsius"] == pytest.approx(
            expected.pop("temperature_celsius"), abs=0.01
        )
        for date in ("fpga_date", "firmware_date"):
            ours[date] = re.sub(r"-(..)-", r" \1", words[date]).replace(":", "")
    return ours


def compare(expected, ours, where):
    """Return how many values were compared."""
    if isinstance(expected, dict) and expected.keys() == {"sec", "frac"}:
        expected = expected["sec"] << 32 | expected["frac"]
    if isinstance(expected, list):
        return sum(compare(*pair, where) for pair in zip(expected, ours, strict=True))
    if not isinstance(expected, dict):
        assert ours == expected, where
        return 1
    compared = 0
    for theirs, value in expected.items():
        name = re.sub(r"_?in_(rad|meter|deg)\w*", "", theirs)
        candidates = [name, *re.findall(rf"\b{name}:(\w+)", RENAMED)]
        found = next((each for each in candidates if each in ours), None)
        assert found, f"{where}: nothing stands for {theirs}"
        compared += compare(value, ours[found], f"{where}.{theirs}")
    return compared


@pytest.mark.parametrize(("name", "least"), [("sdk6-all-types", 1200), ("sdk6-commands", 15)])
def test_every_field_is_read_as_the_sdk_wrote_it(name, least):
    compared = 0
    for frame, entry in vectors(name):
        header = (frame.data_type, frame.offset, len(frame.payload), frame.device_id)
        keys = ("file_offset", "payload_size", "device_id")
        assert header == (int(entry["data_type"], 16), *(entry[key] for key in keys))
        compare(entry["header_time"], frame.ntp, "header")
        assert frame.payload.hex() == entry.get("payload_hex", frame.payload.hex())
        expected = entry.get("fields", {})
        compared += compare(
            expected, shaped_like_the_sdk(decode(frame), expected), entry["data_type"]
        )
    assert compared >= least


def test_the_index_points_at_the_scans():
    frames = [frame for frame, _ in vectors("sdk6-all-types")]
    index = decode(frames[-2])
    scans = [frame.offset for frame in frames if frame.data_type in (0x2205, 0x2209)]
    assert index["entries"]["offset"].tolist() == scans
    assert index["entries"]["time_ms"].tolist() == [625, 750]


def test_our_commands_and_replies_are_the_sdks_bytes():
    status = (
        0x2608,
        0x9604,
        43,
        434,
        0x0740,
        123,
        0,
        0x2012,
        0x1130,
        0x0945,
        0x2015,
        0x0114,
        0x1332,
    )
    ours = [
        commands.command_payload(Command.SET_PARAMETER, 0x1000, 0xC0A800C8),
        commands.command_payload(Command.GET_PARAMETER, 0x1102),
        commands.command_payload(Command.SET_TIME, 0xDCD7E0C0, 0x12345678),
        commands.filter_payload([(0x2202, 0x220F), (0x2280, 0x2281)]),
        commands.reply_payload(Command.GET_STATUS, *status),
        commands.reply_payload(Command.GET_PARAMETER, 0x1102, 3200),
        commands.reply_payload(Command.SET_FILTER),
    ]
    frames = [frame for frame, _ in vectors("sdk6-commands")]
    assert ours == [bytes(frame.payload) for frame in frames[:7]]
    assert frames[0].packed() == outside_file("ibeo/sdk6-commands.idc").read_bytes()[:34]
