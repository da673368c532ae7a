import laspy
import numpy as np
import pytest
from exporting import room
from exporting.room import Drive, messages
from pyproj import CRS

import bagbridge
from support import outside_file

XYZ = [(axis, "<f4") for axis in "xyz"]
# 2024-06-15T10:00:00Z is 1,402,480,818 s into GPS time, 18 leap seconds included.
START_GPS = 402_480_818


def read_ply(path):
    head, _, body = path.read_bytes().partition(b"end_header\n")
    lines = [line.split() for line in head.decode().splitlines()]
    assert lines[:2] == [["ply"], ["format", "binary_little_endian", "1.0"]]
    kinds = {"float": "<f4", "double": "<f8", "ushort": "<u2", "uchar": "u1"}
    points = np.frombuffer(body, [(w[2], kinds[w[1]]) for w in lines if w[0] == "property"])
    assert ["element", "vertex", str(len(points))] in lines
    return points


def read_pcd(path):
    return pytest.importorskip("pypcd4").PointCloud.from_path(path).pc_data


def one_cloud(bag, rows, fields):
    return bag([(0, "/points", room.cloud(0, np.array(rows, XYZ + fields)))])


@pytest.mark.parametrize("gps", [False, True])
def test_all_four_formats_hold_the_same_points(bag, tmp_path, gps):
    log = bag(messages(Drive(), 2, points=160, gps=gps))
    paths = [tmp_path / f"map.{suffix}" for suffix in ("las", "LAZ", "pcd", "ply")]
    assert [bagbridge.export(log, path).points for path in paths] == [3200] * 4
    las, laz = map(laspy.read, paths[:2])
    assert laz.header.are_points_compressed
    assert laz.points.array.tobytes() == las.points.array.tobytes()
    assert np.allclose([las.header.mins, las.header.maxs], [las.xyz.min(0), las.xyz.max(0)])
    assert np.allclose(las.gps_time - START_GPS, np.arange(3200) / 1600, atol=1e-6)
    assert las.header.global_encoding.gps_time_type == laspy.header.GpsTimeType.STANDARD
    assert las.intensity.tolist() == list(range(160)) * 20
    assert las.ring.tolist() == list(range(16)) * 200
    for path, points in ((paths[2], read_pcd(paths[2])), (paths[3], read_ply(paths[3]))):
        assert points.dtype["x"] == ("<f8" if gps else "<f4")
        assert np.abs(np.column_stack([points[a] for a in "xyz"]) - las.xyz).max() < 0.0006
        assert np.abs(points["timestamp"] - 1_718_445_600 - np.arange(3200) / 1600).max() < 1e-6
        assert (points["intensity"] == las.intensity).all()
        assert (b"crs: EPSG:32632\n" in path.read_bytes()[:400]) == gps


def test_colour_returns_and_classes_reach_their_fields(bag, tmp_path):
    fields = [("rgb", "<u4"), ("return_number", "u1"), ("number_of_returns", "u1")]
    rows = [(1, 2, 3, 0xFF102030, 2, 3, 6), (np.nan, 0, 0, 0, 0, 0, 0)]
    log = one_cloud(bag, rows, [*fields, ("classification", "u1")])
    for suffix in ("las", "pcd", "ply"):
        assert bagbridge.export(log, tmp_path / f"one.{suffix}").points == 1
    las, ply = laspy.read(tmp_path / "one.las"), read_ply(tmp_path / "one.ply")
    assert (las.red[0], las.green[0], las.blue[0]) == (0x1010, 0x2020, 0x3030)
    assert (las.return_number[0], las.number_of_returns[0], las.classification[0]) == (2, 3, 6)
    assert list(las.point_format.extra_dimension_names) == []
    assert ply[["red", "green", "blue"]].tolist() == [(0x10, 0x20, 0x30)]
    assert read_pcd(tmp_path / "one.pcd")["rgb"].tobytes() == b"\x30\x20\x10\0"


def test_dual_returns_are_numbered_by_range(bag, exported):
    rows = [(9, 0, 0, 0, 0.01, 2), (5, 0, 0, 1, 0.01, 3), (4, 0, 0, 0, 0.01, 1)]
    cloud, _ = exported(
        one_cloud(bag, rows, [("ring", "<u2"), ("time", "<f4"), ("return_type", "u1")])
    )
    assert list(zip(cloud.return_number, cloud.number_of_returns, strict=True)) == [
        (2, 2),
        (1, 1),
        (1, 2),
    ]


def test_intensities_that_las_cannot_hold_are_told(bag, exported):
    fine, summary = exported(
        one_cloud(bag, [(1, 1, 1, 0.25), (2, 2, 2, 1)], [("intensity", "<f4")])
    )
    assert fine.intensity.tolist() == [250, 1000]
    assert "multiplied by 1000" in summary.warnings[0]
    wide, summary = exported(
        one_cloud(bag, [(1, 1, 1, -3), (2, 2, 2, 1e6)], [("intensity", "<f4")])
    )
    assert wide.intensity.tolist() == [0, 65535]
    assert summary.skipped == {"values of intensity clipped to fit LAS": 2}


def test_a_wild_coordinate_does_not_wrap_around(bag, exported):
    cloud, summary = exported(one_cloud(bag, [(1, 1, 1), (1e9, 0, 0), (2, 2, 2)], []))
    assert cloud.xyz.tolist() == [[1, 1, 1], [2, 2, 2]]
    assert summary.skipped == {"points left out, too far away for LAS's integers": 1}


