"""Types and cases that the SDK's files lack, on bytes laid out from the specification."""

import io
import math
import struct

import numpy as np
import pytest
from PIL import Image

from bagbridge.formats.ibeo.protocol.parameters import PARAMETERS, parameter_named
from bagbridge.support.errors import UsageError
from support import SECOND, all_points, points, stamp_ns, transforms, xyz
from support import ibeo_bytes as wire
from support.ibeo_bytes import T0, message

approx = pytest.approx
FOUR_LAYERS = [(layer, 0, 0, 0, 1000) for layer in range(4)]


def elevations(stored):
    return np.degrees(np.arcsin(points(stored.msg)["z"] / 10))


def test_a_lux_scan_has_its_geometry_times_and_mount(converted):
    scan = [(0, 0, 0, 50, 1000), (3, 1, 0, -5, 0), (3, 1, 0, -60, 200)]
    bag, summary = converted(message(0x2202, wire.lux_scan(scan, mount=(2880, 0, 0, 150, -20, 40))))
    cloud = bag["/ibeo/points"][0].msg
    up, side = math.radians(-1.2), math.radians(50)
    expected = (
        10 * math.cos(up) * math.cos(side),
        10 * math.cos(up) * math.sin(side),
        10 * math.sin(up),
    )
    assert xyz(points(cloud))[0] == approx(expected)
    assert points(cloud)[["ring", "echo", "intensity"]].tolist() == [(0, 0, 1.5), (3, 1, 1.5)]
    assert points(cloud)["time"] == approx([0, 0.022])
    assert (stamp_ns(cloud), summary.skipped) == (T0 * SECOND, {"points without a return": 1})
    parent, shift, turn = transforms(bag["/tf_static"][0])[cloud.header.frame_id]
    assert (parent, shift, turn) == (
        "base_link",
        (1.5, -0.2, 0.4),
        approx((0, 0, 0.5**0.5, 0.5**0.5)),
    )


def test_eight_layers_come_from_two_sides_of_the_mirror(converted):
    data = b"".join(message(0x2202, wire.lux_scan(FOUR_LAYERS, flags=side)) for side in (0, 0x400))
    front, rear = converted(data, beam_tilt=1.6)[0]["/ibeo/points"]
    assert elevations(front) == approx([-2.8, -2.0, -1.2, -0.4], abs=1e-4)
    assert elevations(rear) == approx([0.4, 1.2, 2.0, 2.8], abs=1e-4)
    assert points(rear.msg)["ring"].tolist() == [4, 5, 6, 7]
    assert elevations(converted(data)[0]["/ibeo/points"][1]) == approx(
        [-1.2, -0.4, 0.4, 1.2], abs=1e-4
    )


def test_the_tilt_is_taken_from_a_recorded_reply_and_fades_to_the_left(converted):
    reply = message(0x2020, struct.pack("<HHI", 0x11, 0x3302, 279))
    scan = message(0x2202, wire.lux_scan([(0, 0, 0, 50, 1000)], flags=0x400))
    assert elevations(converted(reply + scan)[0]["/ibeo/points"][0]) == approx(
        [-1.2 + 0.48 * 1.6], abs=0.01
    )


@pytest.mark.parametrize(
    ("drop", "left"),
    [("ground", [1, 2, 3, 4]), ("dirt,rain", [0, 3, 4]), ("later-echoes", [0, 1, 2, 4])],
)
def test_points_can_be_dropped_by_kind(converted, drop, left):
    kinds = [(0, 4), (0, 8), (0, 2), (1, 0), (0, 1)]
    scan = wire.lux_scan(
        [(1, echo, flags, 0, 100 * n + 100) for n, (echo, flags) in enumerate(kinds)], flags=7
    )
    bag, summary = converted(message(0x2202, scan), drop=drop)
    assert np.rint(all_points(bag["/ibeo/points"])["x"] - 1).tolist() == left
    assert summary.skipped == {"points left out by --drop": 5 - len(left)}


