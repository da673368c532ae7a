import math

import numpy as np
import pytest

import bagbridge
from support import all_points, points, stamp_ns, xyz
from support import cloud_bytes as wire
from support.bag_bytes import Row, write_mcap
from support.cloud_bytes import CLOUD, SECOND, T0, TF, UPRIGHT, at, bend, seen_from_bend, yaw

TENTH = SECOND // 10
WALLS = wire.ring_of_walls()
TIMES = np.linspace(0, 0.099, len(WALLS))
MOUNTS = {"front": ((2.0, 0.0, 0.5), 0.0), "rear": ((-1.0, 0.3, 1.5), 2.5)}
STATIC = wire.tf(0, *[("base_link", name, xyz_, yaw(a)) for name, (xyz_, a) in MOUNTS.items()])


@pytest.fixture
def bag(tmp_path):
    def write(rows):
        path = tmp_path / f"input{len(list(tmp_path.iterdir()))}.mcap"
        return write_mcap(path, sorted(rows, key=lambda row: row.time_ns), chunk_size=2**20)

    return write


def scans(name, phase_ns=0, count=8, period_ns=TENTH, **motion):
    for time_ns in range(phase_ns, phase_ns + count * period_ns, period_ns):
        seen = seen_from_bend(WALLS, time_ns / SECOND + TIMES, *MOUNTS[name], **motion)
        cloud = wire.cloud(at(seen, time=TIMES, intensity=7), T0 + time_ns, name)
        yield Row(f"/{name}", CLOUD, T0 + time_ns, cloud)


def motion(source, seconds=1.2, speed=8.0):
    yield Row("/tf_static", TF, T0 + 1, STATIC)
    for time_ns in range(T0, T0 + round(seconds * SECOND), SECOND // 50):
        position, heading = bend((time_ns - T0) / SECOND)
        pose = "odom", "base_link", position, yaw(heading)
        messages = {
            "tf": (TF, wire.tf(time_ns, pose)),
            "odom": (wire.ODOMETRY, wire.odometry(time_ns, *pose)),
            "gyro": (wire.IMU, wire.imu(time_ns, "rear", rates=(0, 0, 0.6))),
            "compass": (wire.IMU, wire.imu(time_ns, "base_link", rotation=yaw(heading))),
            "speed": (wire.TWIST, wire.twist(time_ns, "base_link", (speed, 0, 0))),
        }
        for name in source.split():
            yield Row(f"/{name}", messages[name][0], time_ns + 15_000_000, messages[name][1])


SCENE = [[1, 0, 0], [0, 3, 0], [-5, 0.1, 0], [0, -7, 1], [9, 9, 2], [9.2, 9.2, 2.2], [0, 0, 0]]


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"min_range": 3}, [1, 2, 3, 4, 5]),
        ({"min_range": "2", "max_range": "7"}, [1, 2]),
        ({"angles": "-10,100"}, [0, 1, 4, 5]),
        ({"angles": np.array([170, -80])}, [2, 3]),
        ({"angles": "0,360"}, [0, 1, 2, 3, 4, 5]),
        ({"crop_box": "10,10,2.1,-1,-1,-1"}, [0, 1, 4]),
        ({"mask_box": "-6,-1,-1,2,1,1"}, [1, 3, 4, 5]),
        ({"mask_box": "2.5,-1,0,3.5,1,1", "box_frame": "base_link"}, [1, 2, 3, 4, 5]),
        ({"voxel": 1}, [0, 1, 2, 3, 4]),
        ({"voxel": 1, "crop_box": "9.1,0,0,20,20,20"}, [5]),
    ],
)
def test_each_filter(options, kept, bag, converted):
    scan = at([*SCENE, [np.nan] * 3], ring=np.arange(8))
    rows = [Row("/p", CLOUD, T0 + 9, wire.cloud(scan, T0, "front", height=2))]
    topics, summary = converted(bag([*rows, Row("/tf_static", TF, T0 + 10, STATIC)]), **options)
    (stored,) = topics["/p"]
    assert (stored.time_ns, stamp_ns(stored.msg)) == (T0 + 9, T0)
    assert points(stored.msg).tobytes() == scan[kept].tobytes()
    assert summary.skipped["points left out by the filters"] == 8 - len(kept)
    assert summary.warnings == []


