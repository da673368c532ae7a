"""A driver's verdict on its rate and stamps, on a clock that the test moves."""

from types import SimpleNamespace

import pytest

from bagbridge.live import DRIVER_OPTIONS, health, sensor
from bagbridge.messages.standard import Level
from bagbridge.options import Options
from support import SECOND
from support.live import connection, driving, simulating


class Silent(sensor.Sensor):
    kind = "velodyne"
    receive = items = None


@pytest.fixture
def status_after(monkeypatch):
    """Return a function from each second's share of the full rate to the last status."""
    now = SimpleNamespace(s=1000)
    clock = SimpleNamespace(monotonic=lambda: now.s, time_ns=lambda: now.s * SECOND)
    monkeypatch.setattr(health, "time", clock)
    monkeypatch.setattr(sensor, "time", clock)

    def run(shares, age_s=0.1, packets=750, **options):
        source = Silent(Options(DRIVER_OPTIONS["velodyne"], options))
        link, watch = source.new_link("lidar", "It is silent."), health.Health(source)
        link.expected |= {"packets": packets} if packets else {}
        for share in shares:
            now.s += 1
            if share:
                link.note_data(round(750 * share))
            for _ in range(round(10 * share)):
                watch.note_cloud("/points", round((now.s - age_s) * SECOND))
            (status,) = watch.statuses()
        return status

    return run


@pytest.mark.parametrize(
    ("shares", "level", "words"),
    [
        ([1] * 4, Level.OK, "Receiving"),
        ([0.1, 1], Level.OK, "Receiving"),
        ([1, 0.5, 1.5, 1], Level.OK, "Receiving"),
        ([1, 0, 0, 0, 0.2, 1, 1], Level.OK, "Receiving"),
        ([0.3] * 4, Level.WARN, "too slow"),
        ([2] * 4, Level.WARN, "too fast"),
        ([0.3] * 4 + [1] * 6, Level.OK, "Receiving"),
        ([1, 1, 0, 0], Level.ERROR, "silent"),
    ],
)
def test_the_rate_is_compared_with_the_expected_one(status_after, shares, level, words):
    status = status_after(shares)
    assert (status.level, words in status.message) == (level, True)


def test_the_user_can_say_how_many_clouds_to_expect(status_after):
    assert status_after([1] * 4, packets=None, expected_rate=10).level == Level.OK
    status = status_after([0.5] * 4, packets=None, expected_rate=10)
    assert "not at the expected 10 Hz" in status.message
    assert status.values["/points: clouds per second"] == 5


@pytest.mark.parametrize(
    ("age_s", "time", "words"),
    [(0.1, "auto", "Receiving"), (3, "auto", "old"), (-37, "auto", "future"), (3, "sensor", "Rec")],
)
def test_the_age_of_the_stamps_is_given_and_judged(status_after, age_s, time, words):
    status = status_after([1] * 3, age_s, time=time)
    assert status.values["/points: stamp age in seconds"] == age_s
    assert words in status.message


@pytest.mark.parametrize(
    ("kind", "log"), [("ibeo", "idc"), ("livox", "lvx2"), ("velodyne", "koblenz")]
)
def test_a_sensor_at_a_third_of_its_rate_is_a_warning(sample, kind, log):
    options, port = connection(kind)
    with (
        simulating(sample(log, 0.5), "--port", port, "--loop", "--rate", 0.3),
        driving(kind, **options) as sink,
    ):
        sink.heard("is too slow. Check the sensor")
