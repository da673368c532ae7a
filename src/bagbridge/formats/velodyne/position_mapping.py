"""Position packets become /gps/fix, /gps/vel, /gps/time_reference and /velodyne_imu."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from bagbridge.formats.velodyne.position import PositionPacket, Sentence, read_sentence
from bagbridge.messages import standard
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Fix, Transform
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr
from bagbridge.support.geometry import Vector
from bagbridge.support.report import Report
from bagbridge.support.units import END_OF_ROS_TIME, HOUR, SECOND
from bagbridge.timeline.events import DateReference, Event, Item, Mount

GPS_FRAME = "gps"
FIX = Topic("/gps/fix", standard.NAV_SAT_FIX)
VELOCITY = Topic("/gps/vel", standard.TWIST_STAMPED)
TIME_REFERENCE = Topic("/gps/time_reference", standard.TIME_REFERENCE)
IMU = Topic("/velodyne_imu", standard.IMU)

RANGE_ERROR_M = 4.0  # a plain receiver's sigma at a DOP of 1
# By GGA's quality. Dead reckoning, manual input and simulation are no satellite fix.
FIXES = {1: Fix.PLAIN, 2: Fix.SBAS, 3: Fix.PLAIN, 4: Fix.GBAS, 5: Fix.GBAS, 9: Fix.SBAS}
MAX_SENTENCE_AGE = 5 * SECOND // 2  # a sentence follows its second, and is repeated for one more


def ground_velocity(speed: float, course_deg: float) -> Vector | None:
    """Return east, north and up. Receivers that stand still may leave the course out."""
    course = math.radians(course_deg) if speed else 0
    if not math.isfinite(speed + course):
        return None
    return speed * math.sin(course), speed * math.cos(course), 0.0


class PositionMapper:
    """Gives each sentence's messages once, stamped with the moment that the sentence describes.

    Attributes:
        date: UTC by the first fix that has a date.
    """

    def __init__(self, report: Report, suffix: str) -> None:
        self.date: DateReference | None = None
        self._report, self._suffix, self._frame = report, suffix, GPS_FRAME + suffix
        self._sentence = b""
        self._gga_ns: int | None = None
        self._is_mounted = False

    def items(
        self, packet: PositionPacket, time_ns: int, skew_ns: int, offset: int
    ) -> Iterator[Item]:
        """`time_ns` is the log time of the packet's own clock reading."""

        def event(topic: Topic, encode: Callable[[Stamp], Cdr]) -> Event:
            own = topic._replace(name=topic.name + self._suffix)
            return Event(own, time_ns, encode, offset, skew_ns=skew_ns)

        if packet.is_overheated:
            self._report.warn("The Velodyne has shut its lasers down from heat. Let it cool.")
        if packet.imu:
            frame = f"velodyne{self._suffix}"
            yield event(IMU, partial(standard.encode_imu, frame=frame, **packet.imu._asdict()))
        if not packet.sentence or packet.sentence == self._sentence:
            return
        is_fresh, self._sentence = bool(self._sentence), packet.sentence
        if (sentence := read_sentence(packet.sentence)) is None:
            self._report.count("NMEA sentences that are damaged, or neither RMC nor GGA")
            return
        if not self._is_mounted:
            self._is_mounted = True
            self._report.devices.append({"model": "GPS receiver", "frame": self._frame})
            yield Mount(Transform(self._frame))
        age_ns = _age_ns(sentence, packet)
        # The first sentence may be an old one, from a receiver that has since been unplugged.
        if (is_fresh or age_ns is not None) and sentence.quality in FIXES and _has_date(sentence):
            log_ns = time_ns - (age_ns or 0)
            self.date = self.date or DateReference(log_ns, sentence.unix_ns or 0, "GPS time")
        for topic, encode in self._messages(sentence, time_ns):
            yield event(topic, partial(_encode_earlier, encode, age_ns or 0))

    def _messages(
        self, sentence: Sentence, time_ns: int
    ) -> Iterator[tuple[Topic, Callable[[Stamp], Cdr]]]:
        fix, frame = FIXES.get(sentence.quality, Fix.NONE), self._frame
        # Where a receiver sends both kinds, GGA's fix is taken, since it has a height.
        follows_gga = self._gga_ns is not None and time_ns - self._gga_ns < MAX_SENTENCE_AGE
        if sentence.kind == "GGA":
            self._gga_ns = time_ns
        if sentence.kind == "GGA" or not follows_gga:
            sigma = sentence.hdop * RANGE_ERROR_M
            sigmas = (sigma, sigma, 2 * sigma) if fix is not Fix.NONE and sigma > 0 else None
            encode = partial(standard.encode_fix, frame=frame, fix=fix, approximate=True)
            yield FIX, partial(encode, position=sentence.position, sigmas=sigmas)
        if fix is Fix.NONE:
            return
        if linear := ground_velocity(sentence.speed, sentence.course_deg):
            yield VELOCITY, partial(standard.encode_twist, frame=frame, linear=linear)
        if _has_date(sentence):
            encode = partial(standard.encode_time_reference, frame=frame, source="GPS")
            yield TIME_REFERENCE, partial(encode, unix_ns=sentence.unix_ns)


def _has_date(sentence: Sentence) -> bool:
    return sentence.unix_ns is not None and 0 <= sentence.unix_ns < END_OF_ROS_TIME


def _age_ns(sentence: Sentence, packet: PositionPacket) -> int | None:
    """The sensor sets its clock by the receiver. If it has not, the age is unknown."""
    age_ns = HOUR if sentence.day_ns is None else (packet.hour_ns - sentence.day_ns) % HOUR
    return age_ns if age_ns < MAX_SENTENCE_AGE else None


def _encode_earlier(encode: Callable[[Stamp], Cdr], age_ns: int, stamp: Stamp) -> Cdr:
    return encode(stamp._replace(ns=max(stamp.ns - age_ns, 0)))
