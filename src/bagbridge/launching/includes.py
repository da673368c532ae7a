"""Finds the arguments that are meant for one of our launch files.

launch keeps all arguments in one mapping, which also holds those of the including file and of
everything included earlier. It has no public way to tell who passed what, so the actions that led
here are taken from the call stack.
"""

import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from bagbridge.launching.plan import CONFIG, NAME, PUSHED_NAMESPACE, USE_SIM_TIME
from bagbridge.options.common import NAMESPACE
from bagbridge.support.errors import UsageError
from bagbridge.support.text import suggestion
from launch import LaunchDescription

NEVER_INHERITED = {CONFIG.name, NAME.name}


class Call:
    """One inclusion of a launch file, by `ros2 launch` or by another file.

    An argument counts if it is passed to the include. So does one passed further up, such as on
    the command line, unless a file on the way declares it as its own.

    Attributes:
        arguments: Those that are not empty, and the namespace that has been pushed.
        is_top_level: Whether the user has launched this very file.
        warnings: What has been ignored.
    """

    def __init__(self, context: Any, file_name: str, names: Sequence[str]) -> None:
        self._context = context
        self.warnings: list[str] = []
        ancestors, visible = _ancestors(), context.launch_configurations
        includes = [each for each in ancestors if isinstance(each, IncludeLaunchDescription)]
        self.is_top_level = len(includes) == 1 and file_name in (Path(w).name for w in sys.argv)
        values = dict(visible)
        if includes:
            values = {name: visible[name] for name in self._passed_to(includes[0])}
            self._check_names(values, file_name, names)
            inherited, theirs = self._from_above(ancestors[ancestors.index(includes[0]) + 1 :])
            values = inherited | values
            self._warn_of_ignored([n for n in names if n in theirs and n not in values], file_name)
        shared = {name: visible.get(name) for name in (USE_SIM_TIME.name, PUSHED_NAMESPACE)}
        values = {name: values.get(name) for name in names} | shared
        self.arguments: dict[str, str] = {name: value for name, value in values.items() if value}

    def _passed_to(self, include: Any) -> dict[str, Any]:
        return {self._text(name): value for name, value in include.launch_arguments}

    def _text(self, value: Any) -> str:
        return str(perform_substitutions(self._context, normalize_to_list_of_substitutions(value)))

    def _from_above(self, ancestors: Sequence[Any]) -> tuple[dict[str, str], set[str]]:
        """Return what is passed down to us, and the names that the files above declare."""
        inherited: dict[str, str] = {}
        declared: set[str] = set()
        for entity in ancestors:
            if isinstance(entity, IncludeLaunchDescription):
                for name, value in self._passed_to(entity).items():
                    if name not in {*declared, *inherited, *NEVER_INHERITED}:
                        # An earlier include may have overwritten it, but plain text is still here.
                        now = self._context.launch_configurations.get(name, "")
                        inherited[name] = value if isinstance(value, str) else now
            elif isinstance(entity, LaunchDescription | GroupAction):
                children = entity.describe_sub_entities()
                declared.update(c.name for c in children if isinstance(c, DeclareLaunchArgument))
        return inherited, declared

    def _check_names(self, passed: dict[str, str], file_name: str, names: Sequence[str]) -> None:
        """Launch itself ignores an unknown argument. A parent may pass the same ones to all."""
        for name in passed:
            if name not in names:
                if self.is_top_level:
                    raise UsageError(f"There is no argument '{name}'. {suggestion(name, names)}")
                self.warnings.append(f"{file_name} ignores '{name}'. {suggestion(name, names)}")

    def _warn_of_ignored(self, names: Sequence[str], file_name: str) -> None:
        visible = self._context.launch_configurations
        pushed = visible.get(PUSHED_NAMESPACE, "")
        is_pushed = pushed.endswith(visible.get(NAMESPACE.name, "").rstrip("/"))
        applied = {USE_SIM_TIME.name, *NEVER_INHERITED, *[NAMESPACE.name] * is_pushed}
        if ignored := [name for name in names if visible.get(name) and name not in applied]:
            self.warnings.append(
                f"{file_name} does not take the including file's own {', '.join(ignored)}. "
                "If it should, pass that in launch_arguments."
            )


def _ancestors() -> list[Any]:
    """Return the entities that launch is visiting, from the innermost outwards."""
    entities, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "visit_all_entities_and_collect_futures":
            entities.append(frame.f_locals["entity"])
    return entities
