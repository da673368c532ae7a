"""What the launch files decide. None of this needs ROS."""

import ast
import os
import re

import pytest

from bagbridge import UsageError, live, playback
from bagbridge.launching import drivers, replay
from bagbridge.nodes import NODES
from bagbridge.options import Options
from bagbridge.timeline.frames_file import read_frame_settings
from support import ROOT

DECLARED = {"player": playback.PLAYER_OPTIONS} | {
    f"{kind}_driver": options for kind, options in live.DRIVER_OPTIONS.items()
}


def displays(plan):
    shown = plan.rviz["Visualization Manager"]["Displays"]
    return {each["Topic"]["Value"]: each for each in shown if "Topic" in each}


def planner_in(launch_file):
    """Evaluate what the file hands to `describe`, without importing `launch`."""
    tree = ast.parse((ROOT / "launch" / launch_file).read_text())
    imports = [
        n
        for n in tree.body
        if isinstance(n, ast.ImportFrom) and n.module in ("functools", "bagbridge.launching")
    ]
    names = {}
    exec(compile(ast.Module(imports, []), launch_file, "exec"), names)
    return [eval(ast.unparse(each), names) for each in tree.body[-1].body[0].value.args[1:]]


@pytest.mark.parametrize(
    "launch_file", sorted(each.name for each in (ROOT / "launch").glob("*.py"))
)
def test_every_executable_and_parameter_in_launch_and_config_exists(launch_file, sample, saved):
    declared, planner = planner_in(launch_file)
    name = launch_file.partition(".")[0].replace("replay", "player")
    text = (ROOT / f"config/{name}.yaml").read_text()
    # What is commented out is meant to be switched on. The files that it names are examples.
    text = re.sub(
        r"^( +)# (?=(?!frames|calibration|user_config)\w+: )", r"\1", text, flags=re.MULTILINE
    )
    arguments = {
        "config": str(saved(text.encode())),
        "rviz": "true",
        "file": str(sample("lvx2", 0.4)),
    }
    plan = planner(
        {option.name: arguments[option.name] for option in declared if option.name in arguments}
    )
    assert displays(plan)
    for node in plan.nodes:
        assert node.executable in NODES
        assert os.access(ROOT / "scripts/nodes" / node.executable, os.X_OK)
        Options(DECLARED[node.executable], node.parameters)
    known = {option.name for node in plan.nodes for option in DECLARED[node.executable]}
    assert set(re.findall(r"^    (?:# )?(\w+): ", text, re.MULTILINE)) - {"driver"} <= known


def test_the_example_of_frames_is_valid():
    assert read_frame_settings(ROOT / "config/frames.yaml")["velodyne"].name == "lidar_top"


@pytest.mark.parametrize(
    ("name", "frame", "shown"),
    [
        ("lvx2", "base_link", {"/livox/lidar": "PointCloud2"}),
        ("las", "map", {"/las/points": "PointCloud2"}),
        ("lxf", "base_link", {"/lxf/image_raw": "Image"}),
        (
            "idc",
            "odom",
            {"/ibeo/points": "PointCloud2", "/ibeo/markers": "MarkerArray"}
            | {"/ibeo/odom": "Odometry", "/ibeo/camera_5/image_raw": "Image"},
        ),
    ],
)
def test_rviz_shows_what_the_log_has(sample, name, frame, shown):
    plan = replay.plan({"file": str(sample(name, 0.4))})
    assert plan.rviz["Visualization Manager"]["Global Options"]["Fixed Frame"] == frame
    assert {topic: each["Class"] for topic, each in displays(plan).items()} == {
        topic: f"rviz_default_plugins/{kind}" for topic, kind in shown.items()
    }
    assert plan.nodes[0].parameters["wait_for_subscriber"]


