"""`map` is right-handed, in metres and upright, whatever system a file is in."""

import numpy as np
import pytest
from pyproj import CRS, Proj

import bagbridge
from bagbridge.formats.las.georeference import Georeference
from support import all_points, metadata, xyz
from support.las_arms import (
    HEIGHT,
    TRUE_ARMS,
    US_FOOT,
    arm_places,
    arms_file,
    arms_of,
    read,
    warned,
    with_code,
    with_wkt,
)
from support.las_bytes import geo_keys, las_file

DISTORTED = {
    "Web Mercator": (3857, 47.6, -122.3),
    "Web Mercator, south": (3857, -33.9, 151.2),
    "World Mercator": (3395, 60, 25),
    "west and south": (2053, -26.2, 28.05),
    "mirrored Krovak": (5513, 50.1, 14.4),
    "polar, turned": (3413, 70, 30),
    "polar, south": (3031, -77.8, 166.7),
    "equirectangular": (4087, 45, 10),
    "degrees": (4326, 48, 11),
    "grads from Paris": (4807, 47, 3),
    "geocentric": (4978, 48, 11),
}
UPRIGHT = {
    "UTM": (25832, 50, 9.1),
    "UTM stretched over Norway": (25833, 70.4, 31.1),
    "Lambert 93": (2154, 48.39, -4.49),
    "northing first": (31467, 50, 10),
    "grads": (27572, 47, 3),
    "Web Mercator on the equator": (3857, 0.3, 32.6),
}


@pytest.mark.parametrize("case", DISTORTED.values(), ids=DISTORTED)
def test_a_distorting_system_gives_true_east_north_and_up(saved, case):
    points, fix, summaries = read(saved(with_code(*case)))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.02)
    assert (fix.latitude, fix.longitude) == pytest.approx(case[1:], abs=1e-3)
    assert summaries[0].metadata["axes"] == "enu"
    assert warned(summaries, "east, north and up") == CRS(case[0]).is_projected


@pytest.mark.parametrize("case", UPRIGHT.values(), ids=UPRIGHT)
def test_an_upright_grid_stays_unless_enu_is_asked_for(saved, case):
    path, places = saved(with_code(*case)), arm_places(*case)
    points, _, summaries = read(path)
    assert arms_of(points) == pytest.approx(places[1:] - places[0], abs=1e-3)
    assert not warned(summaries, "outside")
    assert arms_of(read(path, las_axes="enu")[0]) == pytest.approx(TRUE_ARMS, abs=0.02)


def test_the_grids_angle_and_scale_are_told_and_stored(converted):
    factors = Proj(2154).get_factors(-4.49, 48.39)
    _, summary = converted(with_code(2154, 48.39, -4.49))
    stored = metadata(summary.output)["custom_data"]
    angle, scale = float(stored["las_grid_angle_deg"]), float(stored["las_grid_scale"])
    assert angle == pytest.approx(factors.meridian_convergence, abs=1e-3)
    assert scale == pytest.approx(factors.meridional_scale, abs=1e-6)
    assert warned([summary], "5.43 degrees west of true north", f"{scale:.5f}")


def test_grid_axes_can_be_forced_and_are_then_warned_of(saved):
    points, _, summaries = read(saved(with_code(3857, 47.6, -122.3)), las_axes="grid")
    assert np.diag(arms_of(points)) == pytest.approx([148, 148.5, 100], abs=0.1)
    assert warned(summaries, "scale of 1.48")


@pytest.mark.parametrize(
    ("data", "axes"), [(with_code(4326, 48, 11), "grid"), (las_file([(1, 2, 3)]), "enu")]
)
def test_axes_that_cannot_be_had_are_told(saved, data, axes):
    assert warned(read(saved(data), las_axes=axes)[2], "enu" if axes == "enu" else "no grid")


@pytest.mark.parametrize(("vertical", "unit"), [(5715, 1), (6358, US_FOOT)])
@pytest.mark.parametrize("form", ["keys", "WKT1_GDAL", "WKT2_2019", "WKT1_ESRI"])
def test_depths_become_heights(saved, vertical, unit, form):
    if form == "keys":
        data = with_code(26910, 37.8, -123, -unit, k4096=vertical)
    else:
        wkt = CRS(f"EPSG:26910+{vertical}").to_wkt(form)
        data = with_wkt(arm_places(26910, 37.8, -123, -unit), wkt)
    points, fix, _ = read(saved(data))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert fix.altitude + points["z"][0] == pytest.approx(HEIGHT, abs=1e-3)


def local_wkt(first, second):
    axes = f'AXIS["X",{first}],AXIS["Y",{second}]'
    return f'LOCAL_CS["Site",LOCAL_DATUM["Site",0],UNIT["foot",0.3048],{axes}]'


LOCAL_AXES = {
    ("EAST", "NORTH"): [[1, 0, 0], [0, 1, 0]],
    ("NORTH", "EAST"): [[0, 1, 0], [1, 0, 0]],
    ("SOUTH", "WEST"): [[0, -1, 0], [-1, 0, 0]],
    ("WEST", "NORTH"): [[-1, 0, 0], [0, 1, 0]],
}


def local_file(directions):
    places = 5000 + np.array([[0, 0, 0], *LOCAL_AXES[directions], [0, 0, 1]]) * 100 / 0.3048
    return places, with_wkt(places, local_wkt(*directions))


@pytest.mark.parametrize("directions", LOCAL_AXES)
def test_a_local_system_gives_its_unit_and_its_axes(saved, directions):
    points, fix, summaries = read(saved(local_file(directions)[1]))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=1e-3)
    assert fix is None
    assert not warned(summaries, "assumed")


