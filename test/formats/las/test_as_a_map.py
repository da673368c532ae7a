"""A LAS file as a robot's map: alone, with a drive, trimmed, thinned, and as a folder of tiles."""

import numpy as np
import pytest

import bagbridge
from support import all_points, metadata, read_bag, transforms, xyz
from support.las_arms import read
from support.las_bytes import STANDARD_TIME, geo_keys, las_file, row_of_points

FAR = (500_000, 5_500_000, 0)


def tile(east, unit=1, **keys):
    places = np.array(row_of_points(40, (FAR[0] + east, FAR[1], 30))) / unit
    header = {"offsets": places[0].round(), "minor": 2, "encoding": STANDARD_TIME}
    return las_file(places, geo_keys(k3072=25832, **keys), times=[306_235_308] * 40, **header)


@pytest.fixture
def tiles(saved):
    return [saved(tile(east), f"tiles/{east}.las") for east in (0, 1000, 2000)]


def test_a_map_does_not_place_the_robot_and_is_there_when_the_drive_starts(
    tiles, sample, converted
):
    drive = sample("lvx2")
    bag, summary = converted([*tiles, drive])
    assert "base_link" not in transforms(bag["/tf_static"][-1])
    assert summary.fixed_frame == "map"
    assert bag["/las/points"][0].time_ns == bagbridge.open(drive).info()[0].start_ns


def test_a_frames_file_can_still_place_the_robot(tiles, saved, converted):
    bag, _ = converted(tiles[0], frames=saved(b"base_link: {xyz: [1, 2, 3]}"))
    assert transforms(bag["/tf_static"][0])["base_link"][:2] == ("map", (1, 2, 3))


@pytest.mark.parametrize(
    "trim", [{"start": 0.3}, {"start": 0.5, "duration": 0.1}, {"duration": 0.1}]
)
def test_a_trim_keeps_the_whole_map(tiles, sample, converted, trim):
    bag, _ = converted([*tiles, sample("lvx2")], **trim)
    assert (len(all_points(bag["/las/points"])), len(bag["/las/origin"])) == (120, 1)


def test_start_keeps_a_map_that_is_alone(tiles, converted):
    assert len(all_points(converted(tiles, start=5)[0]["/las/points"])) == 120


def test_tiles_become_one_thinned_message(tiles, converted):
    options = {"single_map": True, "voxel": 5, "origin": "500000,5500000,28"}
    bag, _ = converted([*tiles, tiles[0]], crop_box="-1,-1,0,1500,99,9", **options)
    assert len(bag["/las/points"]) == 1
    assert all_points(bag["/las/points"])["x"].tolist() == [0, 5, 1000, 1005]


def test_a_viewer_learns_the_bounds_and_intensities_without_the_points(tiles):
    points, _, summaries = read(tiles)
    for summary in summaries:
        assert summary.metadata["map_bounds"] == [
            pytest.approx(pick(xyz(points), axis=0), abs=2e-3) for pick in (np.min, np.max)
        ]
        assert summary.metadata["intensity_range"] == [1, 38]


def eastings(folder):
    bags = [path.parent for path in sorted(folder.glob("*/metadata.yaml"))]
    return [all_points(read_bag(bag)["/las/points"])["x"][0] for bag in bags]


def test_a_folder_of_tiles_is_warned_of_its_origins(tiles, tmp_path, caplog):
    bagbridge.convert_each(tiles[:2], tmp_path / "bags")
    assert caplog.text.count("--origin common") == 1


def test_a_common_origin_holds_for_a_tile_in_feet_that_is_added_later(
    tiles, saved, tmp_path, caplog
):
    folder, bags = tiles[0].parent, tmp_path / "bags"
    outcomes = bagbridge.convert_each(folder, bags, origin="common")
    assert not caplog.text
    assert [each.summary.warnings for each in outcomes] == [[]] * 3
    before = metadata(bags / "0")["custom_data"]["las_origin"]
    saved(tile(3000, 0.3048, k3076=9002), "tiles/3000.las")
    outcomes = bagbridge.convert_each(folder, bags, origin="common")
    assert [each.status for each in outcomes] == ["unchanged"] * 3 + ["converted"]
    assert metadata(bags / "0")["custom_data"]["las_origin"] == before
    assert np.diff(eastings(bags)) == pytest.approx([1000] * 3, abs=2e-3)
