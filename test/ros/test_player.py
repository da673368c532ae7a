import os
import pty
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="run these with scripts/in-ros")

from rcl_interfaces.srv import DescribeParameters

from bagbridge.playback import PLAYER_OPTIONS
from support import SECOND, eventually, outside_file, stamp_ns
from support import koblenz_bytes as wire
from support.las_bytes import las_file, row_of_points
from support.ros import same_bytes

OBD, CLOUD = "bagbridge_msgs/msg/KoblenzObd", "sensor_msgs/msg/PointCloud2"
LATCHED = ("/tf_static", "/lxf/clip", "/las/origin", "/las/points")
START_NS = 1_600_000_000 * SECOND


@pytest.fixture
def counting_log(saved, probe):
    """Return a function that gives a log whose messages count up, ten a second, on /obd."""
    probe.subscribe("/obd", OBD)

    def make(count, ending=b""):
        path = saved(wire.log([wire.obd(n, 100 * n) for n in range(count)]) + ending)
        end_ns = START_NS + (count - 1) * SECOND // 10  # a file is last written at its end
        os.utime(path, ns=(end_ns, end_ns))
        return path

    return make


def numbers(probe, at_least):
    return [round(3.6 * each.speed) for each in probe.messages("/obd", at_least)]


@pytest.mark.parametrize("name", ["lvx2", "lvx", "idc", "las", "lxf", "koblenz", "sdk6"])
def test_a_subscriber_gets_every_message_of_the_bag(probe, node, sample, converted, name):
    path = outside_file("ibeo/sdk6-all-types.idc") if name == "sdk6" else sample(name, 0.5)
    bag, _ = converted(path, images="raw")
    bag.pop("/rosout", None)  # the nodes' own lines are there too
    for topic, stored in bag.items():
        probe.subscribe(topic, stored[0].msgtype, latched=topic in LATCHED)
    assert node("player", file=path).wait() == 0
    for topic, stored in bag.items():
        assert len(probe.messages(topic, len(stored))) == len(stored)  # by the generated classes
        assert all(map(same_bytes, probe.raw[topic], [each.data for each in stored])), topic


def test_the_generated_classes_see_our_values(probe, node):
    probe.subscribe("/ibeo/reference_objects", "bagbridge_msgs/msg/IbeoObjectArray")
    node("player", file=outside_file("ibeo/sdk6-all-types.idc"), topics="/ibeo/reference_objects")
    first, second = probe.messages("/ibeo/reference_objects", 1)[0].objects
    assert (first.properties[8].text, second.classification) == ("hello ibeo", second.CLASS_BICYCLE)


def test_what_is_latched_reaches_a_late_subscriber(probe, node, saved, sample):
    tiles = [saved(las_file(row_of_points(3, (n, 0, 0)))) for n in range(450)]
    players = [
        node("player", file=",".join(map(str, files)), stay=True, rate=1000, delay=0)
        for files in (tiles, [sample("lxf", 0.5)])
    ]
    eventually(lambda: all("is over" in player.output for player in players))
    probe.subscribe("/las/points", CLOUD, latched=True)
    probe.subscribe("/tf_static", "tf2_msgs/msg/TFMessage", latched=True)
    probe.subscribe("/lxf/clip", "bagbridge_msgs/msg/LxfClip", latched=True)
    assert len(probe.messages("/las/points", 450)) == 450
    assert probe.messages("/tf_static", 1)[0].transforms
    assert probe.messages("/lxf/clip", 1)
    assert [player.interrupt() for player in players] == [0, 0]


def test_stamps_and_the_clock_keep_rising_over_laps(probe, node, counting_log):
    probe.subscribe("/clock", "rosgraph_msgs/msg/Clock")
    node("player", file=counting_log(5), loop=True, clock=True, rate=2, start_offset=0.2)
    assert numbers(probe, 7)[:7] == [2, 3, 4, 2, 3, 4, 2]
    stamps = [stamp_ns(each) - START_NS for each in probe.messages("/obd")]
    assert stamps[:7] == [n * 100_000_000 for n in range(2, 9)]
    times = [each.clock.sec * SECOND + each.clock.nanosec for each in probe.messages("/clock", 10)]
    assert times == sorted(times)
    assert START_NS < times[0] < times[-1]


def test_present_time_stamps_follow_a_pause(probe, node, counting_log):
    node("player", file=counting_log(3), stamps="now", start_paused=True, delay=0)
    assert probe.call("/player/std/is_paused").message == "true"
    time.sleep(1)
    before_ns = time.time_ns()
    probe.call("/player/std/resume")
    stamps = [stamp_ns(each) for each in probe.messages("/obd", 3)]
    assert before_ns - SECOND // 20 < stamps[0] < stamps[2] < time.time_ns() + SECOND // 20


