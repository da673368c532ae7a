"""Reads the start of a log, to settle what the format leaves open before any message is given."""

import math
from statistics import median_low
from typing import NamedTuple

from bagbridge.formats.file import InputFile
from bagbridge.formats.koblenz import ACCELERATION_UNIT, GPS_UNIT, QUATERNION_ORDER, gps, layouts
from bagbridge.formats.koblenz.batches import Batch, Batches
from bagbridge.formats.velodyne.mapping import Sensor, VelodyneMapper
from bagbridge.formats.velodyne.timing import TurnClock
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND, STANDARD_GRAVITY
from bagbridge.timeline.clock import Clocks, HostClock
from bagbridge.timeline.events import DateReference

FIXES_WANTED = 9
POSES_WANTED = 900
MAX_WAIT_FOR_CALIBRATION = 30 * SECOND
MAX_WAIT_FOR_FIXES = 300 * SECOND  # a receiver's cold start
MAX_TILT = 0.15  # of a quaternion's x and y in an upright car: about 17 degrees


class Conventions(NamedTuple):
    """How this log is to be read, in the words of the options."""

    quaternion_order: str
    acceleration_unit: str
    gps_unit: str


def log_clock() -> HostClock:
    """Every sensor has this clock's stamps, so the lidar follows it as a driver's would."""
    return HostClock(Report(), "host", is_live=True)


def lidar_mapper(
    options: Options, report: Report, host: HostClock, sensor: Sensor | None = None
) -> VelodyneMapper:
    clock = TurnClock(host.sensor("velodyne"), prefers_arrival=True)
    return VelodyneMapper(options, report, clock, sensor)


class Survey:
    """Reads on until it has enough of everything, or has waited long enough.

    Attributes:
        report: Its warnings and findings.
        conventions: The user's where given, and else those that fit the data.
        reference: The date by GPS, if there was a fix.
        host: The offset of the Velodyne's clock.
        sensor: The Velodyne's model and calibration, if it sent anything.
    """

    def __init__(self, file: InputFile, options: Options) -> None:
        self.report = report = Report()
        self._fixes: list[tuple[layouts.Gps, int]] = []  # each with UTC minus log time
        self._poses: list[tuple[float, ...]] = []
        self.host = log_clock()
        self.sensor = self._read(file, options)
        offsets_ns = [offset_ns for _, offset_ns in self._fixes]
        self.reference = (
            DateReference(0, median_low(offsets_ns), "GPS time") if offsets_ns else None
        )
        guesses = {
            QUATERNION_ORDER: self._quaternion_order,
            ACCELERATION_UNIT: self._acceleration_unit,
            GPS_UNIT: self._gps_unit,
        }
        chosen = {option.name: options[option] for option in guesses}
        for option, guess in guesses.items():
            value, basis = guess() if options[option] == "auto" else (options[option], "given")
            chosen[option.name], report.details[option.name] = value, f"{value} ({basis})"
        self.conventions = Conventions(**chosen)

    def _read(self, file: InputFile, options: Options) -> Sensor | None:
        unheard = Report()  # the pass that follows reports the same damage
        scout = lidar_mapper(options, unheard, self.host)
        first_ns = None
        for batch in Batches(file, unheard, Clocks(unheard)):
            first_ns = int(batch.times_ns[0]) if first_ns is None else first_ns
            waited_ns = int(batch.times_ns[-1]) - first_ns
            self._collect(batch)
            is_learning = scout.is_learning or not self.host.is_settled
            wants_packets = is_learning and waited_ns < MAX_WAIT_FOR_CALIBRATION
            if scout.is_learning or wants_packets:
                scout.feed(*batch.packets())
            wants_fixes = len(self._fixes) < FIXES_WANTED and waited_ns < MAX_WAIT_FOR_FIXES
            if not (wants_packets or wants_fixes):
                break
        scout.flush()
        return scout.sensor

    def _collect(self, batch: Batch) -> None:
        for record in batch.records():
            if record.type == layouts.GPS_TYPE and len(self._fixes) < FIXES_WANTED:
                fix = gps.read_gps(record.payload)
                if gps.has_fix(fix) and (unix_ns := gps.utc_ns(fix)) is not None:
                    self._fixes.append((fix, unix_ns - record.time_ns))
            elif record.type == layouts.POSE_TYPE and len(self._poses) < POSES_WANTED:
                pose = layouts.POSE.unpack(record.payload)
                if math.isfinite(sum(pose)) and any(pose):
                    self._poses.append(pose)

    def _quaternion_order(self) -> tuple[str, str]:
        """An upright car turns about z alone, so x and y stay small.

        Upside down, w and z stay small instead, which can pass for the other order.
        """
        if self._poses:
            first, second, third = (median_low(abs(p[i]) for p in self._poses) for i in range(3))
            *level, up = (median_low(pose[i] for pose in self._poses) for i in (4, 5, 6))
            has_gravity = math.hypot(*level, up) > 0.5
            if second > MAX_TILT or (has_gravity and up < math.hypot(*level)):
                self.report.warn(
                    "The IMU is not upright, so the order of its quaternions cannot be told. They "
                    "are read as w, x, y, z. If that is wrong, give --quaternion-order xyzw."
                )
                return "wxyz", "assumed"
            if (first > MAX_TILT) != (third > MAX_TILT):
                return "wxyz" if first > third else "xyzw", "detected"
            self.report.warn(
                "The IMU's quaternions fit either order, and are read as w, x, y, z. "
                "If the car rolls where it should turn, give --quaternion-order xyzw."
            )
        return "wxyz", "assumed"

    def _acceleration_unit(self) -> tuple[str, str]:
        """Gravity outweighs whatever a car does."""
        if self._poses:
            length = median_low(math.hypot(*pose[4:]) for pose in self._poses)
            for unit, gravity in (("m/s2", STANDARD_GRAVITY), ("g", 1)):
                if abs(length / gravity - 1) < 0.2:
                    return unit, "detected"
            self.report.warn(
                "The IMU's acceleration shows no gravity, so its unit is unknown and it is kept as "
                "it is. If it is in g, give --acceleration-unit g."
            )
        return "m/s2", "assumed"

    def _gps_unit(self) -> tuple[str, str]:
        if not self._fixes:
            return "auto", "decided for each fix"
        off_earth = sum(gps.position(fix, "degrees") is None for fix, _ in self._fixes)
        return "ddmm" if 2 * off_earth > len(self._fixes) else "degrees", "detected"
