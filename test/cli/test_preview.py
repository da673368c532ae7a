import numpy as np
import pytest
from exporting import room
from PIL import Image

import bagbridge
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Options
from bagbridge.preview import lettering
from bagbridge.preview.moment import gather
from bagbridge.preview.page import draw
from support import cli
from support import ibeo_bytes as wire


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("lvx2", {"points"}),
        ("las", {"points", "colours"}),
        ("idc", {"points", "objects", "picture", "track"}),
        ("koblenz", {"points", "picture", "track"}),
        ("lxf", {"picture"}),
    ],
)
def test_each_format_shows_what_it_has(sample, tmp_path, name, shown):
    path = sample(name, 0.4)
    moment = vars(gather([path], Options(READ_OPTIONS, {})))
    parts = ("points", "colours", "objects", "picture", "track")
    assert {part for part in parts if moment[part] is not None and len(moment[part])} == shown
    assert cli("preview", path, "-o", tmp_path / "view.png").returncode == 0
    assert len(Image.open(tmp_path / "view.png").getcolors(2**24)) > 100


def test_points_are_drawn_in_the_vehicles_frame_at_the_chosen_moment(saved):
    turned_left = (2880, 0, 0, 100, 0, 0)
    scans = [wire.lux_scan([(1, 0, 0, 0, 100 * n)], n, mount=turned_left) for n in range(1, 5)]
    path = saved(b"".join(wire.message(0x2202, scan, n) for n, scan in enumerate(scans, start=1)))
    moment = gather([path], Options(READ_OPTIONS, {"start": 2}))
    assert np.allclose(moment.points[:, :2], [(1, 3)], atol=1e-3)


def test_nothing_is_replaced_and_nothing_is_drawn_of_nothing(saved, sample, tmp_path):
    picture = saved(b"mine", "view.png")
    assert cli("preview", sample("lvx2", 0.4), "-o", picture).returncode == 1
    assert picture.read_bytes() == b"mine"
    result = cli("preview", saved(wire.message(0x6410, b"\2hot")), "-o", tmp_path / "new.png")
    assert (result.returncode, (tmp_path / "new.png").exists()) == (1, False)
    assert "no points, objects, pictures or positions" in result.stderr


@pytest.mark.parametrize("name", ["map.las", "map.laz", "map.pcd", "map.ply", "scans"])
def test_an_export_is_drawn_whole(tmp_path, name):
    bag = room.write_bag(tmp_path / "bag", room.messages(room.Drive(), 2, points=160, gps=True))
    bagbridge.export(bag, tmp_path / name, each=name == "scans")
    moment = gather([tmp_path / name], Options(READ_OPTIONS, {}))
    assert (len(moment.points), moment.is_map) == (3200, True)
    assert np.allclose(np.ptp(moment.points, axis=0), [82, 82, 8, 159], atol=1.5)
    assert len(draw(moment).getcolors(2**24)) > 500


def test_the_origin_of_a_local_las_is_told_only_where_it_matters(tmp_path):
    bag = room.write_bag(tmp_path / "bag", room.messages(room.Drive(), 0.2, points=160))
    bagbridge.export(bag, path := tmp_path / "map.laz")

    def exported(**options):
        summary = bagbridge.export(path, tmp_path / "again.las", overwrite=True, **options)
        return summary.inputs[0].warnings

    assert gather([path], Options(READ_OPTIONS, {})).notices == exported() == []
    (notice,) = gather([path], Options(READ_OPTIONS, {"max_range": 60})).notices
    assert "were moved" in notice
    assert exported(frame="map") == exported(max_range=60) == [notice]


@pytest.mark.parametrize(
    "content",
    [
        (
            b"VERSION .7\nFIELDS x y z _\nSIZE 4 4 4 1\nTYPE F F F U\nCOUNT 1 1 1 2\nPOINTS 3\n"
            b"DATA ascii\n1 2 3 0 0\n4 5 6 0 0\n"
        ),
        (
            b"ply\nformat binary_big_endian 1.0\nelement vertex 3\nproperty short x\n"
            b"property short y\n"
            b"property uint8 z\nelement face 0\nproperty list uchar int vertex_index\nend_header\n"
            b"\0\1\0\2\3\0\4\0\5\6\0"
        ),
    ],
)
def test_others_cloud_files_are_drawn_as_far_as_they_go(saved, content):
    moment = gather([saved(content)], Options(READ_OPTIONS, {}))
    assert moment.points[:, :3].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert (moment.exit_code, "lacks 1 points" in moment.notices[0]) == (3, True)
    with pytest.raises(bagbridge.InputError, match="cannot be read as"):
        gather([saved(content[:40])], Options(READ_OPTIONS, {}))


def test_a_bag_is_drawn_with_its_mounts_gaps_and_padded_pictures(tmp_path):
    points = np.array([(1, 0, 0), (np.nan, 0, 0)], [(axis, "<f4") for axis in "xyz"])
    pixels = np.array([1, 2, 3, 0, 4, 5, 6, 0], np.uint8)

    def picture(encoding):
        return room.make("sensor_msgs/Image", room.header(0, ""), 2, 1, encoding, 0, 4, pixels)

    timed = [
        (0, "/points", room.cloud(0, points)),
        (0, "/odd", picture("nv24")),
        (0, "/camera", picture("bgr8")),
        (0.5, "/tf", room.tf(0.5, ("base_link", "lidar", (0, 0, 2), np.pi / 2))),
    ]
    moment = gather([room.write_bag(tmp_path / "bag", timed)], Options(READ_OPTIONS, {}))
    assert np.allclose(moment.points, [(0, 1, 2, 0)])
    assert (moment.picture[0], moment.picture[1].tolist()) == (
        "/camera",
        [[[3, 2, 1]], [[6, 5, 4]]],
    )
    assert any("/odd" in line for line in moment.notices)


def test_foreign_names_are_drawn_or_spelt_out():
    shown = "".join(run for _, run in lettering.spelt("\u0416 \U0010fff0.pcd", 20))
    assert shown in ("\u0416 \\U0010fff0.pcd", "\\u0416 \\U0010fff0.pcd")
