"""What RViz and other subscribers need of the publishers, over real DDS."""

import os
import re
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")

import rclpy
from rclpy.qos import qos_profile_sensor_data
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import PointCloud2

from bagbridge.nodes import dds
from support import ROOT, eventually, open_files, stamp_ns
from support import ibeo_bytes as ibeo
from support import koblenz_bytes as koblenz
from support.live import connection, simulating

CLOUD, TF = "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"
needs_fast_dds = pytest.mark.skipif(
    "fastrtps" not in get_rmw_implementation_identifier(), reason="the middleware is not Fast DDS"
)


@pytest.fixture
def drive(saved):
    """Scans every 80 ms, each 15 ms before a pose."""
    states = [
        ibeo.message(0x2805, ibeo.lux_state(n, seconds=n * 0.08 + 0.015), n * 0.08 + 0.015)
        for n in range(25)
    ]
    return saved(b"".join(ibeo.scan_message(n) + state for n, state in enumerate(states)))


def scans_before_their_pose(probe, scans):
    """Return the numbers of the scans that arrived before any pose as late as their stamp."""
    poses = [stamp_ns(each.transforms[0]) for each in probe.messages("/tf")]
    arrived = list(zip(probe.arrivals["/tf"], poses, strict=False))
    return [
        number
        for number, (at, scan) in enumerate(
            zip(probe.arrivals["/ibeo/points"], scans, strict=False)
        )
        if not any(pose_at < at and ns >= stamp_ns(scan) for pose_at, ns in arrived)
    ]


def clients_of_the_player(probe):
    is_there = "player" in probe.node.get_node_names()
    return probe.node.get_client_names_and_types_by_node("player", "/") if is_there else []


def largest_segment(process):
    names = re.findall(r"/dev/shm/fast\w+", Path(f"/proc/{process.popen.pid}/maps").read_text())
    return max((Path(name).stat().st_size for name in names if Path(name).exists()), default=0)


def test_the_players_transforms_arrive_before_its_scans(probe, node, drive):
    probe.subscribe("/tf", TF)
    probe.subscribe("/tf_static", TF, latched=True)
    probe.subscribe("/ibeo/points", CLOUD)
    assert node("player", file=drive).wait() == 0
    scans = probe.messages("/ibeo/points", 25)
    assert probe.arrivals["/tf_static"][0] < probe.arrivals["/ibeo/points"][0]
    assert len(scans_before_their_pose(probe, scans)) <= 2  # a busy probe may swap two arrivals


def test_a_drivers_scans_wait_for_their_poses(probe, node, drive):
    options, port = connection("ibeo")
    probe.subscribe("/tf", TF)
    probe.subscribe("/ibeo/points", CLOUD)
    node("ibeo_driver", **options, publish_tf="'true'")
    with simulating(drive, "--port", port, "--loop"):
        scans = probe.messages("/ibeo/points", 50)[:50]
    assert len([n for n in scans_before_their_pose(probe, scans) if n >= 25]) <= 5


def test_seeking_back_sends_no_old_transforms(probe, node, drive):
    probe.subscribe("/tf", TF)
    probe.subscribe("/ibeo/points", CLOUD)
    player = node("player", file=drive, stay=True, rate=4)
    eventually(lambda: "is over" in player.output)
    probe.set("/player", "seek", 0.0)
    stamps = [stamp_ns(each.transforms[0]) for each in probe.messages("/tf", 50)]
    assert stamps == sorted(set(stamps))


def test_a_replay_waits_until_rviz_answers(probe, node, drive):
    rviz = rclpy.create_node("rviz", namespace="desk", context=probe.context)
    rviz.create_subscription(PointCloud2, "/ibeo/points", lambda _cloud: None, 1)
    probe.subscribe("/ibeo/points", CLOUD)
    probe.subscribe("/ibeo/odom", "nav_msgs/msg/Odometry")
    node("player", file=drive, rviz_frame="odom", wait_for_subscriber=True, delay=0)
    eventually(lambda: "list_parameters" in str(clients_of_the_player(probe)))
    time.sleep(1.2)  # beyond the second for which a player listens to /tf
    assert not probe.raw["/ibeo/points"]
    probe.spin_also(rviz)
    assert len(probe.messages("/ibeo/points", 25)) == 25


def test_a_burst_of_zero_delivers_everything(probe, node, saved):
    srv = pytest.importorskip("rosbag2_interfaces.srv", reason="rosbag2 is not installed")
    probe.subscribe("/obd", "bagbridge_msgs/msg/KoblenzObd")
    log = saved(koblenz.log([koblenz.obd(1, 100 * n) for n in range(1000)]))
    node("player", file=log, start_paused=True)
    assert probe.call("/player/burst", srv.Burst, num_messages=0).actually_burst == 1000
    assert len(probe.messages("/obd", 1000)) == 1000


@needs_fast_dds
def test_a_best_effort_subscriber_gets_every_large_cloud(probe, node, sample):
    sizes = []
    probe.node.create_subscription(
        PointCloud2,
        "/velodyne_points",
        lambda data: sizes.append(len(data)),
        qos_profile_sensor_data,
        raw=True,
    )
    given = {"topics": "/velodyne_points", "exclude": "/tf_static", "wait_for_subscriber": True}
    node("player", file=sample("koblenz", 0.5), loop=True, start_paused=True, **given)
    for count in range(1, 31):
        assert probe.call("/player/std/play_next").success
        eventually(lambda count=count: len(sizes) == count, f"cloud {count}")
    assert max(sizes) > 2_500_000


@needs_fast_dds
def test_a_users_own_profile_is_left_alone(node, sample, monkeypatch, tmp_path):
    own = tmp_path / "own.xml"
    own.write_text('<profiles xmlns="http://www.eprosima.com"/>')
    for variable in dds.USERS_VARIABLES[:2]:
        monkeypatch.setenv(variable, str(own))
    player = node("player", file=sample("lvx2", 0.5), stay=True)
    eventually(lambda: "Playing" in player.output)
    assert 0 < largest_segment(player) < dds.SEGMENT_BYTES


@needs_fast_dds
@pytest.mark.skipif(
    os.environ.get("ROS_DISTRO") == "humble", reason="it uses multicast on loopback"
)
def test_the_defaults_do_not_widen_discovery(node, sample):
    player = node("player", file=sample("lvx2", 0.5), stay=True)
    eventually(lambda: "Playing" in player.output)
    assert largest_segment(player) > 4 * 2**20
    own = open_files(player.popen.pid)
    rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    ports = {int(row[1].partition(":")[2], 16) for row in rows if f"socket:[{row[9]}]" in own}
    multicast_port = 7400 + 250 * int(os.environ["ROS_DOMAIN_ID"])
    assert ports
    assert multicast_port not in ports


def test_the_profile_for_other_programs_is_the_nodes_own():
    assert (ROOT / "config/fastdds.xml").read_text() == dds.profile(2)
