import json
import os
import resource
import signal

import laspy
import numpy as np
import pytest
from exporting import room
from exporting.room import Drive, messages

import bagbridge
from bagbridge.exporting.destination import Destination
from support import cli


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    timed = messages(Drive(), 2, points=1600, gps=True)
    return room.write_bag(tmp_path_factory.mktemp("log") / "bag", timed)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_command_says_what_it_did(log, tmp_path):
    result = cli("export", log, "-o", tmp_path / "map.laz")
    assert (result.returncode, result.stderr) == (0, "")
    for fact in ("32,000", "/tf", "UTM zone 32N (EPSG:32632)", "0.00 m residual"):
        assert fact in result.stdout
    told = json.loads(cli("export", log, "-o", tmp_path / "again.laz", "--json").stdout)
    assert (told["points"], told["poses"], told["exit_code"]) == (32_000, "tf", 0)
    assert (tmp_path / "again.laz").read_bytes() == (tmp_path / "map.laz").read_bytes()


def test_the_function_survives_the_import_of_its_package(log, tmp_path):
    bagbridge.export(log, tmp_path / "first.pcd", duration=0.2)
    assert bagbridge.export(log, tmp_path / "second.pcd", duration=0.2).points == 1600


def test_a_voxel_is_filled_once_in_the_whole_map(log, tmp_path):
    def cells(name, **options):
        bagbridge.export(log, tmp_path / name, frame="odom", **options)
        body = (tmp_path / name).read_bytes().partition(b"end_header\n")[2]
        xyz = np.frombuffer(body, [("xyz", "<f4", 3), ("rest", "V14")])["xyz"]
        return xyz, np.floor(xyz[(np.abs(xyz / 3 - np.rint(xyz / 3)) > 1e-5).all(axis=1)] / 3)

    (all_points, _), (kept, kept_cells) = cells("all.ply"), cells("thin.ply", voxel=3)
    assert len(np.unique(kept_cells, axis=0)) == len(kept_cells) > 100
    assert len(kept) < len(all_points) / 10
    assert set(map(bytes, kept)) <= set(map(bytes, all_points))


def test_filters_work_in_the_sensors_frame(log, exported):
    expected = sum(
        (np.linalg.norm([scan[axis] for axis in "xyz"], axis=0) <= 20).sum()
        for scan in (Drive().scan(n / 10, 1600) for n in range(20))
    )
    assert exported(log, max_range=20)[1].points == expected
    with pytest.raises(bagbridge.InputError, match="no point left"):
        exported(log, max_range=0.1)


def test_each_scan_gets_a_file_and_only_scans_are_replaced(log, tmp_path):
    folder = tmp_path / "scans"
    assert bagbridge.export(log, folder, each=True, duration=0.35).files == 3
    assert names(folder) == [f"points_1718445600.{n}00000000.pcd" for n in range(3)]
    (folder / "labels.pcd").write_text("mine")
    with pytest.raises(bagbridge.OutputError, match="--overwrite"):
        bagbridge.export(log, folder, each=True)
    bagbridge.export(log, folder, each=True, duration=0.15, overwrite=True)
    assert names(folder) == ["labels.pcd", "points_1718445600.000000000.pcd"]
    bagbridge.export(log, tmp_path / "scans.laz", each=True, duration=0.25)
    assert [len(laspy.read(path)) for path in (tmp_path / "scans.laz").iterdir()] == [1600] * 2


def test_nothing_is_replaced_unasked_and_a_failure_leaves_nothing(log, tmp_path, sample):
    (tmp_path / "map.las").write_text("mine")
    with pytest.raises(bagbridge.OutputError, match="--overwrite"):
        bagbridge.export(log, tmp_path / "map.las", trajectory=tmp_path / "path.tum")
    with pytest.raises(bagbridge.OutputError, match="--overwrite"):
        bagbridge.export(log, tmp_path / "new.las", trajectory=tmp_path / "map.las")
    with pytest.raises(bagbridge.OutputError, match="is an input"):
        bagbridge.export(tmp_path / "map.las", tmp_path / "map.las", overwrite=True)
    with pytest.raises(bagbridge.UsageError, match=r"\.las, \.laz, \.pcd, \.ply"):
        bagbridge.export(log, tmp_path / "map.e57")
    for name, options in (("map.las", {"overwrite": True}), ("scans", {"each": True})):
        with pytest.raises(bagbridge.InputError, match="has no points"):
            bagbridge.export(sample("lxf", 0.4), tmp_path / name, **options)
    assert (names(tmp_path), (tmp_path / "map.las").read_text()) == (["map.las"], "mine")


@pytest.mark.parametrize("suffix", ["las", "laz", "pcd"])
def test_a_full_disk_is_one_line(log, tmp_path, suffix):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    result = cli("export", log, "-o", tmp_path / f"map.{suffix}", preexec_fn=limit)
    assert (result.returncode, names(tmp_path)) == (1, [])
    assert "cannot be written" in result.stderr


def test_an_interrupt_keeps_a_valid_file_under_another_name(log, tmp_path, monkeypatch):
    write = Destination.write

    def interrupted(self, batch):
        os.kill(os.getpid(), signal.SIGTERM)
        write(self, batch)

    monkeypatch.setattr(Destination, "write", interrupted)
    with pytest.raises(KeyboardInterrupt, match=r"map\.partial\.laz"):
        bagbridge.export(log, tmp_path / "map.laz", trajectory=tmp_path / "path.tum")
    assert names(tmp_path) == ["map.partial.laz"]
    assert len(laspy.read(tmp_path / "map.partial.laz")) in range(1600, 32_000, 1600)


def test_damage_costs_only_its_cloud(bag, exported):
    timed = list(messages(Drive(), 0.3))
    timed[-1][2].width += 1
    _, summary = exported(bag(timed))
    assert (summary.points, summary.exit_code) == (1600, 3)