def test_services_and_parameters_control_the_player(probe, node, counting_log):
    player = node("player", file=counting_log(6000), start_paused=True)
    assert [probe.call("/player/std/play_next").success for _ in range(2)] == [True, True]
    assert probe.set("/player", "seek", 300.0).successful
    probe.call("/player/std/play_next")
    assert probe.set("/player", "seek", 0.5).successful
    probe.call("/player/std/play_next")
    assert numbers(probe, 4) == [0, 1, 3000, 5]
    assert "give a number from" in probe.set("/player", "rate", 0.0).reason
    assert not probe.set("/player", "layout", "xyzi").successful
    assert probe.set("/player", "rate", 20).successful
    probe.call("/player/std/toggle_paused")
    assert not probe.call("/player/std/play_next").success
    assert numbers(probe, 60)[4:60] == list(range(6, 62))
    probe.call("/player/std/stop")
    assert player.wait() == 0


def test_the_plain_service_names_take_the_best_type_there_is(probe, node, counting_log):
    node("player", file=counting_log(100), start_paused=True)
    try:
        from rosbag2_interfaces import srv
    except ImportError:
        assert probe.call("/player/play_next").success
        assert numbers(probe, 1) == [0]
        return
    from builtin_interfaces.msg import Time

    assert probe.call("/player/seek", srv.Seek, time=Time(sec=START_NS // SECOND + 5)).success
    assert probe.call("/player/burst", srv.Burst, num_messages=3).actually_burst == 3
    assert numbers(probe, 3) == [50, 51, 52]
    assert not probe.call("/player/set_rate", srv.SetRate, rate=-1.0).success
    probe.call("/player/resume", srv.Resume)
    assert not probe.call("/player/is_paused", srv.IsPaused).paused


def test_every_option_is_a_described_parameter(probe, node, counting_log):
    node("player", file=counting_log(2), stay=True)
    names = [option.name for option in PLAYER_OPTIONS]
    answer = probe.call("/player/describe_parameters", DescribeParameters, names=names)
    assert [each.description for each in answer.descriptors] == [o.help for o in PLAYER_OPTIONS]


def test_keys_control_bagbridge_play(probe, started, counting_log):
    keyboard, terminal = pty.openpty()
    player = started("bagbridge", "play", counting_log(1000), "--start-paused", stdin=terminal)
    eventually(lambda: "Space pauses" in player.output)
    os.write(keyboard, b"\x1b[C\x1b[A\x1b[A\x1b[B")
    eventually(lambda: player.output.count("Rate") == 3)
    assert (numbers(probe, 1), probe.call("/player/std/get_rate").message) == ([0], "1.1")
    os.write(keyboard, b" ")
    assert numbers(probe, 3)[:3] == [0, 1, 2]
    assert player.interrupt() == 130


def test_no_message_leaves_early(probe, node, counting_log):
    node("player", file=counting_log(31), rate=2, wait_for_subscriber=True, start_paused=True)
    before = time.monotonic() if probe.call("/player/std/play_next").success else None
    probe.call("/player/std/resume")
    probe.messages("/obd", 31)
    assert (np.array(probe.arrivals["/obd"][1:]) - before >= np.arange(1, 31) / 20 - 0.01).all()


def test_a_damaged_log_ends_with_converts_exit_code(probe, node, counting_log):
    player = node("player", file=counting_log(3, ending=b"\x2d\0\0\0\x49"))
    assert (player.wait(), numbers(probe, 3)) == (3, [0, 1, 2])
    assert "is damaged" in player.output


def test_qos_can_be_chosen_and_overridden(probe, node, sample):
    override = {"qos_overrides./livox/imu.publisher.reliability": "reliable"}
    node("player", file=sample("lvx", 0.5), stay=True, qos_reliability="best_effort", **override)
    offered = [
        eventually(lambda topic=topic: probe.node.get_publishers_info_by_topic(topic))[0]
        for topic in ("/livox/lidar", "/livox/imu", "/tf_static")
    ]
    assert [each.qos_profile.reliability.name for each in offered] == [
        "BEST_EFFORT",
        "RELIABLE",
        "RELIABLE",
    ]


def test_a_missing_type_costs_only_its_topics(probe, node, sample):
    probe.subscribe("/livox/imu", "sensor_msgs/msg/Imu")
    player = node("player", file=sample("lvx", 0.5), layout="livox-custom")
    assert (player.wait(), len(probe.messages("/livox/imu", 100))) == (0, 100)
    assert player.output.count("livox_ros_driver2 is missing") == 1


@pytest.mark.parametrize(
    ("parameters", "exit_code", "words"),
    [
        ({}, 2, "Name the log"),
        ({"file": "absent.lvx2"}, 1, "absent.lvx2: No such file"),
        ({"file": "x", "rate": -1}, 2, "rate cannot be -1"),
        ({"file": "x", "lop": True}, 2, "Did you mean 'loop'?"),
    ],
)
def test_a_mistake_gives_one_line(node, parameters, exit_code, words):
    player = node("player", **parameters)
    assert player.wait() == exit_code
    assert (words in player.output, player.output.count("\n")) == (True, 1)
