"""The record of a batch's outcomes, which also tells what need not be converted again."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bagbridge.bag.folder import read_metadata
from bagbridge.bag.metadata import METADATA_NAME
from bagbridge.batch.task import Outcome, Task
from bagbridge.pipeline.provenance import option_text
from bagbridge.pipeline.summary import EXIT_DAMAGED
from bagbridge.support.errors import OutputError
from bagbridge.support.text import printable

MANIFEST_NAME = "manifest.jsonl"
MANIFEST_VERSION = 1


def source_files(task: Task) -> list[Path]:
    return [task.input, *(value for value in task.options.values() if isinstance(value, Path))]


def finished_outcome(task: Task) -> Outcome | None:
    """Return an outcome if the task's bag is whole, and says that it came from this very task."""
    metadata = read_metadata(task.output) or {}
    stored = metadata.get("custom_data") or {}
    expected = {
        "source_name": printable(task.input.name),
        "source_size": str(task.size),
        "options": printable(option_text(task.options)),
        "interrupted": None,
    }
    if any(stored.get(key) != value for key, value in expected.items()) or not all(
        (task.output / name).is_file() for name in metadata["relative_file_paths"]
    ):
        return None
    exit_code = 0 if stored["losses"] == "[]" else EXIT_DAMAGED
    return Outcome(str(task.input), "unchanged", exit_code, str(task.output))


class Manifest:
    """One JSON object a line, appended as each file ends, so that a kill loses no entry."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / MANIFEST_NAME
        self._modified: dict[str, list[int]] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            text = self._path.read_text("utf-8", "replace") if self._path.exists() else ""
        except OSError as error:
            raise self._error(error) from None
        self._separator = "\n" if text and not text.endswith("\n") else ""
        for line in text.splitlines():
            try:
                entry = json.loads(line)
                self._modified[entry["bag"]] = entry["modified_ns"]
            except (ValueError, KeyError, TypeError):
                continue  # a line without a bag, or one cut off by a kill

    def unchanged(self, task: Task, modified_ns: list[int]) -> Outcome | None:
        """Return an outcome if neither the source nor the options have changed since its bag."""
        outcome = finished_outcome(task)
        if outcome is None:
            return None
        recorded = self._modified.get(self._bag_name(task))
        if recorded is None:
            written_ns = (task.output / METADATA_NAME).stat().st_mtime_ns
            return outcome if max(modified_ns) <= written_ns else None
        return outcome if recorded == modified_ns else None

    def record(self, outcome: Outcome, task: Task | None, modified_ns: list[int]) -> None:
        entry: dict[str, Any] = {"manifest_version": MANIFEST_VERSION, **outcome.as_dict()}
        if task and outcome.status in {"converted", "damaged", "unchanged"}:
            entry |= {"bag": self._bag_name(task), "modified_ns": modified_ns}
        self._append(entry)

    def _append(self, entry: Mapping[str, Any]) -> None:
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(f"{self._separator}{json.dumps(entry)}\n")
        except OSError as error:
            raise self._error(error) from None
        self._separator = ""

    def _bag_name(self, task: Task) -> str:
        return str(task.output.relative_to(self._folder))

    def _error(self, error: OSError) -> OutputError:
        return OutputError(
            f"{self._path}: cannot be written: {error.strerror}. Choose another place with -o."
        )
