import sys

import numpy as np
import pytest
from exporting import room
from exporting.room import Drive, messages, off_the_room

import bagbridge
from bagbridge.exporting.tum import read_tum
from bagbridge.samples.drive import START_NS, motion
from support import outside_file


@pytest.mark.parametrize("poses", ["tf", "odometry"])
def test_walls_stay_sharp_in_a_fast_turn(bag, exported, poses):
    cloud, summary = exported(bag(messages(Drive(), 1, poses=poses)))
    assert (summary.poses, summary.frame, summary.points) == ("tf", "odom", 8000)
    assert off_the_room(cloud.xyz).max() < 0.002
    assert (summary.warnings, summary.crs, cloud.header.parse_crs()) == ([], None, None)


def test_a_tum_file_outranks_the_logs_own_poses(bag, exported, saved):
    log = bag(messages(Drive(), 1, odom_yaw=1.0))
    cloud, summary = exported(log, poses=saved(Drive().tum(1).encode()))
    assert (summary.poses, summary.points) == ("file", 8000)
    assert off_the_room(cloud.xyz).max() < 0.002


def test_a_tum_file_can_describe_the_lidar(bag, exported, tmp_path):
    log, path = bag(messages(Drive(), 0.5)), tmp_path / "lidar.tum"
    times = np.arange(11) / 20
    places, yaws = Drive().at(times)
    eyes, half = places + complex(*room.MOUNT[:2]) * np.exp(1j * yaws), (yaws + room.MOUNT_YAW) / 2
    columns = times + START_NS / 1e9, eyes.real, eyes.imag, 1.8, 0, 0, np.sin(half), np.cos(half)
    np.savetxt(path, np.column_stack(np.broadcast_arrays(*columns)))
    assert off_the_room(exported(log, poses=path, frame="lidar")[0].xyz).max() < 0.002


def test_points_without_a_pose_are_counted_and_never_guessed(bag, exported, saved):
    log = bag(messages(Drive(), 1, poses=None))
    cloud, summary = exported(log, poses=saved(Drive().tum(0.75).encode()))
    assert summary.points == 6001
    assert summary.skipped == {"points left out, with no pose at their time": 1999}
    assert any("1,999 points have no pose" in line for line in summary.warnings)
    assert off_the_room(cloud.xyz).max() < 0.002


def test_a_trim_keeps_the_poses_around_it(bag, exported):
    _, summary = exported(bag(messages(Drive(), 1)), start=0.35, duration=0.3, topics="/points")
    assert (summary.points, summary.poses, summary.skipped) == (2400, "tf", {})


def test_poses_of_another_day_are_refused(bag, exported, saved):
    path = saved(b"0 0 0 0 0 0 0 1\n1 1 0 0 0 0 0 1\n")
    with pytest.raises(bagbridge.UsageError, match=r"1970-01-01.*2024-06-15"):
        exported(bag(messages(Drive(), 0.2)), poses=path)


@pytest.mark.parametrize("options", [{"poses": "none"}, {"frame": "base_link"}])
def test_a_standing_sensor_is_placed_by_its_mount(bag, exported, options):
    cloud, summary = exported(bag(messages(Drive(speed=0), 0.2, poses=None, rate=10)), **options)
    assert (summary.poses, summary.frame) == ("none", "base_link")
    first = Drive(speed=0).scan(0, 800)
    ours = (first["x"] + 1j * first["y"]) * np.exp(0.5j) + (1.2 + 0.3j)
    expected = np.column_stack([ours.real, ours.imag, first["z"] + 1.8])
    assert np.allclose(cloud.xyz[:800], expected, atol=1e-3)


def test_mounts_repeated_on_tf_are_no_motion(bag, exported, monkeypatch):
    """ROS 1 launch files often publish them so."""
    scans = [each for each in messages(Drive(), 0.5, poses=None) if each[1] == "/points"]
    mounts = [(n / 10, "/tf", room.tf(n / 10, *room.MOUNTS)) for n in range(6)]
    log = bag(sorted(scans + mounts, key=lambda each: each[0]))
    monkeypatch.setitem(sys.modules, "kiss_icp.kiss_icp", None)
    with pytest.raises(bagbridge.UsageError, match=r"pip install kiss-icp.*--poses none"):
        exported(log)
    with pytest.raises(bagbridge.InputError, match="Neither /tf nor odometry"):
        exported(log, poses="tf")
    assert exported(log, poses="none")[1].frame == "base_link"


def test_a_lidar_that_hangs_nowhere_is_told(bag, exported):
    stray = 0.3, "/other", room.cloud(0.2, Drive().scan(0, 16), "loose")
    _, summary = exported(bag([*messages(Drive(), 0.3), stray]))
    assert summary.points == 2400
    assert any("/other" in line and "'loose'" in line for line in summary.warnings)


def test_an_unknown_frame_gets_a_suggestion(bag, exported):
    with pytest.raises(bagbridge.UsageError, match="Did you mean 'odom'"):
        exported(bag(messages(Drive(), 0.2)), frame="odon")


