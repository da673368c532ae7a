"""The one stage that all clouds pass through, between the timeline and the encoders."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from bagbridge.clouds.cloud import Cloud, is_cloud, read_cloud
from bagbridge.clouds.derived import DerivedTopics
from bagbridge.clouds.filters import Filters, Mask
from bagbridge.clouds.maps import MapBuilder
from bagbridge.clouds.options import CLOUD_TOPICS
from bagbridge.clouds.poses import PoseBuffer, carries_poses
from bagbridge.clouds.reckoning import carries_motion
from bagbridge.clouds.scan import Scan
from bagbridge.clouds.settings import CloudSettings
from bagbridge.clouds.trajectory import Poses
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import Cdr
from bagbridge.options.common import NAMESPACE
from bagbridge.support.errors import DamageError, UsageError
from bagbridge.support.report import Report
from bagbridge.support.text import suggestion
from bagbridge.support.units import END_OF_ROS_TIME, SECOND
from bagbridge.timeline.merge import StampedEvent
from bagbridge.timeline.topics import TopicFilter

POSE_HISTORY = 15 * SECOND
MAX_HEARD = 10_000
MAX_MOUNT_CHANGE = 0.01  # in metres or radians
MAP_PAUSE = SECOND  # a map is whole when no piece has come for this long
SPARE_NAMESPACE = "/bagbridge"
LEFT_OUT = "points left out by the filters"


class CloudStage:
    """Is fed stamped events in order, and gives them back with the clouds filtered and added to.

    Filters run when an event is encoded, so they follow a change at once. A derived message keeps
    its scan's stamp, and has the bag time at which it could first be made, as on a robot.

    Attributes:
        poses: What is known of the frames. A caller may add to it between events.
        taken_names: The inputs' topics, as far as they are known ahead. No derived one gets these.
    """

    def __init__(self, settings: CloudSettings, topics: TopicFilter) -> None:
        """If the settings say `needs_poses`, also feed the events that are left out, marked."""
        self.poses = PoseBuffer(POSE_HISTORY)
        self.taken_names: set[str] = set()
        self._settings, self._topics = settings, topics
        self._derived = DerivedTopics(settings, self.poses) if settings.adds_topics else None
        self._maps: dict[Topic, MapBuilder] = {}
        self._held: list[StampedEvent] = []  # those after a map's latest piece, if it is joined
        self._piece_ns: int | None = None
        self._now_ns = 0
        self._heard: deque[tuple[Topic, bytes]] = deque(maxlen=MAX_HEARD)
        self._heard_static: deque[tuple[Topic, bytes]] = deque(maxlen=MAX_HEARD)
        self._is_selected: dict[Topic, bool] = {}
        self._has_scans = self._has_points = self._has_kept_points = False
        self._has_box_pose: bool | None = None
        self._first_box_poses: dict[str, Poses] = {}

    def applied(self, events: Iterator[StampedEvent]) -> Iterator[StampedEvent]:
        """Pass all of a log's events through. With no option set, this costs nothing."""
        is_idle = not (self._settings.has_work or self._settings.is_changeable)
        return events if is_idle else self._pumped(events)

    def feed(self, stamped: StampedEvent) -> list[StampedEvent]:
        """Take the next event, and return those that are now due."""
        self._now_ns = stamped.time_ns
        due = self._whole_maps() if self._is_map_whole() else []
        try:
            if self._selects(stamped):
                events, scans = self._cloud(stamped)
            else:
                events, scans = [self._with_motion_noted(stamped)], []
        except DamageError as error:
            stamped.report.lose(stamped.event.offset, stamped.event.size, str(error))
            return due
        if self._settings.needs_poses:
            events = [each for each in events if not each.is_left_out]
        events += self._derived_events(scans)
        if self._piece_ns is None:
            return due + events
        if stamped.topic in self._maps:
            due, self._held = due + self._held, []
        self._held += events
        return due

    def hear(self, topic: Topic, data: bytes) -> None:
        """Take another node's /tf or /tf_static, from any thread. It overrules the sensor's."""
        (self._heard_static if topic.latch is Latch.LAST else self._heard).append((topic, data))

    def poll(self) -> list[StampedEvent]:
        """Take in what has been heard, and return the events that were waiting for it."""
        for heard in (self._heard_static, self._heard):
            while heard:
                with suppress(DamageError):
                    self.poses.add(*heard.popleft(), overrules=True)
        return self._derived_events([])

    def flush(self) -> list[StampedEvent]:
        """Return what is still held, at the end of a log."""
        return self._whole_maps() + self._derived_events([], is_last=True)

    def notices(self) -> Iterator[str]:
        """Tell of the options that have done nothing."""
        settings, clouds = self._settings, [t for t in self._is_selected if is_cloud(t.msgtype)]
        if not settings.has_work:
            if settings.options[CLOUD_TOPICS] and not settings.is_changeable:
                yield "--cloud-topics does nothing without a filter or a further cloud topic."
        elif not any(self._is_selected.values()):
            names = ", ".join(sorted(topic.name for topic in clouds))
            problem = f"--cloud-topics matches none of {names}" if clouds else "There are no clouds"
            yield f"{problem}, so the options for clouds do nothing."
        else:
            yield from self._idle_notices()

    def _idle_notices(self) -> Iterator[str]:
        settings = self._settings
        if settings.box_frame and not (settings.filters.has_box or settings.is_changeable):
            yield "--box-frame does nothing without --crop-box or --mask-box."
        if settings.joins_maps and not self._maps:
            yield "--single-map does nothing, since there is no latched map."
        if self._has_points and not self._has_kept_points:
            yield "The filters leave no point. They work in metres, in each cloud's own frame."
        if self._derived and not self._has_scans:
            yield "Only scans are merged, de-skewed or made into a LaserScan, and there are none."
        yield from self._derived.idle_notices() if self._derived else ()

    def _pumped(self, events: Iterable[StampedEvent]) -> Iterator[StampedEvent]:
        for stamped in events:
            yield from self.feed(stamped)
        yield from self.flush()
        if self._has_box_pose is False:
            frame, known = self._settings.box_frame, sorted(self.poses.frames())
            cure = suggestion(frame, known) if known else "Give the lidar a parent with --frames."
            raise UsageError(f"No transform leads from the clouds to box_frame '{frame}'. {cure}")

    def _selects(self, stamped: StampedEvent) -> bool:
        topic = stamped.topic
        if topic not in self._is_selected:
            names = topic.name, stamped.event.topic.name
            self._is_selected[topic] = is_cloud(topic.msgtype) and self._settings.selects(*names)
        return self._is_selected[topic]

    def _with_motion_noted(self, stamped: StampedEvent) -> StampedEvent:
        deskewer, topic = self._derived and self._derived.deskewer, stamped.topic
        if self._settings.needs_poses and carries_poses(topic):
            data, stamped = _encoded(stamped)
            self.poses.add(topic, data)
        elif deskewer and carries_motion(topic):
            data, stamped = _encoded(stamped)
            deskewer.reckoner.add(topic, data)
        return stamped

    def _cloud(self, stamped: StampedEvent) -> tuple[list[StampedEvent], list[Scan]]:
        settings, topic = self._settings, stamped.topic
        if topic.latch is Latch.ALL:
            return self._piece(stamped), []
        is_scan = bool(self._derived) and settings.is_scan(topic)
        box_pose, scans = None, []
        if is_scan or settings.box_frame:
            data, stamped = _encoded(stamped)
            cloud = read_cloud(data, topic.msgtype)
            if not _has_coordinates(stamped, cloud):
                return [stamped], []
            box_pose = self._box_pose(stamped, cloud)
            if box_pose and not box_pose.known[0]:
                return [], []
            scans = [self._scan(stamped, cloud, box_pose)] if is_scan else []
        if not (settings.filters.are_on or settings.is_changeable):
            return [stamped], scans
        return [_with_encode(stamped, partial(self._filtered, stamped, box_pose))], scans

    def _scan(self, stamped: StampedEvent, cloud: Cloud, box_pose: Poses | None) -> Scan:
        self._has_scans, cloud = True, cloud.valid()
        times = cloud.times()
        if times and times.doubt:
            stamped.report.warn(f"{stamped.topic.name}: {times.doubt}")
        name = stamped.topic.name.removeprefix(self._settings.options[NAMESPACE])
        seconds = times.seconds if times else None
        return Scan(name, cloud, seconds, partial(_passing, cloud, box_pose), stamped)

    def _filtered(self, stamped: StampedEvent, box_pose: Poses | None, stamp: Stamp) -> Cdr:
        data, filters = stamped.event.encode(stamp), self._settings.filters
        if not filters.are_on:
            return data
        cloud = read_cloud(data, stamped.topic.msgtype)
        if not _has_coordinates(stamped, cloud):
            return data
        kept = filters.applied(cloud, box_pose)
        self._count(stamped, cloud, kept)
        return kept.encode(Stamp(cloud.stamp_ns))

    def _count(self, stamped: StampedEvent, cloud: Cloud, kept: Cloud) -> None:
        stamped.report.count(LEFT_OUT, len(cloud.points) - len(kept.points))
        if len(kept.points):
            self._has_kept_points = True
        elif len(cloud.points):
            self._has_points = True

    def _box_pose(self, stamped: StampedEvent, cloud: Cloud) -> Poses | None:
        """Return the cloud's pose in the boxes' frame, if they have one. It may be unknown."""
        frame = self._settings.box_frame
        if not frame:
            return None
        pose = self.poses.latest(cloud.frame, stamped.stamp.frame(frame))
        if pose and self._settings.filters.has_box:
            self._warn_if_moving(stamped.report, cloud.frame, pose)
        if pose or not self._settings.filters.has_box:
            self._has_box_pose = True
            return pose
        self._has_box_pose = bool(self._has_box_pose)
        stamped.report.count("clouds left out for lack of a pose in --box-frame")
        stamped.report.warn(
            f"{stamped.topic.name} is left out while no transform leads from '{cloud.frame}' to "
            f"box_frame '{frame}'. Check the name, or give the lidar's pose with --frames."
        )
        return Poses.identity(known=False)

    def _warn_if_moving(self, report: Report, frame: str, box_pose: Poses) -> None:
        first = self._first_box_poses.setdefault(frame, box_pose)
        if np.abs(box_pose.matrices() - first.matrices()).max() > MAX_MOUNT_CHANGE:
            report.warn(
                f"'{frame}' moves in box_frame '{self._settings.box_frame}'. Each scan is tested "
                "at the latest pose, so the edges of the boxes are off by its motion in a scan."
            )

    def _piece(self, stamped: StampedEvent) -> list[StampedEvent]:
        settings, topic = self._settings, stamped.topic
        if topic not in self._maps:
            has_work = settings.filters.are_on or settings.joins_maps
            if stamped.is_left_out or not has_work:
                return [stamped]
            self._maps[topic] = MapBuilder(settings.filters, joins=settings.joins_maps)
        cloud = read_cloud(_encoded(stamped)[0], topic.msgtype)
        box_pose = self._box_pose(stamped, cloud)
        if box_pose and not box_pose.known[0]:
            return []
        self._count(stamped, cloud, self._maps[topic].add(stamped, cloud, box_pose))
        self._piece_ns = stamped.time_ns if settings.joins_maps else None
        return list(self._maps[topic].take(is_last=False))

    def _is_map_whole(self) -> bool:
        return self._piece_ns is not None and self._now_ns - self._piece_ns > MAP_PAUSE

    def _whole_maps(self) -> list[StampedEvent]:
        """Return the maps, at the time of the last piece, and the events that waited for them."""
        time_ns = self._now_ns if self._piece_ns is None else self._piece_ns
        maps = [each for builder in self._maps.values() for each in builder.take(is_last=True)]
        held, self._held, self._piece_ns = self._held, [], None
        return [each._replace(time_ns=time_ns) for each in maps] + held

    def _derived_events(self, scans: list[Scan], *, is_last: bool = False) -> list[StampedEvent]:
        ready = self._derived.advance(scans, self._now_ns, is_last=is_last) if self._derived else ()
        return [
            StampedEvent(topic, self._now_ns, Stamp(event.time_ns), event, scan.source.report)
            for scan, event in ready
            if (topic := self._topics.output(self._untaken(event.topic, scan.source.report)))
        ]

    def _untaken(self, topic: Topic, report: Report) -> Topic:
        name = topic.name
        while name in self.taken_names:
            name = SPARE_NAMESPACE + name
        if name != topic.name:
            report.warn(f"The input has {topic.name} already, so the new one is {name}.")
        return topic._replace(name=name)


def _encoded(stamped: StampedEvent) -> tuple[Cdr, StampedEvent]:
    """Encode an event now. Also return one that will not do that work again."""
    if not 0 <= stamped.stamp.ns < END_OF_ROS_TIME:
        raise DamageError("a time lies outside 1970 to 2038, which is all that ROS holds")
    encode = stamped.event.encode
    data = encode(stamped.stamp)
    again = _with_encode(stamped, lambda stamp: data if stamp == stamped.stamp else encode(stamp))
    return data, again


def _with_encode(stamped: StampedEvent, encode: Callable[[Stamp], Cdr]) -> StampedEvent:
    return stamped._replace(event=stamped.event._replace(encode=encode))


def _has_coordinates(stamped: StampedEvent, cloud: Cloud) -> bool:
    if len(cloud.points) and not cloud.has_xyz:
        stamped.report.warn(f"{stamped.topic.name} has no x, y and z, so it is left as it is.")
        return False
    return True


def _passing(cloud: Cloud, box_pose: Poses | None, filters: Filters) -> Mask:
    if not filters.are_on:
        return np.ones(len(cloud.points), np.bool_)
    return filters.mask(cloud.xyz(), box_pose)
