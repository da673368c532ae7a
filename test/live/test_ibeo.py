"""The ibeo driver and commands, against a scripted peer and against the simulator."""

import json
import socket
import struct
import time
from contextlib import contextmanager

import numpy as np
import pytest

from bagbridge import BagbridgeError
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.parameters import parameter_named
from bagbridge.live.ibeo import connection as ibeo_connection
from bagbridge.live.ibeo import session, settings
from support import cli, eventually
from support.ibeo_bytes import (
    ecu_point,
    faults,
    layered_scan,
    message,
    old_ecu_scan,
    scan_message,
    tilt_reply,
)
from support.live import LOOPBACK, connection, driving, simulating

SET_FILTER = bytes.fromhex("000500020000ffff")


class Peer:
    """The sensor's end of one connection."""

    def __init__(self, server):
        self.socket, _ = server.accept()
        self.socket.settimeout(20)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def command(self):
        head = self.socket.recv(24, socket.MSG_WAITALL)
        assert head[:4] + head[14:16] == bytes.fromhex("affec0c22010")
        return self.socket.recv(int.from_bytes(head[8:12], "big"))

    def reply(self, payload):
        self.socket.sendall(message(0x2020, payload))


@contextmanager
def scripted(**options):
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(20)
        with driving("ibeo", host=LOOPBACK, port=server.getsockname()[1], **options) as sink:
            yield sink, lambda: Peer(server)


def test_junk_and_single_bytes_cost_nothing():
    with scripted() as (sink, accept):
        peer = accept()
        stream = (
            b"junk" + scan_message(0) + message(0x2020, b"\0\5") + b"\xaf\xfe" + scan_message(1)
        )
        for number in range(len(stream)):
            peer.socket.sendall(stream[number : number + 1])
            time.sleep(0.001)
        assert sink.points("/ibeo/points", 6)["x"].round().tolist() == [1, 1, 1, 2, 2, 2]


def test_a_silent_peer_is_explained_dropped_and_sent_the_filter_again(monkeypatch):
    monkeypatch.setattr(session, "DEAD_AFTER_S", 3.5)
    with scripted(device="ecu") as (sink, accept):
        first = accept()
        assert first.command() == SET_FILTER
        first.reply(b"\0\5")
        sink.heard("connected, but silent")
        assert accept().command() == SET_FILTER
        assert first.socket.recv(100) == b""  # an ECU was sent nothing else


def test_an_ecu_is_sent_the_chosen_ranges_and_nothing_of_a_luxs(monkeypatch):
    monkeypatch.setattr(session, "FIRST_WORD_S", 20)
    with scripted(data_types=["scans", 0x2403, "0x9000-0x9002"]) as (sink, accept):
        peer = accept()
        assert peer.command().hex() == "000500062202220f2403240390009002"
        peer.reply(b"\0\5")
        peer.socket.sendall(message(0x2204, old_ecu_scan([(1, 0, 0)], [ecu_point(1, 0, 0)], 0xA00)))
        sink.points("/ibeo/points", 1)
    assert peer.socket.recv(100) == b""


def test_a_lux_is_only_asked_and_a_refused_setting_is_a_warning(monkeypatch):
    monkeypatch.setattr(ibeo_connection, "REPLY_TIMEOUT_S", 1)
    with scripted(device="lux", scan_frequency=25, sync_clock=True) as (sink, accept):
        peer, seen = accept(), []
        while not seen or seen[-1][0] != Command.GET_STATUS:
            seen.append(peer.command())
            peer.socket.sendall(scan_message(len(seen)))
            if seen[-1][0] != Command.SET_TIME:  # which this unit ignores
                refused = seen[-1][0] not in (Command.SET_SECONDS, Command.SET_FRACTION)
                peer.reply(bytes([seen[-1][0], 0x80 * refused]))
        sink.heard("refused scan_frequency = 25.0")
        assert len(sink.points("/ibeo/points", 3 * len(seen)))
    assert [each[0] for each in seen] == [0x11, 0x10, 0x10, 0x20, 0x34, 0x30, 0x31, 0x01]
    assert seen[1] == bytes.fromhex("10000000021100190000")
    assert abs(struct.unpack("<6xI", seen[5])[0] - 2_208_988_800 - time.time()) < 60