def test_0x2204_in_scanner_coordinates_gives_a_cloud_for_each_scanner(converted):
    scanners = [(1, 0.0, 3.0), (2, math.pi, -1.0)]
    cloud = [
        wire.ecu_point(1, 2, 3, 1, 2, 1, 500, 1),
        wire.ecu_point(4, 5, 6, 2),
        wire.ecu_point(math.nan, 0, 0),
    ]
    bag, _ = converted(message(0x2204, wire.old_ecu_scan(scanners, cloud, 0x200)))
    first, second = bag["/ibeo/points"][0].msg, bag["/ibeo/points_2204_2"][0].msg
    assert points(first).tolist() == [(1, 2, 3, 0.5, 2, approx(0.0005), 1, 1, 0, 1)]
    assert xyz(points(second)).tolist() == [[4, 5, 6]]
    assert transforms(bag["/tf_static"][0])[second.header.frame_id][1] == (-1, 0, 0.5)


@pytest.mark.parametrize("layout", ["native", "velodyne", "xyzi"])
def test_a_scan_of_60000_points(converted, layout):
    cloud = [wire.ecu_point(n + 1, 0, 0) for n in range(60_000)]
    bag, _ = converted(message(0x2204, wire.old_ecu_scan([(1, 0, 0)], cloud, 0xA00)), layout=layout)
    assert (all_points(bag["/ibeo/points"])["x"] == np.arange(1, 60_001)).all()


def test_two_scanners_keep_apart_and_an_unset_clock_follows_the_recorders(converted):
    data = b"".join(
        message(
            0x2202,
            wire.lux_scan(FOUR_LAYERS, time=wire.ntp(n * 0.08, 100 * device)),
            n * 0.083,
            device,
        )
        for n in range(3)
        for device in (1, 2)
    )
    bag, _ = converted(data)
    for topic, frame in [
        ("/ibeo/points", "ibeo_scanner_1"),
        ("/ibeo/points_2202_2", "ibeo_scanner_2"),
    ]:
        assert {each.msg.header.frame_id for each in bag[topic]} == {frame}
        assert [stamp_ns(each.msg) - T0 * SECOND for each in bag[topic]] == [0, 80e6, 160e6]


def test_markers_show_each_object_and_clear_the_old_ones(converted):
    car = wire.ecu_object(7, [(8, 1), (8, 3), (12, 3)])
    walker = wire.ecu_object(8, [(1, 1), (1, 2)], velocity=(0, 0), classification=3)
    lost = wire.ecu_object(9, centre=(1e30, 0))
    data = message(0x2280, wire.object_list([car, walker, lost])) + message(
        0x2280, wire.object_list([])
    )
    full, empty = (each.msg.markers for each in converted(data)[0]["/ibeo/markers"])
    assert [each.action for each in empty] == [full[0].action] == [3]
    shown = {(each.ns, each.id): each for each in full[1:]}
    assert sorted(shown) == [
        *[("boxes", 7), ("boxes", 8), ("contours", 0)],
        *[("labels", 7), ("labels", 8), ("velocities", 7)],
    ]
    box, arrow = shown["boxes", 7], shown["velocities", 7]
    assert (box.type, box.pose.position.x, box.scale.x, box.scale.y) == (1, 10, 4, 2)
    assert box.pose.orientation.z == approx(0.5**0.5)
    assert box.color.b > box.color.r
    assert shown["boxes", 8].color.r > shown["boxes", 8].color.b
    assert (arrow.scale.x, 2 * math.asin(arrow.pose.orientation.z)) == approx((5, math.atan2(4, 3)))
    assert shown["labels", 8].text.strip() == "pedestrian#8"
    ends = [(point.x, point.y) for point in shown["contours", 0].points]
    assert ends == [(8, 1), (8, 3), (8, 3), (12, 3), (1, 1), (1, 2)]
    assert {stamp_ns(each) for each in full} == {T0 * SECOND}


@pytest.mark.parametrize("points_sent", [0, 255])
def test_the_size_decides_what_a_contour_count_of_255_means(converted, points_sent):
    objects = [wire.ecu_object(1, [(1, 1)] * points_sent, count=255), wire.ecu_object(2, [(2, 2)])]
    bag, _ = converted(message(0x2280, wire.object_list(objects)))
    assert [len(each.contour) for each in bag["/ibeo/objects"][0].msg.objects] == [points_sent, 1]


def test_a_lux_bicycle_is_no_bridge_and_its_angle_unit_can_be_chosen(converted):
    body = bytearray(58)
    struct.pack_into("<h", body, 36, 2880)
    body[50] = 12
    data = message(0x2221, struct.pack("<QH", wire.ntp(0), 1) + body)
    (bicycle,) = converted(data, box_angle_unit="1/32")[0]["/ibeo/objects"][0].msg.objects
    assert (bicycle.classification, bicycle.yaw) == (17, approx(math.pi / 2))


