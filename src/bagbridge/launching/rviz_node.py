"""The launch actions that open RViz."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch.actions import LogInfo, Shutdown
from launch_ros.actions import Node

from bagbridge.launching.plan import Plan
from bagbridge.launching.rviz import save
from bagbridge.messages.topic import CLOCK


def rviz_actions(plan: Plan) -> list[Any]:
    """Open the user's configuration, or ours from a temporary file."""
    folder = None if plan.rviz_file else Path(tempfile.mkdtemp(prefix="bagbridge_"))
    path = folder / "bagbridge.rviz" if folder else plan.rviz_file
    if folder and plan.rviz:
        save(plan.rviz, path)
    written = path.read_bytes()

    def on_exit(*_event: object) -> list[Any]:
        actions = [Shutdown(reason="RViz was closed")] if plan.ends_with_rviz else []
        if folder and path.exists() and path.read_bytes() != written:
            kept = f"The view that you saved is in {path}. Keep a copy for rviz_config:=FILE."
            return [LogInfo(msg=kept), *actions]
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        return actions

    viewer = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(path)],
        parameters=[{"use_sim_time": plan.uses_sim_time}],
        remappings=[(CLOCK.name, plan.rviz_clock)],
        on_exit=on_exit,
    )
    return [viewer]
