import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from bagbridge.batch.naming import bag_paths
from support import COMMAND, cli, json_lines, metadata, open_files, read_bag
from support.livox_bytes import drive, lvx2

SHORT, LONGER = lvx2(drive(0.2)), lvx2(drive(0.4))


@pytest.fixture
def archive(saved, tmp_path):
    saved(SHORT, "logs/a.lvx2")
    saved(LONGER, "logs/day 2/b.lvx2")
    saved(b"notes", "logs/day 2/notes.txt")
    return tmp_path / "logs"


@pytest.fixture(scope="module")
def slow_archive(tmp_path_factory):
    """With `--period 0.001` the first log takes long enough to be stopped midway."""
    folder = tmp_path_factory.mktemp("slow")
    for name, seconds in {"a": 15, "b": 0.1, "c": 0.1}.items():
        (folder / f"{name}.lvx2").write_bytes(lvx2(drive(seconds, step_ns=1_000_000, count=8)))
    return folder


def convert(*arguments):
    result = cli("convert", *arguments, "--json")
    return result.returncode, {Path(o["input"]).name: o["status"] for o in json_lines(result)}


def start(*arguments, **popen):
    command = [*COMMAND, "convert", *map(str, arguments), "--period", "0.001", "--json"]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **popen
    )


def writer_among(pids, out):
    """Wait until one of the processes has the first log's bag open, and return it."""
    deadline = time.monotonic() + 90
    while time.monotonic() < deadline:
        for pid in pids():
            for target in open_files(pid):
                if target.startswith(str(out)) and target.endswith("a_0.mcap"):
                    return pid
        time.sleep(0.01)
    raise TimeoutError


def children(process):
    path = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    return lambda: map(int, path.read_text().split())


def test_a_tree_is_mirrored_largest_first_with_a_manifest(archive, tmp_path):
    code, statuses = convert(archive, "-o", tmp_path / "out")
    expected = [("notes.txt", "skipped"), ("b.lvx2", "converted"), ("a.lvx2", "converted")]
    assert (code, list(statuses.items())) == (0, expected)
    assert len(read_bag(tmp_path / "out/day 2/b")["/livox/lidar"]) == 4
    entries = map(json.loads, (tmp_path / "out/manifest.jsonl").read_text().splitlines())
    assert [(Path(entry["input"]).name, entry["status"]) for entry in entries] == expected


def test_a_bad_file_costs_only_itself(archive, saved, tmp_path):
    saved(SHORT[:50], "logs/bad.lvx2")
    saved(SHORT[:-5], "logs/cut.lvx2")
    code, statuses = convert(archive, "-o", tmp_path / "out", "--jobs", 2)
    assert (code, statuses["bad.lvx2"], statuses["cut.lvx2"]) == (3, "failed", "damaged")
    assert {p.name for p in (tmp_path / "out").iterdir()} == {"a", "cut", "day 2", "manifest.jsonl"}


def test_a_second_run_converts_only_what_is_new_or_changed(archive, saved):
    out = archive / "bags"
    convert(archive, "-o", out)
    saved(SHORT, "logs/new.lvx2")
    with (archive / "a.lvx2").open("r+b") as edited:
        edited.seek(-1, os.SEEK_END)
        edited.write(b"\x01")
    code, statuses = convert(archive, "-o", out)
    assert code == 3  # the changed log's bag is not replaced unasked
    assert statuses == {
        "notes.txt": "skipped",
        "b.lvx2": "unchanged",
        "a.lvx2": "failed",
        "new.lvx2": "converted",
    }
    code, statuses = convert(archive, "-o", out, "--overwrite")
    assert (code, statuses["a.lvx2"], statuses["new.lvx2"]) == (0, "converted", "unchanged")
    (out / "manifest.jsonl").write_text('{"bag": "a", "modif')
    assert convert(archive, "-o", out)[1]["b.lvx2"] == "unchanged"
    assert (
        convert(archive, "-o", out, "--overwrite", "--layout", "xyzi")[1]["b.lvx2"] == "converted"
    )


