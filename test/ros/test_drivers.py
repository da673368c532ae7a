import json
import shutil

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")

from support import eventually, points
from support.ibeo_bytes import scan_message
from support.live import connection, recorded_points, same_points, simulating

CLOUD, DIAGNOSTICS = "sensor_msgs/msg/PointCloud2", "diagnostic_msgs/msg/DiagnosticArray"
SENSORS = {
    "ibeo": ("idc", "/ibeo/points"),
    "livox": ("lvx2", "/livox/lidar"),
    "velodyne": ("koblenz", "/velodyne_points"),
}


def received_points(probe, topic, count):
    eventually(lambda: sum(cloud.width for cloud in probe.messages(topic)) >= count, topic)
    return np.concatenate([points(cloud) for cloud in probe.messages(topic)])


@pytest.mark.parametrize("kind", SENSORS)
def test_a_subscriber_gets_the_points_that_convert_gives(probe, node, sample, kind):
    (name, topic), (options, port) = SENSORS[kind], connection(kind)
    recorded = recorded_points(sample(name, 0.5), topic)
    probe.subscribe(topic, CLOUD)
    probe.subscribe("/diagnostics", DIAGNOSTICS)
    driver = node(f"{kind}_driver", **options)
    assert probe.messages("/diagnostics", 1)[0].status[0].name == f"{kind} driver: 127.0.0.1"
    with simulating(sample(name, 0.5), "--port", port):
        assert same_points(received_points(probe, topic, len(recorded)), recorded)
    assert driver.interrupt() == 0


def test_ibeo_has_services_and_changeable_parameters(probe, node, saved):
    options, port = connection("ibeo")
    node("ibeo_driver", **options)
    assert "no connection" in probe.call("/ibeo_driver/start").message
    with simulating(saved(b"".join(map(scan_message, range(50)))), "--port", port, "--loop"):
        eventually(lambda: probe.call("/ibeo_driver/stop").success)
        assert json.loads(probe.call("/ibeo_driver/status").message)["status"] == "idle"
        assert probe.set("/ibeo_driver", "scan_frequency", 25.0).successful
        assert "give 12.5, 25.0, 50.0 Hz" in probe.set("/ibeo_driver", "scan_frequency", 20).reason
        assert probe.set("/ibeo_driver", "start_angle", -10).successful
        assert "refused end_angle" in probe.set("/ibeo_driver", "end_angle", 10).reason


@pytest.mark.parametrize("kind", ["ibeo", "livox"])
def test_no_sensor_is_contacted_unless_it_is_named(node, kind):
    driver = node(f"{kind}_driver")
    assert (driver.wait(), driver.output.count("\n"), "as host" in driver.output) == (2, 1, True)


@pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")
def test_one_file_launches_several_sensors(probe, started, sample, saved, tmp_path):
    ends = {kind: connection(kind) for kind in ("ibeo", "livox")}
    listed = {f"my_{kind}": {"driver": kind, **options} for kind, (options, _) in ends.items()}
    config = saved(json.dumps({"sensors": listed}).encode("utf-16"), "sensors.yaml")
    launch = started(
        "ros2",
        "launch",
        "bagbridge",
        "sensors.launch.py",
        f"config:={config}",
        f"record:={tmp_path}",
    )
    for kind, (_, port) in ends.items():
        name, topic = SENSORS[kind]
        probe.subscribe(f"/my_{kind}{topic}", CLOUD)
        with simulating(sample(name, 0.5), "--port", port, "--loop"):
            frame = probe.messages(f"/my_{kind}{topic}", 2)[0].header.frame_id
        assert frame == {"ibeo": "base_link", "livox": "my_livox_livox_frame"}[kind]
    assert launch.interrupt() == 0
    assert len(recorded_points(tmp_path / "my_livox.pcap", "/livox/lidar"))


def test_a_livox_is_stopped_and_started_by_services(probe, node, sample):
    options, port = connection("livox")
    probe.subscribe("/livox/lidar", CLOUD)
    with simulating(sample("lvx2", 0.5), "--port", port, "--loop"):
        driver = node("livox_driver", **options)
        probe.messages("/livox/lidar", 1)
        assert probe.call("/livox_driver/stop").success
        eventually(lambda: driver.output.count("127.0.0.1: ") > 1 and "stop" in driver.output)
        clouds = len(probe.raw["/livox/lidar"])
        assert probe.call("/livox_driver/start").success
        probe.messages("/livox/lidar", clouds + 3)
