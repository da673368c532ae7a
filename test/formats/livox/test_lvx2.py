import math
import os
import struct

import numpy as np
import pytest

import bagbridge
from support import all_points, points, stamp_ns, transforms, xyz
from support.livox_bytes import (
    DATE,
    ID,
    MS,
    PACKAGE_NS,
    device,
    drive,
    lidar_id,
    lvx2,
    numbered,
    package,
)

FIVE = [
    (1000, -2000, 3001, 7, 0x10),
    (0, 0, 0, 0, 0),
    (1, 0, 0, 255, 3),
    (0, 0, -1, 9, 0),
    (0, 5, 0, 1, 0),
]


def test_native_layout_is_that_of_livox_ros_driver2(converted):
    bag, summary = converted(lvx2([[package(DATE, FIVE)]]))
    (cloud,) = (stored.msg for stored in bag["/livox/lidar"])
    assert [(f.name, f.offset, f.datatype) for f in cloud.fields] == [
        ("x", 0, 7),
        ("y", 4, 7),
        ("z", 8, 7),
        ("intensity", 12, 7),
        ("tag", 16, 2),
        ("line", 17, 2),
        ("timestamp", 18, 8),
    ]
    assert (cloud.point_step, cloud.height, cloud.is_dense) == (26, 1, True)
    assert (cloud.header.frame_id, stamp_ns(cloud)) == ("livox_frame", DATE)
    got = points(cloud)
    expected = [(1, -2, 3.001), (0.001, 0, 0), (0, 0, -0.001), (0, 0.005, 0)]
    assert xyz(got).tolist() == np.float32(expected).tolist()
    assert got["intensity"].tolist() == [7, 255, 9, 1]
    assert got["tag"].tolist() == [0x10, 3, 0, 0]
    assert got["line"].tolist() == [0, 2, 3, 0]  # the dropped point still counts
    assert got["timestamp"].tolist() == [float(DATE + n * 5000) for n in (0, 2, 3, 4)]
    assert summary.skipped == {"points without a return": 1}
    assert (summary.format, summary.exit_code) == ("lvx2", 0)


def test_velodyne_and_xyzi_layouts(converted):
    file = lvx2([[package(DATE, FIVE)]])
    got = all_points(converted(file, layout="velodyne")[0]["/livox/lidar"])
    assert got.dtype == np.dtype(
        [*((n, "<f4") for n in ("x", "y", "z", "intensity")), ("ring", "<u2"), ("time", "<f4")]
    )
    assert got["ring"].tolist() == [0, 2, 3, 0]
    assert got["time"] == pytest.approx([0, 10e-6, 15e-6, 20e-6])
    got = all_points(converted(file, layout="xyzi")[0]["/livox/lidar"])
    assert got.dtype.names == ("x", "y", "z", "intensity")
    assert got[0].tolist() == pytest.approx((1, -2, 3.001, 7))


def test_livox_custom_layout(converted):
    bag, _ = converted(lvx2([[package(DATE, FIVE)]]), layout="livox-custom")
    (stored,) = bag["/livox/lidar"]
    assert stored.msgtype == "livox_ros_driver2/msg/CustomMsg"
    assert (stored.msg.timebase, stored.msg.point_num, stored.msg.lidar_id) == (DATE, 4, 192)
    assert [(p.offset_time, p.reflectivity, p.tag, p.line) for p in stored.msg.points] == [
        (0, 7, 0x10, 0),
        (10_000, 255, 3, 2),
        (15_000, 9, 0, 3),
        (20_000, 1, 0, 0),
    ]
    assert stored.msg.points[0].y == -2


def test_data_types_mix_within_a_frame_and_keep_their_order(converted):
    frame = [
        package(DATE + n * PACKAGE_NS, [(100 + n, -250, 3, 1, 0)], data_type=1 + n % 2)
        for n in range(4)
    ]
    got = all_points(converted(lvx2([[], frame, []]))[0]["/livox/lidar"])
    assert got["x"] == pytest.approx([0.1, 1.01, 0.102, 1.03])
    assert got["y"] == pytest.approx([-0.25, -2.5, -0.25, -2.5])


@pytest.mark.parametrize("period", [0.001, 0.02, 0.1, 0.25])
def test_clouds_lie_on_a_grid_and_lose_no_point(converted, period):
    bag, _ = converted(lvx2(drive(0.3, step_ns=PACKAGE_NS)), period=period, layout="velodyne")
    clouds = [stored.msg for stored in bag["/livox/lidar"]]
    period_ns = round(period * 1e9)
    assert [stamp_ns(c) for c in clouds] == list(range(DATE, DATE + 300 * MS, period_ns))
    times = [stamp_ns(c) - DATE + points(c)["time"].astype(float) * 1e9 for c in clouds]
    assert np.concatenate(times) == pytest.approx(np.arange(625 * 96) * 5000, abs=20)
    assert all(points(c)["time"].max() < period for c in clouds)


