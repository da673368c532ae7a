"""Finds the bags under a path, and checks each against its metadata."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bagbridge.bag.mcap import MAGIC as MCAP_MAGIC
from bagbridge.bag.metadata import (
    METADATA_NAME,
    STORAGE_SUFFIXES,
    custom_data_of,
    listed_files,
    read_metadata,
)
from bagbridge.bag.storage_files import SQLITE_MAGIC
from bagbridge.check.contents import Contents
from bagbridge.check.mcap import check_mcap
from bagbridge.check.packed import check_packed
from bagbridge.check.sqlite import check_sqlite
from bagbridge.check.verdict import Verdict, reason
from bagbridge.formats.entries import Rejected, is_named_archive
from bagbridge.formats.file import InputFile
from bagbridge.formats.packed import packing_of, unpacked_name
from bagbridge.formats.packed.compression import Budget, Unpacked
from bagbridge.formats.packed.sources import Stored, blocks
from bagbridge.formats.search import walk_folders
from bagbridge.formats.table import HEAD_BYTES, is_packed
from bagbridge.support import temporary
from bagbridge.support.errors import InputError

REINDEX = "ros2 bag reindex writes a new one"
ROS_1 = "is a ROS 1 bag, and only rosbag2 is checked. Use bagbridge info"
NUMBERED = re.compile(r".*_\d+\.(mcap|db3)(\.zstd)?")  # as a recorder names a bag's files


def check_all(named: Path, on_skip: Callable[[str], None] = lambda _why: None) -> Iterator[Verdict]:
    """Check a bag, a storage file, or every bag in a tree or an archive.

    `on_skip` is told of each place in a tree that may hold a bag and is not checked.
    """
    verdicts: Iterable[Verdict]
    if os.path.isdir(named):  # noqa: PTH112 - Path.is_dir may raise
        verdicts = _check_tree(named, on_skip)
    elif is_named_archive(named) or not _is_plain_file(named):
        is_storage = named.name.endswith(STORAGE_SUFFIXES)
        verdicts = check_packed(named, _check_singly if is_storage else _check_files)
    else:
        verdicts = [
            check_folder(named.parent) if named.name == METADATA_NAME else check_file(named)
        ]
    is_empty = True
    for verdict in verdicts:
        is_empty = False
        yield verdict
    if is_empty:
        yield Verdict(str(named), problems=["it holds no bags. Is it the right one?"])


def check_file(path: Path) -> Verdict:
    verdict = Verdict(str(path))
    contents = Contents(verdict)
    _read_storage(path, path.name, contents, verdict)
    return _finished(contents, verdict)


def check_folder(folder: Path) -> Verdict:
    verdict, metadata = Verdict(str(folder)), read_metadata(folder)
    present = sorted(path.name for path in folder.iterdir() if path.name.endswith(STORAGE_SUFFIXES))
    if metadata is None:
        state = "cannot be read" if (folder / METADATA_NAME).exists() else "is missing"
        verdict.fault(f"{METADATA_NAME} {state}; {REINDEX}")
    mode = str((metadata or {}).get("compression_mode")).lower()
    contents = Contents(verdict, is_compressed=mode == "message")
    names = sorted(present, key=len) if metadata is None else listed_files(metadata)
    for name in names:
        if os.path.lexists(folder / name):
            _read_storage(folder / name, name, contents, verdict)
        else:
            verdict.fault(f"{name} is missing")
    if metadata is not None:
        if not verdict.problems:  # damage would only be told again, as missing messages
            _compare_counts(metadata, contents.counts(), verdict)
        verdict.warnings += _remarks(metadata, sorted({*present} - {*names}))
    return _finished(contents, verdict)


def _check_tree(root: Path, on_skip: Callable[[str], None]) -> Iterator[Verdict]:
    for step in walk_folders(root):
        if isinstance(step, Rejected):
            if step.is_fault:
                yield Verdict.of_error(step.path, step.error)
            else:
                on_skip(str(step.error))
            continue
        folder, names = step
        names = [name for name in names if not name.startswith(".")]
        own = [name for name in names if name == METADATA_NAME or name.endswith(STORAGE_SUFFIXES)]
        yield from _check_files(folder, own)
        for path in (folder / name for name in sorted({*names} - {*own})):
            is_compressed = unpacked_name(path) != path and not _is_plain_file(path)
            if path.suffix == ".bag":
                on_skip(f"{path}: {ROS_1}.")
            elif (is_compressed or is_named_archive(path)) and path.is_file():
                yield from check_packed(path, _check_files)


def _check_files(folder: Path, names: list[str]) -> Iterator[Verdict]:
    """Check a folder's metadata and storage files: as one bag if they make one, or else singly."""
    storage = [name for name in names if name != METADATA_NAME]
    if METADATA_NAME in names:
        is_bag = bool(storage) or read_metadata(folder) is not None
    else:
        stems = {name.rpartition("_")[0] for name in storage}
        is_bag = len(stems) == 1 and all(map(NUMBERED.fullmatch, storage))
    yield from [check_folder(folder)] if is_bag else _check_singly(folder, storage)


