import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagbridge.support.report import Report
from bagbridge.timeline.clock import Clocks

MS, SECOND, DATE = 10**6, 10**9, 1_700_000_000 * 10**9


def placed(readings, devices=None):
    report = Report()
    records = zip(devices or [0] * len(readings), readings, range(len(readings)), strict=True)
    times, order = zip(*Clocks(report).place_each(records), strict=True)
    assert list(order) == list(range(len(readings)))
    return [time - times[0] for time in times], report


def steady(count, start=DATE):
    return [start + n * 10 * MS for n in range(count)]


@given(st.lists(st.integers(0, 3000 * SECOND), min_size=1, max_size=30))
def test_intervals_and_pauses_survive_exactly(steps):
    readings = np.cumsum([DATE, *steps]).tolist()
    times, report = placed(readings)
    assert times == [reading - DATE for reading in readings]
    assert not report.counts


@pytest.mark.parametrize("restart", [0, DATE - 5 * SECOND, DATE + 7200 * SECOND])
def test_a_jump_is_bridged_and_reported(restart):
    times, report = placed(steady(5) + steady(5, restart))
    assert times == steady(10, 0)
    assert report.counts == {"clock jumps bridged": 1}
    assert "jumped" in report.warnings[0]


@given(st.integers(2, 18), st.integers(-(2**63), 2**64))
def test_one_wild_reading_moves_no_other(at, wild):
    readings = steady(20)
    readings[at] = wild
    times, _ = placed(readings)
    assert abs(times.pop(at) - at * 10 * MS) <= 600 * MS
    assert times == [n * 10 * MS for n in range(20) if n != at]


def test_a_stretch_of_zeroed_readings_moves_no_later_one():
    readings = steady(20, 900 * SECOND)
    readings[5:10] = [0] * 5
    assert placed(readings)[0][10:] == steady(20, 0)[10:]


def test_a_device_on_another_clock_gets_an_offset_and_a_synchronised_one_none():
    readings = [DATE, 5 * SECOND, DATE + 3 * MS, DATE + 10 * MS, 5 * SECOND + 10 * MS]
    assert placed(readings, list("abcab"))[0] == [0, 0, 3 * MS, 10 * MS, 10 * MS]


def test_a_device_that_restarts_after_a_silence_rejoins_the_others():
    readings = [50 * SECOND, *steady(300, 50 * SECOND), *steady(2, 0)]
    assert placed(readings, ["b", *"a" * 300, "b", "b"])[0][-2:] == [2990 * MS, 3000 * MS]


@given(
    st.lists(st.tuples(st.integers(0, 2), st.sampled_from([MS, MS, MS, 4 * SECOND])), min_size=2),
    st.integers(1, 9),
)
def test_batches_are_placed_as_single_records_are(steps, batch):
    devices = np.array([device for device, _ in steps])
    readings = DATE + np.cumsum([step for _, step in steps])
    clocks, times = Clocks(Report()), []
    for start in range(0, len(steps), batch):
        end = start + batch
        following = dict(
            zip(devices[end:][::-1].tolist(), readings[end:][::-1].tolist(), strict=True)
        )
        times += clocks.place_all(devices[start:end], readings[start:end], following).tolist()
    assert [time - times[0] for time in times] == placed(readings.tolist(), devices.tolist())[0]
