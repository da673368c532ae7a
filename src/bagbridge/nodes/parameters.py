"""Picks a node's own parameters from all that ROS hands it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from bagbridge.live.options import configured_value, is_ros_parameter
from bagbridge.options import Option
from bagbridge.options.files import read_text
from bagbridge.support.errors import UsageError
from bagbridge.support.text import likely_meant


def own_parameters(
    declared: Sequence[Option[Any]], values: Mapping[str, object], arguments: Sequence[str]
) -> tuple[dict[str, object], str]:
    """Return the values of the declared options, and a line about the others if there are any.

    A robot's launch file and its `/**` give every node the same parameters, so an unknown one is
    an error only where it is a misspelling of ours on the command line.
    """
    options = {option.name: option for option in declared}
    typed = {
        word.partition(":=")[0] for flag, word in pairwise(arguments) if flag in ("-p", "--param")
    }
    own, ignored = {}, []
    for name, value in values.items():
        if name in options:
            folder = None if name in typed else _folder_that_names(value, arguments)
            own[name] = configured_value(options[name], value, folder) if folder else value
        elif not is_ros_parameter(name):
            meant = likely_meant(name, options)
            if meant and name in typed:
                raise UsageError(f"There is no option '{name}'. Did you mean '{meant}'?")
            ignored.append(f"{name} (did you mean '{meant}'?)" if meant else name)
    return own, f"Unknown parameters are ignored: {', '.join(ignored)}." if ignored else ""


def _folder_that_names(value: object, arguments: Sequence[str]) -> Path | None:
    """Find the parameter file that a value came from. launch's temporary ones do not count."""
    files = [Path(word) for flag, word in pairwise(arguments) if flag == "--params-file"]
    text = str(value[0] if isinstance(value, list) and value else value)
    for path in reversed(files):
        with suppress(UsageError):
            if text in read_text(path):
                return None if path.name.startswith("launch_params_") else path.absolute().parent
    return None