def test_a_folder_without_logs_fails(saved, tmp_path):
    saved(b"notes", "logs/notes.txt")
    result = cli("convert", tmp_path / "logs", "-o", tmp_path / "out")
    assert (result.returncode, "holds no logs" in result.stderr) == (1, True)
    assert not (tmp_path / "out").exists()


def test_two_inputs_never_get_one_bag():
    names = ["a.las", "a.laz", "A.idc", "a_las.idc", "b.las", "b/c.las", "x/d.las", "y/d.las", "e"]
    logs = [Path("/data", name) for name in names]
    expected = ["a_las_2", "a_laz", "A_idc", "a_las", "b_las", "b/c", "x/d", "y/d", "e_bag"]
    assert bag_paths(logs, logs, Path("out")) == [Path("out", name) for name in expected]


def test_no_bag_is_named_like_a_bags_metadata():
    logs = [Path("/data/metadata.yaml.lvx2")]
    assert bag_paths(logs, logs, Path("out")) == [Path("out/metadata_yaml_lvx2")]


def test_a_killed_worker_costs_one_file_and_the_next_run_mends_it(slow_archive, tmp_path):
    process = start(slow_archive, "-o", tmp_path)
    os.kill(writer_among(children(process), tmp_path), signal.SIGKILL)
    output, errors = process.communicate()
    statuses = [json.loads(line)["status"] for line in output.splitlines()]
    assert (process.returncode, statuses) == (3, ["failed", "converted", "converted"])
    assert "worker died" in errors
    code, again = convert(slow_archive, "-o", tmp_path, "--period", "0.001")
    assert (code, sorted(again.values())) == (0, ["converted", "unchanged", "unchanged"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "c", "manifest.jsonl"]


def test_ctrl_c_stops_a_batch_and_keeps_the_partial_bag(slow_archive, tmp_path):
    process = start(slow_archive, "-o", tmp_path, start_new_session=True)
    writer_among(children(process), tmp_path)
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate()
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.partial", "manifest.jsonl"]
    assert read_bag(tmp_path / "a.partial")["/livox/lidar"]


def local_cluster(workers, folder):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=folder / "dask",
    )


@pytest.mark.private_network  # Dask looks up the route to a public address to learn its own
@pytest.mark.filterwarnings("ignore:Couldn't detect a suitable IP")
def test_an_empty_cluster_is_told_and_ctrl_c_stops_its_workers(slow_archive, tmp_path):
    with local_cluster(0, tmp_path) as cluster:
        out = tmp_path / "out"
        process = start(slow_archive, "-o", out, "--scheduler", cluster.scheduler_address)
        assert "has no workers" in process.stderr.readline()
        cluster.scale(1)
        writer_among(lambda: [nanny.pid for nanny in cluster.workers.values()], out)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=100)
        assert not any(worker.processing for worker in cluster.scheduler.workers.values())
    entries = list(map(json.loads, (out / "manifest.jsonl").read_text().splitlines()))
    known = {Path(entry["output"]).name for entry in entries if entry["output"]}
    assert (process.returncode, entries[-1]["status"]) == (130, "interrupted")
    assert {path.name for path in out.iterdir()} == {*known, "manifest.jsonl"} != {"manifest.jsonl"}


@pytest.mark.private_network
@pytest.mark.filterwarnings("ignore:Couldn't detect a suitable IP")
def test_a_cluster_finishes_although_a_worker_is_killed(slow_archive, tmp_path):
    with local_cluster(2, tmp_path) as cluster:
        out = tmp_path / "out"
        process = start(slow_archive, "-o", out, "--scheduler", cluster.scheduler_address)
        pids = [nanny.pid for nanny in cluster.workers.values()]
        os.kill(writer_among(lambda: pids, out), signal.SIGKILL)
        output, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    assert [json.loads(line)["status"] for line in output.splitlines()] == ["converted"] * 3
    assert [metadata(out / name)["message_count"] for name in "abc"] == [15_001, 101, 101]
    assert len(list(out.iterdir())) == 4
