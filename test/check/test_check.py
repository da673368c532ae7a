"""Bags by us, by rosbags and by the mcap library, whole and spoilt."""

import gzip
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from mcap.writer import CompressionType, IndexType
from mcap.writer import Writer as McapWriter
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

import bagbridge
from bagbridge.check.bags import check_all
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import make, serialize, store_with
from support import cli, json_lines
from support.livox_bytes import DATE, drive, lvx2

POINT, TF = "geometry_msgs/msg/PointStamped", "tf2_msgs/msg/TFMessage"


def point(frame, time_ns):
    return "/" + frame, POINT, serialize(make(POINT, header=Stamp(DATE + time_ns).header(frame)))


def transform(parent, child):
    edge = make(
        "geometry_msgs/msg/TransformStamped",
        header=Stamp(DATE).header(parent),
        child_frame_id=child,
    )
    return "/tf_static", TF, serialize(make(TF, transforms=[edge]))


SOUND = [
    transform("base", "a"),
    transform("/base", "b"),
    point("a", 1),
    point("b", 1),
    point("a", 2),
]


def by_rosbags(path, messages, storage="MCAP", compression="NONE", times=None):
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        kinds = {topic: msgtype for topic, msgtype, _ in messages}
        ids = {t: writer.add_connection(t, k, typestore=store_with(k)) for t, k in kinds.items()}
        for number, (topic, _, data) in enumerate(messages):
            writer.write(ids[topic], DATE + (times[number] if times else number), data)
    return path


def verdict_of(path):
    (verdict,) = check_all(path)
    return verdict


@pytest.fixture
def bag(saved, tmp_path):
    def convert(**options):
        bagbridge.convert(saved(lvx2(drive(0.3, count=4))), tmp_path / "bags/bag", **options)
        return tmp_path / "bags/bag"

    return convert


@pytest.mark.parametrize("kind", ["lvx", "idc", "las", "lxf", "koblenz"])
def test_our_own_bags_are_sound(sample, tmp_path, kind):
    (summary,) = bagbridge.convert(sample(kind, 0.2), tmp_path / "bag")
    verdict = verdict_of(tmp_path / "bag")
    assert (verdict.problems, verdict.warnings, verdict.checksums) == ([], [], True)
    assert verdict.messages == summary.messages


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("compression", ["NONE", "FILE", "MESSAGE"])
def test_those_of_rosbags_are_sound(tmp_path, storage, compression):
    verdict = verdict_of(by_rosbags(tmp_path / "bag", SOUND, storage, compression))
    assert (verdict.problems, verdict.messages, verdict.checksums) == ([], 5, False)


@pytest.mark.parametrize(
    ("settings", "is_indexed"),
    [
        ({"compression": CompressionType.LZ4, "chunk_size": 100}, True),
        ({"compression": CompressionType.ZSTD, "enable_data_crcs": True}, True),
        ({"use_chunking": False, "enable_data_crcs": True}, False),
        ({"index_types": IndexType.NONE, "use_statistics": False}, False),
    ],
)
def test_those_of_the_mcap_library_are_sound(tmp_path, settings, is_indexed):
    with (tmp_path / "a.mcap").open("wb") as file:
        writer = McapWriter(file, **settings)
        writer.start("ros2")
        schema = writer.register_schema(POINT, "ros2msg", b"# Text\nint8 A=1\nHeader header\n")
        channel = writer.register_channel("/a", "cdr", schema)
        writer.add_attachment(0, 0, "notes", "text/plain", b"text")
        for number in (1, 2, 3, 4, 3):
            writer.add_message(channel, DATE, point("a", number)[2], DATE)
        writer.finish()
    verdict = verdict_of(tmp_path / "a.mcap")
    assert verdict.problems == ["/a: the stamp goes backwards, in 1 of 5 messages"]
    assert (verdict.checksums, verdict.warnings == []) == (True, is_indexed)


@pytest.mark.parametrize("compress", ["none", "zstd"])
def test_a_changed_byte_is_found_anywhere(bag, compress):
    path = bag(compress=compress) / "bag_0.mcap"
    sound = path.read_bytes()
    for offset in (*range(0, len(sound), 53), *range(len(sound) - 40, len(sound))):
        path.write_bytes(sound[:offset] + bytes([sound[offset] ^ 0x10]) + sound[offset + 1 :])
        assert verdict_of(path).problems, offset


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize(("kept", "exit_code"), [(0, 1), (0.98, None), (None, 1)])
def test_a_cut_or_missing_file(bag, storage, kept, exit_code):
    folder = bag(storage=storage)
    (path,) = folder.glob("bag_0.*")
    path.unlink() if kept is None else os.truncate(path, int(kept * path.stat().st_size))
    verdict = verdict_of(folder)
    assert verdict.exit_code in ([exit_code] if exit_code else [1, 3])
    assert verdict.problems[0].startswith(path.name)


