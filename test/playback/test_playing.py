"""The player, with a sink that keeps what it is given. None of this needs ROS."""

import threading
from contextlib import contextmanager

import pytest

import bagbridge
from bagbridge.messages.types import deserialize
from bagbridge.options import Options
from bagbridge.playback import FILE, PLAYER_OPTIONS, passes
from bagbridge.playback.player import Player
from support import SECOND, eventually, stamp_ns
from support import ibeo_bytes as ibeo
from support import koblenz_bytes as koblenz
from support.las_bytes import las_file, row_of_points

MS = SECOND // 1000


class KeepingSink:
    def __init__(self, subscribed):
        self.sent, self.lines, self._subscribed = [], [], subscribed
        self.say = self.warn = self.lines.append

    def has_subscriber(self, topic=None):
        return topic is None or topic.name != "/tf" or self._subscribed

    def is_ready(self, _topic):
        return True

    def publish(self, topic, data):
        self.sent.append((topic, data))

    def announce(self, topic):
        pass

    def wait_for_subscribers_to_catch_up(self, topic):
        pass

    def decoded(self, *names):
        kept = [(topic, data) for topic, data in list(self.sent) if topic.name in names]
        return [(topic.name, deserialize(data, topic.msgtype)) for topic, data in kept]

    def stamps(self, name):
        return [stamp_ns(getattr(m, "transforms", [m])[0]) for _, m in self.decoded(name)]


@contextmanager
def paused(*logs, tf_subscribed=False, **given):
    sink = KeepingSink(tf_subscribed)
    given = {"file": list(logs), "start_paused": True, "delay": 0, **given}
    player = Player(Options(PLAYER_OPTIONS, given), sink)
    thread = threading.Thread(target=player.play)
    thread.start()
    try:
        yield player, sink
    finally:
        player.stop()
        thread.join()


def scans_without_a_pose(sink, frame="base_link"):
    """Do as tf2 does: interpolate within the last 10 s of poses, and never extrapolate."""
    poses, failed = [], []
    for name, message in sink.decoded("/tf", "/ibeo/points"):
        if name == "/tf":
            poses += [stamp_ns(t) for t in message.transforms if t.child_frame_id == frame]
            poses = [ns for ns in poses if ns >= max(poses) - 10 * SECOND]
        elif not (poses and min(poses) <= stamp_ns(message) <= max(poses)):
            failed.append(stamp_ns(message))
    return failed


@pytest.fixture
def drive(saved):
    """Return a function that gives scans every 80 ms, and poses 15 ms after some of them."""

    def make(scans, has_pose=lambda _number: True):
        parts = []
        for n in range(scans):
            parts.append(ibeo.scan_message(n % 600))
            if has_pose(n):
                seconds = n * 0.08 + 0.015
                parts.append(ibeo.message(0x2805, ibeo.lux_state(n, seconds=seconds), seconds))
        return saved(b"".join(parts))

    return make


@pytest.fixture
def counting(saved):
    return lambda count: saved(koblenz.log([koblenz.obd(n, 100 * n) for n in range(count)]))


def numbers(sink):
    return [round(3.6 * message.speed) for _, message in sink.decoded("/obd")]


def test_each_pose_comes_before_the_scan_that_needs_it_and_nothing_is_added(drive):
    log = drive(30)
    with paused(log) as (player, sink):
        player.step(None)
    assert scans_without_a_pose(sink) == sink.stamps("/ibeo/points")[:1]  # before the first pose
    stored = [(m.topic, bytes(m.data)) for m in bagbridge.open(log).messages()]
    assert sorted(sink.sent, key=lambda m: m[0].name) == sorted(stored, key=lambda m: m[0].name)


@pytest.mark.parametrize(
    "has_pose",
    [lambda n: True, lambda n: n % 4 == 0, lambda n: n > 40, lambda n: not 10 < n < 180],
    ids=["out of step", "slow", "late", "gap"],
)
def test_for_rviz_every_scan_has_a_pose(drive, has_pose):
    with paused(drive(200, has_pose), rviz_frame="odom") as (player, sink):
        player.step(None)
    assert (len(sink.stamps("/ibeo/points")), scans_without_a_pose(sink)) == (200, [])


def test_for_rviz_seeking_either_way_keeps_poses_and_rising_stamps(drive):
    with paused(drive(300), rviz_frame="odom") as (player, sink):
        for seconds in (0, 20, 2, 1):
            player.seek(seconds * SECOND)
            player.step(40)
    stamps = sink.stamps("/ibeo/points")
    assert (stamps == sorted(set(stamps)), scans_without_a_pose(sink)) == (True, [])
    clock = [(m.clock.sec, m.clock.nanosec) for _, m in sink.decoded("/rviz_clock")]
    assert clock == sorted(clock) != []