@pytest.mark.parametrize(
    ("registers", "level", "words"),
    [
        ((0, 0, 0, 0), 0, "ok"),
        ((0x100, 0, 0, 0), 2, "the receiver is too cold"),
        ((0x200, 0, 0, 0), 2, "the receiver is too hot"),
        ((0x300, 0, 0, 0), 2, "the temperature sensor is broken"),
        ((0, 0, 0x10, 0x800), 1, "the temperature is high; no NTP time"),
        ((0x8000, 0x40, 0, 0), 2, "undocumented fault; processing takes too long"),
    ],
)
def test_faults_are_put_into_words(converted, registers, level, words):
    bag, _ = converted(message(0x2030, struct.pack("<4H8x", *registers)))
    (status,) = bag["/diagnostics"][0].msg.status
    assert (status.level, status.message) == (level, words)
    remedies = [each.value for each in status.values if "bit" in each.key]
    assert len(remedies) == sum(bits.bit_count() for bits in registers)
    assert all(remedy.count(".") >= 2 for remedy in remedies)


def test_the_specifications_longer_status_is_read_too(converted):
    bag, _ = converted(message(0x6701, struct.pack(">4BHQ", 3, 1, 1, 3, 0x80, 1234)))
    (status,) = bag["/diagnostics"][0].msg.status
    assert (status.name, status.message) == ("ibeo: scanner 3", "timed out")
    assert {each.key: each.value for each in status.values}["updated_ms"] == "1234"


def picture_file(kind):
    pixels = np.zeros((16, 32, 3), np.uint8)
    pixels[:, :16, 0], pixels[:, 16:, 2] = 200, 200
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind)
    return file.getvalue()


@pytest.mark.parametrize(("code", "kind"), [(0, "JPEG"), (1, "JPEG"), (5, "PNG")])
def test_picture_files_are_kept_or_decoded(converted, code, kind):
    data = message(0x2403, wire.image(code, 32, 16, picture_file(kind)))
    kept = converted(data)[0]["/ibeo/camera_4/image_raw/compressed"][0].msg
    assert bytes(kept.data) == picture_file(kind)
    raw = converted(data, images="raw")[0]["/ibeo/camera_4/image_raw"][0].msg
    assert list(raw.data[:3]) == approx([200, 0, 0], abs=4)


def test_motion_jpeg_gets_its_huffman_tables_back(converted):
    whole = picture_file("JPEG")
    bare = whole[: whole.index(b"\xff\xc4")] + whole[whole.index(b"\xff\xda") :]
    bag, _ = converted(message(0x2403, wire.image(1, 32, 16, bare)))
    assert bytes(bag["/ibeo/camera_4/image_raw/compressed"][0].msg.data) == whole


RED, BLUE = (76, 85, 255), (29, 255, 107)  # Y, U, V of the left and the right half
LUMA = [RED[0], RED[0], BLUE[0], BLUE[0]] * 2


@pytest.mark.parametrize(
    ("code", "options", "data"),
    [
        (3, {}, [*LUMA, 85, 255, 255, 107]),
        (3, {"yuv420": "yv12"}, [*LUMA, 255, 107, 85, 255]),
        (3, {"yuv420": "nv12"}, [*LUMA, 85, 255, 255, 107]),
        (3, {"yuv420": "nv21"}, [*LUMA, 255, 85, 107, 255]),
        (4, {}, [76, 85, 76, 255, 29, 255, 29, 107] * 2),
        (4, {"yuv422": "uyvy"}, [85, 76, 255, 76, 255, 29, 107, 29] * 2),
        (4, {"yuv422": "planar"}, [*LUMA, 85, 255, 85, 255, 255, 107, 255, 107]),
    ],
)
def test_yuv_becomes_rgb(converted, code, options, data):
    bag, _ = converted(message(0x2403, wire.image(code, 4, 2, bytes(data))), **options)
    image = bag["/ibeo/camera_4/image_raw"][0].msg
    assert image.encoding == "rgb8"
    assert list(image.data) == approx(
        [255, 0, 0] * 2 + [0, 0, 255] * 2 + [255, 0, 0] * 2 + [0, 0, 255] * 2, abs=3
    )


