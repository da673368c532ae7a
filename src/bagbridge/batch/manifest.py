"""The record of a batch's outcomes, and of the state of each bag and its source."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bagbridge.batch.task import Outcome
from bagbridge.formats.search import MANIFEST_NAME
from bagbridge.support.errors import OutputError

MANIFEST_VERSION = 1
STATE_KEYS = (
    "input",
    "modified_ns",
    "fingerprint",
    "packed_fingerprint",
    "crc",
    "option_crcs",
    "sidecars",
    "files",
    "metadata_crc",
)


class Manifest:
    """One JSON object a line, appended as each file ends, so that a kill loses no entry."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / MANIFEST_NAME
        self._states: dict[str, dict[str, Any]] = {}
        self._separator = ""
        try:
            with self._path.open(encoding="utf-8", errors="replace") as lines:
                for line in lines:
                    self._note(line)
                    self._separator = "" if line.endswith("\n") else "\n"
        except FileNotFoundError:
            pass
        except OSError as error:
            raise self._error(error) from None

    def state_of(self, bag: Path) -> dict[str, Any]:
        """Return what was last recorded of a bag. Release 0.1.0 kept only the first two keys."""
        return self._states.get(self._name(bag), {})

    def begin(self) -> None:
        """Fail now, and not after the first conversion, if the manifest cannot be written."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._error(error) from None
        self._append("", sync=False)

    def record(
        self, outcome: Outcome, bag: Path | None = None, state: Mapping[str, Any] | None = None
    ) -> None:
        entry = {"manifest_version": MANIFEST_VERSION, **outcome.as_dict()}
        if bag and state:
            entry |= {"bag": self._name(bag), **state}
        self._append(json.dumps(entry) + "\n", sync=outcome.summary is not None)

    def _note(self, line: str) -> None:
        try:
            entry = json.loads(line)
            if isinstance(entry["modified_ns"], list) and isinstance(entry.get("files", {}), dict):
                self._states[entry["bag"]] = {key: entry[key] for key in STATE_KEYS if key in entry}
        except (ValueError, KeyError, TypeError):
            pass  # a line without a bag, or one cut off by a kill

    def _append(self, text: str, *, sync: bool) -> None:
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(self._separator + text)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
        except OSError as error:
            raise self._error(error) from None
        self._separator = ""

    def _name(self, bag: Path) -> str:
        return str(bag.relative_to(self._folder))

    def _error(self, error: OSError) -> OutputError:
        return OutputError(
            f"{self._path}: cannot be written: {error.strerror}. Choose another place with -o."
        )
