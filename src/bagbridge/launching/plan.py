"""The nodes that a launch file starts, and their parameters from arguments and a config file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bagbridge.options import Option, Options, parsers
from bagbridge.options.files import checked_mapping, read_yaml
from bagbridge.support.errors import UsageError

CONFIG = Option(
    "config",
    parsers.optional(parsers.existing_file),
    None,
    "A ROS parameter file, like those in config/. Launch arguments override it.",
    "FILE",
)
PASSED_ON = ("use_sim_time", "qos_overrides")


class NodePlan(NamedTuple):
    """One of our nodes."""

    executable: str
    name: str
    parameters: Mapping[str, object]


class Plan(NamedTuple):
    """The nodes, and RViz's configuration if it is to be opened."""

    nodes: Sequence[NodePlan]
    rviz: Mapping[str, Any] | None = None
    uses_sim_time: bool = False
    ends_with_rviz: bool = False


def parameters_for(
    declared: Sequence[Option[Any]], arguments: Mapping[str, str]
) -> tuple[dict[str, object], Options]:
    """Return a node's parameters as given, and as checked."""
    config = CONFIG.value_of(arguments.get(CONFIG.name))
    names = [option.name for option in declared]
    given = read_parameters(config, names) if config else {}
    given |= {name: arguments[name] for name in names if name in arguments}
    return given, checked(declared, given)


def checked(declared: Sequence[Option[Any]], given: Mapping[str, object]) -> Options:
    return Options(declared, {k: v for k, v in given.items() if k not in PASSED_ON})


def read_parameters(path: Path, names: Sequence[str]) -> dict[str, object]:
    """Read the file here: ROS's own parser ignores misspelt keys, and knows only UTF-8."""
    document = read_yaml(path)
    if not isinstance(document, dict) or len(document) != 1:
        raise UsageError(f"{path}: expected one node, as in '/**:' and then 'ros__parameters:'.")
    section = checked_mapping(next(iter(document.values())), ["ros__parameters"], str(path))
    given = checked_mapping(section.get("ros__parameters") or {}, [*names, *PASSED_ON], str(path))
    return as_parameters(given)


def as_parameters(given: Mapping[str, Any]) -> dict[str, object]:
    """Drop what a ROS parameter cannot hold, and make text of dates."""
    plain = (bool, int, float, list, dict)
    kept = {key: value for key, value in given.items() if value not in (None, [])}
    return {key: value if isinstance(value, plain) else str(value) for key, value in kept.items()}
