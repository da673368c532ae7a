"""Where a file's coordinate system comes from, and when two are the same."""

import re

import numpy as np
import pytest
from pyproj import CRS

import bagbridge
from support import xyz
from support.las_arms import (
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
from support.las_bytes import WKT_BIT, geo_keys, wkt_record

UTM = arm_places(25832, 50, 9)
UTM_WKT = CRS(25832).to_wkt("WKT1_GDAL")
FEET = arm_places(2227, 37.8, -120.5, US_FOOT)
FEET_WKT = CRS("EPSG:2227+6360").to_wkt("WKT1_GDAL")


def place_of(fix):
    return fix.latitude, fix.longitude


@pytest.mark.parametrize("wkt_counts", [True, False])
def test_the_headers_bit_decides_between_wkt_and_keys(saved, wkt_counts):
    keys = geo_keys(k1024=1, k3072=2227, k3076=9003, k4099=9003)
    places, encoding = (UTM, WKT_BIT) if wkt_counts else (FEET, 0)
    points, fix, summaries = read(
        saved(arms_file(places, keys, wkt_record(UTM_WKT), encoding=encoding))
    )
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert fix.latitude == pytest.approx(50 if wkt_counts else 37.8, abs=1e-3)
    assert warned(summaries, "contradict")


@pytest.mark.parametrize("encoding", [0, WKT_BIT])
@pytest.mark.parametrize(
    "record", [wkt_record(UTM_WKT), geo_keys(k3072=25832)], ids=["wkt", "keys"]
)
def test_a_single_record_counts_whatever_the_bit(saved, record, encoding):
    _, fix, summaries = read(saved(arms_file(UTM, record, encoding=encoding)))
    assert place_of(fix) == pytest.approx((50, 9), abs=1e-4)
    assert not summaries[0].warnings


def test_any_one_stray_or_missing_bracket_is_mended(saved):
    closers = [match.start() for match in re.finditer(r"\]", FEET_WKT)]
    for at in closers[::2]:
        for wkt in (f"{FEET_WKT[:at]}] {FEET_WKT[at:]}", FEET_WKT[:at] + FEET_WKT[at + 1 :]):
            points, fix, summaries = read(saved(with_wkt(FEET, wkt)))
            assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05), wkt
            assert place_of(fix) == pytest.approx((37.8, -120.5), abs=1e-4)
            assert warned(summaries, "brackets")


@pytest.mark.parametrize(
    ("code", "wkt_of", "place"),
    [(8045, 8045, (48.5, 16.6)), (5513, 5513, (49.5, 15)), (5514, 5513, (49.5, 15))],
)
def test_wkt_without_axes_has_those_of_its_code_if_they_fit(saved, code, wkt_of, place):
    wkt = re.sub(r",AXIS\[.*?\]", "", CRS(wkt_of).to_wkt("WKT1_GDAL"))
    points, fix, summaries = read(saved(with_wkt(arm_places(code, *place), wkt)))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.1 if code == wkt_of else 13)
    assert place_of(fix) == pytest.approx(place, abs=1e-3)
    assert warned(summaries, "south and west") == (code == wkt_of)


def test_a_depth_is_known_by_its_code(saved):
    wkt = re.sub(r",AXIS\[.*?\]", "", CRS("EPSG:25832+5715").to_wkt("WKT1_GDAL"))
    points, _, _ = read(saved(with_wkt(UTM * [1, 1, -1], wkt)))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)


@pytest.mark.parametrize("is_beside", [False, True])
def test_web_mercator_spelt_as_plain_mercator_is_known_by_its_code(saved, is_beside):
    wkt = re.sub(r"EXTENSION\[.*?\],|Pseudo-", "", CRS(3857).to_wkt("WKT1_GDAL"))
    places = arm_places(3857, 50, 9)
    saved(wkt.encode(), "a.prj" if is_beside else "other.prj")
    _, fix, _ = read(saved(arms_file(places) if is_beside else with_wkt(places, wkt), "a.las"))
    assert place_of(fix) == pytest.approx((50, 9), abs=1e-4)


def test_wkt_may_be_quoted(saved):
    points, fix, _ = read(saved(with_wkt(FEET, f"'{FEET_WKT}'")))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert place_of(fix) == pytest.approx((37.8, -120.5), abs=1e-4)


def test_unreadable_wkt_still_gives_its_unit(saved):
    wkt = 'PROJCS["Site",UNIT["Foot_US",0.3048006096012192]]'
    points, fix, summaries = read(saved(with_wkt(FEET, wkt)))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert fix is None
    assert warned(summaries, "cannot be read")


