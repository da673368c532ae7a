import codecs

import pytest

import bagbridge
from bagbridge.messages.standard import Transform
from bagbridge.timeline.events import Mount
from bagbridge.timeline.frames import FrameTree
from support import transforms
from support.ibeo_bytes import scan_message
from support.live import connection, driving, simulating
from support.livox_bytes import device, drive, lvx2

LOG = lvx2(drive(0.1), [device(enabled=1, pose=(0, 0, 0, 1, 2, 3))])
POSES = """\
# Vermessen am Prüfstand, ±1°
livox_frame:
  name: lidar_top
  parent: roof
  rpy_deg: [0, 0, 180]
roof:
  parent: base_link
  xyz: [0.5, 0, 1.5]
base_link:
  name: car
"""


@pytest.mark.parametrize(
    "raw",
    [
        POSES.encode(),
        POSES.encode("utf-8-sig"),
        POSES.replace("\n", "\r\n").encode("latin-1"),
        POSES.replace("\n", "\r").encode(),
        POSES.encode("utf-16"),
        POSES.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + POSES.encode("utf-16-be"),
        POSES.encode("utf-32"),
    ],
    ids=range(8),
)
def test_poses_and_names_apply_however_the_file_was_saved(converted, saved, raw):
    bag, summary = converted(LOG, frames=saved(raw))
    assert bag["/livox/lidar"][0].msg.header.frame_id == "lidar_top"
    assert transforms(bag["/tf_static"][0]) == {
        "lidar_top": ("roof", (1, 2, 3), pytest.approx((0, 0, 1, 0))),
        "roof": ("car", (0.5, 0, 1.5), (0, 0, 0, 1)),
    }
    assert summary.fixed_frame == "car"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("livox_frame:\n  rpy_dg: [0, 0, 0]", "Did you mean 'rpy_deg'"),
        ("livox_fram:\n  xyz: [0, 0, 0]", "Did you mean 'livox_frame'"),
        ("livox_frame:\n  xyz: [0,5, 0, 1]", "three numbers"),
        ("livox_frame:\n  xyz: [.nan, 0, 1]", "three numbers"),
        ("livox_frame:\n\txyz: [0, 0, 1]", "line 2.*not tabs"),
        ("livox_frame:\n  name: a b", "no frame name"),
        ("livox_frame: 3", "key: value"),
        ("a: {parent: b}\nb: {parent: a}", "its own ancestor"),
        ("livox_frame: {parent: rooff}\nroof: {parent: base_link}", "Did you mean 'roof'"),
        ("livox_fram: {parent: base_link, name: top}", "Did you mean 'livox_frame'"),
        ("Livox-Frame: {parent: base_link}", "Did you mean 'livox_frame'"),
        ("livox_frame: {parent: baselink}", "Did you mean 'base_link'"),
        ("base_link: {parent: livox_frame}", "its own ancestor"),
        ("livox_frame: {parent: top, name: top}", "its own ancestor"),
        ("livox_frame: {name: base_link}", "both be named 'base_link'"),
        ("livox_frame: {name: roof}\nroof: {parent: base_link, name: roof}", "Keep one|both be"),
        ("a: {parent: base_link, name: c}\nb: {parent: base_link, name: c}", "both be named"),
        ("a: {}\na: {}", "duplicate key"),
        ("", "an entry for each frame"),
        ("ab\0\1\2", "not text"),
    ],
)
def test_mistakes_are_named(converted, saved, text, message):
    with pytest.raises(bagbridge.UsageError, match=message):
        converted(LOG, frames=saved(text.encode()))


def tree_of(frames, path=None, **options):
    tree = FrameTree(path, **options)
    for frame in frames:
        tree.add(Mount(Transform(frame)))
    return tree


def edges(tree):
    return {
        tree.names[t.child]: (tree.names[t.parent], t.translation) for t in tree.static_transforms()
    }


def test_a_misspelling_is_refused_as_soon_as_the_frame_appears(saved):
    tree = FrameTree(saved(b"velodyn: {parent: base_link}"))
    with pytest.raises(bagbridge.UsageError, match="Did you mean 'velodyne'"):
        tree.add(Mount(Transform("velodyne")))


@pytest.mark.parametrize("frame", ["velodyne", "camera_2", "livox_frame_mount"])
def test_a_frame_that_the_log_lacks_is_added_and_told(saved, frame):
    tree = tree_of(["livox_frame", "camera_1"], saved(f"{frame}: {{parent: base_link}}".encode()))
    (warning,) = tree.warnings()
    assert f"there is no frame '{frame}'" in warning
    assert frame in edges(tree)


