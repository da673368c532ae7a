"""Our launch files inside a robot's, under the real `ros2 launch`."""

import json
import os
import re
import shutil
import signal
import textwrap

import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from support import ROOT, eventually
from support.live import connection, free_port, simulating

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")

CLOUD = "sensor_msgs/msg/PointCloud2"
PARENT = """\
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource as Source
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetParameter

def ours(file, /, **arguments):
    path = get_package_share_directory("bagbridge") + f"/launch/{file}.launch.py"
    return IncludeLaunchDescription(Source(path), launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([ACTIONS])
"""


@pytest.fixture
def parent(started, saved):
    def launch(actions, *arguments):
        text = PARENT.replace("ACTIONS", textwrap.dedent(actions))
        return started("ros2", "launch", saved(text.encode(), "robot.launch.py"), *arguments)

    return launch


def parameters(probe, node, *names):
    answer = probe.call(f"{node}/get_parameters", GetParameters, names=names)
    return [parameter_value_to_python(value) for value in answer.values]


def test_includes_take_only_what_is_meant_for_them(probe, parent, sample):
    port, other = free_port(), free_port()
    launch = parent(
        f"""
        DeclareLaunchArgument("config", default_value="nav2.yaml"),
        DeclareLaunchArgument("port", default_value="/dev/ttyUSB0"),
        DeclareLaunchArgument("namespace", default_value="robot1"),
        PushRosNamespace(LaunchConfiguration("namespace")),
        SetParameter("wheel_radius", 0.1),
        ours("velodyne", port="{port}", host="127.0.0.1", period_x="1", frame_id="top",
             namespace=LaunchConfiguration("namespace")),
        ours("ibeo", host="127.0.0.1", port="{other}", name="front", namespace="bumper"),
        ours("ibeo", host="127.0.0.2", name="rear", log_level="error"),
        DeclareLaunchArgument("respawn", default_value="the next file's default"),
        LogInfo(msg=LaunchConfiguration("respawn")),
        """,
        "layout:=xyzi",
        "use_sim_time:=true",
    )
    probe.subscribe("/robot1/velodyne_points", CLOUD)
    with simulating(sample("koblenz", 0.5), "--port", port, "--loop"):
        cloud = probe.messages("/robot1/velodyne_points", 1)[0]
    assert (cloud.header.frame_id, cloud.point_step) == ("top", 16)
    names = ("port", "frame_id", "use_sim_time")
    assert parameters(probe, "/robot1/velodyne_driver", *names) == [str(port), "top", True]
    assert parameters(probe, "/robot1/bumper/front", *names) == [str(other), "", True]
    assert parameters(probe, "/robot1/rear", *names) == [12002, "", True]
    assert launch.interrupt() == 0
    for words in ("the next file's default", "own port", "ignores 'period_x'", "wheel_radius"):
        assert words in launch.output
    assert "exit code" not in launch.output
    assert "[robot1.rear]" not in launch.output


def test_a_driver_that_dies_fails_the_launch_but_leaves_the_robot_running(probe, parent):
    launch = parent(
        f'ours("ibeo"), ours("velodyne", host="127.0.0.1", port="{free_port()}", respawn="true")'
    )
    eventually(lambda: "has failed, with exit code 2" in launch.output)

    def processes():
        return re.findall(r"velodyne_driver-\d\]: process started with pid \[(\d+)", launch.output)

    os.kill(int(processes()[0]), signal.SIGKILL)
    eventually(lambda: len(processes()) == 2)
    assert launch.interrupt() == 1


def test_a_driver_that_dies_ends_its_own_launch_with_an_error(started):
    launch = started("ros2", "launch", "bagbridge", "ibeo.launch.py")
    assert (launch.wait(), "as host" in launch.output) == (1, True)


@pytest.fixture
def rviz_that_crashes(saved, monkeypatch, tmp_path):
    saved(b"", "prefix/share/ament_index/resource_index/packages/rviz2")
    saved(b"#!/bin/sh\nexit 134\n", "prefix/lib/rviz2/rviz2").chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "prefix"), prepend=os.pathsep)


@pytest.mark.usefixtures("rviz_that_crashes")
def test_rviz_that_cannot_open_fails_the_replay(started, sample):
    launch = started(
        "ros2", "launch", "bagbridge", "replay.launch.py", f"file:={sample('idc', 0.5)}"
    )
    assert (launch.wait(), "has failed, with exit code 134" in launch.output) == (1, True)


@pytest.mark.usefixtures("rviz_that_crashes")
def test_the_end_of_an_included_rviz_leaves_the_robot_running(probe, parent, sample):
    launch = parent(f'ours("replay", file="{sample("idc", 0.5)}")')
    eventually(lambda: "has failed, with exit code 134" in launch.output)
    assert parameters(probe, "/player", "stay") == [True]
    assert "shutting down" not in launch.output


@pytest.mark.private_network
@pytest.mark.parametrize(
    ("kind", "log", "topic"),
    [("livox", "lvx2", "livox/lidar"), ("velodyne", "koblenz", "velodyne_points")],
)
def test_two_like_sensors_need_no_ports(request, sample, saved, kind, log, topic):
    probe, started = map(request.getfixturevalue, ("probe", "started"))
    hosts = {"front": "127.0.0.2", "rear": "127.0.0.3"}
    listed = {name: {"driver": kind, "host": host} for name, host in hosts.items()}
    config = saved(json.dumps({"sensors": listed}).encode(), "sensors.yaml")
    arguments = (f"config:={config}", "namespace:=robot1", "frame_prefix:=robot1/")
    launch = started("ros2", "launch", "bagbridge", "sensors.launch.py", *arguments)
    for name in hosts:
        probe.subscribe(f"/robot1/{name}/{topic}", CLOUD)
    with (
        simulating(sample(log, 0.3), "--address", hosts["front"], "--loop"),
        simulating(sample(log, 0.3), "--address", hosts["rear"], "--loop"),
    ):
        for name in hosts:
            cloud = probe.messages(f"/robot1/{name}/{topic}", 3)[0]
            assert cloud.header.frame_id.startswith(f"robot1/{name}_{kind}")
    assert launch.interrupt() == 0


def test_the_how_tos_launch_file_works(probe, started, saved):
    text = re.search(r"```python\n(.*?)```", (ROOT / "docs/how-to/robot.md").read_text(), re.DOTALL)
    ours = {key: str(value) for key, value in connection("livox")[0].items()}
    assert text[1].count('"host": "192.168.1.112"') == 1
    local = text[1].replace('"host": "192.168.1.112"', f"**{ours}")
    launch = started("ros2", "launch", saved(local.encode(), "robot.launch.py"))
    assert parameters(probe, "/livox_driver", "frame_id") == ["lidar_link"]
    assert launch.interrupt() == 0