# Each system spelt out in keys, with EPSG's code for it and a place in it.
SPELT_OUT = {
    "projection by code": (26910, 37.8, -122.4, "2048=4269 3074=16010"),
    "datum by code": (32733, -9, 14, "2050=6326 3074=16133"),
    "ellipsoid only": (32617, 39, -83, "2056=7030 3075=1 3080=-81. 3082=500000. 3092=0.9996"),
    "semi-axes": (
        *(25832, 50, 9.5),
        "2057=6378137. 2059=298.257222101 3075=1 3088=9. 3082=500000. 3093=0.9996",
    ),
    "Lambert in feet": (
        *(2994, 44, -123),
        "2050=6152 3075=8 3076=9002 3078=43. 3079=45.5 3084=-120.5 3085=41.75 3086=1312335.958",
    ),
    "false easting in metres": (
        *(2236, 26.6, -80.8),
        "2056=7019 3075=1 3076=9003 3080=-81. 3081=24.333333333 3082=200000. 3092=0.999941177",
    ),
    "one parallel, in grads": (
        *(27572, 47, 3),
        "2048=4807 2054=9105 3075=9 3080=0. 3081=52. 3082=600000. 3083=2200000. 3092=0.99987742",
    ),
    "Albers": (5070, 40, -97, "2048=4269 3075=11 3078=29.5 3079=45.5 3080=-96. 3081=23."),
    "oblique stereographic": (
        *(28992, 52, 5),
        (
            "2048=4289 3075=16 3080=5.387638889 3081=52.156160556 3082=155000. 3083=463000. "
            "3092=0.9999079"
        ),
    ),
    "polar": (3031, -77.8, 166.7, "2048=4326 3075=15 3081=-71. 3095=0."),
    "Hotine": (
        *(26931, 58.3, -134.4),
        (
            "2048=4269 3075=3 3082=5000000. 3083=-5000000. 3088=-133.666666667 3089=57. "
            "3093=0.9999 3094=323.130102361 3096=323.130102361"
        ),
    ),
    "Swiss": (
        *(2056, 47, 8),
        (
            "2048=4150 3075=9815 3088=7.439583333 3089=46.952405556 3090=2600000. 3091=1200000. "
            "3093=1. 3094=90. 3096=90."
        ),
    ),
    "south oriented": (2053, -26.2, 28.05, "2048=4148 3075=27 3080=29. 3092=1."),
    "south oriented by code": (2053, -26.2, 28.05, "2048=4148 3074=17529"),
    "equal area": (
        *(3035, 50, 9),
        "2048=4258 3075=10 3088=10. 3089=52. 3082=4321000. 3083=3210000.",
    ),
}


def spelt_out(name):
    code, latitude, longitude, text = SPELT_OUT[name]
    pairs = (pair.split("=") for pair in f"1024=1 3072=32767 {text}".split())
    keys = {f"k{key}": float(value) if "." in value else int(value) for key, value in pairs}
    unit = CRS(code).axis_info[0].unit_conversion_factor
    return arms_file(arm_places(code, latitude, longitude, unit), geo_keys(**keys))


@pytest.mark.parametrize("name", SPELT_OUT)
def test_a_user_defined_projection_is_built_from_its_keys(saved, name):
    origin = "{}N,{}E,5".format(*SPELT_OUT[name][1:3])
    points, _, summaries = read(saved(spelt_out(name)), las_axes="enu", origin=origin)
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.02)
    assert xyz(points)[0] == pytest.approx([0, 0, 0], abs=0.02)
    assert warned(summaries, "taken as metres") == (name == "false easting in metres")


def test_an_unknown_method_gives_points_and_no_fix(saved):
    _, fix, summaries = read(saved(arms_file(UTM, geo_keys(k1024=1, k3072=32767, k3075=99))))
    assert fix is None
    assert warned(summaries, "not understood", "--crs")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("tile.prj", UTM_WKT.encode()),
        ("tile.PRJ", CRS(25832).to_wkt("WKT1_ESRI").encode("utf-8-sig") + b"\r\n"),
        ("tile.prj", CRS(25832).to_wkt(pretty=True).encode("utf-16")),
    ],
    ids=["GDAL", "Esri", "UTF-16"],
)
def test_a_prj_file_supplies_the_system(saved, name, content):
    saved(content, name)
    assert place_of(read(saved(arms_file(UTM), "tile.las"))[1]) == pytest.approx((50, 9), abs=1e-4)


@pytest.mark.parametrize(
    ("prj", "keys", "words"),
    [(FEET_WKT, {"k3072": 25832}, "file's own"), ("Projection UTM", {}, "no system that can be")],
    ids=["contradicting", "unreadable"],
)
def test_a_prj_file_that_is_not_used_is_told(saved, prj, keys, words):
    saved(prj.encode(), "tile.prj")
    points, _, summaries = read(saved(arms_file(UTM, geo_keys(**keys)), "tile.las"))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert warned(summaries, ".prj", words)


@pytest.mark.parametrize(
    "crs",
    ["EPSG:2227", "epsg:2227+6360", 2227, FEET_WKT, CRS(2227), "file"],
    ids=["code", "compound", "number", "WKT", "object", "file"],
)
def test_crs_supplies_the_system_and_its_units(saved, crs):
    crs = saved(FEET_WKT.encode(), "other.prj") if str(crs) == "file" else crs
    points, fix, summaries = read(saved(arms_file(FEET)), crs=crs)
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert place_of(fix) == pytest.approx((37.8, -120.5), abs=1e-4)
    assert not summaries[0].warnings