@pytest.mark.parametrize("key", ["velodyne", "front_velodyne", "robot1/front_velodyne"])
def test_an_entry_may_use_the_names_in_the_messages(saved, key):
    text = f"{key}: {{xyz: [1, 0, 0], parent: robot1/mast}}\nmast: {{parent: robot1/base_link}}"
    tree = tree_of(["velodyne"], saved(text.encode()), prefix="robot1/front_")
    assert edges(tree) == {
        "robot1/front_velodyne": ("robot1/mast", (1, 0, 0)),
        "robot1/mast": ("robot1/base_link", (0, 0, 0)),
    }
    assert (tree.unused_setting(), tree.warnings()) == (None, [])


def test_an_entry_may_use_frame_id_or_a_name_from_the_file(saved):
    text = b"top: {xyz: [1, 0, 0]}\nimu: {name: gyro}\ngyro: {parent: top}"
    tree = tree_of(["velodyne", "imu"], saved(text), frame_id="top")
    assert edges(tree) == {"top": ("base_link", (1, 0, 0)), "gyro": ("top", (0, 0, 0))}


def test_only_a_robots_prefix_reaches_the_vehicles_frames():
    for prefix, root in (("front_", "odom"), ("robot1/", "robot1/odom")):
        tree = tree_of(["ibeo_scanner_0"], prefix=prefix)
        tree.add(Mount(Transform("base_link", parent="odom"), moving=True))
        assert (tree.root(), list(edges(tree))) == (root, [f"{prefix}ibeo_scanner_0"])


def test_several_sensors_keep_their_suffixes_after_frame_id():
    tree = tree_of(["livox_frame_a", "livox_frame_b"], frame_id="lidar")
    assert list(edges(tree)) == ["lidar_a", "lidar_b"]
    assert "lidar_a, lidar_b" in tree.warnings()[0]


def test_frame_id_may_be_base_link_only_where_the_sensor_lies_there():
    tree = tree_of(["velodyne"], frame_id="base_link")
    assert (tree.names["velodyne"], tree.static_transforms()) == ("base_link", [])
    with pytest.raises(bagbridge.UsageError, match="both be named"):
        FrameTree(None, "base_link").add(Mount(Transform("velodyne", (1, 0, 0))))


@pytest.mark.parametrize(
    ("angles", "is_doubted"),
    [
        *[(each, True) for each in ("0, 0, 3.14", "0.01, -1.57, 0", "0, 0.785, 0", "0, 0.5236, 0")],
        *[(each, False) for each in ("0, 0, 0", "0.5, -1.2, 2", "3.14, 0, 90", "0, 1, 3")],
    ],
)
def test_radians_get_a_hint(saved, angles, is_doubted):
    hints = FrameTree(saved(f"velodyne: {{rpy_deg: [{angles}]}}".encode())).hints()
    assert ["looks like radians" in hint for hint in hints] == [True] * is_doubted


def test_a_driver_tells_of_a_frame_that_never_comes(sample, saved):
    (options, port), frames = connection("livox"), saved(b"lidar: {xyz: [1, 0, 0]}")
    with (
        simulating(sample("lvx2", 0.3), "--port", port, "--loop"),
        driving("livox", frames=frames, **options) as sink,
    ):
        sink.heard("there is no frame 'lidar'. Choose from: base_link, livox_frame.")


@pytest.mark.parametrize(
    ("name", "topic"),
    [
        ("lvx2", "/livox/lidar"),
        ("koblenz", "/velodyne_points"),
        ("las", "/las/points"),
        ("lxf", "/lxf/image_raw"),
    ],
)
def test_frame_id_names_the_frame_of_each_formats_data(converted, sample, name, topic):
    bag, summary = converted(sample(name, 0.2), frame_id="mine", images="raw")
    assert bag[topic][0].msg.header.frame_id == "mine"
    tree = transforms(bag["/tf_static"][-1])
    assert "mine" in {*tree, *(parent for parent, _, _ in tree.values())}
    assert not [line for line in summary.warnings if "frame_id" in line]


def test_frame_id_names_a_luxs_frame(converted):
    bag, _ = converted(scan_message(0), frame_id="mine")
    assert bag["/ibeo/points"][0].msg.header.frame_id == "mine"


def test_a_bag_can_be_without_transforms(converted, sample):
    bag, _ = converted(sample("idc", 0.4), publish_tf=False)
    assert bag["/ibeo/odom"]
    assert not {"/tf", "/tf_static"} & set(bag)


def test_the_summary_has_the_doubts_about_a_frames_file(converted, saved):
    _, summary = converted(
        LOG, frames=saved(b"velodyne: {parent: base_link, rpy_deg: [0, 0, 1.57]}")
    )
    for words in ("looks like radians", "there is no frame 'velodyne'"):
        assert any(words in line for line in summary.warnings)
