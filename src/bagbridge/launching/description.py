"""Turns a plan into the actions of the `launch` package."""

import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from ruamel.yaml import YAML

from bagbridge.launching.plan import NodePlan, Plan
from bagbridge.options import Option
from bagbridge.support.errors import UsageError
from bagbridge.support.text import suggestion
from launch import LaunchDescription

Planner = Callable[[Mapping[str, str]], Plan]


def describe(launch_file: str, declared: Sequence[Option[Any]], planner: Planner) -> Any:
    """Declare each option as an argument. One that is left empty keeps its default."""
    names = [option.name for option in declared]
    rviz = declared[names.index("rviz")]

    def start(context: Any) -> list[Any]:
        _refuse_misspelt(Path(launch_file).name, names)
        arguments = {n: value for n in names if (value := context.launch_configurations[n])}
        has_rviz = "rviz2" in get_packages_with_prefixes()
        plan = planner(arguments if has_rviz else arguments | {"rviz": "false"})
        actions = [_node(node) for node in plan.nodes]
        if plan.rviz:
            actions += _rviz(plan)
        elif not has_rviz and rviz.value_of(arguments.get(rviz.name, rviz.default)):
            actions.append(LogInfo(msg="rviz2 is not installed, so nothing is shown."))
        return actions

    return LaunchDescription([*map(_argument, declared), OpaqueFunction(function=start)])


def _argument(option: Option[Any]) -> Any:
    default = "" if option.default in (None, "", ()) else f" Left empty, it is {option.default}."
    return DeclareLaunchArgument(option.name, default_value="", description=option.help + default)


def _refuse_misspelt(file_name: str, names: Sequence[str]) -> None:
    """`ros2 launch` ignores an unknown argument. If we are included, it may be our parent's."""
    if any(Path(word).name == file_name for word in sys.argv):
        for name in (word.partition(":=")[0] for word in sys.argv if ":=" in word):
            if name not in names:
                raise UsageError(f"There is no argument '{name}'. {suggestion(name, names)}")


def _node(node: NodePlan) -> Any:
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in node.parameters.items()
    }
    return Node(
        package="bagbridge",
        executable=node.executable,
        name=node.name,
        parameters=[parameters],
        output="screen",
    )


def _rviz(plan: Plan) -> list[Any]:
    folder = tempfile.TemporaryDirectory(prefix="bagbridge_")
    path = Path(folder.name) / "bagbridge.rviz"
    yaml = YAML(typ="safe")
    yaml.default_flow_style = False
    yaml.dump(plan.rviz, path)
    viewer = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(path)],
        parameters=[{"use_sim_time": plan.uses_sim_time}],
        on_exit=Shutdown(reason="RViz was closed") if plan.ends_with_rviz else None,
    )
    return [viewer, RegisterEventHandler(OnShutdown(on_shutdown=lambda *_event: folder.cleanup()))]
