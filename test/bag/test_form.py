"""The one form of bag that Humble, Jazzy and Kilted all read."""

import io
import json
import shutil
import sqlite3
import zlib
from contextlib import closing

import pytest
from mcap.reader import make_reader
from mcap.records import Chunk, DataEnd
from mcap.stream_reader import StreamReader, breakup_chunk
from rosbags.highlevel import AnyReader
from ruamel.yaml import YAML

import bagbridge
from support import metadata, read_bag, read_mcap
from support.livox_bytes import DATE, MS, drive, lvx2

QOS_KEYS = {
    "history",
    "depth",
    "reliability",
    "durability",
    "deadline",
    "lifespan",
    "liveliness",
    "liveliness_lease_duration",
    "avoid_ros_namespace_conventions",
}


@pytest.fixture
def log(saved):
    return saved(lvx2(drive(1)), "drive.lvx2")


def topic_entries(bag):
    return {t["topic_metadata"]["name"]: t for t in metadata(bag)["topics_with_message_count"]}


def contents(bag):
    with AnyReader([bag]) as reader:
        return [(c.topic, time_ns, bytes(data)) for c, time_ns, data in reader.messages()]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_metadata_is_version_8_with_integer_qos_in_a_string(log, tmp_path, storage):
    bagbridge.convert(log, tmp_path / "bag", storage=storage)
    stored = metadata(tmp_path / "bag")
    assert (stored["version"], stored["storage_identifier"]) == (8, storage)
    assert stored["starting_time"] == {"nanoseconds_since_epoch": DATE}
    assert (stored["duration"], stored["message_count"]) == ({"nanoseconds": 900 * MS}, 11)
    assert (stored["compression_format"], stored["compression_mode"]) == ("", "")
    assert {"files", "custom_data", "ros_distro", "relative_file_paths"} <= stored.keys()
    for name, durability in (("/tf_static", 1), ("/livox/lidar", 2)):
        topic = topic_entries(tmp_path / "bag")[name]["topic_metadata"]
        (qos,) = YAML(typ="safe").load(topic["offered_qos_profiles"])
        assert qos.keys() == QOS_KEYS
        assert (qos["reliability"], qos["durability"]) == (1, durability)
        assert topic["type_description_hash"].startswith("RIHS01_")


@pytest.mark.parametrize("compress", ["none", "zstd"])
def test_mcap_is_chunked_indexed_and_complete_by_itself(log, tmp_path, compress):
    bagbridge.convert(log, tmp_path / "bag", compress=compress)
    with (tmp_path / "bag/bag_0.mcap").open("rb") as file:
        reader = make_reader(file)
        summary = reader.get_summary()
        assert reader.get_header().profile == "ros2"
        assert {c.compression for c in summary.chunk_indexes} == {compress.replace("none", "")}
        assert all(chunk.message_index_offsets for chunk in summary.chunk_indexes)
        assert summary.statistics.message_count == 11
        for channel in summary.channels.values():
            topic = topic_entries(tmp_path / "bag")[channel.topic]["topic_metadata"]
            assert channel.metadata["offered_qos_profiles"] == topic["offered_qos_profiles"]
            assert channel.metadata["topic_type_hash"] == topic["type_description_hash"]
            assert summary.schemas[channel.schema_id].encoding == "ros2msg"
        (embedded,) = reader.iter_metadata()
        text = embedded.metadata["serialized_metadata"]
        assert YAML(typ="safe").load(text) == metadata(tmp_path / "bag")
        assert len(list(reader.iter_messages(starting_at=DATE + 500 * MS))) == 5


@pytest.mark.parametrize("compress", ["none", "zstd"])
def test_mcap_has_crcs_that_another_reader_confirms(saved, tmp_path, compress):
    bagbridge.convert(saved(lvx2(drive(20))), tmp_path / "bag", compress=compress)
    data = (tmp_path / "bag/bag_0.mcap").read_bytes()
    *records, footer = StreamReader(io.BytesIO(data), emit_chunks=True, validate_crcs=True).records
    chunks = [record for record in records if isinstance(record, Chunk)]
    assert [bool(chunk.uncompressed_crc) for chunk in chunks] == [True, True]
    assert all(breakup_chunk(chunk, validate_crc=True) for chunk in chunks)
    (data_end,) = (record for record in records if isinstance(record, DataEnd))
    assert data_end.data_section_crc == zlib.crc32(data[: footer.summary_start - 13])
    assert footer.summary_crc == zlib.crc32(data[footer.summary_start : -12])


