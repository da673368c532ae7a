"""Decides whether a log that already has a bag needs converting again."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bagbridge.bag.libraries import zlib
from bagbridge.bag.metadata import METADATA_NAME, custom_data_of, read_metadata
from bagbridge.bag.options import FORCE
from bagbridge.bag.storage_files import file_sizes, first_flaw
from bagbridge.batch.task import Outcome, Task
from bagbridge.formats.entries import Entry
from bagbridge.formats.file import InputFile
from bagbridge.formats.inputs import open_entries
from bagbridge.options.common import OVERWRITE
from bagbridge.pipeline.provenance import (
    Difference,
    fingerprint,
    option_difference,
    source_difference,
)
from bagbridge.pipeline.summary import EXIT_DAMAGED, damage_text
from bagbridge.support.report import Loss
from bagbridge.support.units import MIB

MAX_CRC_BYTES = 1024 * MIB  # a larger log may have left the page cache, and is not read twice

State = Mapping[str, Any]
Verdict = Task | Outcome | Difference


def source_state(entry: Entry, task: Task) -> dict[str, Any]:
    """Describe a log and the files that go with it, without unpacking anything."""
    named = list(_named_files(task.options))
    if packed := entry.packed:
        modified_ns = packed.modified_ns
        sidecars = {end: packed.sidecar(entry.path, end) for end in entry.format.sidecars}
    else:
        (file,) = open_entries([entry])
        modified_ns = file.modified_ns
        sidecars = {end: file.sidecar(end) for end in entry.format.sidecars}
    return {
        "modified_ns": [modified_ns, *(path.stat().st_mtime_ns for path in named)],
        "option_crcs": [_crc(InputFile(path)) for path in named],
        "sidecars": {end: zlib.crc32(data) for end, data in sidecars.items() if data is not None},
    }


def bag_state(bag: Path) -> dict[str, Any]:
    """Describe a bag that has just been written."""
    metadata = read_metadata(bag) or {}
    stored = custom_data_of(metadata)
    return {"fingerprint": stored.get("source_fingerprint"), **_sizes(bag, metadata)}


def content_state(entry: Entry, state: State) -> dict[str, Any]:
    """Take the CRC of a log that has just been read, by which a copy of it is known again."""
    if entry.packed or entry.size > MAX_CRC_BYTES or entry.path.is_dir():
        return {}
    crc = _crc(InputFile(entry.path))
    return {"crc": crc} if entry.path.stat().st_mtime_ns == state["modified_ns"][0] else {}


def packed_state(container: InputFile) -> dict[str, Any]:
    return {"packed_fingerprint": fingerprint(container)}


def resume(entry: Entry, task: Task, now: dict[str, Any], then: State) -> Verdict:
    """Return the task if it is due, its outcome if it is done, or what stands in its way.

    `now` describes the source, and is completed here if the bag is unchanged. `then` is what the
    manifest has of the bag.
    """
    metadata = read_metadata(task.output)
    if metadata is None:
        return task
    stored = custom_data_of(metadata)
    if "source_fingerprint" not in stored and then.get("fingerprint"):
        stored["source_fingerprint"] = then["fingerprint"]  # noted when a 0.1.0 bag was resumed
    sizes = _sizes(task.output, metadata)
    # A bag that another command has since written anew may rightly have other sizes.
    is_as_recorded = sizes["metadata_crc"] == then.get("metadata_crc")
    flaw = first_flaw(task.output, metadata, then.get("files", {}) if is_as_recorded else {})
    difference = (
        _source_difference(entry, task.output, stored, now, then)
        or option_difference(stored, task.options)
        or (Difference(flaw) if flaw else None)
        or _change(entry, task.output, stored, now, then)
    )
    is_forced = FORCE.name in task.options and (not difference or difference.is_same_recording)
    if is_forced or (difference and OVERWRITE.name in task.options):
        return replace(task, options={**task.options, OVERWRITE.name: True})
    if difference:
        return difference
    now |= sizes | ({"crc": then["crc"]} if "crc" in then else {})
    return stored_outcome(task, stored, "unchanged")


def stored_outcome(task: Task, stored: Mapping[str, str], status: str) -> Outcome:
    """Return the outcome that a bag's `custom_data` tells of."""
    try:
        losses = [Loss(*loss) for loss in json.loads(stored["losses"])]
    except (KeyError, ValueError, TypeError):
        losses = []
    if not losses:
        return Outcome(str(task.input), status, 0, str(task.output))
    why = f"{task.input} {damage_text(losses)} Its bag has the rest."
    status = "damaged" if status == "converted" else status
    return Outcome(str(task.input), status, EXIT_DAMAGED, str(task.output), why)


