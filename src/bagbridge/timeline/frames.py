"""The tree of frames, with the user's own poses and names laid over it."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from bagbridge.messages.standard import BASE_LINK, Transform
from bagbridge.options import parsers
from bagbridge.options.files import checked_mapping, read_yaml
from bagbridge.support.errors import UsageError
from bagbridge.support.geometry import Quaternion, Vector, quaternion
from bagbridge.support.text import suggestion
from bagbridge.timeline.events import Mount

FRAME_KEYS = ("xyz", "rpy_deg", "parent", "name")


class FrameSetting(NamedTuple):
    """One entry of a frames file. None leaves that part as the log has it."""

    name: str | None
    parent: str | None
    translation: Vector | None
    rotation: Quaternion | None

    def applied_to(self, transform: Transform) -> Transform:
        return Transform(
            transform.child,
            self.translation or transform.translation,
            self.rotation or transform.rotation,
            self.parent or transform.parent,
        )


class FrameTree:
    """Gathers mounts as they are read.

    Attributes:
        names: The user's name for each frame that has one.
        changed: Whether /tf_static has to be sent again. The sender clears it.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._settings = read_frame_settings(path) if path else {}
        self._mounts: dict[str, Transform] = {}
        self._moving: dict[str, str] = {}
        self.names = {frame: each.name for frame, each in self._settings.items() if each.name}
        self.changed = bool(self._settings)

    def knows(self, mount: Mount) -> bool:
        return mount.transform.child in (self._moving if mount.moving else self._mounts)

    def add(self, mount: Mount) -> None:
        transform = mount.transform
        if mount.moving:
            self.changed |= transform.child not in self._moving
            self._moving[transform.child] = transform.parent
        else:
            self.changed |= self._mounts.get(transform.child) != transform
            self._mounts[transform.child] = transform

    def static_transforms(self) -> list[Transform]:
        ours = {name: frame for frame, name in self.names.items()}
        transforms = dict(self._mounts)
        for frame, setting in self._settings.items():
            if frame in transforms or setting.parent:
                applied = setting.applied_to(transforms.get(frame, Transform(frame)))
                transforms[frame] = applied._replace(
                    parent=ours.get(applied.parent, applied.parent)
                )
        # A frame has one parent: what would hold a moving frame holds that one's parent instead.
        moved = (t._replace(child=self._moving.get(t.child, t.child)) for t in transforms.values())
        return [transform for transform in moved if transform.child != transform.parent]

    def root(self) -> str:
        """Return the frame at the top, which is the one for a viewer to hold still."""
        parents = {each.child: each.parent for each in self.static_transforms()} | self._moving
        frame = BASE_LINK
        while frame in parents:
            frame = parents.pop(frame)
        return self.names.get(frame, frame)

    def unused_setting(self) -> str | None:
        """Describe an entry of the frames file that has matched no frame so far."""
        tops = {BASE_LINK, *self._moving.values(), *(t.parent for t in self._mounts.values())}
        known = {*tops, *self._mounts, *self._moving}
        for frame, setting in self._settings.items():
            if frame not in known and not setting.parent:
                return self._no_such(frame, known)
        known.update(self._settings, self.names.values())
        for frame, setting in self._settings.items():
            # Any frame may hold the whole tree, but an unknown one below it would hang loose.
            if setting.parent and setting.parent not in known and frame not in tops:
                return self._no_such(setting.parent, known)
        return None

    def _no_such(self, frame: str, known: set[str]) -> str:
        return f"{self._path}: there is no frame '{frame}'. {suggestion(frame, sorted(known))}"


def read_frame_settings(path: Path) -> dict[str, FrameSetting]:
    entries = read_yaml(path)
    if not isinstance(entries, dict) or not entries:
        raise UsageError(f"{path}: expected an entry for each frame, such as 'velodyne:'.")
    settings = {
        _frame_name(frame, str(path)): _setting(entry, f"{path}: {frame}")
        for frame, entry in entries.items()
    }
    for frame in settings:
        ancestor: str | None = frame
        for _ in settings:
            ancestor = settings[ancestor].parent if ancestor in settings else None
            if ancestor == frame:
                raise UsageError(f"{path}: '{frame}' is its own ancestor. Change a 'parent'.")
    return settings


def _setting(entry: object, where: str) -> FrameSetting:
    keys = checked_mapping(entry, FRAME_KEYS, where)
    name, parent = (_frame_name(keys[k], where) if k in keys else None for k in ("name", "parent"))
    xyz, rpy = (_triple(keys[k], f"{where}: {k}") if k in keys else None for k in FRAME_KEYS[:2])
    return FrameSetting(name, parent, xyz, quaternion(*map(math.radians, rpy)) if rpy else None)


def _frame_name(value: object, where: str) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w/.-]*", value, re.ASCII):
        raise UsageError(f"{where}: {value!r} is no frame name. Use letters, digits and '_'.")
    return value


def _triple(value: Any, where: str) -> Vector:
    try:
        x, y, z = map(parsers.number(), value if isinstance(value, list) else ())
    except ValueError:
        raise UsageError(f"{where}: expected three numbers, such as [1.2, 0, 0.5].") from None
    return x, y, z