@pytest.mark.parametrize(
    ("kind", "firing_ns", "lines"), [(9, 5000, 4), (10, 2212.39, 6), (77, 3000, 1)]
)
def test_model_gives_point_times_and_lines(converted, kind, firing_ns, lines):
    file = lvx2(drive(0.01, step_ns=96 * 3000), [device(kind=kind)])
    got = all_points(converted(file, layout="velodyne")[0]["/livox/lidar"])
    assert got["time"][95] == pytest.approx(95 * firing_ns / 1e9, abs=1e-9)
    assert got["ring"][:96].tolist() == [n % lines for n in range(96)]


def three_lidars(interleaved, time_type=0, lead_ns=2660 * MS):
    rng = np.random.default_rng(1)
    ids = [lidar_id(n) for n in (12, 44, 105)]
    starts = [500_000 * MS, 500_000 * MS + lead_ns, 500_000 * MS + 200_000]
    frames, returns = [], dict.fromkeys(ids, 0)
    for frame in range(8):
        order = [(n, lidar) for lidar in range(3) for n in range(frame * 104, frame * 104 + 104)]
        frames.append([])
        for n, lidar in sorted(order) if interleaved else order:
            hit = rng.random(96) >= 0.35
            returns[ids[lidar]] += int(hit.sum())
            firings = [(lidar + 1, 1, 1, 1, 0) if each else (0,) * 5 for each in hit]
            time_ns = starts[lidar] + n * PACKAGE_NS
            frames[-1].append(package(time_ns, firings, ids[lidar], time_type=time_type))
    junk = b"\xff\x1b[2J\x80\x01\xfe\n\xc3(\xa0"
    poses = [(0, 0, 0, 0, 0, 0.8), (0, 0, -181.23, -36.4, 27.9, 80.1), (0,) * 6]
    devices = [device(i, hub=junk, enabled=1, pose=p) for i, p in zip(ids, poses, strict=True)]
    return lvx2(frames, devices), list(returns.values())


THREE = [f"/livox/lidar_192_168_1_{octet}" for octet in (12, 44, 105)]


@pytest.mark.parametrize("interleaved", [True, False])
def test_three_lidars_with_the_quirks_of_real_files_give_aligned_topics(converted, interleaved):
    file, returns = three_lidars(interleaved)
    bag, summary = converted(file, time=1000)
    assert set(bag) == {*THREE, "/tf_static"}
    for number, topic in enumerate(THREE):
        assert [stamp_ns(s.msg) for s in bag[topic]] == [
            (1_000_000 + n * 100) * MS for n in range(4)
        ]
        got = all_points(bag[topic])
        assert len(got) == returns[number]
        assert set(got["x"].tolist()) == {np.float32((number + 1) / 1000)}
        assert bag[topic][0].msg.header.frame_id in transforms(bag["/tf_static"][0])
    assert summary.metadata["clock_offsets_s"]["192_168_1_44"] == -2.66
    assert all("hub_serial" not in each for each in summary.devices)
    assert "--extrinsic-unit cm" in summary.warnings[0]
    assert summary.exit_code == 0


def test_sensor_time_keeps_each_lidars_own_clock(converted):
    bag, _ = converted(three_lidars(interleaved=True)[0], time="sensor")
    assert [stamp_ns(bag[topic][0].msg) for topic in THREE[:2]] == [500_000 * MS, 502_660 * MS]
    assert bag[THREE[1]][0].time_ns == 500_000 * MS


def test_synchronised_lidars_keep_their_true_phase(converted):
    file, _ = three_lidars(interleaved=True, time_type=1, lead_ns=100_000)
    bag, _ = converted(file, time="sensor", layout="livox-custom")
    assert {p.offset_time % 5000 for p in bag[THREE[1]][0].msg.points} == {0}
    assert min(p.offset_time for p in bag[THREE[2]][0].msg.points) >= 200_000


@pytest.mark.parametrize(("unit", "scale"), [("m", 1), ("cm", 0.01), ("mm", 0.001)])
def test_extrinsics_go_on_tf_static_and_leave_the_points_alone(converted, unit, scale):
    file = lvx2([[package(DATE, FIVE)]], [device(enabled=1, pose=(90, 0, 90, 1, 2, 0.8))])
    bag, summary = converted(file, extrinsic_unit=unit)
    parent, translation, rotation = transforms(bag["/tf_static"][0])["livox_frame"]
    assert parent == "base_link"
    assert translation == pytest.approx((scale, 2 * scale, 0.8 * scale))
    assert rotation == pytest.approx((0.5, 0.5, 0.5, 0.5))  # x to y, y to z: Rz after Rx
    assert all_points(bag["/livox/lidar"])["x"][0] == 1
    assert summary.warnings == []


@pytest.mark.parametrize(("enabled", "pose"), [(0, (1, 2, 3, 4, 5, 6)), (1, (math.nan,) * 6)])
def test_a_disabled_or_unusable_pose_is_the_identity(converted, enabled, pose):
    bag, _ = converted(lvx2(drive(0.1), [device(enabled=enabled, pose=pose)]))
    assert transforms(bag["/tf_static"][0]) == {
        "livox_frame": ("base_link", (0, 0, 0), (0, 0, 0, 1))
    }


