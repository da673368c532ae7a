"""The Livox driver against the habits of real sensors: discovery, refusals, faults and services."""

import json
import socket
import struct

import pytest

from bagbridge import BagbridgeError
from bagbridge.formats.livox import status, wire
from bagbridge.formats.livox.devices import MID_360, Device
from bagbridge.live import DRIVER_OPTIONS
from bagbridge.live.livox import connection as handshake
from bagbridge.live.livox import driver
from bagbridge.live.livox.configuration import settings_of
from bagbridge.options import Options
from bagbridge.samples.livox import write_lvx2
from support import eventually
from support.live import LOOPBACK, connection, driving, recorded_points, same_points, simulating
from support.packets import capture, livox_points, livox_status, udp

HAP = 10


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(handshake, "RETRY_S", 0.25)


def captured(entries):
    payloads = [livox_status(entries), *map(livox_points, range(200))]
    return capture((n * 480e-6, udp("10.0.0.9", each)) for n, each in enumerate(payloads))


def sensor_values(sink):
    statuses = (array.status[0] for array in sink.values("/diagnostics"))
    return [each for each in statuses if each.name.startswith("livox: ")]


def test_a_hap_that_ignores_the_firmware_query_is_started(saved):
    path = saved(captured({0x8001: b"HAP", 0x8002: bytes([15, 10, 1, 8])}))
    options, port = connection("livox")
    with (
        simulating(path, "--port", port, "--address", LOOPBACK, "--loop", "--rate", 0.2),
        driving("livox", model="hap", **options) as sink,
    ):
        sink.points("/livox/lidar", 96)
        sink.heard("does not answer the request to tell its firmware type")
        assert not any("refused" in line for line in sink.lines)


def test_what_a_self_test_refuses_is_asked_again_and_faults_are_told(saved):
    dirty_window = struct.pack("<8I", 0x01040002, *[0] * 7)
    path = saved(captured({0x8006: b"\5", 0x8011: dirty_window}))
    options, port = connection("livox")
    replies = []
    with (
        simulating(path, "--port", port, "--loop", "--rate", 0.2),
        driving("livox", **options) as sink,
    ):
        put = sink.sensor.inbox.put
        sink.sensor.inbox.put = lambda items, size: (replies.extend(items), put(items, size))
        sink.points("/livox/lidar", 96)
        sink.heard("reports that the window is dirty; clean it (code 0x0104)")
        eventually(lambda: sensor_values(sink)[-1].values[0].value == "sampling")
    controls = filter(None, (wire.read_control(each.payload) for each in replies))
    assert b"\2\x1c\0" in [each.payload for each in controls]  # not now, for the IMU's key
    assert not any("refused to send IMU data" in line for line in sink.lines)


def test_an_optional_setting_is_repeated_until_it_is_allowed():
    options, port = connection("livox")
    asked = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sensor:
        sensor.bind((LOOPBACK, port))
        sensor.settimeout(20)
        with driving("livox", **options):
            while asked.count(0x1C) < 3:
                datagram, host = sensor.recvfrom(2048)
                request = wire.read_control(datagram)
                keys = list(wire.read_entries(request)) if request.command == wire.SET else []
                asked += keys
                result = struct.pack("<BH", 2 if keys == [0x1C] else 0, 0)
                reply = wire.Control(request.command, request.sequence, result, True, True)
                sensor.sendto(reply.packed(), host)
    assert asked == [0x05, 0x06, 0x07, 0x1C, 0x1A, 0x1C, 0x1C]


def test_a_stopped_sensor_stays_stopped_until_it_is_started(saved):
    options, port = connection("livox")
    with (
        simulating(saved(captured({})), "--port", port, "--loop", "--rate", 0.2),
        driving("livox", **options) as sink,
    ):
        link = sink.sensor.links[LOOPBACK]
        eventually(lambda: link.received)
        sink.sensor.stop()
        sink.heard("Call ~/start")  # by now a silent sensor would have been started again
        received = link.received
        sink.health()
        assert (link.received, sensor_values(sink)[-1].values[0].value) == (received, "idle")
        sink.sensor.start()
        eventually(lambda: link.received > received)


def test_the_services_fail_with_the_reason(monkeypatch):
    monkeypatch.setattr(driver, "SERVICE_TIMEOUT_S", 0.1)
    for extra, reason in (({}, "does not answer"), ({"listen_only": True}, "listen_only")):
        with (
            driving("livox", **connection("livox")[0], **extra) as sink,
            pytest.raises(BagbridgeError, match=reason),
        ):
            sink.sensor.stop()


def mixed_pair(folder):
    write_lvx2(folder / "two.lvx2", 0.2, [Device(1, HAP, "H"), Device(2, MID_360, "M")])
    return folder / "two.lvx2"


def assert_both_arrive(sink, path):
    for serial, address in (("H", "127_0_0_2"), ("M", "127_0_0_3")):
        recorded = recorded_points(path, f"/livox/lidar_{serial}")
        assert same_points(sink.points(f"/livox/lidar_{address}", len(recorded)), recorded)


@pytest.mark.private_network
def test_a_hap_and_a_mid360_answer_by_broadcast_and_get_their_own_ports(tmp_path):
    path = mixed_pair(tmp_path)
    with simulating(path), driving("livox", discover=True, bind_address="127.0.0.77") as sink:
        assert_both_arrive(sink, path)
        sink.health()
        assert not any("refused" in line for line in sink.lines)


