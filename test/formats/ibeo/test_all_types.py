"""What becomes of the SDK's files and of a real scan, as read from the bag."""

import math

import numpy as np
import pytest

import bagbridge
from bagbridge.messages.types import deserialize, serialize
from support import (
    SECOND,
    cli,
    json_lines,
    metadata,
    outside_file,
    points,
    read_bag,
    stamp_ns,
    transforms,
    xyz,
)

approx = pytest.approx


@pytest.fixture(scope="module")
def bag_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ibeo") / "bag"
    (summary,) = bagbridge.convert(outside_file("ibeo/sdk6-all-types.idc"), folder)
    assert summary.exit_code == 0
    return folder


@pytest.fixture(scope="module")
def bag(bag_folder):
    return read_bag(bag_folder)


def pair(vector):
    return vector.x, vector.y


def yaw_of(rotation):
    x, y, z, w = (getattr(rotation, axis) for axis in "xyzw")
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def test_bytes_that_we_lay_out_ourselves_are_those_of_a_general_serialiser(bag):
    for stored in (each for topic in bag.values() for each in topic):
        assert bytes(serialize(deserialize(stored.data, stored.msgtype))) == stored.data


def test_every_frame_hangs_in_one_tree_with_one_parent(bag):
    parents = {}
    for stored in bag["/tf"] + bag["/tf_static"]:
        for child, (parent, *_) in transforms(stored).items():
            assert parents.setdefault(child, parent) == parent
    headers = [getattr(s.msg, "header", None) for topic in bag.values() for s in topic]
    for frame in {header.frame_id for header in headers if header} - {""}:
        chain = [frame]
        while chain[-1] in parents:
            chain.append(parents[chain[-1]])
        assert chain[-1] == "odom", chain


def test_lux_objects_are_in_si_units_and_mark_what_they_lack(bag):
    first, second, _ = bag["/ibeo/objects"][0].msg.objects
    assert (first.id, first.age, first.classification, first.class_age_scans) == (314, 321, 5, 482)
    assert pair(first.bounding_box_size) == approx((4.05, 3.98))
    assert pair(first.box_size) == approx((4.26, 4.33))
    assert first.yaw == approx(-math.pi / 4)
    assert pair(first.absolute_velocity_sigma) == approx((4.54, 4.61))
    assert pair(first.contour[2]) == approx((-4.55, 4.6))
    assert math.isnan(first.height)
    assert first.flags == first.priority == 2**32 - 1
    assert math.isnan(second.absolute_velocity.x)
    assert pair(second.relative_velocity_sigma) == approx((6.64, 6.71))
    assert [pair(point) for point in second.contour] == [approx((-5.85, 5.9))]


def test_ecu_objects_have_motion_class_and_closest_point(bag):
    objects = bag["/ibeo/objects_2280_1"][0].msg.objects
    assert [each.motion for each in objects] == [3, 2, 4]
    assert [each.classification for each in objects] == [5, 12, 3]
    assert objects[0].class_age == approx(77.063)
    assert objects[0].time_offset == approx((17171208 - 16974597) / 2**32)
    assert pair(objects[2].closest_point) == (1.5234375, 1.5390625)
    assert math.isnan(objects[1].closest_point.x)


def test_reference_objects_get_a_centre_and_keep_their_properties(bag):
    array = bag["/ibeo/reference_objects"][0].msg
    first, second = array.objects
    assert (array.is_reference, array.list_id, array.interface_version) == (True, 4, 4321)
    half, yaw = -0.1484375 / 2, 0.2109375  # the reference point is the middle of the rear
    centre = (-0.5234375 + half * math.cos(yaw), 0.5390625 + half * math.sin(yaw))
    assert pair(first.box_center) == approx(centre)
    assert first.height_offset == approx(-1.76)
    values = {each.key: (each.number, each.text) for each in first.properties}
    assert (values[1], values[600][1]) == ((12.625, ""), "hello ibeo")
    assert values[906] == (-1234567890123, "-1234567890123")
    assert math.isnan(second.box_center.x)
    assert len(bag["/ibeo/measurements"][0].msg.measurements) == 14


