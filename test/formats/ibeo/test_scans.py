"""What a scan's header means for its points, its objects and the report."""

import io
import math
import pickle
import struct
import subprocess
import sys

import numpy as np
import pytest

from bagbridge.formats.ibeo.protocol.framing import Framer
from bagbridge.formats.ibeo.topics.mapping import IbeoMapper
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.messages.stamp import Stamp
from bagbridge.options import Options
from bagbridge.samples import ibeo as ibeo_sample
from bagbridge.support.geometry import rotation_matrix
from bagbridge.support.report import Report
from bagbridge.timeline.events import Event
from support import SECOND, all_points, outside_file, points, stamp_ns, transforms, xyz
from support import ibeo_bytes as wire
from support.ibeo_bytes import T0, layered_scan, message

approx = pytest.approx
LOST = "lost scans, by the gaps in their numbers"


def elevations(cloud):
    return np.degrees(np.arcsin(points(cloud.msg)["z"] / 10))


def scans(*numbers):
    return b"".join(map(layered_scan, numbers))


def test_a_tilt_that_is_told_late_holds_from_the_first_scan(converted):
    bag, summary = converted(scans(*range(40)) + wire.tilt_reply() + scans(40))
    assert elevations(bag["/ibeo/points"][0]) == approx([-2.8, -2, -1.2, -0.4], abs=0.01)
    assert not summary.warnings


def test_each_sensor_has_its_own_tilt_and_an_unknown_one_is_told(converted):
    data = wire.tilt_reply(device=2) + layered_scan(1, device=1) + layered_scan(1, device=2)
    bag, summary = converted(data)
    assert elevations(bag["/ibeo/points"][0])[0] == approx(-1.2, abs=0.01)
    assert elevations(bag["/ibeo/points_2202_2"][0])[0] == approx(0.4, abs=0.01)
    assert "--beam-tilt" in summary.warnings[0]
    assert not converted(scans(0, 1), beam_tilt=0)[1].warnings


def test_eight_layers_are_joined_and_no_half_is_lost(converted):
    bag, summary = converted(scans(0, 1, 2, 4, 5, 6), beam_tilt=1.6, join_layers=True)
    clouds = bag["/ibeo/points"]
    assert [stamp_ns(each.msg) - T0 * SECOND for each in clouds] == [0, 160e6, 320e6, 480e6]
    assert [each.msg.width for each in clouds] == [8, 4, 8, 4]
    assert elevations(clouds[0]) == approx(np.arange(-2.8, 3, 0.8), abs=1e-3)
    assert points(clouds[0].msg)["ring"].tolist() == list(range(8))
    assert points(clouds[0].msg)["time"] == approx([0.01] * 4 + [0.09] * 4)
    assert sorted(summary.skipped.values()) == [1, 2]


def test_joining_says_when_it_does_nothing(converted, sample):
    bag, summary = converted(scans(0, 1), beam_tilt=0, join_layers=True)
    assert (len(bag["/ibeo/points"]), "does nothing" in summary.warnings[0]) == (2, True)
    assert "of an ECU" in converted(sample("idc", 0.4), join_layers=True)[1].warnings[0]