def _check_singly(folder: Path, names: list[str]) -> Iterator[Verdict]:
    return (check_file(folder / name) for name in names)


def _is_plain_file(path: Path) -> bool:
    """A zstd file that is named as rosbag2 names it counts too, and is checked on its own."""
    try:
        head = InputFile(path).read(0, HEAD_BYTES)
    except InputError:
        return False
    return not is_packed(head) or path.name.endswith((".mcap.zstd", ".db3.zstd"))


def _read_storage(path: Path, name: str, contents: Contents, verdict: Verdict) -> None:
    try:
        file = InputFile(path)
        head = file.read(0, len(SQLITE_MAGIC))
        if packing_of(head) == "zstd":  # rosbag2 can compress whole files
            with tempfile.NamedTemporaryFile(dir=temporary.folder()) as copy:
                stream = Unpacked(Stored(file), "zstd", Budget(path, file.size))
                copy.writelines(blocks(stream))
                copy.flush()
                if fault := stream.fault():
                    verdict.fault(f"{name}: {fault.reason}")
                _read_plain(
                    Path(copy.name), stream.read(0, len(SQLITE_MAGIC)), name, contents, verdict
                )
        else:
            _read_plain(path, head, name, contents, verdict)
    except InputError as error:
        verdict.fault(f"{name}: {reason(error, path)}")
    except OSError as error:
        verdict.fault(f"{name}: it cannot be read: {error.strerror}")


def _read_plain(path: Path, head: bytes, name: str, contents: Contents, verdict: Verdict) -> None:
    if head.startswith((MCAP_MAGIC, SQLITE_MAGIC)):
        verdict.files += 1
        check = check_mcap if head.startswith(MCAP_MAGIC) else check_sqlite
        check(path, name, contents, verdict)
    elif head.startswith(b"#ROSBAG"):
        verdict.fault(f"{name} {ROS_1}")
    else:
        verdict.fault(f"{name} is {'neither MCAP nor sqlite3' if head else 'empty'}")


def _compare_counts(metadata: Mapping[str, Any], counts: Counter[str], verdict: Verdict) -> None:
    stated: Counter[str] = Counter()
    try:
        for entry in metadata["topics_with_message_count"]:
            stated[str(entry["topic_metadata"]["name"])] += int(entry["message_count"])
        total = int(metadata["message_count"])
    except (KeyError, TypeError, ValueError):
        verdict.fault(f"{METADATA_NAME} lacks its counts of messages; {REINDEX}")
        return
    for name in sorted(name for name in {*stated, *counts} if stated[name] != counts[name]):
        verdict.fault(
            f"{name} has {counts[name]:,} messages, and {stated[name]:,} in {METADATA_NAME}"
        )
    if total != counts.total() and not verdict.problems:
        verdict.fault(f"it has {counts.total():,} messages, and {total:,} in {METADATA_NAME}")


def _remarks(metadata: Mapping[str, Any], unlisted: list[str]) -> Iterator[str]:
    stored = custom_data_of(metadata)
    if stored.get("interrupted"):
        yield "It holds only the start of its log, as it was interrupted. Convert that again."
    if re.search(r"\d", stored.get("losses", "")) and "bagbridge_version" in stored:
        yield "It was made from a damaged log. bagbridge info on that lists what was lost."
    for name in unlisted:
        yield f"{name} is not listed in {METADATA_NAME}, so it is not played or checked."


def _finished(contents: Contents, verdict: Verdict) -> Verdict:
    contents.finish(is_whole=not verdict.problems)
    if not verdict.messages and not verdict.problems:
        verdict.fault("it holds no messages")
    return verdict
