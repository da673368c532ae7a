"""Packed logs give what the plain ones give. The standard library and real tools pack them."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import subprocess
import tarfile
import threading
import zipfile
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from bagbridge.bag.libraries import zstd
from bagbridge.formats.file import open_inputs
from bagbridge.formats.packed import compression
from support import (
    COMMAND,
    all_points,
    cli,
    json_lines,
    metadata,
    open_files,
    outside_file,
    read_bag,
)
from support.livox_bytes import DATE, MS, drive, lvx2

LOG, OTHER = lvx2(drive(0.5)), lvx2(drive(0.3, DATE + 1000 * MS))
MODIFIED_S = 1_600_000_000


class Unseekable(io.BytesIO):
    """Makes zipfile put each member's sizes after its data, as `zip - ...` does."""

    def seek(self, *_):
        raise OSError


def zipped(members, method=zipfile.ZIP_DEFLATED, file_type=io.BytesIO):
    file = file_type()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(members, form=tarfile.PAX_FORMAT):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=form) as archive:
        for name, data in members.items() if isinstance(members, dict) else members:
            info = tarfile.TarInfo(name)
            info.size, info.mtime = len(data), MODIFIED_S
            archive.addfile(info, io.BytesIO(data))
    return file.getvalue()


def in_two(pack):
    return lambda data: pack(data[:1000]) + pack(data[1000:])


def alone(data):
    return {"README": b"notes", "day 1/drive.lvx2": data}


PACKERS = {
    "gzip": gzip.compress,
    "gzip in two": in_two(gzip.compress),
    "gzip with padding": lambda data: gzip.compress(data) + bytes(500),
    "gzip stored": lambda data: gzip.compress(data, 0),
    "bzip2 in two": in_two(bz2.compress),
    "xz in two": in_two(lzma.compress),
    "zstd in two": in_two(zstd.compress),
    "pzstd": lambda data: b"\x50\x2a\x4d\x18\4\0\0\0abcd" + zstd.compress(data),
    "zip": lambda data: zipped(alone(data)),
    "zip stored": lambda data: zipped(alone(data), zipfile.ZIP_STORED),
    "zip bzip2": lambda data: zipped(alone(data), zipfile.ZIP_BZIP2),
    "zip lzma": lambda data: zipped(alone(data), zipfile.ZIP_LZMA),
    "zip streamed": lambda data: zipped(alone(data), file_type=Unseekable),
    "tar": lambda data: tarred(alone(data)),
    "gnu tar": lambda data: tarred({"x" * 200: data}, tarfile.GNU_FORMAT),
    "tar.gz": lambda data: gzip.compress(tarred(alone(data))),
    "tar.zst": lambda data: zstd.compress(tarred(alone(data))),
    "gz in tar.xz": lambda data: lzma.compress(tarred(alone(gzip.compress(data)))),
    "zip in tar.gz": lambda data: gzip.compress(tarred({"a.zip": zipped(alone(data))})),
}


def content(path):
    (file,) = open_inputs([path])
    return file.read(0, file.size), file.losses


@pytest.mark.parametrize("name", PACKERS)
def test_each_packing_is_told_by_content_and_undone(saved, name):
    assert content(saved(PACKERS[name](LOG), "misnamed.las")) == (LOG, [])


@pytest.mark.parametrize("name", ["gzip", "zip", "tar.gz"])
def test_a_log_of_many_blocks(saved, name):
    log = LOG + os.urandom(300_000) * 20
    assert content(saved(PACKERS[name](log))) == (log, [])


@pytest.mark.parametrize(
    "command",
    ["gzip -c a", "bzip2 -c a", "xz -c a", "zstd -c a", "zip -q - a", "tar -cz a", "tar -cJ ."],
)
def test_what_the_real_tools_pack(saved, tmp_path, command):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"{command.split()[0]} is not installed")
    folder = saved(LOG, "in/a").parent
    packed = subprocess.run(command.split(), cwd=folder, capture_output=True, check=True).stdout
    assert content(saved(packed)) == (LOG, [])


@pytest.mark.parametrize("kind", ["lvx2", "idc", "las", "lxf", "koblenz"])
def test_every_format_gives_the_same_messages_packed(sample, saved, kind):
    plain = sample(kind, 0.2)
    packed = saved(gzip.compress(plain.read_bytes(), 1))
    assert list(bagbridge.open(packed).messages()) == list(bagbridge.open(plain).messages())