@pytest.mark.private_network
def test_a_search_needs_no_default_route(sample):
    with (
        simulating(sample("lvx2", 0.5), "--address", "127.0.0.2"),
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as observer,
    ):
        observer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        observer.bind(("255.255.255.255", 56000))
        observer.settimeout(20)
        with driving("livox", discover=True):
            assert wire.read_control(observer.recv(2048)).command == wire.DISCOVER


def net_info(command, status, points, imu):
    names = ("cmd_data_port", "push_msg_port", "point_data_port", "imu_data_port")
    return dict(zip(names, (command, status, points, imu), strict=True))


def config_file(saved, **content):
    return saved(json.dumps(content).encode(), "config.json")


def settings(path, **options):
    return settings_of(Options(DRIVER_OPTIONS["livox"], {"user_config_path": path, **options}))


@pytest.mark.private_network
def test_a_mixed_json_file_drives_both_models(tmp_path, saved):
    path, here = mixed_pair(tmp_path), {"cmd_data_ip": LOOPBACK}
    config = config_file(
        saved,
        HAP={"host_net_info": here | net_info(56000, 0, 57001, 58001)},
        MID360={"host_net_info": here | net_info(50001, 50002, 50003, 50004)},
        lidar_configs=[
            {"ip": "127.0.0.2", "pcl_data_type": 1, "pattern_mode": -1, "blind_spot_set": 50},
            {"ip": "127.0.0.3", "blind_spot_set": 50, "extrinsic_parameter": {"x": 1500}},
        ],
    )
    with simulating(path), driving("livox", user_config_path=config) as sink:
        assert_both_arrive(sink, path)
        sink.heard("127.0.0.3 refused to set blind_spot_set: the key is not supported")
        assert sum("refused" in line for line in sink.lines) == 1
        mounts = sink.values("/tf_static")[-1].transforms
    assert sorted(each.transform.translation.x for each in mounts) == [0, 1.5]


def test_the_json_file_gives_ports_settings_and_poses_and_options_outrank_it(saved):
    first = {"lidar_ip": ["127.0.0.2"], "host_ip": LOOPBACK, **net_info(1001, 1002, 1003, 1004)}
    second = first | {"lidar_ip": ["127.0.0.3"], "point_data_port": 2003, "multicast_ip": "x"}
    pose = {"yaw": 90.0, "x": 1500, "z": -20}
    path = config_file(
        saved,
        Mid360s={"lidar_net_info": net_info(1, 2, 3, 4), "host_net_info": [first, second]},
        lidar_configs=[{"ip": "127.0.0.2", "pattern_mode": 1, "extrinsic_parameter": pose}],
        master_sdkk=False,
    )
    read = settings(path, imu_port=3004)
    one, two = read.sensors.values()
    assert one.networks == [("mid360", (1, 2, 3, 4), (1001, 1002, 1003, 3004), LOOPBACK)]
    assert two.networks[0].host == (1001, 1002, 2003, 3004)
    assert (one.entries, one.pose) == ({"pattern_mode": {1: b"\1"}}, ((0, 0, 90), (1.5, 0, -0.02)))
    for words in ("Did you mean 'master_sdk'", "multicast_ip is ignored", "stay in the sensor's"):
        assert any(words in warning for warning in read.warnings)
    assert list(settings(path, host="127.0.0.3").sensors) == ["127.0.0.3"]
    slave = config_file(saved, HAP={}, master_sdk=False)
    read = settings(slave, host=LOOPBACK)
    assert (read.listen_only, read.sensors[LOOPBACK].networks[0].model) == (True, "hap")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"MID360": {},\n}', "not valid JSON in line"),
        ("[]", "must be an object"),
        ('{"lidar_config": []}', "has no section MID360"),
        ('{"MID360": {}}', "names no sensor"),
        ('{"HAP": {}, "lidar_configs": [{}]}', "ip cannot be None"),
        ('{"HAP": {"host_net_info": {"cmd_data_port": 70000}}}', "cmd_data_port cannot be 70000"),
        (
            '{"HAP": {}, "lidar_configs": [{"ip": "127.0.0.2", "extrinsic_parameter":{"x": 0.3}}]}',
            "whole millimetres",
        ),
    ],
)
def test_a_bad_json_file_is_explained(saved, text, words):
    with pytest.raises(BagbridgeError, match=words):
        settings(saved(text.encode()))


def test_every_documented_fault_and_state_is_explained():
    documented = [*range(0x102, 0x106), *range(0x111, 0x119), 0x201, *range(0x210, 0x21A)]
    for code in (*documented, *range(0x401, 0x40B), 0x999):
        told = status.status_of("a", {0x8006: b"\1", 0x8011: struct.pack("<I", code << 16 | 4)})
        assert (told.level, f"(code {code:#06x})" in told.message) == (2, True)
        assert ("undocumented" in told.message) == (code == 0x999)
    for state in range(1, 11):
        told = status.status_of("a", {0x8006: bytes([state])})
        assert ("does not document" in told.message) == (state == 10)
        assert told.level == {1: 0, 4: 2}.get(state, 1)
    assert "ranging module has a safety error" in status.status_of("a", {0x800E: b"\0\3"}).message
