import numpy as np
import pytest
from exporting import room
from exporting.room import Drive, messages, off_the_room
from pyproj import CRS, Transformer

import bagbridge
from bagbridge.exporting.coordinates import linearised, utm_zone
from bagbridge.exporting.gps_fit import NoHeadingError, fit_path

UNKNOWN = None, None


def in_the_room(cloud, height_unit=1.0):
    to_degrees = Transformer.from_crs(cloud.header.parse_crs(), 4326, always_xy=True)
    x, y, z = cloud.xyz.T
    return room.in_the_room(*to_degrees.transform(x, y), z * height_unit)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    timed = messages(Drive(), 4, points=160, gps=True, odom_yaw=2.0)
    return room.write_bag(tmp_path_factory.mktemp("drive") / "bag", timed)


@pytest.mark.parametrize(
    ("given", "code"),
    [(None, 32632), ("EPSG:25832", 25832), ("EPSG:4326", 4326), ("EPSG:3857", 3857)],
)
def test_the_room_lands_where_it_is_on_earth(drive, exported, given, code):
    cloud, summary = exported(drive, crs=given)
    assert (cloud.header.parse_crs().to_epsg(), summary.crs) == (code, f"EPSG:{code}")
    assert off_the_room(in_the_room(cloud)).max() < 0.004
    assert (summary.fixes, summary.warnings) == (21, [])
    assert summary.residual_m < 0.001


def test_heights_are_in_the_unit_of_the_grid(drive, exported):
    cloud, _ = exported(drive, crs="+proj=utm +zone=32 +datum=WGS84 +units=ft")
    assert off_the_room(in_the_room(cloud, 0.3048)).max() < 0.004


@pytest.mark.parametrize(
    ("crs", "problem"), [("EPSG:32610", "not meant for"), ("EPSG:25832+5783", "no exact way")]
)
def test_a_system_that_cannot_be_reached_is_refused(drive, exported, crs, problem):
    with pytest.raises(bagbridge.UsageError, match=problem):
        exported(drive, crs=crs)


def test_a_named_frame_stays_local(drive, exported):
    cloud, summary = exported(drive, frame="odom")
    assert (summary.crs, summary.residual_m) == (None, None)
    assert np.abs(cloud.xyz).max() < 60


def test_the_trajectory_is_in_the_clouds_system_and_reads_back(drive, exported, tmp_path):
    first, _ = exported(drive, trajectory=tmp_path / "path.tum")
    _, x, y, z = np.loadtxt(tmp_path / "path.tum")[0, :4]
    degrees = Transformer.from_crs(32632, 4326, always_xy=True).transform([x], [y])
    assert np.allclose(room.in_the_room(*np.array(degrees), z), [0, -13, 0], atol=0.002)
    again, summary = exported(drive, poses=tmp_path / "path.tum")
    assert (summary.crs, summary.fixes) == ("EPSG:32632", 0)
    assert np.abs(again.xyz - first.xyz).max() < 0.02  # the grid's scale, at 60 m


def test_poses_that_are_in_a_grid_already_get_its_name(bag, exported, saved):
    log = bag(messages(Drive(), 0.2, poses=None))
    path = saved(b"1718445600 400000 5500000 0 0 0 0 1\n1718445601 400001 5500000 0 0 0 0 1\n")
    assert exported(log, poses=path, crs=25832)[0].header.parse_crs().to_epsg() == 25832
    cloud, summary = exported(log, poses=saved(Drive().tum(1).encode()), crs=25832)
    assert cloud.header.parse_crs() is None
    assert "--crs does nothing" in summary.warnings[0]


@pytest.mark.parametrize(("speed", "poses"), [(1, "tf"), (0, "tf"), (8, "none")])
def test_without_a_heading_nothing_is_made_up(bag, exported, speed, poses):
    log = bag(messages(Drive(speed, 0), 2, points=16, gps=True))
    cloud, summary = exported(log, poses=poses)
    assert (summary.crs, cloud.header.parse_crs()) == (None, None)
    assert any("not georeferenced" in line and "heading" in line for line in summary.warnings)