def test_a_camera_has_its_info_and_an_optical_frame(converted):
    bag, _ = converted(message(0x2403, wire.image(2, 4, 2, bytes(8))))
    info = bag["/ibeo/camera_4/camera_info"][0].msg
    assert list(info.k) == approx([2, 0, 1.5, 0, 3**0.5, 0.5, 0, 0, 1])
    tree = transforms(bag["/tf_static"][0])
    assert tree[info.header.frame_id] == ("ibeo_camera_4", (0, 0, 0), (-0.5, 0.5, -0.5, 0.5))
    assert tree["ibeo_camera_4"][1] == (1, 2, 3)


def test_raw_odometry_is_summed_into_a_pose(converted):
    steps = [
        message(0x9002, wire.odometry(math.pi, math.pi / 2, n / 50), n / 50) for n in range(51)
    ]
    bag, _ = converted(b"".join(steps))
    assert transforms(bag["/tf"][-1])["base_link"][:2] == ("odom", approx((2, 2, 0), abs=1e-3))


def test_an_invalid_state_does_not_move_the_vehicle(converted):
    states = [wire.lux_state(100, 0x100), wire.lux_state(900, 0x800, 0.1)]
    bag, _ = converted(b"".join(message(0x2805, each) for each in states))
    assert [each.msg.is_valid for each in bag["/ibeo/vehicle_state"]] == [True, False]
    assert [each.msg.pose.pose.position.x for each in bag["/ibeo/odom"]] == [1]


def test_gps_puts_the_vehicle_on_the_map_of_the_planes(converted):
    plane = struct.pack(
        ">HHdd4f8xI3f", 1, 0, math.radians(10), math.radians(50), 30, 0, 0, 0, 1, 5, 0, 0
    )
    bag, _ = converted(message(0x7510, plane) + message(0x2604, wire.gps(50.001, 10, 0, 0.1), 0.1))
    assert xyz(all_points(bag["/ibeo/plane/scan_points"]))[0] == approx((0, 5, 0), abs=1e-6)
    # The vehicle faces north, 111.2 m north of the origin.
    assert transforms(bag["/tf"][-1])["ibeo_map"][1] == approx((-111.23, 0, 0), abs=0.01)


def test_gps_time_dates_a_file_whose_clock_was_never_set(converted):
    record = struct.pack(">4BIQQB16x", 1, 5, 1, 2, 1, wire.ntp(0), wire.ntp(0, 500), 3)
    bag, summary = converted(message(0x9000, record, time=wire.ntp(0, 500)))
    assert (summary.time_source, bag["/ibeo/time_reference"][0].time_ns) == (
        "GPS time",
        T0 * SECOND,
    )


def test_unknown_types_are_counted_and_kept(converted):
    bag, summary = converted(message(0x2310, b"abc") + message(0x2030, b"other"))
    kept = [(each.msg.data_type, bytes(each.msg.payload)) for each in bag["/ibeo/unknown"]]
    assert kept == [(0x2310, b"abc"), (0x2030, b"other")]
    assert (summary.exit_code, len(summary.skipped)) == (0, 2)


def test_trace_text_cannot_steer_a_terminal(converted):
    bag, _ = converted(message(0x6410, b"\2hot \x1b[2J\xe9\n\0"))
    assert bag["/rosout"][0].msg.msg == "hot \\x1b[2Jé"


def test_the_sample_has_objects_where_its_points_are(converted, sample):
    bag, summary = converted(sample("idc", 0.4))
    cloud = xyz(points(bag["/ibeo/points"][-1].msg))
    leader = next(each for each in bag["/ibeo/objects"][-1].msg.objects if each.id == 1)
    rear = (leader.box_center.x - leader.box_size.x / 2, leader.box_center.y)
    assert np.linalg.norm(cloud[:, :2] - rear, axis=1).min() < 0.2
    assert (summary.exit_code, summary.warnings, summary.fixed_frame) == (0, [], "odom")


@pytest.mark.parametrize(
    ("name", "value", "raw"),
    [
        ("ip_address", "192.168.0.200", 0xC0A800C8),
        ("end_angle", -60.0, 0xF880),
        ("scan_frequency", 25.0, 6400),
        ("angular_resolution", "constant", 1),
        ("mount_z", -0.25, 0xFFE7),
        ("steering_s1", 0.5, 0x3F000000),
        ("serial_baud_rate", 115200, 7),
    ],
)
def test_parameters_go_to_the_wire_and_back(name, value, raw):
    parameter = parameter_named(name)
    assert parameter.to_wire(value) == parameter.to_wire(str(value)) == raw
    assert parameter.from_wire(raw) == value