def test_a_mapper_can_be_saved_in_mid_stream():
    framer, options = Framer(print), Options(READ_OPTIONS, {"beam_tilt": 1, "join_layers": True})
    stream = wire.lux_objects(1, 1) + scans(0, 1) + wire.lux_objects(2, 2)
    frames = framer.feed(stream) + framer.finish()
    mapper = IbeoMapper(options, report := Report())

    def events(own, frames):
        items = [item for each in own.decoded(frames) for item in own.items(each, each.sent)]
        return [item for item in items if isinstance(item, Event)]

    pending, shared, file = events(mapper, frames[:2]), [options, report], io.BytesIO()
    pickler = pickle.Pickler(file)
    pickler.persistent_id = lambda it: next((n for n, s in enumerate(shared) if s is it), None)
    pickler.dump(mapper)
    unpickler = pickle.Unpickler(io.BytesIO(file.getvalue()))
    unpickler.persistent_load = shared.__getitem__
    ours, theirs = (
        [bytes(event.encode(Stamp(0))) for event in events(each, frames[2:])]
        for each in (mapper, unpickler.load())
    )
    assert (len(pending), len(ours), ours) == (3, 4, theirs)


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [((0, 1, 4, 5, 7), [0, 0, 2, 0, 1]), ((65534, 65535, 65536, 65538), [0, 0, 0, 1])],
)
def test_gaps_in_the_scan_number_are_counted(converted, numbers, lost):
    bag, summary = converted(scans(*numbers))
    assert [each.msg.lost_scans for each in bag["/ibeo/scan_info"]] == lost
    assert (summary.skipped, summary.exit_code) == ({LOST: sum(lost)}, 0)


@pytest.mark.parametrize("numbers", [(100, 0), (40_000, 0), (5, 5)])
def test_a_restart_is_no_gap(converted, numbers):
    data = b"".join(
        message(0x2202, wire.lux_scan([(0, 0, 0, 0, 1)], 9 * n, number=number), 9 * n)
        for n, number in enumerate(numbers)
    )
    assert not converted(data)[1].skipped


def ecu_scans(*scans):
    return b"".join(
        message(
            0x2204,
            wire.old_ecu_scan([(k, 0, 0) for k in own], [], flags, n / 5, number, own),
            n / 5,
        )
        for n, (flags, number, own) in enumerate(scans)
    )


def test_an_ecus_gaps_are_those_of_its_fused_scans_and_of_their_scanners(converted):
    data = ecu_scans((0xA00, 1, {1: 10, 2: 50}), (0xA00, 3, {1: 12, 2: 53}))
    assert sorted(converted(data)[1].skipped.values()) == [1, 1]
    in_turn = ecu_scans((0, 1, {1: 10}), (0, 2, {2: 50}), (0, 3, {1: 11}), (0, 4, {2: 51}))
    assert not converted(in_turn)[1].skipped


def test_the_sample_has_a_real_ecus_timing(converted, tmp_path, monkeypatch):
    monkeypatch.setattr(ibeo_sample, "LOST_SCAN", 3)
    ibeo_sample.write_idc(tmp_path / "drive.idc", 0.25)
    bag, summary = converted(tmp_path / "drive.idc")
    clouds, states = ([each.time_ns for each in bag[f"/ibeo/{t}"]] for t in ("points", "odom"))
    assert (summary.exit_code, summary.skipped, set(clouds) & set(states)) == (0, {LOST: 1}, set())
    assert np.diff(clouds).tolist() == [40_001_600] * 2 + [80_003_200] + [40_001_600] * 2


def test_labels_count_only_where_the_scan_says_it_has_them(converted):
    flagged = [(1, 0, 0x04, 0, 100), (1, 0, 0x02, 0, 200), (1, 0, 0x09, 0, 300)]
    bag, summary = converted(message(0x2202, wire.lux_scan(flagged, flags=4)), drop="ground,rain")
    assert all_points(bag["/ibeo/points"])["flags"].tolist() == [0, 0x1000]
    assert [line[:26] for line in summary.warnings] == ["--drop ground does nothing"]
    for flags, left in [(0xA00, 1), (0xA01, 0)]:
        scan = wire.old_ecu_scan([(1, 0, 0)], [wire.ecu_point(1, 0, 0, flags=1)], flags)
        bag, summary = converted(message(0x2204, scan), drop="ground")
        assert (bag["/ibeo/points"][0].msg.width, len(summary.warnings)) == (left, left)


def in_base_link(bag, frame, position):
    tree = transforms(bag["/tf_static"][-1])
    while frame != "base_link":
        frame, shift, turn = tree[frame]
        position = np.array(rotation_matrix(turn)) @ position + shift
    return position


