"""Tests that need `launch` or `sensor_msgs_py`, which a ROS install has and PyPI has not."""

import re
import shutil

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2

import bagbridge
from support import ROOT, eventually, points

needs_launch = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")


@pytest.mark.parametrize("layout", ["native", "velodyne", "xyzi"])
@pytest.mark.parametrize("name", ["lvx2", "idc", "las", "koblenz"])
def test_sensor_msgs_py_reads_every_layout(sample, name, layout):
    point_cloud2 = pytest.importorskip(
        "sensor_msgs_py.point_cloud2", reason="sensor_msgs_py is not installed"
    )
    messages = bagbridge.open(sample(name, 0.5), layout=layout).messages()
    data = next(m.data for m in messages if m.topic.msgtype.endswith("PointCloud2"))
    cloud = deserialize_message(bytes(data), PointCloud2)
    theirs, ours = point_cloud2.read_points(cloud), points(cloud)
    assert theirs.dtype.names == ours.dtype.names
    assert all(np.array_equal(theirs[field], ours[field]) for field in ours.dtype.names)


def test_the_manuals_subscriber_works(node, started, sample, tmp_path):
    pytest.importorskip("sensor_msgs_py", reason="sensor_msgs_py is not installed")
    script = tmp_path / "nearest.py"
    script.write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/ros.md").read_text(), re.DOTALL)[1]
    )
    subscriber = started("python3", "-u", script)
    node("player", file=sample("lvx2", 0.5), loop=True)
    eventually(lambda: re.search(r"\d+ points, the nearest at \d\.\d+ m", subscriber.output))


@needs_launch
def test_replay_launches_with_a_config_and_arguments(probe, started, sample):
    probe.subscribe("/car/livox/lidar", "sensor_msgs/msg/PointCloud2")
    arguments = [f"file:={sample('lvx2', 0.5)}", f"config:={ROOT / 'config/player.yaml'}"]
    arguments += ["layout:=xyzi", "namespace:=car", "time:=2024-05-01", "rviz:=false"]
    assert started("ros2", "launch", "bagbridge", "replay.launch.py", *arguments).wait() == 0
    assert [each.point_step for each in probe.messages("/car/livox/lidar", 5)] == [16] * 5


@needs_launch
@pytest.mark.parametrize(
    ("arguments", "words"),
    [([], "Name the log"), (["file:=absent"], "No such file"), (["fle:=x"], "Did you mean 'file'")],
)
def test_a_mistake_in_a_launch_is_named(started, arguments, words):
    launch = started("ros2", "launch", "bagbridge", "replay.launch.py", *arguments)
    assert (launch.wait(), words in launch.output) == (1, True)
