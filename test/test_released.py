"""What release 0.1.0 stored opens whole, and its batches resume."""

import gzip
import json
import os
import shutil
from pathlib import Path

import pytest
from rosbags.highlevel import AnyReader

import bagbridge
from bagbridge.check.bags import check_all
from bagbridge.launching import drivers, replay
from bagbridge.messages.types import store_with
from support import ROOT, all_points, metadata, read_bag

RELEASED = ROOT / "test/released"


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy to work in, with the logs' modification times, which git does not keep."""
    folder = shutil.copytree(RELEASED, tmp_path / "released")
    monkeypatch.chdir(folder)
    for entry in map(json.loads, Path("bags/manifest.jsonl").read_text().splitlines()):
        os.utime(entry["input"], ns=(0, entry["modified_ns"][0]))
    packed = Path("lux_sqlite3/lux_sqlite3_0.db3.gz")
    packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    packed.unlink()
    return folder


def statuses(**options):
    return {Path(o.input).name: o for o in bagbridge.convert_each("logs", "bags", **options)}


def test_its_batch_resumes_without_converting_again(stored):
    before = {path: path.read_bytes() for path in Path("bags").glob("*/*")}
    for _ in range(2):
        assert [outcome.status for outcome in statuses().values()] == ["unchanged"] * 2
    Path("bags/manifest.jsonl").unlink()
    assert [outcome.status for outcome in statuses().values()] == ["unchanged"] * 2
    assert {path: path.read_bytes() for path in Path("bags").glob("*/*")} == before


def test_once_resumed_its_bags_are_guarded_like_new_ones(stored):
    statuses()
    log = Path("logs/lux.idc")
    modified_ns = log.stat().st_mtime_ns
    log.write_bytes(log.read_bytes()[:-1] + b"\xff")
    os.utime(log, ns=(0, modified_ns))
    os.truncate("bags/mid360/mid360_0.mcap", 0)
    outcomes = statuses()
    assert "another recording" in outcomes["lux.idc"].error
    assert "mid360_0.mcap has 0 bytes" in outcomes["mid360.pcap"].error


def test_its_cut_bag_is_not_called_unchanged(stored):
    os.truncate("bags/lux/lux_0.mcap", 20_000)
    assert "lux_0.mcap is cut short" in statuses()["lux.idc"].error


def test_force_converts_its_bags_again(stored):
    assert [outcome.status for outcome in statuses(force=True).values()] == ["converted"] * 2
    assert "source_fingerprint" in metadata("bags/lux")["custom_data"]


@pytest.mark.parametrize("bag", ["bags/lux", "bags/mid360", "lux_sqlite3"])
def test_its_bags_pass_the_check_and_decode_with_todays_types(stored, bag):
    (verdict,) = check_all(Path(bag))
    assert (verdict.problems, verdict.messages) == ([], metadata(bag)["message_count"])
    with AnyReader([Path(bag)]) as reader:
        for connection, _, data in reader.messages():
            store = store_with(connection.msgtype)
            assert store.hash_rihs01(connection.msgtype) == connection.digest
            decoded = store.deserialize_cdr(data, connection.msgtype)
            assert store.serialize_cdr(decoded, connection.msgtype) == data


@pytest.mark.parametrize("bag", ["bags/lux", "lux_sqlite3"])
def test_its_bags_open_as_inputs(stored, bag):
    records = list(bagbridge.open(bag).records())
    states = [r.value for r in records if r.topic.msgtype == "bagbridge_msgs/msg/IbeoVehicleState"]
    assert (len(records), len(states)) == (17, 4)


@pytest.mark.parametrize(
    ("log", "bag", "topic"),
    [("lux.idc", "lux", "/ibeo/points"), ("mid360.pcap", "mid360", "/livox/lidar")],
)
def test_its_recordings_give_the_points_that_they_gave(converted, log, bag, topic):
    now, summary = converted(RELEASED / "logs" / log)
    then = read_bag(RELEASED / "bags" / bag)
    assert (summary.losses, now.keys() >= then.keys()) == ([], True)
    for field in ("x", "y", "z", "intensity"):
        assert all_points(now[topic])[field] == pytest.approx(all_points(then[topic])[field])


def test_its_configuration_is_taken(stored, converted, sample):
    for kind in ("ibeo", "livox", "velodyne"):
        plan = drivers.plan_one(kind, {"config": f"config/{kind}.yaml", "host": "127.0.0.1"})
        assert plan.nodes[0].parameters["layout"] == "native"
    plan = drivers.plan_several({"config": "config/sensors.yaml"})
    assert [node.name for node in plan.nodes] == ["front", "mast", "roof"]
    plan = replay.plan({"config": "config/player.yaml", "file": "logs/lux.idc", "rviz": "false"})
    assert int(plan.nodes[0].parameters["qos_depth"]) == 100
    bag, _ = converted(sample("koblenz", 0.2), frames="config/frames.yaml")
    assert bag["/velodyne_points"][0].msg.header.frame_id == "lidar_top"
