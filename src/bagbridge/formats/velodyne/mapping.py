"""Velodyne packets become /velodyne_points, whether they come from a file or a socket."""

import struct
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bagbridge.clouds.layouts import CloudEncoder
from bagbridge.formats.velodyne import CALIBRATION, CUT_ANGLE, MODEL, PACKETS, RETURNS, layouts
from bagbridge.formats.velodyne.calibration import Calibration, read_calibration
from bagbridge.formats.velodyne.detection import PACKETS_TO_DETECT, Detection, detect
from bagbridge.formats.velodyne.layouts import FULL_TURN, PACKET, RAW_PACKET, Packets
from bagbridge.formats.velodyne.models import HDL_64E_S2, HDL_64E_S3
from bagbridge.formats.velodyne.per_sensor import unused_keys, value_for
from bagbridge.formats.velodyne.points import NATIVE_POINT, PointDecoder
from bagbridge.formats.velodyne.splitter import ARRIVAL
from bagbridge.formats.velodyne.status import StatusCollector
from bagbridge.formats.velodyne.timing import TurnClock
from bagbridge.formats.velodyne.turns import CUT_AZIMUTH, Turn, TurnCutter
from bagbridge.messages.stamp import CDR_LITTLE_ENDIAN, Stamp
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.support.errors import UsageError
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.clock import SilenceTimer
from bagbridge.timeline.events import Event, Item, Mount

EMPTY_TURNS = "Velodyne turns without any return"
SCAN = "velodyne_msgs/msg/VelodyneScan"
CDR_PACKET = np.dtype([("sec", "<i4"), ("nanosec", "<u4"), ("data", RAW_PACKET), ("pad", "<u2")])
LAST_AZIMUTH = struct.Struct("<1102xH")  # of a packet


class Sensor(NamedTuple):
    """What has been found out about a sensor. `source` says where its calibration comes from."""

    detection: Detection
    calibration: Calibration | None
    source: str
    cut_azimuth: int = CUT_AZIMUTH
    file_warnings: Sequence[str] = ()

    @property
    def is_borrowed(self) -> bool:
        return self.calibration is None and self.detection.model.stand_in is not None


class TurnTime(NamedTuple):
    """A turn's start as a stamp, on the sensor's clock and on the host's, and in the input."""

    stamp_ns: int
    reading: int
    arrival_ns: int
    offset: int