def _named_files(options: Mapping[str, object]) -> Iterator[Path]:
    """Yield the files that options name, alone or as ADDRESS=FILE."""
    for value in options.values():
        if isinstance(value, Path):
            yield value
        elif isinstance(value, list):
            paths = (Path(re.sub(r"^\w+=", "", str(each))) for each in value)
            yield from (path for path in paths if path.is_absolute() and os.path.isfile(path))  # noqa: PTH113


def _crc(file: InputFile) -> int:
    crc = 0
    for offset in range(0, file.size, MIB):
        crc = zlib.crc32(file.read(offset, MIB), crc)
    return crc


def _sizes(bag: Path, metadata: Mapping[str, Any]) -> dict[str, Any]:
    crc = zlib.crc32(repr(metadata).encode(errors="backslashreplace"))
    return {"files": file_sizes(bag, metadata), "metadata_crc": crc}


def _source_difference(
    entry: Entry, bag: Path, stored: Mapping[str, str], now: dict[str, Any], then: State
) -> Difference | None:
    now["fingerprint"] = stored.get("source_fingerprint")
    is_as_packed = all(
        now.get(key) == then.get(key) for key in ("packed_fingerprint", "fingerprint")
    )
    if entry.packed and is_as_packed and Path(then["input"]).name == entry.path.name:
        return None  # which spares unpacking it
    (file,) = open_entries([entry])
    difference = source_difference(stored, [file])
    if difference is None or difference.is_same_recording is not None:
        return difference
    # Release 0.1.0 went by name, size and time. From now on the manifest has a fingerprint too.
    if _was_modified(bag, now["modified_ns"][:1], then.get("modified_ns", [])[:1]):
        return difference._replace(text=f"{difference.text}, and of another modification time")
    now["fingerprint"] = fingerprint(file)
    return None


def _change(
    entry: Entry, bag: Path, stored: Mapping[str, str], now: State, then: State
) -> Difference | None:
    """Find what a fingerprint misses: an edit between its samples, or one to another file."""
    times, old_times = now["modified_ns"], then.get("modified_ns", [])
    if _was_modified(bag, times[:1], old_times[:1]):
        if stored.get("time_source") == "file modification time":
            return Difference("its log has another modification time, from which its date comes")
        if "crc" not in then or entry.packed:
            return Difference("its log has another modification time than it had")
        if content_state(entry, now).get("crc") != then["crc"]:
            return Difference("its log has been edited")
    if (
        now["option_crcs"] != then["option_crcs"]
        if "option_crcs" in then
        else _was_modified(bag, times[1:], old_times[1:])
    ):
        return Difference("a file that an option names has been modified")
    if now["sidecars"] != then.get("sidecars", now["sidecars"]):
        suffixes = " or ".join({**now["sidecars"], **then["sidecars"]})
        return Difference(f"the {suffixes} file beside its log has changed")
    return None


def _was_modified(bag: Path, times_ns: list[int], old_times_ns: list[int]) -> bool:
    if old_times_ns:
        return times_ns != old_times_ns
    return max(times_ns, default=0) > (bag / METADATA_NAME).stat().st_mtime_ns