@pytest.mark.parametrize(
    ("name", "value"),
    [("start_angle", 51), ("scan_frequency", 20), ("ip_address", "1.2.3"), ("device_type", 6),
     ("can_max_objects", 1.5), ("steering_s0", "1e99"), ("scan_frequence", 25)],
)  # fmt: skip
def test_a_bad_parameter_is_refused(name, value):
    with pytest.raises(UsageError, match=name):
        parameter_named(name).to_wire(value)


def test_every_parameter_of_the_specification_has_a_name():
    spans = [(0x1000, 5), (0x1010, 10), (0x1100, 6), (0x1200, 11), (0x120C, 5), (0x3301, 1)]
    specified = {first + n for first, count in spans for n in range(count)}
    assert specified <= {each.index for each in PARAMETERS}
    assert parameter_named("sync_angle_offset").from_wire(0x3FE0) == -1


def measurement_list(values, seconds=0.0):
    head = struct.pack(">IQ", 0, wire.ntp(seconds)) + b"XSens\0\0" + struct.pack(">H", len(values))
    body = b"".join(struct.pack(">HBd", key, 2, value) for key, value in values.items())
    return message(0x2821, head + body, seconds)


def test_a_measurement_list_with_a_position_gives_a_fix(converted):
    lists = [{60: math.radians(50), 61: math.radians(-8), 62: 120}, {60: 0, 61: 0}, {1: 3}]
    data = b"".join(measurement_list(each, n) for n, each in enumerate(lists))
    bag, _ = converted(data + message(0x2604, wire.gps(51, 10, 0, 3), 3))
    good, none = (each.msg for each in bag["/ibeo/fix_2821_1"])
    assert (good.latitude, good.longitude, good.altitude) == approx((50, -8, 120))
    assert (good.status.status, none.status.status) == (0, -1)
    assert bag["/ibeo/fix"][0].msg.latitude == approx(51)


def test_keys_that_differ_between_ibeos_versions(converted):
    data = measurement_list({73: 15, 80: 6}) + measurement_list({73: 500, 79: 15, 80: 6, 50: 1}, 1)
    bag, summary = converted(data)
    names = [each.msg.measurements[0].name for each in bag["/ibeo/named_measurements"]]
    assert names == ["utc_day", "utc_millisecond"]
    assert "keys 50 and 51" in summary.warnings[0]


def test_info_names_the_bits_in_a_recorded_reply(converted):
    reply = message(0x2020, struct.pack("<HHI", 0x11, 0x1016, 2)) + message(0x2020, b"\x11\0")
    _, summary = converted(reply + wire.scan_message(0))
    assert summary.metadata["replies"] == [
        "get parameter can_object_flags = 2 (can_velocities absolute, can_boxes bounding)",
        "get parameter",
    ]
    assert summary.exit_code == 0


def test_lists_that_are_converted_together_keep_their_own_objects(converted):
    def tracked(number, k):
        centre, velocity = (1e30 if k == 1 else number, k), (k % 2, 0)
        return wire.ecu_object(k, [(number, n) for n in range(k)], None, centre, velocity)

    lists = [[tracked(number, k) for k in range(number % 5)] for number in range(40)]
    data = (message(0x2280, wire.object_list(each, n / 25), n / 25) for n, each in enumerate(lists))
    bag, _ = converted(b"".join(data))
    for number, (array, drawn) in enumerate(
        zip(bag["/ibeo/objects"], bag["/ibeo/markers"], strict=True)
    ):
        ids, objects, markers = range(number % 5), array.msg.objects, drawn.msg.markers
        contours = [[(point.x, point.y) for point in each.contour] for each in objects]
        assert contours == [[(number, n) for n in range(k)] for k in ids]
        assert [each.time_offset for each in objects] == approx([0.01 - number / 25] * len(ids))
        boxes = [(each.id, each.pose.position.x) for each in markers if each.ns == "boxes"]
        assert boxes == [(k, number) for k in ids if k != 1]
        assert [each.id for each in markers if each.ns == "velocities"] == list(ids[3:])
        lines = [point.x for each in markers for point in each.points]
        assert lines == [number] * 2 * sum(k - 1 for k in ids[1:])
        assert {stamp_ns(each) for each in markers} == {drawn.time_ns}