class VelodyneMapper:
    """Turns one sensor's packets into a mount and events. Any batching gives the same ones.

    An HDL-64E's clouds use a borrowed calibration until its own has arrived. A file can do better:
    feed its start to one mapper while that `is_learning`, and give its `sensor` to a second one.

    Attributes:
        sensor: None until enough packets have come.
        latest_turns: Those that were given out last.
    """

    def __init__(
        self,
        options: Options,
        report: Report,
        clock: TurnClock,
        sensor: Sensor | None = None,
        suffix: str = "",
        names: Sequence[str] = (),
    ) -> None:
        """A given `sensor` is final. `suffix` sets the topics and the frame apart from others'.

        `names` are those by which an option may pick out this sensor.
        """
        self.sensor = sensor
        self.latest_turns: list[TurnTime] = []
        self._options, self._report, self._frame = options, report, f"velodyne{suffix}"
        self._model_name = value_for(options[MODEL], names, "auto")
        self._path = path = value_for(options[CALIBRATION], names, None)
        self._file_warnings: list[str] = []
        self._given = (
            read_calibration(path, self._file_warnings.append) if path and not sensor else None
        )
        self._seeks_view_gap = sensor is None and options[CUT_ANGLE] is None
        if not names:
            warn_of_unused_names(options, (), report)
        self._clouds = CloudEncoder(options[LAYOUT], NATIVE_POINT, self._frame)
        self._cloud_topic = self._clouds.topic(f"/velodyne_points{suffix}")
        self._scan_topic = Topic(f"/velodyne_packets{suffix}", SCAN)
        self._device: dict[str, object] = {}
        self._waiting = np.empty(0, PACKET), np.empty(0, ARRIVAL)  # for the model to be known
        self._clock, self._silence = clock, SilenceTimer(is_live=clock.sensor.host.is_live)
        self._cutter: TurnCutter | None = None
        self._status: StatusCollector | None = None

    @property
    def is_learning(self) -> bool:
        """Whether more packets may still change `sensor`."""
        return self.sensor is None or self._status is not None

    def feed(
        self, data: bytes | Packets, arrival_ns: ArrayLike, offsets: ArrayLike = 0
    ) -> list[Item]:
        """Take whole packets, end to end, and return what is now complete.

        `arrival_ns` is when each one came, and `offsets` its place in the input, for losses.
        """
        packets = np.frombuffer(data, PACKET) if isinstance(data, bytes) else data.view(PACKET)
        arrivals = np.zeros(len(packets), ARRIVAL)
        arrivals["time_ns"], arrivals["offset"] = arrival_ns, offsets
        sound = layouts.are_sound(packets)
        if not sound.all():
            for offset in arrivals["offset"][~sound].tolist():
                self._report.lose(offset, PACKET.itemsize, "a Velodyne packet is malformed")
            packets, arrivals = layouts.take(packets, sound), arrivals[sound]
        if not len(packets):
            return []
        self._silence.restart()
        if self._cutter:
            return self._events(self._cutter.add(packets, arrivals)) + self._follow_view()
        held, held_arrivals = self._waiting
        self._waiting = layouts.join([held, packets]), np.append(held_arrivals, arrivals)
        return self._begin() if len(self._waiting[0]) >= PACKETS_TO_DETECT else []

    def angle_to(self, packet: bytes) -> int | None:
        """Return how far the head turns up to the end of a packet, unless a turn ends before."""
        return self._cutter.angle_to(*LAST_AZIMUTH.unpack_from(packet)) if self._cutter else None

    def tick(self, now_ns: int) -> list[Item]:
        """Say that time has passed, on a steady clock. A silent sensor gives its last turn."""
        return self.flush() if self._silence.has_run_out(now_ns) else []

    def flush(self) -> list[Item]:
        """Return the turns that are still open. More packets may follow."""
        items = self._begin() if len(self._waiting[0]) else []
        return items + self._events(self._cutter.flush() if self._cutter else ())

    def _begin(self) -> list[Item]:
        packets, arrivals = self._waiting
        self._waiting = np.empty(0, PACKET), np.empty(0, ARRIVAL)
        sensor = self.sensor or self._identify(packets, arrivals["time_ns"])
        self._adopt(sensor)
        self._report.devices.append(self._device)
        self._note_mode(packets, sensor)
        self._cutter = TurnCutter(sensor.detection, self._report, sensor.cut_azimuth)
        events = self._events(self._cutter.add(packets, arrivals))
        return [Mount(Transform(self._frame)), *events, *self._follow_view()]

    def _follow_view(self) -> list[Item]:
        """Move the cut into the gap of a limited view, so that a cloud is one sweep across it."""
        gap = self._cutter.view_gap if self._cutter and self._seeks_view_gap else None
        if gap is None or self.sensor is None:
            return []
        latest, items = self.latest_turns, self.flush()
        self.latest_turns = latest + self.latest_turns
        self.sensor, self._seeks_view_gap = self.sensor._replace(cut_azimuth=gap), False
        self._cutter = TurnCutter(self.sensor.detection, self._report, gap)
        return items

    def _note_mode(self, packets: Packets, sensor: Sensor) -> None:
        is_dual = layouts.are_dual(packets, sensor.detection.model).any()
        if self._options[RETURNS] != "all" and not is_dual:
            self._report.warn(
                f"{RETURNS.flag} does nothing for {self._frame}, which sends one return. "
                "Choose the return in the sensor's web interface."
            )
        for mode in np.unique(packets["mode"][layouts.have_third_blocks(packets)]).tolist():
            self._report.warn(
                f"The VLS-128's {layouts.THIRD_BLOCKS[mode]} (mode {mode:#04x}) are left out of "
                f"the points. {PACKETS.flag} keeps them."
            )

    def _identify(self, packets: Packets, arrival_ns: NDArray[np.int64]) -> Sensor:
        first = slice(PACKETS_TO_DETECT)
        detection = detect(packets[first], arrival_ns[first], self._model_name)
        model, path, degrees = detection.model, self._path, self._options[CUT_ANGLE]
        cut = CUT_AZIMUTH if degrees is None else round(-100 * degrees) % FULL_TURN
        if self._given and path:
            if len(self._given.lasers) != model.lasers:
                raise UsageError(
                    f"{path}: has {len(self._given.lasers)} lasers, but a {model.name} has "
                    f"{model.lasers}. Give this sensor's own calibration, as ADDRESS=FILE if "
                    "there are several."
                )
            return Sensor(detection, self._given, f"file {path.name}", cut, self._file_warnings)
        if model in (HDL_64E_S2, HDL_64E_S3):
            self._status = StatusCollector()
        return Sensor(
            detection, None, "borrowed" if model.stand_in else "the model's standard", cut
        )

    def _adopt(self, sensor: Sensor) -> None:
        model, has_clock, doubt = sensor.detection
        self.sensor, self._decoder = (
            sensor,
            PointDecoder(model, sensor.calibration, self._options[RETURNS]),
        )
        self._device.update(
            model=model.name, calibration=sensor.source, packet_clock=has_clock, frame=self._frame
        )
        self._report.custom_data[f"{self._frame}_calibration"] = sensor.source
        for each in filter(None, (doubt, *sensor.file_warnings)):
            self._report.warn(each)
        stated_m = sensor.calibration and sensor.calibration.resolution_m
        if stated_m and not np.isclose(stated_m, model.resolution_m):
            self._report.warn(
                f"The calibration gives a distance resolution of {stated_m:g} m, but a "
                f"{model.name} counts in {model.resolution_m:g} m, which is used. Correct the file."
            )
        if sensor.is_borrowed:
            until = " until the unit's own has come in its packets" if self._status else ""
            self._report.warn(
                f"BORROWED CALIBRATION: the points use that of another {model.name}{until}, and "
                "may be off by degrees and decimetres. Give the unit's own with --calibration."
            )

    def _events(self, turns: Iterable[Turn]) -> list[Item]:
        events: list[Item] = []
        turns, self.latest_turns = list(turns), []
        for turn, (time_ns, reading) in zip(turns, self._clock.stamps(turns), strict=True):
            if self.sensor and self._status and (own := self._status.add(turn)):
                self._status = None
                self._adopt(
                    self.sensor._replace(calibration=own, source="the packets' status bytes")
                )
            self.latest_turns.append(TurnTime(time_ns, reading, turn.time_ns, turn.offset))
            encode = partial(self._encode_cloud, self._decoder, turn)
            size = turn.packets.nbytes
            cloud = Event(self._cloud_topic, time_ns, encode, turn.offset, size, reading - time_ns)
            if self._decoder.has_returns(turn):
                events.append(cloud)
            else:
                self._report.count(EMPTY_TURNS)
            if self._options[PACKETS]:
                encode = partial(self._encode_scan, turn)
                events.append(cloud._replace(topic=self._scan_topic, encode=encode))
        return events

    def _encode_cloud(self, decoder: PointDecoder, turn: Turn, stamp: Stamp) -> Cdr:
        points = decoder.decode(turn)
        self._report.count("points without a return", decoder.empty_returns(turn, len(points)))
        return self._clouds.encode_records(stamp, points)

    def _encode_scan(self, turn: Turn, stamp: Stamp) -> Cdr:
        own = slice(None) if turn.pieces is None else turn.pieces <= 0  # each packet goes once
        items = np.zeros(len(turn.after_ns[own]), CDR_PACKET)
        items["sec"], items["nanosec"] = np.divmod(stamp.ns + turn.after_ns[own], SECOND)
        items["data"] = turn.packets.view(RAW_PACKET)[own]
        head = CDR_LITTLE_ENDIAN + stamp.cdr_header(self._frame) + struct.pack("<I", len(items))
        return head + items.tobytes()[:-2]  # CDR pads before an item, never after the last


def warn_of_unused_names(options: Options, names: Sequence[str], report: Report) -> None:
    """Take the names of all sensors in the input."""
    for option, values in ((MODEL, options[MODEL]), (CALIBRATION, options[CALIBRATION])):
        for key in unused_keys(values, names):
            cure = f"There are {', '.join(dict.fromkeys(names))}." if names else "Leave it out."
            report.warn(f"{option.flag} is given for {key}, which is no Velodyne's name. {cure}")
