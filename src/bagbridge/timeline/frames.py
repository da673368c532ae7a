"""The TF tree of a log or a sensor, with the user's own poses and names laid over it."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from bagbridge.messages.standard import BASE_LINK, Transform
from bagbridge.support.errors import UsageError
from bagbridge.support.geometry import quaternion
from bagbridge.support.text import likely_meant, suggestion
from bagbridge.timeline.events import Mount
from bagbridge.timeline.frames_file import FrameSetting, read_frame_settings

# The frames that frame_id can name, by rank: those of lidars, of video, and of a LAS map.
SENSOR_FRAME = re.compile(r"(livox_frame|velodyne|ibeo_scanner|lxf_camera|map$)(_\w+)?")
MAP = "map"
SENSOR_RANKS = {"lxf_camera": 1, "map": 2}


class FrameTree:
    """Gathers mounts as they are read, and raises UsageError as soon as a setting cannot fit.

    Attributes:
        names: The frame id in the messages, for each frame where that is not our own name.
        changed: Whether /tf_static has to be sent again. The sender clears it.
    """

    def __init__(self, path: Path | None, frame_id: str | None = None, prefix: str = "") -> None:
        """`prefix` goes before the sensor's frames, and up to its last slash before all frames."""
        self._path, self._frame_id = path, frame_id
        self._robot_prefix = prefix[: prefix.rfind("/") + 1]
        self._sensor_prefix = prefix.removeprefix(self._robot_prefix)
        self._entries = read_frame_settings(path) if path else {}
        self._settings: dict[str, FrameSetting] = {}  # the entries, by our own frame names
        self._mounts: dict[str, Transform] = {}
        self._moving: dict[str, str] = {}
        self._lone: dict[str, None] = {}  # a bag's frames that no transform names, in order
        self.names: dict[str, str] = {}
        self.changed = bool(self._entries)
        self._apply_settings()

    def knows(self, mount: Mount) -> bool:
        return mount.transform.child in (self._moving if mount.moving else self._mounts)

    def add(self, mount: Mount) -> None:
        """Take an edge. One from a frame to itself only declares that frame."""
        transform, is_new = mount.transform, not self.knows(mount)
        if transform.child == transform.parent:
            self._lone[transform.child] = None
        elif mount.moving:
            self.changed |= is_new
            self._moving[transform.child] = transform.parent
        else:
            self.changed |= self._mounts.get(transform.child) != transform
            self._mounts[transform.child] = transform
        if is_new and (self._entries or self._frame_id or self._robot_prefix + self._sensor_prefix):
            self._apply_settings()

    def static_transforms(self) -> list[Transform]:
        return [t for t in self._static_edges() if self._name(t.child) != self._name(t.parent)]

    def root(self) -> str:
        """Return the frame at the top, which is the one for a viewer to hold still."""
        parents = self._parents()
        # A map is a tree of its own until a localiser joins it to the robot's.
        frame = MAP if MAP in self._own_frames() else BASE_LINK
        if frame not in (*parents, *parents.values(), *self._lone):  # as in many a bag
            frame = next(iter([*parents, *self._lone]), frame)
        while frame in parents:
            frame = parents.pop(frame)
        return self._name(frame)

    def refuse_misspellings_of(self, frames: Iterable[str]) -> None:
        """Check the entries against frames that the source has, or is going to have."""
        unset = [frame for frame in frames if frame not in self._settings]
        spellings = [*unset, *map(self._name, unset)]
        known, parents = self._own_frames(), [each.parent for each in self._settings.values()]
        for frame in self._settings.keys() - known - {*parents}:
            if meant := likely_meant(frame, spellings):
                raise UsageError(f"{self._no_frame(frame)} Did you mean '{meant}'?")
        for parent in {*filter(None, parents)} - known - self._settings.keys():
            if meant := likely_meant(parent, [*spellings, *self._settings, *self.names.values()]):
                raise UsageError(f"{self._no_frame(parent)} Did you mean '{meant}'?")

    def unused_setting(self) -> str | None:
        """Describe an entry of the frames file that cannot be applied to the frames so far."""
        own = self._own_frames()
        for frame, setting in self._settings.items():
            if frame not in own and not setting.parent:
                return f"{self._no_frame(frame)} {self._suggestion(frame, own)}"
        known = own | self._settings.keys()
        tops = {BASE_LINK} | (own - self._mounts.keys() - self._moving.keys())
        tops |= {mount.parent for mount in self._mounts.values()}
        for frame, (_, parent, _, _) in self._settings.items():
            # Any frame may hold the whole tree, but an unknown one below it would hang loose.
            if parent and parent not in known and frame not in tops:
                return f"{self._no_frame(parent)} {self._suggestion(parent, known)}"
        return None

    def hints(self) -> list[str]:
        """Return the doubts that the frames file raises by itself."""
        return [
            f"{self._path}: {frame}: rpy_deg looks like radians. It is taken as degrees; if they "
            f"are radians, write [{', '.join(f'{math.degrees(a):.4g}' for a in entry.rpy_deg)}]."
            for frame, entry in self._entries.items()
            if entry.rpy_deg and entry.looks_like_radians
        ]

    def warnings(self) -> list[str]:
        """Return the doubts about the settings, once the source's frames are known."""
        own, parents, lines = self._own_frames(), self._parents(), []
        for frame, setting in self._settings.items():
            if frame not in own and setting.parent and frame not in parents.values():
                lines.append(
                    f"{self._no_frame(frame)} It was added, with no data in it. "
                    f"{self._suggestion(frame, own)}"
                )
            has_pose = setting.xyz or setting.rpy_deg
            has_parent = frame in self._mounts or (frame == BASE_LINK and MAP in own)
            if frame in own and has_pose and not (has_parent or setting.parent):
                lines.append(f"{self._path}: {frame}: its pose is ignored. Give its 'parent'.")
        sensors = self._sensor_frames()
        if self._frame_id and not sensors:
            lines.append(
                "frame_id is ignored: there is no sensor's frame. Name frames with frames."
            )
        elif self._frame_id and [self._name(each) for each in sensors] != [
            self._in_robot(self._frame_id)
        ]:
            names = ", ".join(map(self._name, sensors))
            lines.append(f"With frame_id, the sensors' frames are {names}. Name each with frames.")
        return lines

    def _name(self, frame: str) -> str:
        return self.names.get(frame, frame)

    def _in_robot(self, name: str) -> str:
        return self._robot_prefix + name.removeprefix(self._robot_prefix)

    def _own_frames(self) -> set[str]:
        parents = (mount.parent for mount in self._mounts.values())
        moving = *self._moving, *self._moving.values()
        return {BASE_LINK, *self._mounts, *parents, *moving, *self._lone}

    def _sensor_frames(self) -> list[str]:
        frames = dict.fromkeys([*self._mounts, *(each.parent for each in self._mounts.values())])
        found = [frame for frame in frames if SENSOR_FRAME.fullmatch(frame)]
        return sorted(found, key=lambda frame: SENSOR_RANKS.get(frame, 0))

    def _static_edges(self) -> list[Transform]:
        transforms = dict(self._mounts)
        placed = self._settings.get(BASE_LINK, FrameSetting())
        if (placed.xyz or placed.rpy_deg) and MAP in self._own_frames():
            transforms.setdefault(BASE_LINK, Transform(BASE_LINK, parent=MAP))
        for frame, (_, parent, xyz, rpy_deg) in self._settings.items():
            if frame in transforms or parent:
                own = transforms.get(frame, Transform(frame))
                rotation = quaternion(*map(math.radians, rpy_deg)) if rpy_deg else own.rotation
                transforms[frame] = Transform(
                    frame, xyz or own.translation, rotation, parent or own.parent
                )
        # A frame has one parent: what would hold a moving frame holds that one's parent instead.
        moved = (t._replace(child=self._moving.get(t.child, t.child)) for t in transforms.values())
        return [transform for transform in moved if transform.child != transform.parent]

    def _parents(self) -> dict[str, str]:
        return {each.child: each.parent for each in self._static_edges()} | self._moving

    def _apply_settings(self) -> None:
        prefixed = {
            frame: self._sensor_prefix + frame
            for frame in (*self._mounts, *self._moving)
            if frame != BASE_LINK
        }
        names = {frame: frame for frame in self._own_frames()} | prefixed | self._frame_ids()
        self._settings = self._by_own_names(names)
        for frame, setting in self._settings.items():
            names[frame] = setting.name or names.get(frame, frame)
        names = {parent: parent for parent in self._parents().values()} | names
        # Stamps share this mapping, and other threads may be reading it.
        self.names.update({frame: self._in_robot(name) for frame, name in names.items()})
        self.refuse_misspellings_of(sorted(self._own_frames()))
        self._refuse_loops()
        self._refuse_shared_names()

    def _frame_ids(self) -> dict[str, str]:
        """Several sensors of one kind keep their suffixes."""
        if not self._frame_id:
            return {}
        found = [m for frame in self._sensor_frames() if (m := SENSOR_FRAME.fullmatch(frame))]
        names = {m[0]: self._frame_id + (m[2] or "") for m in found if m[1] == found[0][1]}
        if found and found[0][1] == "ibeo_scanner":  # even a single one has a number
            names[found[0][0]] = self._frame_id
        return names

    def _by_own_names(self, names: dict[str, str]) -> dict[str, FrameSetting]:
        """An entry may call a frame by our name, or by any name that it has in the messages."""
        seen = {self._in_robot(name): frame for frame, name in names.items() if name != frame}
        ours = {self._in_robot(frame): frame for frame in names}
        keys = {key: (seen | ours).get(self._in_robot(key), key) for key in self._entries}
        given = {self._in_robot(e.name): keys[key] for key, e in self._entries.items() if e.name}
        added = {self._in_robot(key): frame for key, frame in keys.items()}
        settings: dict[str, FrameSetting] = {}
        for key, entry in self._entries.items():
            frame = keys[key] if keys[key] in names else given.get(self._in_robot(key), key)
            parent = entry.parent and (added | seen | ours | given).get(
                self._in_robot(entry.parent), entry.parent
            )
            earlier = settings.get(frame, FrameSetting())
            pairs = list(zip(earlier, entry._replace(parent=parent), strict=True))
            if any(one and other and one != other for one, other in pairs):
                raise UsageError(
                    f"{self._path}: '{key}' and another entry are one frame. Keep one."
                )
            settings[frame] = FrameSetting._make(one or other for one, other in pairs)
        return settings

    def _refuse_loops(self) -> None:
        parents = self._parents()
        parents |= {frame: frame for frame, each in self._settings.items() if each.parent == frame}
        for frame in self._settings:
            chain = [frame]
            while chain[-1] in parents and len(chain) == len(set(chain)):
                chain.append(parents[chain[-1]])
            if len(chain) > len(set(chain)):
                loop = " -> ".join(chain[chain.index(chain[-1]) :])
                raise UsageError(
                    f"{self._path}: '{chain[-1]}' is its own ancestor ({loop}). Change a 'parent'."
                )

    def _refuse_shared_names(self) -> None:
        edges = self._static_edges()
        # frame_id may label a sensor's data as base_link, where the two frames coincide.
        coinciding = {
            frozenset((each.child, each.parent))
            for each in edges
            if each == Transform(each.child, parent=each.parent)
            and self._name(each.child) == self._in_robot(self._frame_id or "")
        }
        holders: dict[str, str] = {}
        for frame in sorted(self._own_frames().union(*((t.child, t.parent) for t in edges))):
            other = holders.setdefault(self._name(frame), frame)
            if other != frame and {frame, other} not in coinciding:
                raise UsageError(
                    f"{self._path or 'frame_id'}: '{other}' and '{frame}' would both be named "
                    f"'{self._name(frame)}'. Give each frame a name of its own."
                )

    def _no_frame(self, frame: str) -> str:
        return f"{self._path}: there is no frame '{frame}'."

    def _suggestion(self, frame: str, known: Iterable[str]) -> str:
        return suggestion(frame, sorted(map(self._name, known)))
