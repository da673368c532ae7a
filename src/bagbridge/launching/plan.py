"""The nodes that a launch file starts, and their parameters from arguments and a config file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bagbridge.launching.parameter_files import read_parameters
from bagbridge.live.options import is_ros_parameter
from bagbridge.options import Option, Options, parsers
from bagbridge.options.common import NAMESPACE

PUSHED_NAMESPACE = "ros_namespace"  # where PushRosNamespace leaves it, among the arguments
LOG_LEVELS = ("debug", "info", "warn", "error", "fatal")


def node_name(given: object) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", str(given), re.ASCII):
        raise ValueError("use letters, digits and underscores, and no digit first.")
    return str(given)


CONFIG = Option(
    "config",
    parsers.optional(parsers.existing_file),
    None,
    "A ROS parameter file, like those in config/. Launch arguments override it.",
    "FILE",
)
NAME = Option("name", parsers.optional(node_name), None, "The node's name.")
LOG_LEVEL = Option(
    "log_level",
    parsers.optional(lambda given: parsers.choice(*LOG_LEVELS)(str(given).lower())),
    None,
    f"The least severe lines to log: {', '.join(LOG_LEVELS)}.",
)
RESPAWN = Option("respawn", parsers.boolean, False, "Start a node again if it ends.")
USE_SIM_TIME = Option(
    "use_sim_time", parsers.optional(parsers.boolean), None, "Set this ROS parameter on the nodes."
)
PROCESS_ARGUMENTS: tuple[Option[Any], ...] = (LOG_LEVEL, RESPAWN, USE_SIM_TIME)
NODE_ARGUMENTS: tuple[Option[Any], ...] = (NAME, *PROCESS_ARGUMENTS)


class NodePlan(NamedTuple):
    """One of our nodes. Without a `namespace`, it lies in that of its topics."""

    executable: str
    name: str
    parameters: Mapping[str, object]
    namespace: str | None = None


class Plan(NamedTuple):
    """The nodes, and RViz's configuration if it is to be opened.

    Attributes:
        rviz_file: The user's own configuration, which is opened in place of `rviz`.
        rviz_clock: The topic that RViz takes its time from, if it uses simulated time.
    """

    nodes: Sequence[NodePlan]
    rviz: Mapping[str, Any] | None = None
    uses_sim_time: bool = False
    ends_with_rviz: bool = False
    rviz_file: Path | None = None
    rviz_clock: str = "/clock"


def argument(option: Option[Any], arguments: Mapping[str, str]) -> Any:
    return option.value_of(arguments.get(option.name, option.default))


def parameters_for(
    declared: Sequence[Option[Any]], arguments: Mapping[str, str], default_name: str = "player"
) -> tuple[dict[str, object], Options]:
    """Return a node's parameters as given, and as checked. Their namespace is the whole one."""
    given: dict[str, object] = {}
    if config := argument(CONFIG, arguments):
        name = argument(NAME, arguments) or default_name
        given = read_parameters(config, declared, f"{whole_namespace(arguments)}/{name}")
    given |= {each.name: arguments[each.name] for each in declared if each.name in arguments}
    if namespace := whole_namespace({**arguments, **given}):
        given[NAMESPACE.name] = namespace
    return given, checked(declared, given)


def whole_namespace(arguments: Mapping[str, Any]) -> str:
    """A parent often both pushes its namespace and passes it on, and means it once."""
    pushed: str = arguments.get(PUSHED_NAMESPACE, "").rstrip("/")
    own: str = argument(NAMESPACE, arguments)
    if pushed.endswith(own):
        return pushed
    return own if own.startswith(f"{pushed}/") else pushed + own


def checked(declared: Sequence[Option[Any]], given: Mapping[str, object]) -> Options:
    return Options(declared, {k: v for k, v in given.items() if not is_ros_parameter(k)})
