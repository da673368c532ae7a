"""What the mappers of the data types share: one decoded message, and the names of its sources."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

from bagbridge.formats.ibeo import BEAM_TILT
from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import FRAMES
from bagbridge.support.errors import DamageError
from bagbridge.support.geometry import quaternion
from bagbridge.support.report import Report
from bagbridge.timeline.events import DateReference, Event, Mount
from bagbridge.timeline.frames_file import read_frame_settings

MAX_SOURCES = 64  # of one kind


class Decoded(NamedTuple):
    """A message with its log time, and the reading of its own clock at that time."""

    frame: Frame
    fields: Fields
    time_ns: int
    reading: int

    def event(self, topic: Topic, encode: Callable[[Stamp], Cdr], threaded: bool = False) -> Event:
        skew_ns = self.reading - self.time_ns if self.reading >= 0 else 0
        offset, size = self.frame.offset, self.frame.size
        return Event(topic, self.time_ns, encode, offset, size, skew_ns, threaded, not threaded)

    def since(self, ntp_time: int) -> int | None:
        """Return how many nanoseconds after this message another time of its clock lies."""
        other = ntp.reading(ntp_time)
        return other - self.reading if min(other, self.reading) >= 0 else None


class Context:
    """The state of one stream.

    Attributes:
        beam_tilts: In radians, by the device that has told its own.
        lux_poses: The mounting position that each LUX has stored, by device.
        wheel_base: In metres, once a vehicle state has told it.
        date: A real date from a GPS receiver, for a stream whose own clock was never set.
    """

    def __init__(self, options: Options, report: Report) -> None:
        self.options = options
        self.report = report
        self.beam_tilts: dict[int, float] = {}
        self.lux_poses: dict[int, Transform] = {}
        settings = read_frame_settings(path) if (path := options[FRAMES]) else {}
        self._moved = [name for name, it in settings.items() if it.parent or it.xyz or it.rpy_deg]
        self.wheel_base: float | None = None
        self.date: DateReference | None = None
        self.has_plain_names = True  # not for the second of two sensors that are merged
        self._sources: dict[str, dict[Hashable, str]] = {}
        self._mounts: dict[str, Mount] = {}

    def suffix(self, kind: str, data_type: int, *ids: int) -> str:
        """Return what sets a source's names apart. The first of each kind has the plain ones."""
        sources = self._sources.setdefault(kind, {})
        suffix = sources.get((data_type, ids))
        if suffix is None:
            if len(sources) >= MAX_SOURCES:
                raise DamageError(f"comes from one of more than {MAX_SOURCES} sources")
            suffix = (
                "_".join([f"_{data_type:04x}", *map(str, ids)])
                if sources or (ids and not self.has_plain_names)
                else ""
            )
            sources[data_type, ids] = suffix
        return suffix

    def scanner_frame(self, data_type: int, device_id: int) -> str:
        name = f"ibeo_scanner_{device_id}"
        return name + self.suffix(name, data_type)

    def is_moved(self, frame: str) -> bool:
        """Say whether the frames file gives a frame another pose. It may use a frame_prefix."""
        return any(name.endswith(frame) for name in self._moved)

    def beam_tilt(self, device_id: int) -> float | None:
        """Return a LUX's tilt in radians, which is 0 for 4 layers, or None if nobody has told."""
        if (given := self.options[BEAM_TILT]) is not None:
            return math.radians(given)
        if device_id not in self.beam_tilts and len(self.lux_poses) == 1:
            return self.beam_tilts.get(0)  # a lone sensor may leave the id of its replies unset
        return self.beam_tilts.get(device_id)

    def mount(self, transform: Transform, moving: bool = False) -> Iterator[Mount]:
        """Yield the mount if it is new or has changed."""
        mount = Mount(transform, moving)
        if self._mounts.get(transform.child) != mount:
            self._mounts[transform.child] = mount
            yield mount

    def pose(self, frame: str, yaw_pitch_roll_xyz: Iterable[float]) -> Transform:
        """Build a mounting pose from radians and metres, any of which may be unknown."""
        values = list(yaw_pitch_roll_xyz)
        if not all(map(math.isfinite, values)):
            self.report.warn(f"The pose of {frame} is partly unknown. Give it with --frames.")
        yaw, pitch, roll, x, y, z = (value if math.isfinite(value) else 0.0 for value in values)
        return Transform(frame, (x, y, z), quaternion(roll, pitch, yaw))