def test_crs_replaces_a_wrong_system_and_says_so(saved):
    path = saved(arms_file(UTM, geo_keys(k3072=2227, k3076=9003)))
    points, fix, summaries = read(path, crs="+proj=utm +zone=32 +ellps=GRS80")
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.05)
    assert place_of(fix) == pytest.approx((50, 9), abs=1e-4)
    assert warned(summaries, "California zone 3", "--crs")


@pytest.mark.parametrize("crs", ["EPSG:999999", "utm", "EPSG:5703", "missing.prj", "PROJCS["])
def test_a_crs_that_is_none_is_refused(saved, crs):
    with pytest.raises(bagbridge.BagbridgeError, match="crs cannot be"):
        read(saved(arms_file(UTM)), crs=crs)


WITH_SHIFT = UTM_WKT.replace('AUTHORITY["EPSG","6258"]', 'TOWGS84[0,0,0],AUTHORITY["EPSG","6258"]')
ONE_SYSTEM = {
    "TOWGS84": with_wkt(UTM, WITH_SHIFT),
    "Esri": with_wkt(UTM, CRS(25832).to_wkt("WKT1_ESRI")),
    "WKT 2": with_wkt(UTM, CRS(25832).to_wkt()),
    "northing first": with_code(3044, 50, 9),
    "with heights": with_wkt(UTM, CRS("EPSG:25832+7837").to_wkt()),
    "in feet": arms_file(UTM / 0.3048, geo_keys(k3072=25832, k3076=9002)),
    "by its keys": arms_file(UTM, geo_keys(k1024=1, k2048=4258, k3072=32767, k3074=16032)),
    "no datum": with_wkt(UTM, CRS("+proj=utm +zone=32 +ellps=GRS80").to_wkt("WKT1_GDAL")),
}


@pytest.mark.parametrize("name", ONE_SYSTEM)
def test_one_system_in_two_spellings_merges(saved, name):
    points, _, _ = read([saved(with_code(25832, 50, 9)), saved(ONE_SYSTEM[name])])
    for axis in "xyz":
        assert points[axis][:4] == pytest.approx(points[axis][4:], abs=1e-3)


def test_a_grid_in_metres_and_its_twin_in_feet_merge(saved):
    tiles = [saved(with_code(26943, 37.8, -120.5)), saved(with_wkt(FEET, FEET_WKT))]
    points, _, _ = read(tiles)
    assert np.abs([points[axis][:4] - points[axis][4:] for axis in "xyz"]).max() < 1e-3


@pytest.mark.parametrize("code", [25833, 23032, 32632, 4258])
def test_another_zone_or_datum_does_not_merge(saved, code):
    with pytest.raises(bagbridge.BagbridgeError, match="another system"):
        read([saved(with_code(25832, 50, 9)), saved(with_code(code, 50, 9))])


@pytest.mark.parametrize(
    ("other", "datum"), [(5710, "Ostend"), (5030, "the ellipsoid"), (5709, None)]
)
def test_different_vertical_datums_are_named(saved, other, datum):
    first = with_wkt(UTM, CRS("EPSG:25832+5709").to_wkt("WKT1_GDAL"))
    _, _, summaries = read([saved(first), saved(with_code(25832, 50, 9, k4096=other))])
    assert warned(summaries, "Normaal Amsterdams Peil", datum or "") == bool(datum)


def test_wkt_that_has_lost_its_axes_is_read_by_its_code(saved):
    wkt = re.sub(r"AXIS\[.*?\],", "", CRS(5513).to_wkt("WKT1_GDAL"))
    points, _, summaries = read(saved(with_wkt(arm_places(5513, 50.1, 14.4), wkt)))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.02)
    assert warned(summaries, "EPSG code")


def test_a_projection_without_a_formula_still_gives_its_axes(saved):
    westing_northing = 1000 + np.array([[0, 0, 0], [-100, 0, 0], [0, 100, 0], [0, 0, 100]])
    wkt = CRS(3052).to_wkt().replace("Lambert Conic", "Unheard-of").replace("9826", "1")
    points, _, summaries = read(saved(with_wkt(westing_northing, wkt)))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=1e-3)
    assert warned(summaries, "no formula")


def test_web_mercator_is_known_without_gdals_extension(saved):
    wkt = re.sub(r"EXTENSION\[.*?\],", "", CRS(3857).to_wkt("WKT1_GDAL"))
    points, fix, _ = read(saved(with_wkt(arm_places(3857, 47.6, -122.3), wkt)))
    assert arms_of(points) == pytest.approx(TRUE_ARMS, abs=0.02)
    assert place_of(fix) == pytest.approx((47.6, -122.3), abs=1e-3)