@pytest.mark.parametrize(
    "name", [n for n in PACKERS if n not in ("zip bzip2", "gzip with padding")]
)
def test_a_cut_stream_gives_its_start_and_a_loss(saved, name):
    log = LOG + os.urandom(1_200_000 if "bzip2" in name else 400_000)
    packed = PACKERS[name](log)
    data, losses = content(saved(packed[: len(packed) - 50_000]))
    assert len(LOG) < len(data) < len(log)
    assert log.startswith(data)
    assert "cut short" in losses[0].reason


def test_a_stream_cut_between_two_records_is_still_damaged(converted):
    packer = zlib.compressobj(wbits=31)
    bag, summary = converted(packer.compress(LOG) + packer.flush(zlib.Z_FULL_FLUSH))
    assert (summary.exit_code, len(bag["/livox/lidar"])) == (3, 5)
    assert [loss.reason for loss in summary.losses] == ["the gzip stream is cut short"]


@pytest.mark.parametrize(
    "pack",
    [
        PACKERS["gzip stored"],
        PACKERS["zip stored"],
        lambda data: gzip.compress(tarred(alone(data)), 0),
    ],
)
def test_a_wrong_checksum_is_told_and_costs_no_data(saved, pack):
    packed = bytearray(pack(LOG))
    packed[30_000] ^= 1
    data, losses = content(saved(packed))
    assert (len(data), bool(losses)) == (len(LOG), True)


def test_a_damaged_tar_header_costs_one_member(saved):
    packed = bytearray(tarred({"a": LOG, "b": LOG, "c": OTHER}))
    second = packed.index(b"b\0\0\0\0\0\0\0", len(LOG))
    packed[second : second + 512] = bytes(512)
    files = open_inputs([saved(packed)])
    assert [file.path.name for file in files] == ["a", "c"]
    assert "belong to no member" in files[0].losses[0].reason


@pytest.mark.parametrize(("name", "pack"), [("a.tar", bytes), ("a.tgz", gzip.compress)])
def test_a_tar_whose_first_sector_is_zeroed_loses_only_its_first_member(saved, name, pack):
    packed = tarred({"a": LOG, "b": OTHER}, tarfile.GNU_FORMAT)
    (file,) = open_inputs([saved(pack(bytes(512) + packed[512:]), name)])
    assert (file.path.name, file.read(0, file.size)) == ("b", OTHER)
    assert "belong to no member" in file.losses[0].reason


def test_a_tar_without_magic_is_told_by_its_checksum(saved, tmp_path):
    saved(LOG, "a.lvx2")
    subprocess.run(["tar", "--format=v7", "-cf", "old", "a.lvx2"], cwd=tmp_path, check=True)
    assert content(tmp_path / "old") == (LOG, [])


@given(st.sampled_from(sorted(PACKERS)), st.floats(0, 1), st.binary(min_size=1, max_size=8))
def test_no_damage_passes_for_another_log(tmp_path_factory, name, place, junk):
    packed = bytearray(PACKERS[name](OTHER))
    at = int(place**3 * (len(packed) - 1))
    packed[at : at + len(junk)] = junk
    path = tmp_path_factory.mktemp("damage") / "log"
    path.write_bytes(packed)
    try:
        data, losses = content(path)
    except bagbridge.InputError:
        return
    has_no_checksum = name in ("tar", "gnu tar") or "zst" in name
    assert losses or data == OTHER or has_no_checksum


@pytest.mark.parametrize("pack", [zstd.compress, lambda data: zipped({"a": data})])
def test_expansion_is_limited(saved, monkeypatch, pack):
    monkeypatch.setattr(compression, "FREE_EXPANSION_BYTES", 1_000_000)
    with pytest.raises(bagbridge.InputError, match="more than 200 times"):
        bagbridge.open(saved(pack(LOG + bytes(30_000_000))))


def test_many_small_streams_share_the_limit(saved, monkeypatch):
    monkeypatch.setattr(compression, "FREE_EXPANSION_BYTES", 2_000_000)
    member = zstd.compress(LOG[:500] + bytes(1_900_000))
    with pytest.raises(bagbridge.InputError, match="more than 200 times"):
        open_inputs([saved(tarred({f"{n}": member for n in range(20)}))])


