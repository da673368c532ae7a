"""Files that others wrote, against laspy's reading of them."""

import laspy
import numpy as np
import pytest
from pyproj import Geod

import bagbridge
from bagbridge import BagbridgeError
from support import all_points, outside_file, xyz

FOOT, US_FOOT = 0.3048, 1200 / 3937
METRES_PER_UNIT = {
    "v10_pf0_one_point.las": (1, 1),
    "v10_pf1_one_point.las": (1, 1),
    "v10_pf1_toronto_clip_terrascan.las": (1, 1),
    "v10_pf1_userdefined_crs.las": (1, 1),
    "v10_pf1_utm17_srs.las": (1, 1),
    "v11_pf1_390_vlrs_usfeet.las": (US_FOOT, US_FOOT),
    "v11_pf1_simple.las": (1, 1),
    "v12_pf1_autzen_intl_feet.las": (FOOT, FOOT),
    "v12_pf1_usfeet_gap_before_points.las": (US_FOOT, US_FOOT),
    "v12_pf3_autzen_trim_feet.laz": (FOOT, FOOT),
    "v12_pf3_simple.las": (1, 1),
    "v12_pf3_simple.laz": (1, 1),
    "v13_pf4_waveform_bad_bounds.las": (1, 1),
    "v14_copc.laz": (1, US_FOOT),
    "v14_extrabytes.las": (1, 1),
    "v14_pf6_evlr.las": (US_FOOT, US_FOOT),
}
SHARED_ATTRIBUTES = (
    "intensity",
    "return_number",
    "number_of_returns",
    "gps_time",
    "scan_angle",
    "red",
)


@pytest.mark.parametrize("name", METRES_PER_UNIT)
def test_points_match_laspys_to_a_millimetre(converted, name):
    path = outside_file(f"las/{name}")
    bag, summary = converted(path)
    ours, theirs = all_points(bag["/las/points"]), laspy.read(path)
    origin = np.array(summary.metadata["origin"].split(","), float)
    level, upright = METRES_PER_UNIT[name]
    assert np.abs(xyz(ours) - (theirs.xyz - origin) * [level, level, upright]).max() < 0.001
    for attribute in set(SHARED_ATTRIBUTES) & set(theirs.point_format.dimension_names):
        assert np.array_equal(ours[attribute], theirs[attribute]), attribute
    is_1_0 = theirs.header.version.minor == 0
    classes = theirs.points.array["raw_classification"] if is_1_0 else theirs.classification
    assert np.array_equal(ours["classification"], classes)
    assert summary.exit_code == 0


def test_degrees_become_metres_east_and_north(converted):
    path = outside_file("las/v12_pf0_degrees_epsg4326.las")
    bag, _ = converted(path)
    ours, theirs, origin = (
        all_points(bag["/las/points"]),
        laspy.read(path),
        bag["/las/origin"][0].msg,
    )
    starts = np.full(len(ours), origin.longitude), np.full(len(ours), origin.latitude)
    bearing, _, distance = Geod(ellps="WGS84").inv(*starts, np.array(theirs.x), np.array(theirs.y))
    expected = distance * np.sin(np.radians(bearing)), distance * np.cos(np.radians(bearing))
    # Above the ellipsoid, distances are longer by the height over the earth's radius.
    assert np.allclose([ours["x"], ours["y"]], expected, rtol=3e-4, atol=0.001)


def test_colour_is_packed_for_rviz(converted):
    path = outside_file("las/v12_pf3_simple.las")
    ours, theirs = all_points(converted(path)[0]["/las/points"]), laspy.read(path)
    red, green, blue = (np.array(theirs[c], np.uint32) for c in ("red", "green", "blue"))
    assert np.array_equal(ours["rgb"].copy().view("<u4"), red << 16 | green << 8 | blue)


def test_extra_bytes_keep_their_names(converted):
    path = outside_file("las/v14_extrabytes.las")
    ours, theirs = all_points(converted(path)[0]["/las/points"]), laspy.read(path)
    assert np.array_equal(ours["Colors_2"], theirs["Colors"][:, 2])
    assert np.array_equal(ours["Time_low"], theirs["Time"] & 0xFFFFFFFF)


def test_a_count_that_is_too_high_is_damage(converted):
    bag, summary = converted(outside_file("las/v12_pf3_count_one_too_high.las"))
    assert (len(all_points(bag["/las/points"])), summary.exit_code) == (1064, 3)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("count_1065_no_points", "counts 1,065 points, and the file holds 0"),
        ("zero_points", "holds no points"),
    ],
)
def test_a_file_without_points_is_refused_with_the_reason(converted, name, reason):
    with pytest.raises(BagbridgeError, match=reason):
        converted(outside_file(f"las/v12_pf3_{name}.las"))


@pytest.mark.parametrize("name", ["v12_pf3_simple.las", "v12_pf3_autzen_trim_feet.laz"])
def test_a_flight_has_every_point_in_order_of_time(converted, name):
    path = outside_file(f"las/{name}")
    ours = all_points(converted(path, las_mode="flight")[0]["/las/points"])
    assert np.array_equal(ours["gps_time"], np.sort(laspy.read(path).gps_time))


@pytest.mark.parametrize("share", [0.3, 0.6, 0.95])
def test_a_cut_laz_keeps_a_true_beginning(converted, share):
    path = outside_file("las/v12_pf3_autzen_trim_feet.laz")
    whole = all_points(converted(path, origin="636000,849000,400")[0]["/las/points"])
    bag, summary = converted(
        path.read_bytes()[: int(share * path.stat().st_size)], origin="636000,849000,400"
    )
    kept = all_points(bag["/las/points"])
    assert (summary.exit_code, kept.tobytes()) == (3, whole[: len(kept)].tobytes())
    assert len(kept) > (share - 0.1) * len(whole)


@pytest.mark.parametrize(
    ("name", "place", "warnings"),
    [
        ("v10_pf1_userdefined_crs.las", (39.0126, -83.4276), 0),  # as its twin with a code
        ("v11_pf1_390_vlrs_usfeet.las", (26.6427, -80.8199), 1),  # Florida East, EPSG:2236
        ("v12_pf3_autzen_trim_feet.laz", (44.0505, -123.0713), 0),  # as by its WKT
    ],
)
def test_user_defined_projections_give_a_fix(name, place, warnings):
    (summary,) = bagbridge.open(outside_file(f"las/{name}")).info()
    assert summary.metadata["origin_wgs84"][:2] == pytest.approx(place, abs=1e-4)
    assert len(summary.warnings) == warnings