def test_the_written_trajectory_gives_the_same_cloud(bag, exported, tmp_path):
    log, path = bag(messages(Drive(), 1)), tmp_path / "path.tum"
    first, _ = exported(log, trajectory=path)
    rows = np.loadtxt(path)
    places, yaws = Drive().at(rows[:, 0] - START_NS / 1e9)
    assert len(rows) == 11
    assert np.allclose(rows[:, 1] + 1j * rows[:, 2], places, atol=1e-4)
    assert np.allclose(2 * np.arctan2(rows[:, 6], rows[:, 7]), yaws, atol=1e-5)
    assert np.allclose(exported(log, poses=path)[0].xyz, first.xyz, atol=0.0011)


def test_the_trajectory_covers_a_second_lidar_that_ends_later(bag, exported, tmp_path):
    late = 0.5, "/rear", room.cloud(0.35, Drive().scan(0.35, 16))
    timed = [each for each in messages(Drive(), 0.6) if each[1] != "/points" or each[0] < 0.35]
    log, path = bag([*timed, late]), tmp_path / "path.tum"
    _, first = exported(log, trajectory=path)
    _, again = exported(log, poses=path)
    assert (again.points, again.topics, again.skipped) == (first.points, ["/points", "/rear"], {})


def test_a_box_in_a_moving_frame_is_warned_of(bag, exported):
    log, box = bag(messages(Drive(), 0.3)), "-99,-99,-9,99,99,9"
    assert exported(log, crop_box=box, box_frame="base_link")[1].inputs[0].warnings == []
    (warning,) = exported(log, crop_box=box, box_frame="odom")[1].inputs[0].warnings
    assert "moves in box_frame 'odom'" in warning


def test_a_finished_map_takes_no_poses(bag, exported, saved, tmp_path):
    bagbridge.export(bag(messages(Drive(), 0.2)), tmp_path / "map.las")
    with pytest.raises(bagbridge.UsageError, match="finished map"):
        exported(tmp_path / "map.las", poses=saved(Drive().tum(1).encode()))


def test_lidar_odometry_follows_a_rolling_start(sample, exported, tmp_path):
    pytest.importorskip("kiss_icp")
    _, summary = exported(sample("koblenz", 1.0), trajectory=tmp_path / "path.tum", voxel=1)
    rows = np.loadtxt(tmp_path / "path.tum")
    true = motion(rows[:, 0] - rows[0, 0])
    assert summary.poses == "icp"
    assert "points left out, with no pose at their time" not in summary.skipped
    assert np.abs(rows[:, 1] - (true.x - true.x[0])).max() < 0.1
    assert np.abs(rows[:, 3]).max() < 0.1


@pytest.mark.parametrize(
    "text",
    [
        "1.5 1 2 3 0 0 0 1\n2.000000001 4 5 6 0 0 1 0",
        "\ufeff# path\r\n\r\n2.000000001\t4 5 6 0 0 1 0 # late\r\n1.5e0 1 2 3 0 0 0 1\r\n",
        '#Time;x;y;z;qw;qx;qy;qz;note\n"1.5";1;2;3;1;0;0;0;a\n2.000000001;4;5;6;0;0;0;1;b\n',
        "# format: time [s] x y z qw qx qy qz\n1.5 1 2 3 1 0 0 0\n2.000000001 4 5 6 0 0 0 1\n",
        "sep=;\n1,5;1;2;3;0;0;0;1;\n;;;\n2,000000001;4,0;5;6;0;0;\N{MINUS SIGN}1;0;\n",
        "id,t,,x (m),y (m),z (m),qx,qy,qz,qw\n7,1.5,,1,2,3,0,0,0,1\n,2.000000001,,4,5,6,0,0,1,0",
        "timestamp,tx,ty,tz,qx,qy,qz,qw\n1.5, 1, 2, 3, 0, 0, 0, 1\n2.000000001,4,5,6,0,0,1,0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_tum_files_as_people_write_them(saved, text, encoding):
    times_ns, poses, _ = read_tum(saved(text.encode(encoding)))
    assert times_ns.tolist() == [1_500_000_000, 2_000_000_001]
    assert poses.translations.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert np.allclose(poses.rotations, [np.eye(3), np.diag([-1, -1, 1])])


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("1 0 0 0 0 1 0 0 0 0 1 0", "line 2 has 12 values"),
        ("2 0 0 x 0 0 0 1", "line 2 has 'x' where a number belongs"),
        ("#REF!,0,0,0,0,0,0,1", "line 2 has '#REF!'"),
        ("1 1 0 0 0 0 0 1\n2 2 0 0 0 0 0 1\n2 3 0 0 0 0 0 1", "timestamps have lost digits"),
        ("1718445600000000000 0 0 0 0 0 0 1", "Give seconds"),
        ("2 1e99 0 0 0 0 0 1", "no usable position"),
        ("2 0 0 0 0 0 0 0", "no unit quaternion"),
        ("", "two times or more"),
    ],
)
def test_a_bad_tum_line_is_named(saved, line, problem):
    with pytest.raises(bagbridge.UsageError, match=problem):
        read_tum(saved(f"1 0 0 0 0 0 0 1\n{line}\n".encode()))


