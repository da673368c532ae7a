"""A second run leaves a bag alone only if it is whole and of the very same log."""

import gzip
import json
import os
import shutil
from pathlib import Path

import pytest

import bagbridge
from support import cli, metadata
from support.las_bytes import las_file
from support.livox_bytes import DATE, MS, drive, lvx2

LOG, OTHER_CARD = lvx2(drive(0.2)), lvx2(drive(0.2, DATE + 5000 * MS))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resuming")
    (folder / "logs").mkdir()
    (folder / "logs/a.lvx2").write_bytes(LOG)
    bagbridge.convert_each(folder / "logs", folder / "bags")
    return folder


@pytest.fixture(autouse=True)
def converted_once(first_run, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_run, tmp_path / "copy"))


def rerun(**options):
    return {Path(o.input).name: o for o in bagbridge.convert_each("logs", "bags", **options)}


def bags():
    return sorted(str(path.parent.relative_to("bags")) for path in Path("bags").rglob("*.yaml"))


def replace_log(data):
    modified_ns = Path("logs/a.lvx2").stat().st_mtime_ns
    Path("logs/a.lvx2").write_bytes(data)
    os.utime("logs/a.lvx2", ns=(0, modified_ns))


@pytest.mark.parametrize("has_manifest", [True, False])
@pytest.mark.parametrize("size", [0, 5000, None])
def test_a_cut_bag_is_not_unchanged(size, has_manifest):
    os.truncate("bags/a/a_0.mcap", size) if size is not None else Path("bags/a/a_0.mcap").unlink()
    if not has_manifest:
        Path("bags/manifest.jsonl").unlink()
    outcome = rerun()["a.lvx2"]
    assert (outcome.status, "its file a_0.mcap" in outcome.error) == ("failed", True)
    assert "--overwrite" in outcome.error


@pytest.mark.parametrize("has_manifest", [True, False])
@pytest.mark.parametrize("other", [OTHER_CARD, OTHER_CARD + bytes(9)], ids=["alike", "longer"])
def test_another_cards_log_is_told_and_no_flag_is_advised(other, has_manifest):
    before = Path("bags/a/a_0.mcap").read_bytes()
    replace_log(other)
    if not has_manifest:
        Path("bags/manifest.jsonl").unlink()
    for options in ({}, {"force": True}):
        error = rerun(**options)["a.lvx2"].error
        assert ("another recording" in error, "--" in error) == (True, False)
        with pytest.raises(bagbridge.OutputError, match="another recording"):
            bagbridge.convert("logs/a.lvx2", "bags/a", **options)
    assert Path("bags/a/a_0.mcap").read_bytes() == before


def test_overwrite_is_not_advised_for_one_bag_if_it_would_take_another_recordings_too():
    Path("logs/b.lvx2").write_bytes(LOG)
    rerun()
    os.truncate("bags/b/b_0.mcap", 0)
    replace_log(OTHER_CARD)
    errors = [outcome.error for outcome in rerun().values()]
    assert ("--overwrite" in str(errors), "--force" in str(errors)) == (False, True)
    outcomes = rerun(force=True)
    assert (outcomes["a.lvx2"].status, outcomes["b.lvx2"].status) == ("failed", "converted")


def test_exists_says_what_differs():
    assert "--layout was unset, and is xyzi" in rerun(layout="xyzi")["a.lvx2"].error
    with pytest.raises(bagbridge.OutputError, match="same input and options. Pass --overwrite"):  # noqa: RUF043
        bagbridge.convert("logs/a.lvx2", "bags/a")
    replace_log(lvx2(drive(0.4)))
    assert "has since grown" in rerun()["a.lvx2"].error


def test_force_converts_what_is_unchanged():
    assert rerun(overwrite=True)["a.lvx2"].status == "unchanged"
    assert rerun(force=True)["a.lvx2"].status == "converted"
    assert rerun()["a.lvx2"].status == "unchanged"


def test_a_bag_that_was_converted_again_on_its_own_is_unchanged(monkeypatch):
    monkeypatch.setattr("bagbridge.pipeline.provenance.VERSION", "a much later release")
    bagbridge.convert("logs/a.lvx2", "bags/a", force=True)
    assert rerun()["a.lvx2"].status == "unchanged"