@pytest.mark.parametrize("name", ["lvx2", "idc", "koblenz", "las"])
def test_every_format_is_filtered_alike(name, sample):
    def clouds(**options):
        records = bagbridge.open(sample(name, 0.2), **options).records()
        return np.concatenate([r.value for r in records if r.topic.msgtype == CLOUD])

    whole = clouds()
    ranges = np.linalg.norm(xyz(whole).astype(float), axis=1)
    expected = whole[(ranges >= 6) & (ranges <= 20)]
    assert 0 < len(expected) < len(whole)
    assert clouds(min_range=6, max_range=20).tobytes() == expected.tobytes()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_range": 5, "max_range": 2}, "must be less than"),
        ({"angles": "10"}, "give 2 numbers"),
        ({"crop_box": "0,0,0,1,1,0"}, "flat"),
        ({"voxel": -1}, "give a number"),
        ({"crop_box": "0,0,0,1,1,1", "box_frame": "base_lnk"}, "Did you mean 'base_link'"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, words, bag, converted):
    with pytest.raises(bagbridge.BagbridgeError, match=words):
        converted(bag([*scans("front", count=1), *motion("")]), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_range": 0.5}, "leave no point"),
        ({"voxel": 1, "cloud_topics": "/rear"}, "matches none of /front"),
        ({"single_map": True}, "no latched map"),
        ({"box_frame": "base_link"}, "does nothing without"),
        ({"merge_clouds": True}, "found only /front"),
        ({"deskew": True}, "no /tf, odometry or IMU"),
        ({"deskew": True, "laser_scan": True}, "gives no LaserScan"),
        ({"deskew": True, "layout": "xyzi"}, "no time for each point"),
        ({"scan_ring": 40}, "LaserScans are empty"),
    ],
)
def test_an_option_that_does_nothing_is_told(options, words, bag, converted):
    _, summary = converted(bag([*scans("front", count=2), *motion("")]), **options)
    (warning,) = summary.warnings
    assert words in warning