def test_a_mount_that_changes_is_told(bag, exported):
    moved = 0.2, "/tf_static", room.tf(0.2, ("base_link", "lidar", (0, 0, 1), 0))
    _, summary = exported(bag([*messages(Drive(), 0.2), moved]))
    assert "'lidar' changes" in summary.warnings[0]


def test_parts_of_turns_are_not_taken_for_motion(exported):
    pytest.importorskip("kiss_icp")
    capture = outside_file("velodyne/vlp16_wrong_model_byte.pcap")
    _, summary = exported(capture)
    assert summary.poses == "none"
    assert "taken to have stood still" in summary.warnings[0]
    with pytest.raises(bagbridge.InputError, match="--poses none"):
        exported(capture, poses="icp")


def later(timed, seconds):
    """Move the scans and poses of a standing vehicle to another time."""
    for now, topic, message in timed:
        for stamped in getattr(message, "transforms", [message]):
            stamped.header.stamp.sec += seconds
        yield now + seconds, topic, message


def test_separate_recordings_are_not_joined_in_silence(bag, exported):
    first, second = (bag(later(messages(Drive(), 0.2), seconds)) for seconds in (0, 60))
    _, summary = exported([first, second])
    assert summary.points == 3200
    assert "separate recordings" in summary.warnings[0]


def test_lidar_odometry_tells_of_a_pause(bag, exported):
    pytest.importorskip("kiss_icp")
    parts = (later(messages(Drive(speed=0), 0.3, poses=None), seconds) for seconds in (0, 60))
    _, summary = exported(bag([each for part in parts for each in part]))
    assert "1 jumps or pauses, the first after 60.0 s" in summary.warnings[0]


def test_odometry_that_cannot_be_used_is_told(bag, exported):
    pytest.importorskip("kiss_icp")
    unmounted = list(messages(Drive(speed=0), 0.3, poses="odometry"))[1:]
    _, summary = exported(bag(unmounted))
    assert summary.poses == "icp"
    assert "no transform ties 'lidar'" in summary.warnings[0]


def test_the_choice_among_odometry_topics_is_told(bag, exported):
    wheels = [(n / 10, "/wheels", room.odometry(n / 10, (0, 0, 0), 0)) for n in range(3)]
    log = bag([*messages(Drive(), 0.2, poses="odometry"), *wheels])
    cloud, summary = exported(log)
    assert summary.warnings == [
        "The poses are those of /odom, and not of /wheels. Choose with --exclude."
    ]
    assert off_the_room(cloud.xyz).max() < 0.002
    assert exported(log, exclude="/wheels")[1].warnings == []


def test_the_map_is_upright_and_not_earth_centred(bag, exported):
    earth = 0, "/tf_static", room.tf(0, ("earth", "odom", (4e6, 5e5, 5e6), 1.0))
    cloud, summary = exported(bag([earth, *messages(Drive(), 0.2)]))
    assert summary.frame == "odom"
    assert off_the_room(cloud.xyz).max() < 0.002


def test_lidars_in_one_place_are_told(bag, tmp_path):
    mounts = room.tf(0, *(("base_link", frame, (0, 0, 0), 0) for frame in "ab"))
    scans = [(0.1, f"/{frame}", room.cloud(0, Drive().scan(0, 16), frame)) for frame in "ab"]
    log = bag([(0, "/tf_static", mounts), *scans])
    (merged,) = bagbridge.convert(log, tmp_path / "merged", merge_clouds=True)
    for summary in (merged, bagbridge.export(log, tmp_path / "map.pcd")):
        assert "'a' and 'b' have the same pose" in summary.warnings[0]


def test_copies_as_custom_msg_are_not_exported_twice(sample, exported, tmp_path):
    log = sample("lvx2", 0.3)
    bagbridge.convert(log, tmp_path / "bag", custom_msg=True)
    _, summary = exported(tmp_path / "bag", poses="none")
    assert summary.points == exported(log, poses="none")[1].points
    assert "/livox/custom" in summary.warnings[0]


def test_an_organised_cloud_whose_frame_has_ros_1s_slash(bag, exported, tmp_path):
    timed = list(messages(Drive(), 0.2))
    for _, topic, message in timed:
        if topic == "/points":
            points = message.data.view(room.POINT).reshape(-1, 16).T.ravel()
            points["x"][:10] = np.nan
            message.data, message.header.frame_id = points.view(np.uint8), "/lidar"
            message.height, message.width, message.row_step = 16, 50, 50 * points.itemsize
    cloud, summary = exported(log := bag(timed))
    assert (summary.points, summary.skipped) == (1580, {"points without a return": 20})
    assert off_the_room(cloud.xyz).max() < 0.002
    (summary,) = bagbridge.convert(log, tmp_path / "bag", deskew=True)
    assert {topic.name: topic.count for topic in summary.topics}["/points_deskewed"] == 2