def test_an_archive_is_a_folder_whose_names_stay_inside(saved, tmp_path):
    names = ["../../up.lvx2", "/abs/a.lvx2", "..\\win.lvx2", "twice.lvx2", "manifest.jsonl/b.lvx2"]
    members = [*((name, LOG) for name in names), ("twice.lvx2", OTHER), ("README", b"notes")]
    archive = saved(gzip.compress(tarred(members)), "in/logs.tgz")
    out = tmp_path / "deep/er/out"
    outcomes = bagbridge.convert_each(archive, out)
    assert [outcome.status for outcome in outcomes] == ["skipped", *["converted"] * 6]
    bags = {str(path.parent.relative_to(out)) for path in tmp_path.rglob("metadata.yaml")}
    assert bags == {"up", "abs/a", "win", "twice", "twice~2", "manifest.jsonl_folder/b"}
    assert len(read_bag(out / "twice~2")["/livox/lidar"]) == 3
    again = bagbridge.convert_each(archive, out)
    assert [outcome.status for outcome in again] == ["skipped", *["unchanged"] * 6]


def test_members_are_merged_or_named_singly(saved):
    archive = saved(zipped({"a.lvx2": LOG, "in/b.lvx2": OTHER, "empty.lvx2": b""}), "logs.zip")
    first, second = bagbridge.open(archive).info()
    assert (first.input, second.input) == (f"{archive}/a.lvx2", f"{archive}/in/b.lvx2")
    assert "empty.lvx2: is empty" in first.losses[0].reason
    assert content(archive / "in/b.lvx2") == content(archive / "in") == (OTHER, [])
    with pytest.raises(bagbridge.InputError, match="is not in"):
        content(archive / "c.lvx2")


def test_members_that_cannot_be_read_say_why(saved):
    packed = bytearray(zipped({"a.lvx2": LOG}))
    packed[6] |= 1
    with pytest.raises(bagbridge.InputError, match="is encrypted"):
        content(saved(packed))
    with pytest.raises(bagbridge.InputError, match="holds no logs"):
        content(saved(zipped({"a.txt": b"notes"})))


def test_a_packed_log_keeps_its_modification_time_and_sidecar(saved):
    for packed in (tarred({"a.lvx2": LOG, "a.PRJ": b"wkt"}), gzip.compress(LOG, mtime=MODIFIED_S)):
        saved(b"wkt", "a.prj")
        (file,) = open_inputs([saved(packed, "a.lvx2.gz")])
        assert (file.modified_ns, file.sidecar(".prj")) == (MODIFIED_S * 10**9, b"wkt")


def test_a_tile_in_an_archive_is_placed_by_its_prj(saved):
    files = {path.name: path.read_bytes() for path in outside_file("../cases/las").glob("nocrs.*")}
    assert "32N" in bagbridge.open(saved(zipped(files))).info()[0].metadata["crs"]


def test_opening_again_unpacks_nothing_and_converting_frees_the_space(saved, tmp_path, monkeypatch):
    def spools():
        links = open_files(os.getpid())
        return sum(link.startswith(str(tmp_path / "spool")) for link in links)

    monkeypatch.setenv("TMPDIR", str(saved(b"", "spool/x").parent))
    paths = [saved(gzip.compress(LOG)), saved(lzma.compress(OTHER))]
    held = open_inputs(paths), open_inputs(paths)
    assert spools() == 1
    del held
    bagbridge.convert(paths, tmp_path / "bag")
    assert spools() == 0


def test_a_named_pipe_is_read_once_each_time_that_it_is_named(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    for data, clouds in ((LOG, 5), (gzip.compress(OTHER), 3)):
        threading.Thread(target=pipe.write_bytes, args=(data,), daemon=True).start()
        log = bagbridge.open(pipe)
        assert len(list(log.messages())) == len(list(log.messages())) == clouds + 1


def test_standard_input_may_hold_a_log_or_an_archive(tmp_path):
    def piped(data):
        command = [*COMMAND, "convert", "-"]
        return subprocess.run(command, input=data, cwd=tmp_path, capture_output=True, check=False)

    assert piped(LOG).returncode == piped(tarred({"a": LOG, "b": OTHER})).returncode == 0
    assert len(all_points(read_bag(tmp_path / "piped")["/livox/lidar"])) == 50 * 96
    assert metadata(tmp_path / "bags/b_bag")["message_count"] == 4


def test_the_bag_of_one_packed_log_is_named_after_it(saved, tmp_path):
    (outcome,) = json_lines(
        cli("convert", saved(zstd.compress(LOG), "a.lvx2.zst"), "--json", cwd=tmp_path)
    )
    assert (outcome["output"], outcome["size"], outcome["exit_code"]) == ("a", len(LOG), 0)
