"""The stage in the player and the drivers, where its filters change while they run."""

import threading

import numpy as np
import pytest

from bagbridge.live import DRIVER_OPTIONS
from bagbridge.live.driver import Driver
from bagbridge.live.sensor import open_sensor
from bagbridge.messages.topic import TF_STATIC
from bagbridge.options import Options
from bagbridge.playback import PLAYER_OPTIONS
from bagbridge.playback.player import Player
from bagbridge.support.errors import UsageError
from support import cloud_bytes as wire
from support import eventually, xyz
from support.bag_bytes import Row, write_mcap
from support.cloud_bytes import CLOUD, SECOND, T0, TF, UPRIGHT
from support.live import Collector, connection, simulating


class Sink(Collector):
    def has_subscriber(self, topic=None):
        return True

    def wait_for_subscribers_to_catch_up(self, topic):
        pass


@pytest.fixture
def running():
    """Return a function that runs something on a thread until the test ends."""
    started = []

    def start(run, stop):
        started.append((threading.Thread(target=run), stop))
        started[-1][0].start()

    yield start
    for thread, stop in started:
        stop()
        thread.join()


def test_the_players_next_cloud_follows_a_change_and_a_seek_keeps_it(tmp_path, running):
    scene = wire.at([[1, 0, 0], [5, 0, 0], [9, 0, 0]])
    mounts = [wire.tf(0, ("base_link", child, (0, 0, 0), UPRIGHT)) for child in ("lidar", "gps")]
    rows = [Row("/tf_static", TF, T0, mount) for mount in mounts]
    rows += [
        Row("/p", CLOUD, ns, wire.cloud(scene, ns)) for ns in range(T0, T0 + 9 * SECOND, SECOND)
    ]
    given = {"file": write_mcap(tmp_path / "in", rows), "start_paused": True, "delay": 0}
    sink = Sink()
    player = Player(Options(PLAYER_OPTIONS, {**given, "laser_scan": True}), sink)
    running(player.play, player.stop)

    def next_ranges():
        count = len(sink.messages["/scan"])
        while len(sink.messages["/scan"]) == count:
            assert player.step() == 1
        return sink.values("/p")[-1]["x"].tolist(), min(sink.values("/scan")[-1].ranges)

    assert next_ranges() == ([1, 5, 9], 1)
    assert len(sink.values("/tf_static")[-1].transforms) == 2  # a late subscriber gets only this
    player.set_filter("min_range", 2.0)
    assert next_ranges() == ([5, 9], 5)
    with pytest.raises(UsageError, match="less than"):
        player.set_filter("max_range", 1.0)
    player.seek(0)
    assert next_ranges() == ([5, 9], 5)
    player.set_filter("min_range", None)
    assert next_ranges() == ([1, 5, 9], 1)


def test_a_driver_filters_and_merges_by_the_robots_own_transforms(sample, running):
    options, port = connection("velodyne")
    options |= {"merge_clouds": True, "max_range": 20, "exclude": "/tf_static"}
    sink, sensor = Sink(), open_sensor("velodyne", Options(DRIVER_OPTIONS["velodyne"], options))
    driver = Driver(sensor, sink)
    driver.stage.hear(TF_STATIC, wire.tf(0, ("base_link", "velodyne", (0, 0, 100), UPRIGHT)))
    running(driver.run, sensor.stopping.set)

    def farthest():
        return np.linalg.norm(xyz(sink.values("/velodyne_points")[-1]), axis=1).max(initial=0)

    with simulating(sample("koblenz", 0.3), "--port", port, "--loop"):
        eventually(lambda: len(sink.messages["/points_merged"]) > 1)
        assert (
            10
            < max(np.abs(each["x"]).max(initial=0) for each in sink.values("/velodyne_points"))
            <= 20
        )
        driver.clouds.change("max_range", 8.0)
        eventually(lambda: 0 < farthest() <= 8)
    own, merged = sink.values("/velodyne_points")[1], sink.values("/points_merged")[1]
    assert np.abs(xyz(merged) - xyz(own) - [0, 0, 100]).max() < 1e-4
    assert "/tf_static" not in sink.messages