def test_flags_mean_the_same_in_every_scan(bag):
    assert points(bag["/ibeo/points"][0].msg)["flags"].tolist() == [0x1000, 4, 1, 2]
    fused = bag["/ibeo/points_2209_1"][0].msg
    assert fused.header.frame_id == "base_link"
    assert points(fused)["flags"].tolist() == [1, 136, 4100]
    assert points(fused)["time"] == approx([321e-6, 1321e-6, 2321e-6])
    assert points(fused)["device"].tolist() == [1, 2, 1]


def test_positions_are_degrees_and_angles_count_from_east(bag):
    fix = bag["/ibeo/fix"][0].msg
    assert (fix.latitude, fix.longitude) == approx((math.degrees(0.9375), math.degrees(0.171875)))
    assert fix.status.status == 2
    assert fix.position_covariance[::4] == approx([0.078125**2, 0.0625**2, 0.109375**2])
    assert yaw_of(bag["/ibeo/imu"][0].msg.orientation) == approx(0.15625 + math.pi / 2)
    assert bag["/ibeo/imu"][0].msg.linear_acceleration_covariance[0] == -1
    imu, velocity = bag["/ibeo/imu_9001_1"][0].msg, bag["/ibeo/vel_9001_1"][0].msg.twist.linear
    assert pair(imu.linear_acceleration) == approx((-0.234375, 0.203125))
    assert (imu.angular_velocity.y, imu.angular_velocity.z) == approx((0.546875, -0.515625))
    assert pair(velocity) == approx((0.328125, 0.296875))
    assert bag["/ibeo/gps_status_9001_1"][0].msg.satellites == 40


def test_vehicle_states_are_scaled(bag):
    lux, ecu = bag["/ibeo/vehicle_state"][0].msg, bag["/ibeo/vehicle_state_2807_1"][0].msg
    assert (lux.x, lux.speed, lux.course, lux.delta_time) == approx((-770.91, -3.15, -0.0345, 0.37))
    assert math.isnan(lux.width)
    assert (ecu.x, ecu.longitudinal_acceleration) == approx((-7.3039, 0.3515625))
    odometry = bag["/ibeo/odom_2808_1"][0].msg
    assert (odometry.child_frame_id, odometry.twist.twist.linear.x) == ("base_link", 0.3984375)
    assert odometry.twist.twist.angular.z == -0.4296875
    assert yaw_of(odometry.pose.pose.orientation) == approx(0.3046875)
    assert list(bag["/ibeo/vehicle_state_9002_1"][0].msg.wheel_speeds)[1] == approx(0.078125)


def test_the_small_types_reach_their_topics(bag):
    can = [(each.msg.id, each.msg.is_extended, len(each.msg.data)) for each in bag["/ibeo/can"]]
    assert sorted(can) == [
        (291, False, 8),
        (2047, False, 3),
        (28036591, True, 0),
        (417001744, True, 8),
    ]
    assert [(each.msg.level, each.msg.msg) for each in bag["/rosout"]][::3] == [
        (40, "trace text 1"),
        (10, "trace text 4"),
    ]
    statuses = [each.msg.status[0] for each in bag["/diagnostics"]]
    assert statuses[1].message == "there was an error earlier; timed out"
    assert [each.level for each in statuses] == [1, 2, 1]
    assert bag["/ibeo/associations"][0].msg.associations[1].certainty == 0.25
    assert bag["/ibeo/time_reference"][0].msg.source == "GPS/IMU clock 3, 3D fix"
    lane = bag["/ibeo/lanes"][0].msg.lanes[0]
    assert (lane.way_number, lane.segments[0].latitude) == (255, 53.6015625)
    assert len(bag["/ibeo/lane_markers"][0].msg.markers[1].points) == 2
    plane = points(bag["/ibeo/plane/guard_rail_points"][0].msg)
    assert plane["flags"].tolist() == [5, 6]
    assert np.linalg.norm(xyz(plane)[0]) == approx(math.hypot(0.0859375, 0.1015625, 0.1171875))
    assert bytes(bag["/ibeo/camera_5/image_raw"][0].msg.data).hex() == "050f19232d37414b555f6973"


def test_metadata_is_kept_in_the_bag(bag_folder):
    kept = metadata(bag_folder)["custom_data"]
    assert (kept["ibeo_ecu_id"], kept["ibeo_appbase_version"]) == ("ECU-42", "6.7.11 test build")