@pytest.mark.parametrize(
    ("given", "rises"),
    [({"tf_subscribed": True}, True), ({}, False), ({"tf_subscribed": True, "clock": True}, False)],
)
def test_stamps_rise_after_a_seek_back_only_where_tf_would_refuse_them(drive, given, rises):
    with paused(drive(10), **given) as (player, sink):
        assert player.step(None) == (player.seek(0), player.step(None))[1]
    first, second = sink.stamps("/tf")[:10], sink.stamps("/tf")[10:]
    assert second[0] > first[-1] if rises else second == first
    assert any("later than recorded" in line for line in sink.lines) == rises


def test_for_rviz_a_drive_is_joined_to_a_map_that_is_sent_once(drive, saved):
    tile = saved(las_file(row_of_points(3)))
    with paused(tile, drive(20), rviz_frame="map") as (player, sink):
        player.step(None)
        player.seek(0)
        player.step(None)
    assert scans_without_a_pose(sink, "odom") == []
    assert len(sink.decoded("/las/points")) == 1
    assert sum("places 'odom' in 'map'" in line for line in sink.lines) == 1


def test_for_rviz_the_first_pose_is_repeated_until_playing_starts(drive):
    with paused(drive(5), rviz_frame="odom") as (_, sink):
        eventually(lambda: len(sink.stamps("/tf")) > 2)
    assert sink.stamps("/ibeo/points") == []


def test_commas_separate_logs_unless_the_whole_name_exists(tmp_path):
    (tmp_path / "a,b").mkdir()
    assert FILE.value_of(f"{tmp_path}/a,b") == [tmp_path / "a,b"]
    assert FILE.value_of(f"{tmp_path}/a, {tmp_path}/c") == [tmp_path / "a", tmp_path / "c"]
    assert FILE.value_of("") == []


def test_a_forward_seek_reads_on(counting, monkeypatch):
    opened, run = [], passes.Run
    monkeypatch.setattr(passes, "Run", lambda *a, **k: opened.append(a) or run(*a, **k))
    with paused(counting(6000)) as (player, sink):
        for ms in (0, 500, 450_000, 450_200):  # within what is queued, and far beyond it
            player.seek(ms * MS)
            player.step(2)
        assert (numbers(sink), len(opened)) == ([0, 1, 5, 6, 4500, 4501, 4502, 4503], 1)
        player.seek(300 * MS)
        player.step()
        assert (numbers(sink)[-1], len(opened)) == (3, 2)
        player.seek(440 * SECOND)  # a checkpoint is nearer than what has been read since
        player.step()
    assert (numbers(sink)[-1], len(opened)) == (4400, 3)


def test_a_forward_seek_gives_what_a_start_there_gives(drive):
    log = drive(60)
    with paused(log) as (player, sought):
        player.seek(3 * SECOND)
        player.step(None)
    with paused(log, start_offset=3) as (player, started):
        player.step(None)
    for name in ("/ibeo/points", "/ibeo/odom", "/tf"):
        assert sought.stamps(name) == started.stamps(name) != []
    assert len(sought.decoded("/tf_static")) == len(started.decoded("/tf_static")) == 1


def test_a_forward_seek_does_not_lose_a_map(saved):
    tiles = [saved(las_file(row_of_points(3, (n, 0, 0)))) for n in range(5)]
    with paused(*tiles) as (player, sink):
        player.seek(60 * SECOND)
        player.step(None)
    assert len(sink.decoded("/las/points")) == 5


def test_a_burst_without_a_limit_plays_the_rest_of_the_lap(counting):
    with paused(counting(5), loop=True) as (player, sink):
        assert [player.step(2), player.step(None), player.step(None)] == [2, 3, 5]
        player.seek(60 * SECOND)
        player.step()
    assert numbers(sink) == [0, 1, 2, 3, 4] * 2 + [0]


@pytest.mark.parametrize("loop", [False, True])
def test_an_offset_beyond_the_end_is_refused(counting, loop):
    options = Options(PLAYER_OPTIONS, {"file": counting(3), "start_offset": 9, "loop": loop})
    with pytest.raises(bagbridge.UsageError, match="ends before start_offset"):
        Player(options, KeepingSink(subscribed=False)).play()