def test_a_clock_is_set_the_old_way_if_the_new_command_is_only_acknowledged():
    with scripted(device="lux", start_measuring=False, sync_clock=True) as (_, accept):
        peer, seen = accept(), []
        while Command.GET_STATUS not in seen:
            seen.append(peer.command()[0])
            peer.reply(bytes([seen[-1], 0]))
    assert seen == [0x11, 0x34, 0x30, 0x31, 0x01]


def test_faults_are_told_while_commands_go_unanswered(monkeypatch):
    monkeypatch.setattr(ibeo_connection, "REPLY_TIMEOUT_S", 60)
    with scripted(device="lux") as (sink, accept):
        peer = accept()
        peer.command()
        peer.socket.sendall(faults(0x2, 0, 0, 0))
        eventually(lambda: "bit 1: motor fault" in sink.sensor.links[LOOPBACK].trouble)
        peer.socket.close()


def test_scans_that_come_before_the_tilt_wait_for_it(monkeypatch):
    monkeypatch.setattr(ibeo_connection, "REPLY_TIMEOUT_S", 20)
    with scripted() as (sink, accept):
        peer = accept()
        assert peer.command() == SET_FILTER
        peer.socket.sendall(layered_scan(0) + layered_scan(1))
        assert peer.command().hex() == "110000000233"
        time.sleep(0.3)
        peer.socket.sendall(tilt_reply(device=0))
        heights = sink.points("/ibeo/points", 8)["z"]
        peer.socket.close()
    assert np.degrees(np.arcsin(heights / 10)) == pytest.approx(np.arange(-2.8, 3, 0.8), abs=0.01)


@pytest.fixture
def lux(saved):
    """Give the port of a simulated LUX."""
    _, port = connection("ibeo")
    with simulating(saved(b"".join(map(scan_message, range(50)))), "--port", port, "--loop"):
        yield port


def test_a_lux_is_started_stopped_and_changed_while_it_runs(lux):
    with driving("ibeo", host=LOOPBACK, port=lux, start_angle=-50, end_angle=-55) as sink:
        eventually(lambda: sink.health().get("temperature_celsius") == "40.01")
        sensor, start = sink.sensor, parameter_named("start_angle")
        assert (
            settings.read(sensor.connection, start),
            settings.read(sensor.connection, parameter_named("end_angle")),
        ) == (-50, -55)
        with pytest.raises(BagbridgeError, match="refused start_angle"):
            sensor.change(start, start.to_wire(-58))
        sensor.stop()
        sink.heard("not measuring")
        count = len(sink.points("/ibeo/points", 1))
        sensor.start()
        sink.points("/ibeo/points", count + 3)


def test_the_shell_commands(lux):
    def run(*arguments, typed=""):
        return cli("ibeo", *arguments, "--host", LOOPBACK, "--port", lux, input=typed)

    def value(name):
        return json.loads(run("get", name, "--json").stdout)[name]

    assert "laser on" in run("status").stdout
    assert run("set", "end_angle", "-30.5").stdout == "end_angle = -30.5 degrees\n"
    assert (run("set", "scan_frequency", 20).returncode, run("get", "nonsense").returncode) == (
        2,
        2,
    )
    assert run("reset", typed="y\n").returncode == 0
    assert value("end_angle") == -60
    for command in (["save"], ["reset"], ["defaults"], ["set", "ip_address", "127.0.0.5"]):
        assert "Nothing was changed" in run(*command).stderr
    assert value("ip_address") == LOOPBACK
    for command in (["set", "gateway", "127.0.0.5"], ["save"], ["reset"]):
        assert run(*command, "--yes").returncode == 0
    assert "gateway                 127.0.0.5" in run("get").stdout


def test_a_sensor_that_is_not_there_gives_one_line():
    result = cli("ibeo", "status", "--host", LOOPBACK, "--port", connection("ibeo")[1])
    assert (result.returncode, result.stderr.count("\n"), "nothing listens" in result.stderr) == (
        1,
        1,
        True,
    )
