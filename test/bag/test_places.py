"""Where a bag goes, what it replaces there, and whether it will fit."""

import os
import stat
import subprocess
from pathlib import Path

import pytest

import bagbridge
from bagbridge.formats.table import CONVERT_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline import convert as conversion
from bagbridge.pipeline import estimate
from support import COMMAND, metadata, read_bag
from support.livox_bytes import DATE, drive, lvx2


@pytest.fixture
def log(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return saved(lvx2(drive(0.3)), "in/a.lvx2")


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def size_of(bag):
    return sum(path.stat().st_size for path in Path(bag).iterdir())


def interrupted(log, bag, **options):
    watcher = conversion.Watcher()
    watcher.interrupts.arrived = True
    return conversion.convert([log], Path(bag), Options(CONVERT_OPTIONS, options), watcher)[
        0
    ].output


@pytest.mark.parametrize("name", ["labels.db3", "other_run.mcap", "camera_metadata.yaml", "a.zstd"])
def test_overwrite_takes_only_what_the_metadata_lists(log, name):
    bagbridge.convert(log, "bag", split_duration=0.1)
    Path("bag", name).write_text("mine")
    with pytest.raises(bagbridge.OutputError, match=f"holds '{name}'"):
        bagbridge.convert(log, "bag", overwrite=True)
    Path("bag", name).rename("bag/.mine")
    bagbridge.convert(log, "bag", overwrite=True, storage="sqlite3")
    assert names("bag") == [".mine", "bag_0.db3", "metadata.yaml"]


def test_metadata_cannot_list_a_file_outside_its_folder(log):
    bagbridge.convert(log, "bag")
    Path("bag/bag_0.mcap").rename("precious.mcap")
    text = Path("bag/metadata.yaml").read_text()
    Path("bag/metadata.yaml").write_text(text.replace("bag_0.mcap", "../precious.mcap"))
    bagbridge.convert(log, "bag", overwrite=True)
    assert names(".") == ["bag", "in", "precious.mcap"]


def test_the_current_folder_takes_the_bag_and_stays_as_it_is(log, monkeypatch):
    Path("here").mkdir()
    Path("here").chmod(0o2750)
    monkeypatch.chdir("here")
    for _ in range(2):
        bagbridge.convert(log, ".", overwrite=True)
        assert names(".") == ["here_0.mcap", "metadata.yaml"]
    assert stat.S_IMODE(Path("../here").stat().st_mode) == 0o2750
    assert names("..") == ["here", "in"]


@pytest.mark.parametrize("mount", ["-t tmpfs tmpfs", "--bind host"])
def test_an_empty_mount_point_takes_the_bag(log, mount):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("a private mount namespace is needed for a mount point")
    script = f"""
        mkdir host volume && mount {mount} volume && mkdir volume/lost+found &&
        "$@" -o volume >/dev/null && ls -A volume
    """
    command = ["unshare", "-rm", "sh", "-c", script, "sh", *COMMAND, "convert", log]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.stdout.split() == ["lost+found", "metadata.yaml", "volume_0.mcap"], result.stderr


@pytest.mark.parametrize("renames", range(4))
def test_a_failure_amid_replacing_brings_the_old_bag_back(log, monkeypatch, renames):
    bagbridge.convert(log, "bag")
    before, rename, done = Path("bag/bag_0.mcap").read_bytes(), Path.rename, []

    def failing(source, target):
        if source.exists():
            done.append(source)
            if len(done) == renames + 1:
                raise OSError(5, "Input/output error")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(bagbridge.OutputError, match="Input/output"):
        bagbridge.convert(log, "bag", overwrite=True, layout="xyzi")
    assert (Path("bag/bag_0.mcap").read_bytes(), names(".")) == (before, ["bag", "in"])
    assert metadata("bag")["custom_data"]["options"] == "{}"


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_files_and_folder_are_synced_before_the_bag_has_its_name(log, monkeypatch, storage):
    synced, fsync = [], os.fsync

    def noting(descriptor):
        name = Path(f"/proc/self/fd/{descriptor}").readlink().name
        synced.append((name.partition(".")[0], Path("in/bag").exists()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    bagbridge.convert(log, "in/bag", storage=storage)
    assert synced == [("bag_0", False), ("metadata", False), ("new", False), ("in", True)]


def test_only_superseded_partial_bags_are_cleared_away(log, saved, monkeypatch):
    monkeypatch.setattr("bagbridge.pipeline.run.Run.has_messages", lambda _: True)
    other = saved(lvx2(drive(0.3, DATE + 10**9)), "in/card/a.lvx2")
    assert Path(interrupted(other, "bag")).name == "bag.partial"
    assert Path(interrupted(log, "bag", start=0.1)).name == "bag.partial-2"
    Path(interrupted(log, "bag"), "notes.txt").write_text("mine")
    assert interrupted(log, "bag") == interrupted(log, "bag")
    assert "bag.partial-4" in names(".")
    bagbridge.convert(log, "bag", compress="zstd")
    assert names(".") == ["bag", "bag.partial", "bag.partial-2", "bag.partial-3", "in"]


@pytest.mark.parametrize(("name", "hint"), [("out.db3", "--storage sqlite3"), ("t.pcd", "export")])
def test_an_output_named_like_a_file_gets_a_hint(log, name, hint):
    (summary,) = bagbridge.convert(log, name)
    assert hint in summary.warnings[0]
    assert read_bag(name)


def test_a_batchs_output_named_like_a_file_gets_a_hint(log, caplog):
    bagbridge.convert_each(log, "t.pcd", dry_run=True)
    assert "a folder of bags, not a .pcd file" in caplog.text


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("lvx2", {"layout": "xyzi"}),
        ("lvx2", {"compress": "zstd", "start": 0.1}),
        ("idc", {"storage": "sqlite3"}),
        ("lxf", {}),
        ("lxf", {"images": "compressed"}),
    ],
)
def test_a_dry_run_foretells_the_size(sample, tmp_path, kind, options):
    (plan,) = bagbridge.convert(sample(kind, 0.4), tmp_path / "new/bag", dry_run=True, **options)
    assert names(tmp_path) == []
    bagbridge.convert(sample(kind, 0.4), tmp_path / "bag", **options)
    assert plan.estimated_size == pytest.approx(size_of(tmp_path / "bag"), rel=0.15)


@pytest.mark.parametrize("little_room", [0, 2**30], ids=["while writing", "before writing"])
def test_a_bag_that_will_not_fit_is_told_early(sample, tmp_path, monkeypatch, little_room):
    monkeypatch.setattr(conversion, "LITTLE_ROOM_BYTES", little_room)
    monkeypatch.setattr(estimate, "free_bytes", lambda _: 45_000_000)
    told = []

    def note(text):
        (so_far,) = watcher.run.summaries()
        told.append((text, so_far.end_ns - so_far.start_ns))

    watcher = conversion.Watcher(note)
    conversion.convert([sample("lxf", 4)], tmp_path / "bag", Options(CONVERT_OPTIONS, {}), watcher)
    ((text, written_ns),) = told
    assert "will not fit" in text
    assert "--images compressed, --compress zstd, --topics or --duration" in text
    assert written_ns < 1.2 * 10**9  # 45 MB last for 1.45 s


def test_a_batch_that_will_not_fit_is_told_first(log, saved, monkeypatch, caplog):
    saved(lvx2(drive(0.3)), "in/b.lvx2")
    monkeypatch.setattr(estimate, "free_bytes", lambda _: 100_000)
    bagbridge.convert_each("in", "bags")
    (warning,) = caplog.messages
    assert "will not fit: it needs about 1" in warning


def test_a_large_message_is_stored_in_sqlite_like_a_small_one(log, monkeypatch):
    bagbridge.convert(log, "bound", storage="sqlite3")
    monkeypatch.setattr("bagbridge.bag.sqlite.MAX_COPIED_BYTES", 1000)
    bagbridge.convert(log, "streamed", storage="sqlite3")
    bound, streamed = (list(bagbridge.open(bag).messages()) for bag in ("bound", "streamed"))
    assert max(len(message.data) for message in bound) > 1000
    assert [(m.time_ns, bytes(m.data)) for m in streamed] == [
        (m.time_ns, bytes(m.data)) for m in bound
    ]