def test_the_standard_librarys_crc_gives_the_same_bytes(log, tmp_path, monkeypatch):
    bagbridge.convert(log, tmp_path / "a/bag")
    for module in ("libraries", "mcap"):
        monkeypatch.setattr(f"bagbridge.bag.{module}.zlib", zlib)
    bagbridge.convert(log, tmp_path / "b/bag")
    assert len({path.read_bytes() for path in tmp_path.glob("?/bag/*.mcap")}) == 1


def test_sqlite3_holds_the_same_messages_as_mcap(log, tmp_path):
    bagbridge.convert(log, tmp_path / "a", storage="sqlite3")
    bagbridge.convert(log, tmp_path / "b", compress="zstd")
    with closing(sqlite3.connect(tmp_path / "a/a_0.db3")) as database:
        rows = database.execute(
            "SELECT name, timestamp, data FROM messages JOIN topics ON topic_id = topics.id "
            "ORDER BY timestamp, messages.id"
        ).fetchall()
    assert rows == [(t, s.time_ns, s.data) for t, s in read_mcap(tmp_path / "b/b_0.mcap")]
    assert rows == contents(tmp_path / "a") == contents(tmp_path / "b")
    assert rows == [(m.topic.name, m.time_ns, m.data) for m in bagbridge.open(log).messages()]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("split", [{"split_duration": 0.4}, {"split_size": "105kB"}])
def test_each_file_of_a_split_bag_has_the_static_transforms(log, tmp_path, storage, split):
    bagbridge.convert(log, tmp_path / "bag", storage=storage, **split)
    stored = metadata(tmp_path / "bag")
    assert [file["message_count"] for file in stored["files"]] == [5, 5, 3]
    assert (stored["message_count"], stored["duration"]) == (13, {"nanoseconds": 900 * MS})
    assert topic_entries(tmp_path / "bag")["/tf_static"]["message_count"] == 3
    names = sorted(path.name for path in (tmp_path / "bag").iterdir())
    assert names == [*stored["relative_file_paths"], "metadata.yaml"]
    static = [t for topic, t, _ in contents(tmp_path / "bag") if topic == "/tf_static"]
    assert static == [DATE, DATE + 400 * MS, DATE + 800 * MS]


def test_a_message_larger_than_the_split_size_gets_a_file(converted, log):
    bag, _ = converted(log, split_size=1)
    assert len(bag["/livox/lidar"]) == len(bag["/tf_static"]) == 10


@pytest.mark.parametrize("options", [{}, {"storage": "sqlite3"}, {"compress": "zstd"}])
def test_the_same_input_and_options_give_the_same_bytes(log, tmp_path, options):
    (tmp_path / "elsewhere").mkdir()
    copy = shutil.copy(log, tmp_path / "elsewhere")
    bagbridge.convert(log, tmp_path / "a/bag", **options)
    bagbridge.convert(copy, tmp_path / "b/bag", **options)
    first, second = ({p.name: p.read_bytes() for p in (tmp_path / n).glob("bag/*")} for n in "ab")
    assert len(first) == 2
    assert first == second


def test_custom_data_tells_the_origin(log, tmp_path):
    bagbridge.convert(log, tmp_path / "bag", layout="xyzi", period=0.1, origin="1,2,3")
    stored = metadata(tmp_path / "bag")["custom_data"]
    assert all(isinstance(value, str) for value in stored.values())
    assert (stored["source_name"], stored["source_size"]) == ("drive.lvx2", str(log.stat().st_size))
    assert (stored["time_source"], stored["skipped"]) == ("sensor clock", "{}")
    assert stored["bagbridge_version"] == bagbridge.__version__
    assert json.loads(stored["options"]) == {"layout": "xyzi"}


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("name", ["Straße 1", "a?b#c%20d", "x: [y\n", "\udcff"])
def test_any_path_works(saved, tmp_path, storage, name):
    log = saved(lvx2(drive(0.2)), f"{name}/{name}.lvx2")
    bag = tmp_path / name / name
    bagbridge.convert(log, bag, storage=storage)
    moved = bag.rename(tmp_path / "moved")
    assert len(contents(moved)) == 3
    assert storage == "sqlite3" or len(read_bag(moved)["/livox/lidar"]) == 2
