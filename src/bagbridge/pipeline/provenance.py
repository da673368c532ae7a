"""The record in a bag's `custom_data` of where it came from, and what it says of a later run."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bagbridge.bag.options import DRY_RUN, FORCE
from bagbridge.formats.file import InputFile
from bagbridge.formats.packed import unpacked_name
from bagbridge.formats.table import options_in_effect
from bagbridge.options.common import BAG_OPTIONS, OVERWRITE
from bagbridge.pipeline.run import Run
from bagbridge.support.errors import OutputError
from bagbridge.support.text import printable
from bagbridge.support.units import KIB
from bagbridge.version import VERSION

SAMPLES, SAMPLE_BYTES = 16, 64 * KIB
NOT_SHAPING = {OVERWRITE.name, FORCE.name, DRY_RUN.name}


class Difference(NamedTuple):
    """How a bag that exists differs from the one that would be written.

    Attributes:
        text: Follows "exists, and".
        is_same_recording: None if the bag is too old to tell.
    """

    text: str
    is_same_recording: bool | None = True

    def error(self, bag: Path, *, endangers_others: bool = False) -> OutputError:
        """Advise no flag that could replace the only bag of another recording, even in passing."""
        flag = FORCE.flag if endangers_others else OVERWRITE.flag
        cure = (
            f"Pass {flag} to replace it, or choose another -o."
            if self.is_same_recording
            else "Choose another -o, or move that bag away."
        )
        return OutputError(f"{bag}: exists, and {self.text}. {cure}")


def fingerprint(file: InputFile, size: int | None = None) -> str:
    """Hash the first `size` bytes: all of a small file, and evenly spread samples of others."""
    size = file.size if size is None else size
    digest = hashlib.sha256(str(size).encode())
    last = max(size - SAMPLE_BYTES, 0)
    for offset in sorted({last * number // (SAMPLES - 1) for number in range(SAMPLES)}):
        digest.update(file.read(offset, min(SAMPLE_BYTES, size)))
    return digest.hexdigest()[:32]


def source_data(files: Sequence[InputFile]) -> dict[str, str]:
    """Describe the inputs. With several, each value lists them all in the order given."""
    return {
        "source_name": printable(_listed(file.path.name for file in files)),
        "source_size": _listed(file.size for file in files),
        "source_fingerprint": _listed(map(fingerprint, files)),
    }


def custom_data(run: Run, source: Mapping[str, str], interrupted: bool) -> dict[str, str]:
    """Describe the run. `source` is its `source_data`, taken before the inputs could change."""
    summaries = run.summaries()
    data = {
        "bagbridge_version": VERSION,
        **source,
        "source_format": _listed(summary.format for summary in summaries),
        "time_source": _listed(summary.time_source for summary in summaries),
        "options": option_text(options_in_effect(run.options, run.formats)),
        "skipped": _listed(json.dumps(summary.skipped) for summary in summaries),
        "losses": _listed(json.dumps(summary.losses) for summary in summaries),
    }
    if interrupted:
        data["interrupted"] = "true"
    for reader in run.readers:
        for key, value in reader.report.custom_data.items():
            # Merged inputs that disagree each keep their value.
            if data.setdefault(key, value) != value:
                data[f"{key}:{reader.file.path.name}"] = value
    return {printable(key): printable(value) for key, value in data.items()}


def source_difference(stored: Mapping[str, str], files: Sequence[InputFile]) -> Difference | None:
    """Compare the inputs with those that a bag's `custom_data` names."""
    if "source_name" not in stored:
        return Difference("was not made by bagbridge", False)
    now, name, size = source_data(files), stored["source_name"], stored.get("source_size", "")
    known = stored.get("source_fingerprint")
    if known == now["source_fingerprint"]:
        return None
    has_grown = len(files) == 1 and size.isdecimal() and int(size) < files[0].size
    if has_grown and known == fingerprint(files[0], int(size)):
        return Difference(f"its log has since grown from {int(size):,} to {files[0].size:,} bytes")
    if unpacked_name(Path(name)) != unpacked_name(Path(now["source_name"])):
        return Difference(f"was made from another recording, {name}", False)
    if size != now["source_size"]:
        sizes = f"{size} bytes, not {now['source_size']}"
        return Difference(f"was made from another recording of this name ({sizes})", False)
    if known:
        text = "was made from another recording of this name and size, whose content differs"
        return Difference(text, False)
    text = "was made from a log of this name and size, by a release that kept no fingerprint"
    return Difference(text, None)


def option_difference(stored: Mapping[str, str], given: Mapping[str, object]) -> Difference | None:
    """Compare the options in effect with those that a bag's `custom_data` names."""
    if stored.get("interrupted"):
        return Difference("holds only the start of its log, as it was interrupted")
    if stored.get("options") == printable(option_text(given)):
        return None
    then, now = _stored_options(stored), json.loads(option_text(given))
    changes = [
        f"--{name.replace('_', '-')} was {then.get(name, 'unset')}, and is {now.get(name, 'unset')}"
        for name in sorted({*then, *now})
        if then.get(name) != now.get(name)
    ]
    return Difference(f"was made with other options ({'; '.join(changes)})")


def holds_the_same(stored: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """Say whether two bags are of the same inputs and messages, however they are stored."""
    keys = {"source_name", "source_size", "source_fingerprint"} & stored.keys() & other.keys()
    storing = {option.name for option in BAG_OPTIONS}
    changed = _stored_options(stored).items() ^ _stored_options(other).items()
    same_source = bool(keys) and all(stored[key] == other[key] for key in keys)
    return same_source and all(name in storing for name, _ in changed)


def option_text(given: Mapping[str, object]) -> str:
    """Spell the options that shape a bag, alike whether they came as text or as Python values."""
    spelt = {
        name: ",".join(map(str, value)) if isinstance(value, list | tuple) else _word(value)
        for name, value in given.items()
        if name not in NOT_SHAPING
    }
    return json.dumps(spelt, sort_keys=True)


def _stored_options(stored: Mapping[str, str]) -> dict[str, str]:
    try:
        return {name: str(value) for name, value in json.loads(stored["options"]).items()}
    except (KeyError, ValueError, AttributeError):
        return {}


def _word(value: object) -> str:
    return value.name if isinstance(value, Path) else str(value)


def _listed(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))