def test_info_shows_commands_but_there_is_nothing_to_convert(tmp_path):
    path = outside_file("ibeo/sdk6-commands.idc")
    (shown,) = json_lines(cli("info", path, "--json"))
    assert shown["metadata"]["commands"][0] == "set parameter ip_address = 192.168.0.200"
    assert "get parameter scan_frequency = 12.5" in shown["metadata"]["replies"]
    assert shown["metadata"]["sensor"]["firmware"] == "2.6.08"
    assert cli("info", path).returncode == 0
    assert cli("convert", path, "-o", tmp_path / "bag").returncode == 1


def test_a_real_ld_mrs_scan_gets_a_real_date(converted):
    path = outside_file("ibeo/sick_ldmrs_one_scan_bsd.idc")
    bag, summary = converted(path)
    cloud = bag["/ibeo/points"][0].msg
    assert (summary.exit_code, stamp_ns(cloud)) == (0, path.stat().st_mtime_ns)
    ranges = np.frombuffer(path.read_bytes(), "<u2", offset=24 + 44).reshape(-1, 5)[:, 2]
    assert np.linalg.norm(xyz(points(cloud)), axis=1) == approx(ranges[ranges > 0] / 100, rel=1e-6)
    assert stamp_ns(converted(path, time="sensor")[0]["/ibeo/points"][0].msg) < 10**6 * SECOND


def nanoseconds(time):
    return time.sec * SECOND + time.nanosec


def sdk_time(seconds, fraction):
    return approx((seconds - 2_208_988_800) * SECOND + fraction * SECOND // 2**32, abs=1, rel=0)


def test_scan_headers_are_published(bag):
    front, rear = (each.msg for each in bag["/ibeo/scan_info"])
    assert (front.scan_number, front.scanners[0].status) == (307, 43)
    assert [each.scanners[0].mirror_side for each in (front, rear)] == [0, 1]
    assert front.scanners[0].sync_phase == approx(314 * 409.6e-9)
    fused = bag["/ibeo/scan_info_2205_1"][0].msg
    first, second = fused.scanners
    assert (fused.scan_number, fused.duration, second.scan_number) == (321, approx(0.072018), 545)
    assert (first.frequency, first.beam_tilt, first.resolution) == (
        0.1796875,
        -0.1953125,
        0.3203125,
    )
    assert list(first.sector_start_angles)[:3] == approx(
        [0.3046875, -0.3359375, math.nan], nan_ok=True
    )
    assert first.start_offset == approx((17367819 - 16974597) / 2**32, abs=2e-9)
    assert nanoseconds(first.device_end_time) == sdk_time(3705134400, 17564430)


def test_velocities_have_their_sigmas(bag):
    earth = bag["/ibeo/vel_with_covariance_9001_1"][0].msg.twist
    assert str(earth.twist) == str(bag["/ibeo/vel_9001_1"][0].msg.twist)
    assert list(earth.covariance)[:8:7] == approx([0.34375**2, 0.3125**2])
    own = bag["/ibeo/twist_with_covariance_9001_1"][0].msg.twist
    assert str(own.twist) == str(bag["/ibeo/twist_9001_1"][0].msg.twist)
    # The SDK's negative sigmas count as unknown.
    assert list(own.covariance)[::7] == approx([0.40625**2, 0.4375**2, 0, 0.25, 0, 0.53125**2])


def test_every_timestamp_is_published(bag):
    odometry, gps = (each.msg for each in bag["/ibeo/timestamps"])
    assert (gps.data_type, gps.external_clock.id, odometry.external_clock.id) == (0x9001, 51, 20)
    times = (gps.ecu_measured, gps.ecu_received, gps.device_time, gps.external_measured)
    assert list(map(nanoseconds, (*times, gps.external_received))) == [
        sdk_time(3705134403, 19792688 + 65537 * n) for n in range(5)
    ]
    record = bag["/ibeo/time_records"][0].msg
    assert (record.internal_clock.id, record.internal_clock.kind) == (4, 2)
    assert list(record.fix_modes) == [3, 1, 2]
    assert nanoseconds(record.internal_times[2]) == sdk_time(3705134403, 17433356)


def test_measurements_have_names_and_units(bag):
    first, second, third, *_ = bag["/ibeo/named_measurements"][0].msg.measurements
    assert (first.name, first.unit, first.value) == ("longitudinal_velocity", "m/s", 12.625)
    assert (second.name, second.unit, third.key, third.name) == ("yaw_rate", "rad/s", 900, "")
