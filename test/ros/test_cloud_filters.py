import numpy as np
import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")

from support import cloud_bytes as wire
from support import eventually, points, xyz
from support.bag_bytes import Row, write_ros1
from support.cloud_bytes import CLOUD, SECOND, T0
from support.live import connection, simulating


def test_the_player_plays_a_ros1_bag_and_its_filters_are_parameters(probe, node, tmp_path):
    scene = wire.at([[1, 0, 0], [0, 5, 0], [-9, 0, 0]])
    times_ns = range(T0, T0 + SECOND, SECOND // 10)
    rows = [Row("/p", CLOUD, ns, wire.cloud(scene, ns, wire="ros1")) for ns in times_ns]
    probe.subscribe("/p", CLOUD)
    probe.subscribe("/scan", "sensor_msgs/msg/LaserScan")
    player = node("player", file=write_ros1(tmp_path / "in.bag", rows), loop=True, laser_scan=True)

    def shows(*ranges):
        def latest():
            cloud, scan = probe.messages("/p", 1)[-1], probe.messages("/scan", 1)[-1]
            in_scan = sorted(each for each in scan.ranges if each < np.inf)
            return np.linalg.norm(xyz(points(cloud)), axis=1).tolist(), in_scan

        eventually(lambda: latest() == (list(ranges), list(ranges)), f"the ranges {ranges}")

    shows(1, 5, 9)
    assert probe.set("/player", "mask_box", [-2.0, -2.0, -2.0, 2.0, 2.0, 2.0]).successful
    shows(5, 9)
    assert probe.set("/player", "max_range", 6).successful
    shows(5)
    assert "must be less than" in probe.set("/player", "min_range", 7.0).reason
    assert probe.set("/player", "mask_box", "").successful
    shows(1, 5)
    assert not probe.set("/player", "deskew", True).successful
    assert player.interrupt() == 0


def test_a_drivers_filters_are_parameters(probe, node, sample):
    options, port = connection("ibeo")
    probe.subscribe("/ibeo/points_deskewed", CLOUD)
    driver = node("ibeo_driver", deskew=True, **options)

    def leftmost():
        return points(probe.messages("/ibeo/points_deskewed", 1)[-1])["y"].max(initial=-np.inf)

    with simulating(sample("idc", 1), "--port", port, "--loop"):
        assert leftmost() > 2
        assert probe.set("/ibeo_driver", "angles", "-90,-5").successful
        eventually(lambda: -np.inf < leftmost() < 1)
    assert driver.interrupt() == 0