def test_merged_points_keep_their_place_and_their_time(bag, converted):
    rear = list(scans("rear", 30_000_000))
    del rear[4]
    topics, summary = converted(bag([*scans("front"), *rear, *motion("")]), merge_clouds=True)
    merged = topics["/points_merged"]
    assert [len(points(each.msg)) // 360 for each in merged] == [2, 2, 2, 2, 1, 2, 2, 2]
    assert [stamp_ns(each.msg) for each in merged] == [T0 + n * TENTH for n in range(8)]
    for stored in merged:
        cloud = points(stored.msg)
        seconds = (stamp_ns(stored.msg) - T0) / SECOND + cloud["time"].astype(float)
        expected = seen_from_bend(np.tile(WALLS, (len(cloud) // 360, 1)), seconds)
        assert np.abs(xyz(cloud) - expected).max() < 1e-4
        assert (stored.msg.header.frame_id, set(cloud["intensity"])) == ("base_link", {7})
    assert np.bincount(all_points(merged)["lidar"]).tolist() == [8 * 360, 7 * 360]
    assert (len(topics["/front"]), len(topics["/rear"]), summary.warnings) == (8, 7, [])


def test_lidars_at_different_rates_lose_and_repeat_nothing(bag, converted):
    rows = [*scans("front", count=10, period_ns=80_000_000), *scans("rear", 5), *motion("")]
    topics, _ = converted(bag(rows), merge_clouds=True, topics="/points_merged", namespace="r")
    assert set(topics) == {"/tf_static", "/r/points_merged"}
    assert np.bincount(all_points(topics["/r/points_merged"])["lidar"]).tolist() == [3600, 2880]


def test_a_lidar_that_is_not_in_the_tree_is_left_out_and_told(bag, converted):
    stray = Row("/stray", CLOUD, T0, wire.cloud(at(WALLS), T0, "loose"))
    rows = [stray, *scans("front"), *scans("rear"), *motion("")]
    topics, summary = converted(bag(rows), merge_clouds=True)
    assert len(all_points(topics["/points_merged"])) == 16 * 360
    assert "/stray is left out" in summary.warnings[0]


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize("source", ["tf", "odom", "gyro speed", "compass speed", "tf gyro"])
def test_deskewed_walls_stand_where_they_were_at_the_stamp(source, merged, bag, converted):
    rows = [*scans("front"), *scans("rear", 30_000_000), *motion(source)]
    wanted = "/points_merged_deskewed" if merged else "/rear_deskewed"
    topics, summary = converted(bag(rows), deskew=True, merge_clouds=merged, topics=wanted)
    assert (len(topics[wanted]), summary.warnings) == (8, [])
    for stored in topics[wanted]:
        cloud, seconds = points(stored.msg), (stamp_ns(stored.msg) - T0) / SECOND
        mount = () if merged else MOUNTS["rear"]
        expected = seen_from_bend(np.tile(WALLS, (1 + merged, 1)), seconds, *mount)
        assert np.abs(xyz(cloud) - expected).max() < 1e-3
        assert not cloud["time"].any()


def test_a_gyro_alone_corrects_the_turn_and_says_so(bag, converted):
    turning = seen_from_bend(WALLS, TIMES, speed=0)
    rows = [Row("/p", CLOUD, T0, wire.cloud(at(turning, time=TIMES), T0, "rear")), *motion("gyro")]
    topics, summary = converted(bag(rows), deskew=True)
    assert np.abs(xyz(all_points(topics["/p_deskewed"])) - WALLS).max() < 1e-3
    assert "by the turn in /gyro alone" in summary.warnings[0]


def test_scans_beyond_the_poses_are_counted_and_info_agrees(bag, converted):
    source = bag([*scans("front"), *motion("tf", seconds=0.55)])
    topics, summary = converted(source, deskew=True)
    assert len(topics["/front_deskewed"]) == 5
    assert summary.skipped["clouds without the motion to de-skew them by"] == 3
    assert bagbridge.open(source, deskew=True).info()[0].topics == summary.topics


def beams(stored):
    scan = stored.msg
    assert len(scan.ranges) == round((scan.angle_max - scan.angle_min) / scan.angle_increment) + 1
    angles = np.degrees(scan.angle_min + np.arange(len(scan.ranges)) * scan.angle_increment)
    hits = zip(angles, scan.ranges, strict=True)
    return {round(angle): round(metres, 3) for angle, metres in hits if metres != math.inf}


@pytest.mark.parametrize(
    ("options", "upside_down", "frame", "expected"),
    [
        ({"laser_scan": True}, False, "lidar", {0: 4, 90: 3, -180: 6}),
        ({"scan_ring": 1}, False, "lidar", {0: 5, -90: 2}),
        ({"scan_heights": "1.5,2.5"}, False, "lidar", {-90: 2}),
        ({"scan_step": 10, "angles": "-20,100", "min_range": 3.5}, False, "lidar", {0: 4}),
        ({"laser_scan": True}, True, "base_link", {0: 4, -90: 3, -180: 6}),
    ],
)
def test_laser_scan(options, upside_down, frame, expected, bag, converted):
    scene = [[5, 0, 0], [4, 0, 0.1], [0, 3, 0], [-6, 0, 0], [0, -2, 1]]
    mount = "base_link", "lidar", (0, 0, 1), (1, 0, 0, 0) if upside_down else UPRIGHT
    rows = [
        Row("/p", CLOUD, T0 + 5, wire.cloud(at(scene, ring=[1, 0, 0, 0, 1]))),
        Row("/tf_static", TF, T0 + 6, wire.tf(0, mount)),
    ]
    (stored,) = converted(bag(rows), **options)[0]["/scan"]
    assert (stored.msg.header.frame_id, stamp_ns(stored.msg)) == (frame, T0)
    assert beams(stored) == expected


def test_a_bags_own_scan_topic_is_not_mixed_with_ours(bag, converted):
    _, first = converted(bag([*scans("front"), *motion("")]), scan_heights="0,2")
    topics, summary = converted(first.output, scan_ring=0)
    assert (len(topics["/scan"]), len(topics["/bagbridge/scan"])) == (8, 8)
    assert summary.warnings == ["The input has /scan already, so the new one is /bagbridge/scan."]


def test_a_cloud_without_coordinates_passes_and_is_told(bag, converted):
    radar = wire.cloud(wire.records([("range", "<f4"), ("azimuth", "<f4")], range=[50]))
    for options in ({}, {"laser_scan": True}):
        topics, summary = converted(bag([Row("/radar", CLOUD, T0, radar)]), max_range=9, **options)
        assert (topics["/radar"][0].data, summary.losses) == (radar, [])
        assert "/radar has no x, y and z" in summary.warnings[0]


def test_lidars_on_different_clocks_are_told(bag, converted):
    uptime = [
        Row("/rear", CLOUD, row.time_ns, wire.cloud(at(WALLS), row.time_ns - T0, "rear"))
        for row in scans("rear")
    ]
    _, summary = converted(bag([*scans("front"), *uptime, *motion("")]), merge_clouds=True)
    assert "never meet" in summary.warnings[0]


def test_an_ibeo_layer_as_a_laser_scan(sample, converted):
    topics, _ = converted(sample("idc", 0.3), scan_ring=2)
    cloud, scan = points(topics["/ibeo/points"][0].msg), topics["/scan"][0].msg
    layer = cloud[cloud["ring"] == 2]
    assert min(scan.ranges) == pytest.approx(np.hypot(layer["x"], layer["y"]).min())
    assert len(topics["/scan"]) == len(topics["/ibeo/points"])


@pytest.mark.parametrize("single_map", [False, True])
def test_one_voxel_grid_holds_across_a_maps_pieces(single_map, sample, converted):
    tiles = [sample("las"), sample("las", 1.001)]
    whole = all_points(converted(tiles)[0]["/las/points"])
    _, firsts = np.unique(np.floor(xyz(whole).astype(float) / 0.5), axis=0, return_index=True)
    pieces = converted(tiles, voxel=0.5, single_map=single_map)[0]["/las/points"]
    assert len(pieces) == 1 or not single_map
    assert all(each.msg.width for each in pieces)
    assert sorted(all_points(pieces).tolist()) == sorted(whole[firsts].tolist())