def test_a_northing_in_x_is_noticed(saved):
    places = arm_places(2193, -41.3, 173)[:, [1, 0, 2]]
    points, fix, summaries = read(saved(arms_file(places, geo_keys(k1024=1, k3072=2193))))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert fix.latitude == pytest.approx(-41.3, abs=1e-3)
    assert warned(summaries, "swapped")


@pytest.mark.parametrize("code", [25832, 3857, 4326, 4978])
@pytest.mark.parametrize("origin", ["50N,9E,5", "9.0e 50.0n 5"])
def test_the_origin_may_be_latitude_and_longitude(saved, code, origin):
    points, fix, _ = read(saved(with_code(code, 50, 9)), origin=origin)
    assert xyz(points)[0] == pytest.approx([0, 0, 0], abs=1e-3)
    assert (fix.latitude, fix.longitude, fix.altitude) == pytest.approx((50, 9, 5), abs=1e-6)


@pytest.mark.parametrize("origin", ["50N,9", "91N,9E", "50N,-9W", "50N,9N", "N,E"])
def test_a_doubtful_latitude_or_longitude_is_refused(saved, origin):
    with pytest.raises(bagbridge.BagbridgeError, match="origin cannot be"):
        read(saved(las_file([(1, 2, 3)])), origin=origin)


def test_degrees_as_origin_need_a_system(saved):
    with pytest.raises(bagbridge.BagbridgeError, match="--crs"):
        read(saved(las_file([(1, 2, 3)])), origin="50N,9E")


@pytest.mark.parametrize(
    ("keys", "place", "words", "has_fix"),
    [
        ({"k1024": 3, "k2048": 4978}, (10, 20, 3), "cannot be on the earth's surface", False),
        ({"k3072": 32632}, (500_000, 55_000_000, 0), "cannot be on the earth's surface", False),
        ({"k3072": 3857}, (9e7, 100, 0), "cannot be on the earth's surface", False),
        ({"k3072": 32632}, (500_000, 5_500_000, 80_000), "cannot be on the earth's surface", True),
        ({"k3072": 2227}, (552_000, 4_182_000, 0), "outside the area of", True),
    ],
)
def test_an_impossible_place_is_warned_of(saved, keys, place, words, has_fix):
    _, fix, summaries = read(saved(las_file([place], geo_keys(**keys), offsets=place)))
    assert warned(summaries, words, "--crs")
    assert (fix is not None) == has_fix


def test_a_local_frame_is_told_how_to_stay_in_place(saved):
    path = saved(las_file([(30, 10, 1), (40, 20, 3)]))
    assert warned(read(path)[2], "35,15,2", "--origin 0,0,0")
    points, _, summaries = read(path, origin="0,0,0")
    assert xyz(points).tolist() == [[30, 10, 1], [40, 20, 3]]
    assert not warned(summaries, "--origin")


ROUND_TRIPS = {
    **{name: (arm_places(*case), with_code(*case)) for name, case in DISTORTED.items()},
    "feet": (arm_places(2227, 37.8, -122, US_FOOT), with_code(2227, 37.8, -122, US_FOOT)),
    "depth": (arm_places(26910, 37, -123, -1), with_code(26910, 37, -123, -1, k4096=5715)),
    "local": local_file(("SOUTH", "WEST")),
}


@pytest.mark.parametrize("name", ROUND_TRIPS)
def test_a_bag_alone_gives_the_files_coordinates_back(converted, name):
    places, data = ROUND_TRIPS[name]
    bag, summary = converted(data)
    frame = Georeference.from_custom_data(metadata(summary.output)["custom_data"])
    back = np.transpose(frame.to_file(*xyz(all_points(bag["/las/points"])).T))
    tolerance = [2e-9, 2e-9, 2e-4] if frame.crs.is_geographic else 1e-3
    assert (np.abs(back - places) < tolerance).all()


def test_the_stored_system_has_the_files_units_and_its_vertical_datum(converted):
    places = arm_places(26995, 33, -90.3) / US_FOOT
    keys = geo_keys(k1024=1, k3072=26995, k3076=9003, k4096=5103)
    _, summary = converted(arms_file(places, keys))
    crs = CRS(metadata(summary.output)["custom_data"]["las_crs"])
    assert [axis.unit_name for axis in crs.axis_info] == ["US survey foot"] * 3
    assert crs.sub_crs_list[1].datum.name == "North American Vertical Datum 1988"
    assert Proj(crs)(*places[0, :2], inverse=True) == pytest.approx((-90.3, 33), abs=1e-4)


def test_the_record_of_the_first_release_is_still_read():
    stored = {"las_origin": "100,200,30", "las_unit": "ft,m", "las_crs": "unknown"}
    back = Georeference.from_custom_data(stored).to_file(0.3048, 0, 1)
    assert np.ravel(back) == pytest.approx([101, 200, 31])
    assert Georeference.from_custom_data({}) is None
    with pytest.raises(bagbridge.BagbridgeError, match="damaged"):
        Georeference.from_custom_data(stored | {"las_origin": "x"})


@pytest.mark.parametrize("origin", ["47.6,-122.3", "-122.3,47.6,10"])
def test_an_origin_in_bare_degrees_is_refused_with_its_spelling(saved, origin):
    with pytest.raises(bagbridge.UsageError, match=r"--origin 47\.6N,122\.3W"):
        read(saved(with_code(32610, 47.6, -122.3)), origin=origin)
