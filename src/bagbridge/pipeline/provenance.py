"""The record in a bag's `custom_data` of where it came from."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from bagbridge.formats.table import options_in_effect
from bagbridge.options.common import OVERWRITE
from bagbridge.pipeline.run import Run
from bagbridge.support.text import printable
from bagbridge.version import VERSION


def custom_data(run: Run, interrupted: bool) -> dict[str, str]:
    """Describe the run. With several inputs, each value lists them all in the order given."""
    summaries = run.summaries()
    data = {
        "bagbridge_version": VERSION,
        "source_name": _listed(file.path.name for file in run.files),
        "source_size": _listed(summary.size for summary in summaries),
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


def option_text(given: Mapping[str, object]) -> str:
    """Spell the options that shape a bag, alike whether they came as text or as Python values."""
    spelt = {
        name: ",".join(map(str, value)) if isinstance(value, list | tuple) else _word(value)
        for name, value in given.items()
        if name != OVERWRITE.name
    }
    return json.dumps(spelt, sort_keys=True)


def _word(value: object) -> str:
    return value.name if isinstance(value, Path) else str(value)


def _listed(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))
