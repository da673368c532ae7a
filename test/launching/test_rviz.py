"""The RViz configuration fits the log. None of this needs ROS."""

import math
import re

import numpy as np
import pytest
from ruamel.yaml import YAML

import bagbridge
from bagbridge import UsageError
from bagbridge.launching import replay, view
from bagbridge.launching.rviz import Shown, configuration
from bagbridge.messages.topic import Topic
from support import cli, outside_file, xyz
from support import koblenz_bytes as koblenz
from support.ibeo_bytes import scan_message
from support.las_bytes import las_file, row_of_points


def planned(*logs, **arguments):
    return replay.plan({"file": ",".join(map(str, logs)), **arguments})


def displays(config):
    return {each["Name"]: each for each in config["Visualization Manager"]["Displays"]}


def camera(config):
    return config["Visualization Manager"]["Views"]["Current"]


def docked(config):
    """Return the docks' names in the order of Qt's window state, and whether each is visible."""
    state = bytes.fromhex(config["Window Geometry"]["QMainWindow State"])
    found = re.finditer(rb"\xfb\0\0\0(.)", state, re.DOTALL)
    ends = [(match.end(), match.end() + match[1][0]) for match in found]
    return [(state[start:end].decode("utf-16-be"), state[end] == 1) for start, end in ends]


@pytest.mark.parametrize(
    "name", ["v12_pf3_simple.las", "v12_pf1_autzen_intl_feet.las", "v10_pf0_one_point.las"]
)
def test_the_camera_frames_a_whole_map(name):
    path = outside_file(f"las/{name}")
    records = bagbridge.open(path, topics="/las/points").records()
    cloud = np.concatenate([xyz(r.value) for r in records if r.topic.name == "/las/points"])
    config = planned(path).rviz
    focus = [camera(config)["Focal Point"][axis] for axis in "XYZ"]
    radius = np.linalg.norm(cloud - focus, axis=1).max()
    half_view = camera(config)["Distance"] * math.tan(math.radians(22.5))
    assert radius <= half_view + 0.01 <= max(2 * radius, 5)
    assert displays(config)["/las/points"]["Size (Pixels)"] >= 8  # these have few points


def test_a_stray_point_does_not_shrink_the_map_to_a_speck(saved):
    config = planned(saved(las_file([*row_of_points(200), (4000, 2000, 30)]))).rviz
    assert 60 < camera(config)["Distance"] < 120  # the row is 56 m long


def test_a_map_has_one_range_of_intensity_or_else_colours_by_height(sample, saved):
    cloud = displays(planned(sample("las", 0.4), layout="xyzi").rviz)["/las/points"]
    assert (cloud["Color Transformer"], cloud["Autocompute Intensity Bounds"]) == (
        "Intensity",
        False,
    )
    assert cloud["Min Intensity"] < cloud["Max Intensity"]
    flat = displays(planned(saved(las_file(row_of_points(1))), layout="xyzi").rviz)["/las/points"]
    assert (flat["Color Transformer"], flat["Autocompute Value Bounds"]["Value"]) == (
        "AxisColor",
        False,
    )


def test_the_grid_the_axes_and_the_camera_go_with_the_vehicle(sample):
    plan = planned(sample("idc", 0.4), namespace="car")
    shown = displays(plan.rviz)
    frames = [shown[name]["Reference Frame"] for name in ("Grid", "Vehicle")]
    assert [*frames, camera(plan.rviz)["Target Frame"]] == ["base_link"] * 3
    assert shown["/car/ibeo/points"]["Decay Time"] == 0
    assert plan.nodes[0].parameters["rviz_frame"] == "odom"
    assert (plan.uses_sim_time, plan.rviz_clock) == (True, "/car/rviz_clock")


def test_without_tf_the_view_is_fixed_to_the_vehicle(sample):
    plan = planned(sample("idc", 0.4), topics="/ibeo/points")
    assert plan.rviz["Visualization Manager"]["Global Options"]["Fixed Frame"] == "base_link"


def test_livox_scans_accumulate(sample):
    assert 0.5 <= displays(planned(sample("lvx2", 0.4)).rviz)["/livox/lidar"]["Decay Time"] <= 3


def test_the_few_scans_of_a_short_capture_are_all_shown(saved):
    for count, decay in ((3, 1), (4, 0)):
        log = saved(b"".join(map(scan_message, range(count))))
        assert displays(planned(log).rviz)["/ibeo/points"]["Decay Time"] == decay


def test_video_alone_fills_the_window(sample):
    config = planned(sample("lxf", 0.4)).rviz
    assert docked(config) == [("Displays", False), ("/lxf/image_raw", True)]
    assert list(displays(config)) == ["/lxf/image_raw"]


@pytest.mark.parametrize("count", [2, 3, 11])
def test_cameras_are_in_order(count):
    names = [f"/camera_{number}/image_raw" for number in range(count)]
    topics = [Topic(name, "sensor_msgs/msg/Image") for name in reversed(names)]
    config = configuration(Shown([*topics, Topic("/scan", "sensor_msgs/msg/LaserScan")], "map"))
    assert [name for name, _ in docked(config) if name != "Displays"] == names
    assert displays(config)["/scan"]["Class"] == "rviz_default_plugins/LaserScan"


def test_only_the_start_of_a_log_is_read(saved, monkeypatch):
    log = saved(koblenz.log([koblenz.obd(1, 100 * n) for n in range(50_000)]))
    runs, run = [], view.Run
    monkeypatch.setattr(view, "Run", lambda *a, **k: runs.append(run(*a, **k)) or runs[-1])
    planned(log)
    assert [each.summaries()[0].messages < 200 for each in runs] == [True]


def test_an_input_that_begins_later_has_its_display(sample, saved):
    later = saved(sample("lvx2", 0.4).read_bytes())  # dated by its modification time
    earlier = saved(b"".join(map(scan_message, range(200))))
    assert {"/ibeo/points", "/livox/lidar"} <= {*displays(planned(earlier, later).rviz)}


def test_the_users_configuration_is_opened_or_refused(sample, saved):
    own = saved(b"Visualization Manager:\n  Displays: []\n")
    assert planned(sample("lvx2", 0.4), rviz_config=str(own)).rviz_file == own
    with pytest.raises(UsageError, match="is no RViz configuration"):
        planned(sample("lvx2", 0.4), rviz_config=str(saved(b"rate: 2\n")))


def test_without_a_base_link_the_lidar_stands_for_the_vehicle(sample):
    config = planned(sample("lvx2", 0.4), publish_tf="false").rviz
    assert config["Visualization Manager"]["Global Options"]["Fixed Frame"] == "livox_frame"
    assert displays(config)["Grid"]["Reference Frame"] == "livox_frame"


def test_a_cloud_that_rviz_cannot_show_is_named(sample, caplog):
    planned(sample("lvx2", 0.4), layout="livox-custom")
    assert "RViz cannot show /livox/lidar" in caplog.text


def test_a_pipe_is_refused():
    with pytest.raises(UsageError, match="cannot be read twice"):
        planned("-")


def test_the_command_writes_a_configuration_for_a_bag(sample, tmp_path):
    bagbridge.convert(sample("idc", 0.4), tmp_path / "drive")
    assert cli("rviz", "drive", cwd=tmp_path).stdout == "drive.rviz\n"
    config = YAML(typ="safe").load(tmp_path / "drive.rviz")
    assert config["Visualization Manager"]["Global Options"]["Fixed Frame"] == "base_link"
    assert {"/ibeo/points", "/ibeo/markers"} < {*displays(config)}
    assert "exists" in cli("rviz", "drive", cwd=tmp_path).stderr
