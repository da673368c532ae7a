"""The launch files of the live sensors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bagbridge import live
from bagbridge.clouds.layouts import POINT_CLOUD
from bagbridge.formats.ibeo.topics.markers import MARKER_ARRAY
from bagbridge.formats.ibeo.topics.vehicle import ODOMETRY
from bagbridge.launching.plan import (
    CONFIG,
    PASSED_ON,
    NodePlan,
    Plan,
    as_parameters,
    checked,
    parameters_for,
)
from bagbridge.launching.rviz import Shown, configuration
from bagbridge.live import livox
from bagbridge.live.options import FRAME_PREFIX, RECORD
from bagbridge.messages.standard import BASE_LINK
from bagbridge.messages.topic import Topic
from bagbridge.options import Option, Options, parsers
from bagbridge.options.common import FRAMES, NAMESPACE, QOS_RELIABILITY
from bagbridge.options.files import checked_mapping, read_yaml
from bagbridge.support.errors import UsageError
from bagbridge.support.text import ros_name
from bagbridge.timeline.frames import FrameTree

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
SEVERAL_ARGUMENTS: tuple[Option[Any], ...] = (SENSORS, RVIZ, FOLDER)


def arguments_of(kind: str) -> tuple[Option[Any], ...]:
    return (*live.DRIVER_OPTIONS[kind], RVIZ, CONFIG)


def plan_one(kind: str, arguments: Mapping[str, str]) -> Plan:
    parameters, options = parameters_for(live.DRIVER_OPTIONS[kind], arguments)
    node = NodePlan(f"{kind}_driver", f"{kind}_driver", parameters)
    return _plan([(kind, node, options)], arguments)


def plan_several(arguments: Mapping[str, str]) -> Plan:
    """Give each sensor its name as its namespace, and before its frames."""
    path, folder = (each.value_of(arguments.get(each.name)) for each in (SENSORS, FOLDER))
    if path is None:
        raise UsageError("Name the file that lists the sensors, as in config:=sensors.yaml.")
    sensors = checked_mapping(read_yaml(path), ["sensors"], str(path)).get("sensors")
    if not isinstance(sensors, dict) or not sensors:
        raise UsageError(f"{path}: lists no sensors. See config/sensors.yaml.")
    return _plan(
        [_listed(str(name), entry, path, folder) for name, entry in sensors.items()], arguments
    )


def _listed(
    name: str, entry: object, path: Path, folder: Path | None
) -> tuple[str, NodePlan, Options]:
    where = f"{path}: {name}"
    if not isinstance(entry, dict) or "driver" not in entry:
        raise UsageError(f"{where}: give its 'driver': {', '.join(live.DRIVER_OPTIONS)}.")
    try:
        kind = Option("driver", parsers.choice(*live.DRIVER_OPTIONS), None, "").value_of(
            entry["driver"]
        )
        names = [option.name for option in live.DRIVER_OPTIONS[kind]]
        given = checked_mapping(entry, ["driver", *names, *PASSED_ON], "its entry")
        parameters: dict[str, object] = {NAMESPACE.name: name, FRAME_PREFIX.name: f"{name}_"}
        if folder:
            parameters[RECORD.name] = str(folder / f"{name}{live.RECORDING_SUFFIXES[kind]}")
        parameters |= as_parameters({key: given[key] for key in given if key != "driver"})
        return (
            kind,
            NodePlan(f"{kind}_driver", name, parameters),
            checked(live.DRIVER_OPTIONS[kind], parameters),
        )
    except UsageError as error:
        raise UsageError(f"{where}: {error}") from None


def _plan(drivers: list[tuple[str, NodePlan, Options]], arguments: Mapping[str, str]) -> Plan:
    nodes = [node for _, node, _ in drivers]
    if not RVIZ.value_of(arguments.get(RVIZ.name, RVIZ.default)):
        return Plan(nodes)
    topics = [topic for kind, _, options in drivers for topic in _usual_topics(kind, options)]
    is_reliable = all(options[QOS_RELIABILITY] == "reliable" for _, _, options in drivers)
    frame = FrameTree(drivers[0][2][FRAMES]).names.get(BASE_LINK, BASE_LINK)
    return Plan(
        nodes,
        configuration(
            Shown(topics, frame, reliability="reliable" if is_reliable else "best_effort")
        ),
    )


def _usual_topics(kind: str, options: Options) -> list[Topic]:
    """What a sensor will send is not known before it does."""
    if kind == "ibeo":
        types = {"/ibeo/points": POINT_CLOUD, "/ibeo/markers": MARKER_ARRAY, "/ibeo/odom": ODOMETRY}
    elif kind == "livox":
        hosts = options[livox.HOSTS]
        has_suffixes = len(hosts) > 1 or options[livox.DISCOVER]
        types = {
            f"/livox/lidar{f'_{ros_name(host)}' * has_suffixes}": POINT_CLOUD for host in hosts
        }
    else:
        types = {"/velodyne_points": POINT_CLOUD}
    return [Topic(options[NAMESPACE] + name, msgtype) for name, msgtype in types.items()]
