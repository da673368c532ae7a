"""Turns a plan into the actions of the `launch` package."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from bagbridge.launching.failures import note_failure
from bagbridge.launching.includes import Call
from bagbridge.launching.plan import (
    LOG_LEVEL,
    NAME,
    RESPAWN,
    USE_SIM_TIME,
    NodePlan,
    Plan,
    argument,
)
from bagbridge.launching.rviz_node import rviz_actions
from bagbridge.options import Option
from bagbridge.options.common import NAMESPACE
from bagbridge.support.errors import BagbridgeError, unexpected
from launch import LaunchDescription

Planner = Callable[[Mapping[str, str]], Plan]

RESPAWN_DELAY_S = 2.0


def describe(launch_file: str, declared: Sequence[Option[Any]], planner: Planner) -> Any:
    """Declare each option as an argument. One that is left empty keeps its default."""
    rviz = next(option for option in declared if option.name == "rviz")

    def start(context: Any) -> list[Any]:
        logger = get_logger("bagbridge")  # which gives the planners' logger its handlers
        call = Call(context, Path(launch_file).name, [option.name for option in declared])
        for warning in call.warnings:
            logger.warning(warning)
        arguments, has_rviz = call.arguments, "rviz2" in get_packages_with_prefixes()
        try:
            plan = planner(arguments if has_rviz else arguments | {"rviz": "false"})
        except ModuleNotFoundError as error:
            raise BagbridgeError(unexpected(error)) from None
        on_exit = _failure_handler(len(plan.nodes), arguments, may_end_launch=call.is_top_level)
        actions = [_node(node, arguments, on_exit) for node in plan.nodes]
        if plan.rviz:
            actions += rviz_actions(plan, may_end_launch=call.is_top_level)
        elif not has_rviz and argument(rviz, arguments):
            actions.append(LogInfo(msg="rviz2 is not installed, so nothing is shown."))
        return actions

    # The group keeps our empty defaults from the launch files that are included after this one.
    declarations = GroupAction([_argument(option) for option in declared])
    return LaunchDescription([declarations, OpaqueFunction(function=start)])


def _argument(option: Option[Any]) -> Any:
    default = "" if option.default in (None, "", ()) else f" Left empty, it is {option.default}."
    return DeclareLaunchArgument(option.name, default_value="", description=option.help + default)


def _node(node: NodePlan, arguments: Mapping[str, str], on_exit: Callable[..., Any]) -> Any:
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in node.parameters.items()
    }
    if (uses_sim_time := argument(USE_SIM_TIME, arguments)) is not None:
        parameters[USE_SIM_TIME.name] = uses_sim_time
    namespace = node.parameters.get(NAMESPACE.name) if node.namespace is None else node.namespace
    log_level = argument(LOG_LEVEL, arguments)
    return Node(
        package="bagbridge",
        executable=node.executable,
        name=argument(NAME, arguments) or node.name,
        namespace=namespace or None,
        parameters=[parameters],
        ros_arguments=["--log-level", log_level] if log_level else None,
        respawn=argument(RESPAWN, arguments),
        respawn_delay=RESPAWN_DELAY_S,
        on_exit=on_exit,
        output="screen",
    )


def _failure_handler(
    nodes: int, arguments: Mapping[str, str], *, may_end_launch: bool
) -> Callable[..., Any]:
    """Make a node's failure the launch's, without ending the robot's other nodes."""
    failed: set[Any] = set()

    def on_exit(event: Any, context: Any) -> Any:
        if not (message := note_failure(event, context)):
            return None
        failed.add(event.action)
        is_over = may_end_launch and len(failed) == nodes and not argument(RESPAWN, arguments)
        return Shutdown(reason=message) if is_over else None

    return on_exit