@pytest.mark.parametrize("time_type", [1, 2])
def test_ptp_and_gps_time_are_kept(converted, time_type):
    bag, summary = converted(lvx2(drive(0.1, DATE + 1, time_type=time_type)))
    assert bag["/livox/lidar"][0].time_ns == DATE + 1
    assert summary.time_source == "sensor clock"


def test_uptime_ends_at_the_modification_time(converted, saved):
    path = saved(lvx2(drive(0.2, start_ns=77 * MS)))
    os.utime(path, ns=(0, DATE + 123 + 190 * MS))
    bag, summary = converted(path)
    assert [stamp_ns(s.msg) for s in bag["/livox/lidar"]] == [DATE + 123, DATE + 123 + 100 * MS]
    assert all_points(bag["/livox/lidar"])["timestamp"][0] == float(DATE + 123)
    assert summary.time_source == "file modification time"


def test_a_clock_that_gets_synchronised_midway_is_bridged_and_gives_the_date(converted):
    bag, summary = converted(lvx2(drive(0.2, 5000 * MS) + drive(0.2, DATE, time_type=1)))
    assert [s.time_ns for s in bag["/livox/lidar"]] == [DATE + n * 100 * MS for n in (-2, -1, 0, 1)]
    assert summary.skipped["clock jumps bridged"] == 1


@pytest.mark.parametrize(
    ("ids", "serials", "suffixes"),
    [
        ([1, 2], [b"AB/../1\n", b"CD:2"], ["1", "CD_2"]),
        ([0xC0A8010C, 0xC0A8010D], [b"A", b"B"], ["192_168_1_12", "192_168_1_13"]),
        ([1, 2], [b"SAME", b"SAME"], ["SAME", "SAME_1"]),
    ],
)
def test_topic_names(converted, ids, serials, suffixes):
    devices = [device(i, serial=s) for i, s in zip(ids, serials, strict=True)]
    bag, _ = converted(lvx2([[package(DATE, FIVE, i) for i in ids]], devices))
    assert set(bag) == {"/tf_static", *(f"/livox/lidar_{suffix}" for suffix in suffixes)}


def test_merged_files_share_a_topic_only_if_they_share_the_lidar(converted, saved):
    first, later = saved(lvx2(drive(0.1))), saved(lvx2(drive(0.1, DATE + 1000 * MS)))
    other = saved(lvx2(drive(0.1, id_=lidar_id(13)), [device(lidar_id(13), serial=b"X")]))
    assert len(converted([later, first])[0]["/livox/lidar"]) == 2
    bag, _ = converted([first, other])
    assert set(bag) == {"/livox/lidar_192_168_1_12", "/livox/lidar_192_168_1_13", "/tf_static"}


def test_an_unlisted_lidar_is_kept(converted):
    bag, summary = converted(lvx2(drive(0.1), devices=[]))
    assert len(all_points(bag["/livox/lidar"])) == 960
    assert "does not list" in summary.warnings[0]


def test_unknown_data_types_and_counter_gaps_are_counted_and_no_damage(converted):
    frame = [
        package(DATE, numbered(0), counter=65535),
        package(DATE + MS, FIVE, data_type=0x11),
        package(DATE + 2 * MS, numbered(1), counter=3),
    ]
    bag, summary = converted(lvx2([frame]))
    assert len(all_points(bag["/livox/lidar"])) == 192
    assert summary.skipped == {
        "packages missing by the UDP counter": 3,
        "packages of an unknown data type": 1,
    }
    assert summary.exit_code == 0


def test_a_lidar_that_falls_silent_keeps_its_last_cloud_in_order(converted):
    frames = drive(40)
    frames[0].append(package(DATE, FIVE, lidar_id(13)))
    bag, summary = converted(lvx2(frames, [device(), device(lidar_id(13))]))
    assert [s.time_ns for s in bag["/livox/lidar_192_168_1_13"]] == [DATE]
    assert len(bag["/livox/lidar_192_168_1_12"]) == 400
    assert "messages stored later than their stamp" not in summary.skipped


@pytest.mark.parametrize(
    ("file", "reason"),
    [
        (lvx2([])[:20], "ends inside its header"),
        (lvx2([])[:60], "ends inside its header"),
        (lvx2([]), "holds no sensor data"),
        (lvx2([[], []]), "holds no sensor data"),
        (lvx2([]) + b"\xee" * 500, "holds no readable data"),
        (lvx2([])[:16] + struct.pack("<4BI", 3, 0, 0, 0, ID) + bytes(99), "LVX version 3.0"),
    ],
    ids=range(6),
)
def test_useless_files_are_refused_with_the_reason(converted, tmp_path, file, reason):
    with pytest.raises(bagbridge.InputError, match=reason):
        converted(file)
    assert [path.name for path in tmp_path.iterdir()] == ["input0.bin"]