def test_a_log_keeps_its_bag_whatever_comes_and_goes_beside_it():
    Path("logs/a.las").write_bytes(OTHER_CARD)
    Path("logs/a").mkdir()
    Path("logs/a/b.lvx2").write_bytes(LOG)
    assert rerun()["a.lvx2"].status == "unchanged"
    assert bags() == ["a", "a_folder/b", "a_las"]
    Path("logs/a.lvx2").unlink()
    Path("bags/manifest.jsonl").unlink()
    assert {outcome.status for outcome in rerun().values()} == {"unchanged"}
    assert metadata("bags/a")["custom_data"]["source_name"] == "a.lvx2"


def test_a_log_that_has_been_compressed_since_is_unchanged():
    Path("logs/a.lvx2.gz").write_bytes(gzip.compress(LOG))
    shutil.copystat("logs/a.lvx2", "logs/a.lvx2.gz")
    Path("logs/a.lvx2").unlink()
    assert (rerun()["a.lvx2.gz"].status, bags()) == ("unchanged", ["a"])


def test_every_run_names_what_is_spoilt_and_why():
    Path("logs/cut.lvx2").write_bytes(LOG[:-5])
    Path("logs/empty.lvx2").touch()
    Path("logs/README").write_text("notes")
    rerun()
    result = cli("convert", "logs", "-o", "bags")
    empty, cut = result.stderr.splitlines()
    assert result.returncode == 3
    assert empty.startswith("error: logs/empty.lvx2: is empty")
    assert cut.startswith("damage: logs/cut.lvx2 is damaged, and 1,366 bytes are lost")


def test_a_tree_of_bags_is_not_converted_again_from_its_own_results():
    for status in ("converted", "unchanged"):
        (outcome,) = bagbridge.convert_each("bags", "bags/small", compress="zstd")
        assert (outcome.input, outcome.status) == ("bags/a", status)


def test_a_dry_run_writes_nothing():
    Path("logs/b.lvx2").write_bytes(LOG)
    manifest = Path("bags/manifest.jsonl").read_text()
    outcomes = rerun(dry_run=True)
    assert (outcomes["a.lvx2"].status, outcomes["b.lvx2"].status) == ("unchanged", "planned")
    assert outcomes["b.lvx2"].summary.estimated_size > 0
    assert sorted(os.listdir("bags")) == ["a", "manifest.jsonl"]  # noqa: PTH208
    assert Path("bags/manifest.jsonl").read_text() == manifest
    assert json.loads(manifest)["files"] == {"a_0.mcap": Path("bags/a/a_0.mcap").stat().st_size}


def test_a_copied_log_is_unchanged_and_an_edit_between_the_samples_is_found(monkeypatch):
    for later_s in (10**9, 10**9 + 5):
        os.utime("logs/a.lvx2", (0, later_s))
        assert rerun()["a.lvx2"].status == "unchanged"
    known = metadata("bags/a")["custom_data"]["source_fingerprint"]
    monkeypatch.setattr("bagbridge.pipeline.provenance.fingerprint", lambda _file: known)
    Path("logs/a.lvx2").write_bytes(LOG[:-1] + b"\x55")
    assert "has been edited" in rerun()["a.lvx2"].error


def test_a_log_that_is_dated_by_its_file_time_is_not_unchanged_at_another():
    Path("logs/b.lvx2").write_bytes(lvx2(drive(0.2, 0)))
    rerun()
    os.utime("logs/b.lvx2", (0, 10**9))
    assert "from which its date comes" in rerun()["b.lvx2"].error


def test_the_content_of_a_file_that_an_option_names_counts():
    Path("tiles").mkdir()
    Path("tiles/a.las").write_bytes(las_file([(5, 5, 0)]))

    def outcome(system, modified_s):
        Path("site.prj").write_text(system)
        os.utime("site.prj", (0, modified_s))
        return bagbridge.convert_each("tiles", "maps", crs="site.prj")[0]

    assert outcome("EPSG:25832", 1).status == "converted"
    assert outcome("EPSG:25832", 2).status == "unchanged"
    assert "a file that an option names" in outcome("EPSG:25833", 2).error