def test_ibeo_flags_become_classes(sample, exported):
    cloud, summary = exported(sample("idc", 0.4), topics="/ibeo/points")
    assert summary.poses == "tf"
    assert ((cloud.classification == 2) == (cloud["flags"] & 7 == 1)).all()
    assert (cloud.classification == 2).any()
    assert (cloud.return_number == cloud.echo + 1).all()


def test_several_lidars_are_told_apart(bag, exported):
    other = 0.2, "/rear", room.cloud(0.1, np.array([(1, 0, 0, 7)], [*XYZ, ("label", "u1")]))
    repeat = 0.2, "/points_deskewed", room.cloud(0.1, Drive().scan(0.1, 16))
    cloud, summary = exported(bag([*messages(Drive(), 0.2, points=16), other, repeat]))
    assert summary.topics == ["/points", "/rear"]
    assert (cloud.point_source_id.tolist(), cloud.label.tolist()) == (
        [1] * 32 + [2],
        [0] * 32 + [7],
    )


@pytest.mark.parametrize("is_standard", [False, True])
def test_times_that_are_all_zero_keep_their_kind(tmp_path, exported, is_standard):
    source = laspy.create(point_format=1)
    source.header.global_encoding.gps_time_type = laspy.header.GpsTimeType(is_standard)
    source.x, source.y, source.z = np.eye(3)
    source.write(tmp_path / "source.las")
    bagbridge.convert(tmp_path / "source.las", tmp_path / "bag")
    assert exported(tmp_path / "bag")[0].header.global_encoding.gps_time_type == is_standard


def random_las(path, point_format, crs, scales, offsets):
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.scales, header.offsets = np.array(scales), np.array(offsets)
    header.global_encoding.gps_time_type = laspy.header.GpsTimeType(point_format > 5)
    header.add_crs(CRS(crs), keep_compatibility=False)
    header.add_extra_dims(
        [
            laspy.ExtraBytesParams("pulse width", "i2", "in ns", np.array([5.0]), np.array([0.1])),
            laspy.ExtraBytesParams("id", "u8"),
            laspy.ExtraBytesParams("normal", "3i1"),
        ]
    )
    random, kind = np.random.default_rng(point_format), header.point_format.dtype()
    points = np.frombuffer(random.bytes(200 * kind.itemsize), kind).copy()
    for axis in "XYZ":
        points[axis] = random.integers(0, 100_000, 200)
    for name in kind.names:
        if kind[name].kind == "f":
            points[name] = random.uniform(1e5, 2e5, 200)
    laspy.LasData(header, laspy.PackedPointRecord(points, header.point_format)).write(path)
    return path


@pytest.mark.parametrize(
    ("point_format", "crs", "scales", "offsets"),
    [
        (0, "EPSG:25832+7837", [0.001] * 3, [400_000.0003, 5_500_000, 0]),
        (3, "EPSG:2927", [0.01] * 3, [1_100_000, 700_000, 0]),  # in US feet
        (8, "EPSG:4326", [1e-7, 1e-7, 0.001], [7, 50, 0]),
        (10, "EPSG:3857", [0.01, 0.01, 0.001], [-13_600_000, 6_040_000, 0]),
    ],
)
def test_las_to_bag_to_las_changes_no_byte_of_a_point(
    tmp_path, exported, point_format, crs, scales, offsets
):
    source = random_las(tmp_path / "source.las", point_format, crs, scales, offsets)
    bagbridge.convert(source, tmp_path / "bag")
    before, (after, _) = laspy.read(source), exported(tmp_path / "bag")
    assert after.points.array.dtype == before.points.array.dtype
    assert after.points.array.tobytes() == before.points.array.tobytes()
    assert (after.xyz == before.xyz).all()
    for name in ("mins", "maxs", "number_of_points_by_return"):
        assert (getattr(after.header, name) == getattr(before.header, name)).all()
    assert (after["pulse width"] == before["pulse width"]).all()
    assert after.header.parse_crs().equals(CRS(crs), ignore_axis_order=True)
    assert after.header.global_encoding.gps_time_type == (point_format > 5)


def test_a_las_file_can_be_reprojected_or_kept_local(tmp_path, exported):
    source = random_las(tmp_path / "source.las", 1, "EPSG:32632", [0.001] * 3, [500_000, 0, 0])
    degrees, _ = exported(source, crs="EPSG:4326")
    assert np.allclose(degrees.x, 9 + (laspy.read(source).x - 500_000) / 111_275, atol=1e-7, rtol=0)
    local, summary = exported(source, frame="map", origin="500000,0,0")
    assert np.allclose(local.xyz, laspy.read(source).xyz - (500_000, 0, 0), atol=1e-6)
    assert summary.crs is None


@pytest.mark.parametrize(
    "name",
    ["v10_pf1_utm17_srs.las", "v12_pf1_autzen_intl_feet.las", "v14_extrabytes.las", "v14_copc.laz"],
)
def test_real_files_come_back_from_their_bags(name, tmp_path, exported):
    source = outside_file(f"las/{name}")
    bagbridge.convert(source, tmp_path / "bag")
    before, (after, _) = laspy.read(source), exported(tmp_path / "bag")
    assert after.points.array.tobytes() == before.points.array.tobytes()
    assert (after.xyz == before.xyz).all()


def test_digits_that_float32_cannot_hold_are_told(tmp_path, exported):
    source = random_las(tmp_path / "source.las", 1, "EPSG:32632", [0.001] * 3, [500_000, 0, 0])
    assert exported(source)[1].warnings == []
    assert "finer than float32" in exported(source, origin="520000,0,0")[1].warnings[0]