def test_counts_are_compared_with_the_metadata(bag):
    folder = bag(storage="sqlite3")
    with closing(sqlite3.connect(folder / "bag_0.db3")) as database, database:
        database.execute("DELETE FROM messages WHERE id = 3")
    assert verdict_of(folder).problems == ["/livox/lidar has 2 messages, and 3 in metadata.yaml"]
    assert sorted(path.name for path in folder.iterdir()) == ["bag_0.db3", "metadata.yaml"]


@pytest.mark.parametrize(
    ("messages", "times", "problem"),
    [
        ([*SOUND, point("a", 1)], None, "/a: the stamp goes backwards"),
        (SOUND, [0, 0, 5, 5, 4], "/a: the bag time goes backwards"),
        ([*SOUND, point("c", 3)], None, "no transform joins c (of /c) to base"),
        ([*SOUND, transform("a", "base")], None, "make a loop"),
        ([*SOUND, ("/a", POINT, b"\0\1\0\0")], None, "/a: a message cannot be decoded"),
    ],
)
def test_stamps_and_frames(tmp_path, messages, times, problem):
    verdict = verdict_of(by_rosbags(tmp_path / "bag", messages, "SQLITE3", times=times))
    (found,) = verdict.problems
    assert (problem in found, verdict.exit_code) == (True, 3)


def test_a_map_may_stand_apart_from_a_drive(sample, tmp_path):
    bagbridge.convert([sample("las", 0.2), sample("lvx2", 0.2)], tmp_path / "bag")
    assert verdict_of(tmp_path / "bag").problems == []


def test_a_tree_gives_a_line_for_each_bag_and_converts_exit_codes(bag, tmp_path):
    sound = bag(split_duration=0.1)
    (shutil.copytree(sound, tmp_path / "bags/day/lost") / "metadata.yaml").unlink()
    shutil.copy(sound / "bag_0.mcap", tmp_path / "bags/alone.mcap")
    result = cli("check", "bags", "nowhere", "--json", cwd=tmp_path)
    assert [(each["input"], each["status"]) for each in json_lines(result)] == [
        ("bags/alone.mcap", "ok"),
        ("bags/bag", "ok"),
        ("bags/day/lost", "damaged"),
        ("nowhere", "failed"),
    ]
    assert (result.returncode, "ros2 bag reindex" in result.stderr) == (3, True)
    assert verdict_of(tmp_path / "bags/day/lost").messages == verdict_of(sound).messages == 6


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_bags_in_an_archive_are_checked_like_those_in_a_tree(tmp_path, kind):
    by_rosbags(tmp_path / "day/sound", SOUND, "SQLITE3", "FILE")
    by_rosbags(tmp_path / "day/cut", SOUND)
    os.truncate(tmp_path / "day/cut/cut.mcap", 100)
    (tmp_path / "day/a.lvx2").write_bytes(lvx2(drive(0.1)))
    archive = shutil.make_archive(tmp_path / "shelf/day", kind, tmp_path / "day")
    for named in (archive, tmp_path / "shelf"):
        statuses = {each.input: each.status for each in check_all(tmp_path / named)}
        assert statuses == {f"{archive}/sound": "ok", f"{archive}/cut": "failed"}


def test_nothing_that_may_hold_a_bag_is_passed_over_in_silence(saved, tmp_path):
    by_rosbags(tmp_path / "shelf/sound", SOUND)
    by_rosbags(tmp_path / "shelf/.old/hidden", SOUND)
    saved(bytes(999), "shelf/day.1.tar.gz")
    saved(b"7z\xbc\xaf'\x1c\0", "shelf/day.7z")
    saved(b"#ROSBAG V2.0\n", "shelf/ros1.bag")
    skipped = []
    verdicts = check_all(tmp_path / "shelf", skipped.append)
    statuses = {Path(each.input).name: each.status for each in verdicts}
    assert statuses == {"sound": "ok", "day.1.tar.gz": "failed", "day.7z": "failed"}
    assert [Path(each.partition(": ")[0]).name for each in skipped] == ["ros1.bag", ".old"]


def test_a_compressed_file_is_checked_with_its_own_checksum(tmp_path):
    by_rosbags(tmp_path / "bag", SOUND)
    packed = gzip.compress((tmp_path / "bag/bag.mcap").read_bytes())
    for data, status in ((packed, "ok"), (packed[:-8] + bytes(8), "damaged")):
        (tmp_path / f"{status}.mcap.gz").write_bytes(data)
        (verdict,) = check_all(tmp_path / f"{status}.mcap.gz")
        assert (verdict.status, verdict.messages) == (status, len(SOUND))


def test_one_file_of_a_packed_bag_is_checked_on_its_own(tmp_path, saved):
    bagbridge.convert(saved(lvx2(drive(0.1))), tmp_path / "day/a")
    archive = shutil.make_archive(tmp_path / "day", "tar", tmp_path / "day")
    (verdict,) = check_all(tmp_path / archive / "a/a_0.mcap")
    assert (verdict.input, verdict.status) == (f"{archive}/a/a_0.mcap", "ok")
