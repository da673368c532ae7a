"""The launch files of the live sensors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bagbridge import live
from bagbridge.clouds.layouts import POINT_CLOUD
from bagbridge.launching.parameter_files import as_parameters
from bagbridge.launching.plan import (
    CONFIG,
    NODE_ARGUMENTS,
    PROCESS_ARGUMENTS,
    NodePlan,
    Plan,
    argument,
    checked,
    node_name,
    parameters_for,
    whole_namespace,
)
from bagbridge.launching.rviz import Shown, configuration
from bagbridge.live import ibeo, livox, velodyne
from bagbridge.live.driver import frame_tree
from bagbridge.live.options import FRAME_PREFIX, RECORD
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import Topic
from bagbridge.options import Option, Options, parsers
from bagbridge.options.common import NAMESPACE, PUBLISH_TF, QOS_RELIABILITY
from bagbridge.options.files import checked_mapping, read_yaml
from bagbridge.support.errors import UsageError

RVIZ = Option("rviz", parsers.boolean, False, "Open RViz, set up for the sensors.")
SENSORS = Option(
    "config",
    parsers.optional(parsers.existing_file),
    None,
    "The sensors, as in config/sensors.yaml.",
)
FOLDER = Option(
    "record", parsers.optional(parsers.path), None, "Also write each raw stream into this folder."
)
SEVERAL_ARGUMENTS: tuple[Option[Any], ...] = (
    *(SENSORS, RVIZ, FOLDER, NAMESPACE, FRAME_PREFIX, PUBLISH_TF),
    *PROCESS_ARGUMENTS,
)

_NAME = Option("a sensor's name", node_name, None, "")
_DRIVER = Option("driver", parsers.choice(*live.DRIVER_OPTIONS), None, "")


class _Driver(NamedTuple):
    kind: str
    node: NodePlan
    options: Options


def arguments_of(kind: str) -> tuple[Option[Any], ...]:
    return (*live.DRIVER_OPTIONS[kind], RVIZ, CONFIG, *NODE_ARGUMENTS)


def plan_one(kind: str, arguments: Mapping[str, str]) -> Plan:
    name = f"{kind}_driver"
    parameters, options = parameters_for(live.DRIVER_OPTIONS[kind], arguments, name)
    return _plan([_Driver(kind, NodePlan(name, name, parameters), options)], arguments)


def plan_several(arguments: Mapping[str, str]) -> Plan:
    """Give each sensor its name as its namespace, and before its frames."""
    if (path := argument(SENSORS, arguments)) is None:
        raise UsageError("Name the file that lists the sensors, as in config:=sensors.yaml.")
    sensors = checked_mapping(read_yaml(path), ["sensors"], str(path)).get("sensors")
    if not isinstance(sensors, dict) or not sensors:
        raise UsageError(f"{path}: lists no sensors. See config/sensors.yaml.")
    drivers = []
    for name, entry in sensors.items():
        try:
            drivers.append(_listed(_NAME.value_of(name), entry, path, arguments))
        except UsageError as error:
            raise UsageError(f"{path}: {name}: {str(error).removeprefix(f'{path}: ')}") from None
    return _plan(drivers, arguments)


def _listed(name: str, entry: object, path: Path, arguments: Mapping[str, str]) -> _Driver:
    if not isinstance(entry, dict) or _DRIVER.name not in entry:
        raise UsageError(f"give its 'driver': {', '.join(live.DRIVER_OPTIONS)}.")
    kind, robot = _DRIVER.value_of(entry[_DRIVER.name]), whole_namespace(arguments)
    declared = live.DRIVER_OPTIONS[kind]
    parameters: dict[str, object] = {NAMESPACE.name: name, FRAME_PREFIX.name: f"{name}_"}
    if folder := argument(FOLDER, arguments):
        parameters[RECORD.name] = str(folder / f"{name}{live.RECORDING_SUFFIXES[kind]}")
    if PUBLISH_TF.name in arguments:
        parameters[PUBLISH_TF.name] = arguments[PUBLISH_TF.name]
    own = {key: value for key, value in entry.items() if key != _DRIVER.name}
    parameters |= as_parameters(own, declared, path)
    parameters[NAMESPACE.name] = robot + NAMESPACE.value_of(parameters[NAMESPACE.name])
    prefix = argument(FRAME_PREFIX, arguments)
    parameters[FRAME_PREFIX.name] = f"{prefix}{parameters[FRAME_PREFIX.name]}"
    node = NodePlan(f"{kind}_driver", name, parameters, robot)
    return _Driver(kind, node, checked(declared, parameters))


def _plan(drivers: list[_Driver], arguments: Mapping[str, str]) -> Plan:
    nodes = [driver.node for driver in drivers]
    trees = [frame_tree(kind, options) for kind, _, options in drivers]  # which checks them
    if not argument(RVIZ, arguments):
        return Plan(nodes)
    topics = [topic for kind, _, options in drivers for topic in _shown_topics(kind, options)]
    is_reliable = all(options[QOS_RELIABILITY] == "reliable" for _, _, options in drivers)
    frame = trees[0].names[BASE_LINK]
    return Plan(
        nodes,
        configuration(
            Shown(topics, frame, reliability="reliable" if is_reliable else "best_effort")
        ),
    )


def _shown_topics(kind: str, options: Options) -> list[Topic]:
    """RViz is configured before the sensor has sent anything."""
    if kind == "ibeo":
        topics = ibeo.usual_topics(options)
    else:
        names = (livox if kind == "livox" else velodyne).cloud_topic_names(options)
        topics = [Topic(name, POINT_CLOUD) for name in names]
    return [topic._replace(name=options[NAMESPACE] + topic.name) for topic in topics]
