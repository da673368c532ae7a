"""The ibeo driver and commands, against a scripted peer and against the simulator."""

import json
import socket
import struct
import time
from contextlib import contextmanager

import pytest

from bagbridge import BagbridgeError
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.parameters import parameter_named
from bagbridge.live.ibeo import connection as ibeo_connection
from bagbridge.live.ibeo import driver as ibeo_driver
from support import cli, eventually
from support.ibeo_bytes import message, scan_message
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
    monkeypatch.setattr(ibeo_driver, "DEAD_AFTER_S", 3.5)
    with scripted() as (sink, accept):
        first = accept()
        assert first.command() == SET_FILTER
        first.reply(b"\0\5")
        sink.heard("connected, but silent")
        assert accept().command() == SET_FILTER
        assert first.socket.recv(100) == b""  # an ECU was sent nothing else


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
    assert [each[0] for each in seen] == [0x11, 0x10, 0x10, 0x34, 0x30, 0x31, 0x01]
    assert seen[1] == bytes.fromhex("10000000021100190000")
    assert abs(struct.unpack("<6xI", seen[4])[0] - 2_208_988_800 - time.time()) < 60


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
            sensor.connection.get(start),
            sensor.connection.get(parameter_named("end_angle")),
        ) == (-50, -55)
        with pytest.raises(BagbridgeError, match="refused start_angle"):
            sensor.change(start, start.to_wire(-58))
        sensor.connection.command(Command.STOP)
        sink.heard("not measuring")
        count = len(sink.points("/ibeo/points", 1))
        sensor.connection.command(Command.START)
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