def test_a_map_stays_on_the_screen_in_colour(sample):
    cloud = displays(replay.plan({"file": str(sample("las", 0.4)), "namespace": "tile"}))[
        "/tile/las/points"
    ]
    assert (cloud["Color Transformer"], cloud["Topic"]["Durability Policy"]) == (
        "RGB8",
        "Transient Local",
    )
    assert cloud["Decay Time"] > 3600


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_arguments_override_a_config_in_any_encoding(saved, encoding):
    config = saved(
        "# Vorn, 45°\r\n/**:\r\n  ros__parameters:\r\n    port: 1\r\n    packets: true\r\n".encode(
            encoding
        )
    )
    (node,) = drivers.plan_one("velodyne", {"config": str(config), "port": "2"}).nodes
    assert node.parameters == {"port": "2", "packets": True}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("sensors:\n  a: {driver: livx}", "Did you mean 'livox'"),
        ("sensors:\n  a: {driver: ibeo, hots: x}", "Did you mean 'host'"),
        ("sensors:\n  a b: {driver: ibeo}", "letters, digits and underscores"),
        ("sensor:\n  a: {driver: ibeo}", "Did you mean 'sensors'"),
        ("sensors:\n\ta: 1", "not tabs"),
    ],
)
def test_a_mistake_in_the_list_of_sensors_is_named(saved, text, complaint):
    with pytest.raises(UsageError, match=complaint):
        drivers.plan_several({"config": str(saved(text.encode()))})


SHARED_FILE = """\
/**:
  ros__parameters: {use_sim_time: false, wheel_radius: 0.1, hots: x, port: 1, layout: xyzi}
/**/velodyne_driver:
  ros__parameters:
    port: 2
    qos_overrides./velodyne_points.publisher.depth: 5
    qos_overrides: {/diagnostics: {publisher: {depth: 6}}}
robot1:
  rear:
    ros__parameters: {port: 3, frames: frames.yaml, record: logs/rear.pcap}
amcl:
  ros__parameters: {port: x, particles: 500}
"""


def test_a_node_takes_its_own_sections_of_a_shared_file(saved, caplog):
    config = saved(SHARED_FILE.encode(), "robot/all.yaml")
    frames = saved(b"velodyne: {xyz: [1, 0, 0]}", "robot/frames.yaml")
    (node,) = drivers.plan_one("velodyne", {"config": str(config)}).nodes
    assert node.parameters == {
        "use_sim_time": False,
        "port": 2,
        "layout": "xyzi",
        "qos_overrides./velodyne_points.publisher.depth": 5,
        "qos_overrides./diagnostics.publisher.depth": 6,
    }
    assert "wheel_radius, hots (did you mean 'host'?)" in caplog.text
    arguments = {"config": str(config), "name": "rear", "ros_namespace": "/robot1"}
    (node,) = drivers.plan_one("velodyne", arguments).nodes
    assert [node.parameters[key] for key in ("port", "frames", "record")] == [
        *(3, str(frames), str(config.parent / "logs/rear.pcap"))
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("velodyne_driver: {ros__parameters: {hots: x}}", "Did you mean 'host'"),
        ("/**: {ros_parameters: {port: 1}}", "Did you mean 'ros__parameters'"),
        ("/**: {port: 1}", "indented under"),
        ("port: 1", "expected a node"),
        ("a: {ros__parameters: {}}\nb: {ros__parameters: {}}", "no section for /velodyne_driver"),
    ],
)
def test_a_mistake_in_a_parameter_file_is_named(saved, text, complaint):
    with pytest.raises(UsageError, match=complaint):
        drivers.plan_one("velodyne", {"config": str(saved(text.encode()))})


@pytest.mark.parametrize(
    ("pushed", "given", "whole"),
    [
        ("/", "car", "/car"),
        ("/robot1", "", "/robot1"),
        ("/robot1", "robot1", "/robot1"),
        ("/robot1", "/robot1/front", "/robot1/front"),
        ("/robot1", "front", "/robot1/front"),
        ("/myrobot1", "robot1", "/myrobot1/robot1"),
    ],
)
def test_a_namespace_is_never_doubled(pushed, given, whole):
    (node,) = drivers.plan_one("velodyne", {"ros_namespace": pushed, "namespace": given}).nodes
    assert node.parameters["namespace"] == whole


def test_a_misspelt_frame_stops_the_launch(saved):
    frames = saved(b"velodyn: {parent: base_link}")
    with pytest.raises(UsageError, match="Did you mean 'velodyne'"):
        drivers.plan_one("velodyne", {"frames": str(frames)})
