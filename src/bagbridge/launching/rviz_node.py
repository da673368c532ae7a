"""The launch actions that open RViz."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch.actions import LogInfo, OpaqueFunction, RegisterEventHandler, Shutdown, TimerAction
from launch.event_handlers import OnProcessIO
from launch_ros.actions import Node

from bagbridge.launching.failures import note_failure
from bagbridge.launching.plan import Plan
from bagbridge.launching.rviz import save
from bagbridge.messages.topic import CLOCK
from bagbridge.playback import PLAYING

MAX_WAIT_FOR_PLAYER_S = 6.0  # at a higher log level, the player starts without a word


def rviz_actions(plan: Plan, *, may_end_launch: bool) -> list[Any]:
    """In a replay, wait for the player: the grid and the axes are red until it publishes /tf."""
    if not plan.ends_with_rviz:
        return [_rviz_node(plan, ends_launch=False)]
    is_open = False

    def open_once(context: Any) -> list[Any]:
        nonlocal is_open
        was_open, is_open = is_open, True
        if was_open or context.is_shutdown:
            return []
        return [_rviz_node(plan, ends_launch=may_end_launch)]

    def on_output(event: Any) -> Any:
        return OpaqueFunction(function=open_once) if PLAYING.encode() in event.text else None

    return [
        RegisterEventHandler(OnProcessIO(on_stdout=on_output, on_stderr=on_output)),
        TimerAction(period=MAX_WAIT_FOR_PLAYER_S, actions=[OpaqueFunction(function=open_once)]),
    ]


def _rviz_node(plan: Plan, *, ends_launch: bool) -> Any:
    """Open the user's configuration, or ours from a temporary file."""
    path = plan.rviz_file or Path(tempfile.mkdtemp(prefix="bagbridge_")) / "bagbridge.rviz"
    folder = None if plan.rviz_file else path.parent
    if folder:
        save(plan.rviz or {}, path)
    written = path.read_bytes()

    def on_exit(event: Any, context: Any) -> list[Any]:
        note_failure(event, context)
        actions = [Shutdown(reason="RViz was closed")] if ends_launch else []
        if folder and path.exists() and path.read_bytes() != written:
            kept = f"The view that you saved is in {path}. Keep a copy for rviz_config:=FILE."
            return [LogInfo(msg=kept), *actions]
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        return actions

    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(path)],
        parameters=[{"use_sim_time": plan.uses_sim_time}],
        remappings=[(CLOCK.name, plan.rviz_clock)],
        on_exit=on_exit,
    )
