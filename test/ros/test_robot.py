"""The nodes beside a robot's own."""

import os
import signal
import time

import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from support import eventually
from support.live import connection, simulating
from support.ros import Probe, executable

CLOUD, TF = "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"


def pose(parent, child, x):
    made = TransformStamped(child_frame_id=child)
    made.header.frame_id, made.transform.translation.x = parent, x
    return TFMessage(transforms=[made])


def publish_urdf(probe):
    qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    probe.node.create_publisher(TFMessage, "/tf_static", qos).publish(pose("mast", "top", 4.25))


def offsets(probe, topic, child):
    edges = (each for message in probe.messages(topic) for each in message.transforms)
    return [each.transform.translation.x for each in edges if each.child_frame_id == child]


@pytest.mark.parametrize("is_urdf_first", [True, False])
def test_the_urdf_wins_whichever_starts_first(probe, node, sample, is_urdf_first):
    options, port = connection("livox")
    probe.subscribe("/tf_static", TF, latched=True)
    probe.subscribe("/livox/lidar", CLOUD)
    if is_urdf_first:
        publish_urdf(probe)
    with simulating(sample("lvx2", 0.3), "--port", port, "--loop"):
        driver = node("livox_driver", frame_id="top", **options)
        assert probe.messages("/livox/lidar", 1)[0].header.frame_id == "top"
        if not is_urdf_first:
            assert eventually(lambda: offsets(probe, "/tf_static", "top")) != [4.25]
            publish_urdf(probe)
            eventually(lambda: probe.messages("/tf_static")[-1].transforms == [])
        eventually(lambda: "Another node publishes top" in driver.output)
        time.sleep(1.5 * is_urdf_first)  # in case discovery was late, and we had to withdraw
    assert offsets(probe, "/tf_static", "top")[-1] == 4.25
    late = Probe()
    try:
        late.subscribe("/tf_static", TF, latched=True)
        eventually(lambda: offsets(late, "/tf_static", "top"))
        time.sleep(0.5)
        assert offsets(late, "/tf_static", "top") == [4.25]
    finally:
        late.close()


@pytest.mark.parametrize("name", ["ibeo_driver", "player"])
def test_odom_is_left_to_the_robots_own_odometry(probe, node, sample, name):
    (options, port), log = connection("ibeo"), sample("idc", 0.5)
    probe.subscribe("/tf", TF)
    probe.subscribe("/ibeo/points", CLOUD)
    with simulating(log, "--port", port, "--loop"):
        ours = node(name, **(options if name == "ibeo_driver" else {"file": log, "loop": True}))
        eventually(lambda: offsets(probe, "/tf", "base_link"))
        odometry = probe.node.create_publisher(TFMessage, "/tf", 10)
        probe.node.create_timer(0.05, lambda: odometry.publish(pose("odom", "base_link", -7.0)))
        eventually(lambda: "Another node publishes base_link" in ours.output)
        eventually(lambda: offsets(probe, "/tf", "base_link")[-20:] == [-7.0] * 20)
        clouds = len(probe.raw["/ibeo/points"])
        probe.messages("/ibeo/points", clouds + 5)


def test_a_shared_parameter_file_may_hold_other_keys_and_relative_paths(started, saved):
    options, _ = connection("velodyne")
    saved(b"velodyne: {rpy_deg: [0, 0, 3.14]}", "robot/frames.yaml")
    given = options | {"frames": "frames.yaml", "record": "drive.pcap", "wheels": 4, "modle": "x"}
    config = saved(f"/**: {{ros__parameters: {given}}}".encode(), "robot/all.yaml")
    saved(b"an earlier boot", "robot/drive.pcap")
    driver = started(executable("velodyne_driver"), "--ros-args", "--params-file", config)
    eventually(lambda: f"Recording to {config.parent}/drive_002.pcap" in driver.output)
    assert driver.interrupt() == 0
    for words in ("wheels", "did you mean 'model'", "looks like radians"):
        assert words in driver.output


@pytest.mark.parametrize("phase", ["starting", "running"])
def test_any_number_of_interrupts_is_a_clean_end(node, phase):
    driver = node("velodyne_driver", **connection("velodyne")[0])

    def has_libraries():
        with open(f"/proc/{driver.popen.pid}/maps") as maps:  # noqa: PTH123
            return "rclpy" in maps.read()

    eventually(has_libraries if phase == "starting" else lambda: "127.0.0.1" in driver.output)
    deadline = time.monotonic() + 30
    while driver.popen.poll() is None and time.monotonic() < deadline:
        os.kill(driver.popen.pid, signal.SIGINT)
        time.sleep(0.002)
    assert driver.wait() == 0
