"""Whatever happens, the final name holds a whole bag, the one from before, or nothing."""

import os
import signal
import subprocess
import time

import pytest
from rosbags.highlevel import AnyReader

import bagbridge
from bagbridge.bag.folder import Staging
from support import COMMAND, cli, metadata
from support.livox_bytes import drive, lvx2

STORAGES = ["mcap", "sqlite3"]


@pytest.fixture(scope="module")
def long_log(tmp_path_factory):
    """A log that takes seconds to convert with `--period 0.001`."""
    path = tmp_path_factory.mktemp("faults") / "long.lvx2"
    path.write_bytes(lvx2(drive(30, step_ns=1_000_000, count=16)))
    return path


@pytest.fixture
def old_bag(saved, tmp_path):
    bagbridge.convert(saved(lvx2(drive(0.2)), "in/short.lvx2"), tmp_path / "out/bag")
    return tmp_path / "out/bag"


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def count_messages(bag):
    with AnyReader([bag]) as reader:
        count = sum(1 for _ in reader.messages())
    assert count == metadata(bag)["message_count"]
    return count


def converting(log, bag, storage):
    """Start a conversion, and return it once it is writing."""
    flags = ["--storage", storage, "--period", "0.001", "--overwrite"]
    process = subprocess.Popen(
        [*COMMAND, "convert", log, "-o", bag, *flags],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    deadline = time.monotonic() + 60
    while not any(bag.parent.glob(".*/new/*")):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return process


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_a_valid_partial_bag(long_log, old_bag, storage, number):
    before = snapshot(old_bag)
    process = converting(long_log, old_bag, storage)
    process.send_signal(number)
    _, errors = process.communicate()
    assert process.returncode == 130
    assert errors.splitlines() == [
        f"interrupted: what was converted so far is in {old_bag}.partial"
    ]
    assert sorted(path.name for path in old_bag.parent.iterdir()) == ["bag", "bag.partial"]
    assert 0 < count_messages(old_bag.with_suffix(".partial")) < 30_000
    assert metadata(old_bag.with_suffix(".partial"))["custom_data"]["interrupted"] == "true"
    assert snapshot(old_bag) == before


@pytest.mark.parametrize("storage", STORAGES)
def test_after_a_kill_the_old_bag_stands_and_the_next_run_clears_up(long_log, old_bag, storage):
    before = snapshot(old_bag)
    process = converting(long_log, old_bag, storage)
    process.kill()
    process.communicate()
    assert snapshot(old_bag) == before
    bagbridge.convert(long_log, old_bag, storage=storage, overwrite=True, duration=1)
    assert [path.name for path in old_bag.parent.iterdir()] == ["bag"]
    assert count_messages(old_bag) == 11


def test_a_bag_that_a_kill_left_set_aside_comes_back(long_log, old_bag):
    before = snapshot(old_bag)
    root = Staging(old_bag).folder.parent
    root.mkdir()
    old_bag.rename(root / "replaced")
    with pytest.raises(bagbridge.OutputError, match="exists"):
        bagbridge.convert(long_log, old_bag)
    assert snapshot(old_bag) == before


def test_two_conversions_never_write_one_bag(long_log, old_bag):
    with Staging(old_bag).held():
        result = cli("convert", long_log, "-o", old_bag, "--overwrite")
    assert (result.returncode, "another conversion" in result.stderr) == (1, True)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    ("mount_options", "cause"), [("size=1m", "Free some space"), ("ro", "Read-only")]
)
def test_a_full_or_read_only_disk(long_log, old_bag, tmp_path, storage, mount_options, cause):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("a private mount namespace is needed for a small file system")
    script = f"""
        mount -t tmpfs tmpfs disk && cp -r out/bag disk || exit 9
        mount -o remount,{mount_options} disk || exit 9
        "$@" -o disk/bag --overwrite; echo $?
        ls -A disk; diff -r out/bag disk/bag && echo same
        mount -o remount,rw,size=100m disk; "$@" -o disk/bag --overwrite >/dev/null; echo $?
    """
    (tmp_path / "disk").mkdir()
    command = [*COMMAND, "convert", long_log, "--storage", storage]
    result = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, "sh", *command],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.stdout.split() == ["1", "bag", "same", "0"], result.stderr
    *warnings, line = result.stderr.splitlines()
    assert ["will not fit" in each for each in warnings] == [True] * (mount_options != "ro")
    assert line.startswith("error: disk/bag: cannot be written")
    assert cause in line


def test_overwrite_replaces_a_bag_and_nothing_else(long_log, old_bag, tmp_path):
    before = snapshot(old_bag)
    with pytest.raises(bagbridge.OutputError, match="another recording, short"):
        bagbridge.convert(long_log, old_bag)
    with pytest.raises(bagbridge.InputError):
        bagbridge.convert(long_log, old_bag, overwrite=True, start=99)
    for not_a_bag in (tmp_path / "in", tmp_path / "in/short.lvx2"):
        with pytest.raises(bagbridge.OutputError, match="is not a bag"):
            bagbridge.convert(long_log, not_a_bag, overwrite=True)
    (old_bag / "notes.txt").write_bytes(b"mine")
    with pytest.raises(bagbridge.OutputError, match=r"notes\.txt"):
        bagbridge.convert(long_log, old_bag, overwrite=True)
    assert snapshot(old_bag) == {**before, "notes.txt": b"mine"}


def test_an_empty_folder_takes_the_bag_and_a_link_is_followed(long_log, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to("empty")
    bagbridge.convert(long_log, tmp_path / "link", duration=0.1)
    assert (tmp_path / "link").is_symlink()
    assert sorted(os.listdir(tmp_path / "empty")) == ["empty_0.mcap", "metadata.yaml"]  # noqa: PTH208