def street(count=60):
    x = np.linspace(0, 240, count)
    return np.column_stack([x, 0.5 * np.sin(x / 7), 0 * x])


def tilt_degrees(fit):
    return np.degrees(np.arccos(min(fit.pose.rotations[0, 2, 2], 1)))


@pytest.mark.parametrize("seed", range(5))
def test_noisy_fixes_along_a_straight_road_leave_the_map_upright(seed):
    fixes = street()[:, [1, 0, 2]] * (-1, 1, 1) + np.random.default_rng(seed).normal(0, 2, (60, 3))
    fit = fit_path(street(), fixes, UNKNOWN)
    assert tilt_degrees(fit) == 0
    assert np.allclose(fit.pose.rotations[0] @ (1, 0, 0), (0, 1, 0), atol=0.01)
    assert 2.8 < fit.residual_m < 4


def test_a_hill_is_climbed_without_any_roll():
    slope = np.radians(4)
    turn = np.array(
        [[np.cos(slope), 0, -np.sin(slope)], [0, 1, 0], [np.sin(slope), 0, np.cos(slope)]]
    )
    fit = fit_path(street(), street() @ turn.T + (5, 6, 100), UNKNOWN)
    assert np.allclose(fit.pose.rotations[0], turn, atol=1e-3)
    assert fit.residual_m < 0.01


def test_a_loop_fixes_the_roll_too():
    angles, roll = np.linspace(0, 6, 60), np.radians(6)
    fixes = 50 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    turn = np.array([[1, 0, 0], [0, np.cos(roll), -np.sin(roll)], [0, np.sin(roll), np.cos(roll)]])
    fit = fit_path(fixes @ turn, fixes, UNKNOWN)
    assert np.allclose(fit.pose.rotations[0], turn, atol=1e-6)


def test_wild_fixes_and_missing_heights_do_no_harm():
    fixes = street() + np.array([10, 20, np.nan])
    fixes[[3, 30], 1] += 5e6, 40
    fit = fit_path(street(), fixes, UNKNOWN)
    assert (fit.fixes, fit.outliers) == (58, 2)
    assert np.allclose(fit.pose.translations, [10, 20, 0], atol=1e-6)


def test_a_receiver_that_is_stuck_gives_no_heading():
    with pytest.raises(NoHeadingError, match="too far"):
        fit_path(street(), np.zeros((60, 3)), UNKNOWN)


@pytest.mark.parametrize(
    ("place", "code"), [((-33.9, 151.2), 32756), ((0, 180), 32601), ((89, 0), 32661)]
)
def test_utm_zones(place, code):
    assert utm_zone(*place) == CRS.from_epsg(code)


@pytest.mark.parametrize("reach", [50, 50_000])
def test_the_quick_projection_is_as_good_as_the_exact_one(reach):
    transformer = Transformer.from_crs("+proj=sterea +lat_0=60 +lon_0=5", 32632, always_xy=True)
    xyz = np.random.default_rng(0).uniform(-reach, reach, (3, 100))
    quick = linearised(lambda rows: np.array(transformer.transform(*rows)), xyz)
    assert np.abs(quick - transformer.transform(*xyz)).max() < 0.0005


def test_clouds_that_are_in_odom_already_are_georeferenced_too(bag, exported):
    corner = np.array([(40, -40, 8)], [(axis, "<f4") for axis in "xyz"])
    timed = [each for each in messages(Drive(), 2, points=16, gps=True) if each[1] != "/points"]
    cloud, _ = exported(bag([*timed, (2, "/registered", room.cloud(2, corner, "odom"))]))
    assert np.allclose(in_the_room(cloud), [40, -40, 8], atol=0.004)
