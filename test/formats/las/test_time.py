"""The dates of flights and maps."""

from datetime import datetime, timezone

import numpy as np
import pytest

import bagbridge
from bagbridge.formats.file import InputFile
from bagbridge.formats.las.spill import Spill
from bagbridge.formats.table import HEAD_BYTES, READ_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline.run import Run
from support import SECOND
from support.las_arms import warned
from support.las_bytes import STANDARD_TIME, las_file, row_of_points

MAY_2021 = 306_235_308  # 2021-05-28T11:08:10Z, in standard GPS time
WEEK = 604_800


@pytest.fixture
def flown(saved):
    """Return a function from each tile's times and header to the merged flight's summaries."""

    def summaries(*tiles):
        files = (las_file(row_of_points(len(times)), times=times, **rest) for times, rest in tiles)
        return bagbridge.open([*map(saved, files)], las_mode="flight").info()

    return summaries


def start_of(summary):
    moment = datetime.fromtimestamp(summary.start_ns // SECOND, timezone.utc)
    return f"{moment:%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize(
    ("seconds", "header", "expected", "is_guessed"),
    [
        (MAY_2021, {"minor": 2, "encoding": STANDARD_TIME}, "2021-05-28 11:08:10", False),
        (MAY_2021, {"minor": 1, "encoding": STANDARD_TIME}, "2021-05-28 11:08:10", False),
        (MAY_2021, {"minor": 2, "day": (2024, 199)}, "2021-05-28 11:08:10", True),
        (MAY_2021, {"day": (2003, 100)}, "2021-05-28 11:08:10", True),
        (MAY_2021, {"day": (0, 0)}, "2021-05-28 11:08:10", True),
        (700_000, {"day": (2012, 1)}, "2011-09-22 04:13:05", True),
        (-50_000_000, {"day": (2012, 1)}, "2010-02-12 08:53:05", True),
        (MAY_2021 + 10**9, {"day": (2021, 150)}, "2021-05-28 11:08:10", True),
        (MAY_2021 + 10**9, {"minor": 2, "encoding": 1, "day": (0, 0)}, "2021-05-28 11:08:10", True),
        (1_205_902_800, {"day": (2008, 78)}, "2008-03-19 05:00:00", True),
        (300_018, {"day": (2024, 199)}, "2024-07-17 11:20:00", False),
    ],
)
def test_times_are_dated_by_what_they_can_be(flown, seconds, header, expected, is_guessed):
    (summary,) = flown(([seconds, seconds + 1], header))
    assert start_of(summary) == expected
    assert warned([summary], "--time") == is_guessed


def test_a_bit_that_is_set_on_times_of_the_week_is_doubted(flown):
    summaries = flown(([300_000], {"minor": 2, "encoding": STANDARD_TIME}))
    assert warned(summaries, "September 2011")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((MAY_2021, {"day": (2024, 199)}), (MAY_2021 + 5, {"day": (2024, 198)})),
        ((MAY_2021, {"minor": 2, "encoding": STANDARD_TIME}), (MAY_2021 + 5, {})),
        ((300_000, {"day": (2024, 197)}), (300_005, {"day": (2024, 201)})),
        ((300_000, {"day": (0, 0)}), (300_005, {"day": (2024, 201)})),
        ((WEEK - 2, {"day": (2024, 6)}), (3, {"day": (2024, 20)})),
        ((WEEK - 2, {"day": (2024, 6)}), (WEEK + 3, {"day": (2024, 7)})),
        ((MAY_2021, {}), ((MAY_2021 + 10**9 + 5) % WEEK, {"day": (2024, 7)})),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_tiles_of_a_flight_keep_their_interval(flown, first, second, order):
    tiles = [([seconds, seconds + 0.5], header) for seconds, header in (first, second)]
    one, other = flown(*tiles[::order])[::order]
    assert other.start_ns - one.start_ns == 5 * SECOND


@pytest.mark.parametrize(
    ("seconds", "day", "is_told"), [(300_005, 201, True), (300_005, 197, False), (9, 201, False)]
)
def test_a_batch_tells_of_a_flight_in_two_weeks(saved, tmp_path, caplog, seconds, day, is_told):
    saved(las_file(row_of_points(1), times=[300_000], day=(2024, 197)), "tiles/a.las")
    saved(las_file(row_of_points(1), times=[seconds], day=(2024, day)), "tiles/b.las")
    bagbridge.convert_each(tmp_path / "tiles", tmp_path / "bags", las_mode="flight", dry_run=True)
    assert ("different GPS weeks" in caplog.text) == is_told


@pytest.mark.parametrize("before_the_end", [10, 19.6, 0.4])
def test_a_flight_goes_on_over_the_weeks_end(flown, before_the_end):
    times = (np.arange(8000) / 400 + WEEK - before_the_end + 0.001) % WEEK
    (summary,) = flown((np.roll(times, 250), {"day": (2024, 7)}))  # which hides 0.4 s from samples
    assert (summary.end_ns - summary.start_ns) / SECOND == pytest.approx(20, abs=0.2)
    assert start_of(summary).startswith("2024-01-06 23:59")


def test_times_are_found_where_the_sample_has_none(flown):
    times = np.zeros(8000)
    times[300:400] = MAY_2021 + np.arange(100) / 10
    (summary,) = flown((times, {}))
    assert start_of(summary) == "2021-05-28 11:08:10"
    assert summary.skipped == {"points without a usable time, which come last": 7900}


def test_a_seek_neither_reads_nor_sorts_a_flight_again(saved, monkeypatch):
    times = np.random.default_rng(0).permutation(5000 + np.arange(30_000) / 100)
    path = saved(las_file(row_of_points(30_000), times=times))
    options, index, sizes = Options(READ_OPTIONS, {"las_mode": "flight"}), {}, []

    def clouds(seek_ns=0):
        events = Run([path], options, index=index).stamped(seek_ns)
        messages = [each.encode() for each in events if each.topic.name == "/las/points"]
        return [(each.time_ns, bytes(each.data)) for each in messages]

    whole, read = clouds(), InputFile.read
    monkeypatch.setattr(InputFile, "read", lambda *a: sizes.append(len(got := read(*a))) or got)
    monkeypatch.delattr(Spill, "write")
    assert clouds(whole[2900][0]) == whole[2900:]
    assert sum(size for size in sizes if size != HEAD_BYTES) < path.stat().st_size / 4
