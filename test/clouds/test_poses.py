import numpy as np
import pytest

from bagbridge.clouds.poses import PoseBuffer
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import TF, TF_STATIC, Topic
from bagbridge.support.geometry import quaternion, rotation_matrix
from support import cloud_bytes as wire
from support.cloud_bytes import SECOND, T0, UPRIGHT, bend, ring_of_walls, seen_from_bend, yaw

ODOM = Topic("/odom", wire.ODOMETRY)
MOUNT, MOUNT_YAW = (1.5, 0.2, 1.8), 0.7


def driven(topic, hertz, seconds=1.0, **arguments):
    poses = PoseBuffer(**arguments)
    poses.add(TF_STATIC, wire.tf(0, ("base_link", "lidar", MOUNT, yaw(MOUNT_YAW))))
    for step in range(round(seconds * hertz) + 1):
        position, heading = bend(step / hertz)
        # Both signs of a quaternion are the same rotation, and drivers send either.
        edge = "odom", "base_link", position, np.multiply(yaw(heading), (-1) ** step)
        time_ns = T0 + step * SECOND // hertz
        poses.add(topic, wire.tf(time_ns, edge) if topic == TF else wire.odometry(time_ns, *edge))
    return poses


@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize(("topic", "hertz"), [(TF, 100), (TF, 5), (ODOM, 10)])
def test_each_point_is_placed_by_the_pose_at_its_own_time(topic, hertz, is_sorted):
    world, seconds = ring_of_walls(2000, radius=100), np.linspace(0, 0.1, 2000)
    if not is_sorted:
        np.random.default_rng(1).shuffle(seconds)
    seen = seen_from_bend(world, 0.33 + seconds, MOUNT, MOUNT_YAW)
    poses = driven(topic, hertz)
    assert poses.fixed_frame("lidar") == "odom"
    moved, known = poses.transform(seen.T, "lidar", "odom", T0 + 330_000_000, seconds)
    assert known.all()
    assert np.abs(moved.T - world).max() < 3e-4
    back, _ = poses.transform(world.T, "odom", "lidar", T0 + 330_000_000, seconds)
    assert np.abs(back.T - seen).max() < 5e-4


def test_nothing_is_extrapolated_or_guessed_across_a_long_gap():
    poses = driven(TF, 10)
    for seconds in (4, 5):
        poses.add_pose(
            T0 + seconds * SECOND, Transform("base_link", (seconds, 0, 0), parent="odom")
        )
    seconds = np.array([-0.01, 0, 0.5, 1, 1.01, 3.99, 4, 4.5, 5, 5.01])
    _, known = poses.transform(np.ones((3, 10)), "lidar", "odom", T0, seconds)
    assert known.tolist() == [False, True, True, True, False, False, True, True, True, False]
    assert not poses.lookup("lidar", "elsewhere", np.array([T0])).known.any()


def test_rotation_about_any_axis_and_between_branches():
    poses, rotation = PoseBuffer(), quaternion(0.3, -0.8, 2.5)
    poses.add_static(Transform("left", (0, 1, 0), rotation))
    poses.add_static(Transform("right", (0, -1, 0)))
    moved, _ = poses.transform(np.array([[1.0], [2], [3]]), "left", "right", T0, None)
    assert moved[:, 0] == pytest.approx(
        np.add(np.dot(rotation_matrix(rotation), [1, 2, 3]), [0, 2, 0])
    )
    assert poses.fixed_frame("left") is None
    for step in (1, 0):
        pose = Transform("base_link", rotation=quaternion(0.2 + step, 0.4, -1), parent="odom")
        poses.add_pose(T0 + step * SECOND, pose)
    (quarter,) = poses.lookup("base_link", "odom", np.array([T0 + SECOND // 4])).rotations
    assert quarter == pytest.approx(np.array(rotation_matrix(quaternion(0.45, 0.4, -1))))


def test_odometry_of_a_mounted_sensor_moves_the_whole_tree():
    poses = PoseBuffer()
    poses.add_static(Transform("lidar", (1, 0, 0)))
    poses.add(ODOM, wire.odometry(T0, "/start", "/lidar", (5, 0, 0), UPRIGHT))
    assert poses.fixed_frame("base_link") == "start"
    assert poses.lookup("base_link", "start", np.array([T0])).translations.tolist() == [[4, 0, 0]]


def test_bad_poses_and_loops_do_no_harm():
    poses = driven(TF, 10)
    poses.add(TF, wire.tf(T0 + 1, ("odom", "base_link", (np.nan, 0, 0), UPRIGHT)))
    poses.add(TF, wire.tf(T0 + 2, ("odom", "base_link", (0, 0, 0), (0, 0, 0, 0))))
    assert np.isfinite(poses.lookup("lidar", "odom", T0 + np.arange(3)).rotations).all()
    poses.add_static(Transform("odom", parent="lidar"))
    assert poses.ancestors("lidar") == ["lidar", "base_link", "odom"]


def test_history_is_bounded():
    poses = driven(TF, 10, seconds=10, history_ns=SECOND)
    known = poses.lookup("lidar", "odom", T0 + np.array([7, 9, 10]) * SECOND).known
    assert known.tolist() == [False, True, True]