@pytest.mark.parametrize(
    ("mount", "centre"), [((0,) * 6, (1000, 0)), ((2880, 0, 0, 150, -20, 0), (150, 980))]
)
def test_a_luxs_objects_move_with_its_points(converted, saved, mount, centre):
    data = message(0x2202, wire.lux_scan([(1, 0, 0, 0, 1000)], mount=mount))
    data += wire.lux_objects(*centre)
    frames = saved(b"ibeo_scanner_1: {xyz: [3, 1, 0], rpy_deg: [0, 0, 180], name: lux}")
    bag, _ = converted(data, frames=frames)
    objects, marker = bag["/ibeo/objects"][0].msg, bag["/ibeo/markers"][0].msg.markers[1]
    box = objects.objects[0].box_center
    point = in_base_link(bag, "lux", xyz(all_points(bag["/ibeo/points"]))[0])
    assert point[:2] == approx((-7, 1), abs=0.01)
    assert in_base_link(bag, objects.header.frame_id, (box.x, box.y, 0)) == approx(
        (-7, 1, 0), abs=1e-5
    )
    assert marker.header.frame_id == objects.header.frame_id
    assert converted(data)[0]["/ibeo/objects"][0].msg.header.frame_id == "base_link"


def test_frames_cannot_move_what_an_ecu_has_fused(converted, sample, saved):
    frames = saved(b"ibeo_scanner_2: {xyz: [3, 1, 0]}")
    (warning,) = converted(sample("idc", 0.4), frames=frames)[1].warnings
    assert "but not the points and objects" in warning


def test_a_real_scans_header_reaches_the_user(converted):
    bag, _ = converted(outside_file("ibeo/sick_ldmrs_one_scan_bsd.idc"))
    info = bag["/ibeo/scan_info"][0].msg
    (scanner,) = info.scanners
    assert str(info.header) == str(bag["/ibeo/points"][0].msg.header)
    assert (info.scan_number, info.flags, info.point_count) == (6607, 0x404, 396)
    assert (scanner.status, scanner.mirror_side, scanner.device_start_time.sec) == (0x30B, 1, 150)
    # An LD-MRS at 50 Hz has a resolution of half a degree.
    assert (scanner.frequency, math.degrees(scanner.resolution)) == approx((50, 0.5), rel=0.01)
    assert math.isnan(scanner.beam_tilt)


def test_an_old_ecu_scan_marks_what_it_lacks(converted):
    bag, _ = converted(ecu_scans((0x400, 1, {3: 10})))
    (scanner,) = bag["/ibeo/scan_info"][0].msg.scanners
    assert (scanner.device_id, scanner.scan_number, scanner.mirror_side) == (3, 10, 1)
    assert (scanner.start_angle, math.isnan(scanner.frequency)) == (approx(0.8), True)


def test_sensor_info_gives_the_temperature_once_a_second_and_a_fault_at_once(converted):
    data = b"".join(
        message(0x7100, struct.pack("<7H16x", 1, n, 0, 0, 0x10 * (n == 20), 0, 434), n * 0.08)
        for n in range(21)
    )
    bag, summary = converted(data + message(0x7100, bytes(20), 2))
    statuses = [each.msg.status[0] for each in bag["/diagnostics"]]
    assert [each.message for each in statuses] == ["ok", "ok", "the temperature is high"]
    assert {v.key: v.value for v in statuses[0].values}["temperature_celsius"] == "40.01"
    assert list(summary.skipped.values()) == [1]  # the separator of ibeo's files


def test_a_log_of_scans_alone_does_not_load_the_type_store(saved, tmp_path):
    script = "import sys, bagbridge; bagbridge.convert(*sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, saved(layered_scan(0)), tmp_path / "bag"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "bagbridge.formats.ibeo.topics.scans" in modules
    assert "ros2_humble" not in modules
