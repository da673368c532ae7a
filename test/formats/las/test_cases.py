"""The files that release 0.1.0 got wrong, with the right value for each."""

import numpy as np
import pytest

import bagbridge
from bagbridge.support.text import iso_time
from support import SECOND, outside_file, xyz
from support.las_arms import TRUE_ARMS, arms_of, read, warned


def case(*names):
    return [outside_file(f"../cases/las/{name}") for name in names]


def flights(*names):
    return bagbridge.open(case(*names), las_mode="flight").info()


@pytest.mark.parametrize(
    "name",
    [
        "mercator_seattle.las",
        "lo29_southafrica.las",
        "wkt_metres_stale_keys_feet.las",
        "local_cs_feet.las",
        "stray_bracket_feet.las",
        "depth.las",
    ],
)
def test_the_arms_are_100_m_east_north_and_up(name):
    points, _, summaries = read(case(name))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.01)
    assert not warned(summaries, "assumed")


def test_lambert_93_keeps_its_grid_and_tells_the_angle():
    points, _, (summary,) = read(case("lambert93_brest.las"))
    east = arms_of(points)[0]
    assert np.degrees(np.arctan2(east[1], east[0])) == pytest.approx(-5.43, abs=0.01)
    assert summary.metadata["grid_angle_deg"] == pytest.approx(-5.43, abs=0.01)
    assert summary.metadata["grid_scale"] == pytest.approx(np.linalg.norm(east) / 100, abs=2e-5)
    assert warned([summary], "true north")


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("wkt_metres_stale_keys_feet.las", (37.78, -122.41)),
        ("user_defined_projection.las", (37.78, -122.41)),
        ("nocrs.las", (50, 9)),
    ],
)
def test_the_fix(name, place):
    _, fix, _ = read(case(name))
    assert (fix.latitude, fix.longitude) == pytest.approx(place, abs=0.01)


def test_two_extra_bytes_records():
    points, _, _ = read(case("two_extra_bytes_records.las"))
    assert (set(points["confidence"]), set(points["Deviation"])) == ({6}, {3840})


def test_standard_time_without_its_bit():
    assert iso_time(flights("noflag_a.las")[0].start_ns) == "2021-05-28T11:08:10Z"


@pytest.mark.parametrize("name", ["noflag", "week"])
def test_b_begins_5_s_after_a(name):
    a, b = flights(f"{name}_a.las", f"{name}_b.las")
    assert b.start_ns - a.start_ns == 5 * SECOND


def test_one_system_with_and_without_towgs84():
    points, _, _ = read(case("epsg_keys.las", "epsg_wkt_towgs84.las"))
    assert xyz(points)[4] - xyz(points)[0] == pytest.approx([100, 0, 0], abs=1e-3)


def test_two_vertical_datums():
    assert warned(read(case("h_nap.las", "h_ostend.las"))[2], "Normaal Amsterdams Peil", "Ostend")


@pytest.mark.parametrize("name", ["untimed_first.laz", "rollover.laz"])
def test_a_laz_flight_of_20_s(name):
    (summary,) = flights(name)
    assert (summary.end_ns - summary.start_ns) / SECOND == pytest.approx(20, abs=0.3)


def test_dark_16_bit_colour():
    assert read(case("dark.laz"))[0]["rgb"].copy().view("<u4")[300] == 0


def test_stale_bounds():
    points, _, summaries = read(case("stale_bounds.las"))
    assert (len(points), summaries[0].exit_code) == (20_000, 0)
    assert warned(summaries, "header's bounds")


def test_a_map_is_there_at_the_drives_start(sample):
    (drive,) = bagbridge.open(sample("lvx2")).info()
    merged = bagbridge.open([*case("map2021.las"), sample("lvx2")]).info()
    assert [each.start_ns for each in merged] == [drive.start_ns] * 2


def test_a_local_frame_can_be_kept_in_place():
    assert warned(read(case("slam.las"))[2], "--origin 0,0,0")
    points, _, _ = read(case("slam.las"), origin="0,0,0")
    assert xyz(points).min(axis=0) == pytest.approx([-4.992, -4.969, -0.988], abs=1e-3)
