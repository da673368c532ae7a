import gzip
import os

import pytest

import bagbridge
from bagbridge.formats.entries import Entry
from bagbridge.formats.search import find_logs
from support.livox_bytes import drive, lvx2

LOG = lvx2(drive(0.1))
ZEROED = bytes(512) + LOG[512:]


def verdicts(root):
    return {
        str(each.path.relative_to(root)): "log"
        if isinstance(each, Entry)
        else "fault"
        if each.is_fault
        else "skipped"
        for each in find_logs([root])
    }


def test_links_are_followed_once_and_never_in_a_loop(saved, tmp_path):
    root = saved(LOG, "logs/z/a.lvx2").parents[1]
    saved(LOG, "card/b.lvx2")
    saved(LOG, "beside.lvx2")
    links = {
        "linked": "../card",
        "again": "z",
        "z/loop": "..",
        "up": "..",
        "../card/back": "../logs",
    }
    for name, target in links.items():
        (root / name).symlink_to(target)
    (root / "unmounted").symlink_to("/nowhere/at/all")
    assert verdicts(root) == {
        "z/a.lvx2": "log",
        "linked/b.lvx2": "log",
        "unmounted": "fault",
        **dict.fromkeys(["again", "z/loop", "up", "linked/back"], "skipped"),
    }


@pytest.mark.parametrize(
    ("name", "data", "verdict"),
    [
        ("b.lvx2", b"", "fault"),
        ("b.LAS", ZEROED, "fault"),
        ("b.lxf", b"\xff" * 999, "fault"),
        ("b.log", ZEROED, "fault"),
        ("b.rec", b"", "fault"),
        ("b.pcap.gz", gzip.compress(b""), "fault"),
        ("b.gz", gzip.compress(LOG)[:15], "fault"),
        ("b.zip", b"", "fault"),
        ("b.zip", b"\xfe\0" * 999, "fault"),
        ("b.idc.lz4", b"\x04\x22\x4d\x18" + bytes(99), "fault"),
        ("b.laz", b"version https://git-lfs.github.com/spec/v1", "fault"),
        ("b.pcap12", b"", "fault"),
        ("b.2024.05.zip", b"", "fault"),
        ("b.2024.gz", bytes(999), "fault"),
        ("b.old.tar.gz", b"<html>Not found</html>", "fault"),
        ("b.tar.lz4", b"\x04\x22\x4d\x18" + bytes(99), "fault"),
        ("b.7z.001", b"7z\xbc\xaf'\x1c\0", "fault"),
        ("b.part1.rar", b"Rar!\x1a\7\0", "fault"),
        ("notes.txt.lz4", b"\x04\x22\x4d\x18" + bytes(99), "skipped"),
        ("README", b"notes", "skipped"),
        ("empty.txt", b"", "skipped"),
        ("driver.log", b"started\n", "skipped"),
        ("notes.txt.gz", gzip.compress(b"notes"), "skipped"),
        ("well.las", b"# a comment\n~Version\n", "skipped"),
        (".b.lvx2", LOG, "skipped"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spoilt_log_is_a_fault_and_other_files_are_not(saved, name, data, verdict):
    saved(data, f"logs/{name}")
    assert verdicts(saved(LOG, "logs/a.rec").parent) == {"a.rec": "log", name: verdict}


def test_a_pipe_in_a_folder_is_not_waited_for(saved):
    root = saved(LOG, "logs/a.lvx2").parent
    os.mkfifo(root / "pipe")
    assert verdicts(root) == {"a.lvx2": "log", "pipe": "skipped"}


def test_bags_among_logs_are_left_out(saved):
    log = saved(LOG, "logs/a.lvx2")
    bagbridge.convert(log, log.parent / "bags/a")
    assert verdicts(log.parent) == {"a.lvx2": "log"}
