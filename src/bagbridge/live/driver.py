"""Decodes what a sensor sends, and hands the messages to a sink."""

import time
from functools import partial

from bagbridge.clouds.cloud import is_cloud
from bagbridge.clouds.options import is_derived
from bagbridge.clouds.settings import CloudSettings
from bagbridge.clouds.stage import CloudStage
from bagbridge.live.health import Health
from bagbridge.live.options import FRAME_PREFIX, RECORD, TIME_OFFSET
from bagbridge.live.recording import Recording
from bagbridge.live.sensor import Sensor
from bagbridge.messages.sink import Sink
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK, Level, encode_diagnostics
from bagbridge.messages.topic import DIAGNOSTICS
from bagbridge.options import Options
from bagbridge.options.common import FRAME_ID, FRAMES
from bagbridge.timeline.events import Event, Item, Mount
from bagbridge.timeline.frames import FrameTree
from bagbridge.timeline.merge import StampedEvent, static_event
from bagbridge.timeline.topics import TopicFilter

IDLE_S = 0.1
MATCHING_POLL_S = 0.005
DIAGNOSTICS_EVERY_S = 1.0
FRAMES_KNOWN_AFTER_S = 2.0  # of data
USUAL_FRAMES = {
    "ibeo": ("odom", "ibeo_scanner_0"),
    "livox": ("livox_frame",),
    "velodyne": ("velodyne",),
}


def frame_tree(kind: str, options: Options) -> FrameTree:
    """Refuse what can be known to be wrong before the sensor has sent anything."""
    tree = FrameTree(options[FRAMES], options[FRAME_ID], options[FRAME_PREFIX])
    tree.refuse_misspellings_of([BASE_LINK, *USUAL_FRAMES[kind]])
    return tree


class Driver:
    """`run` blocks until the sensor's `stopping` is set.

    Attributes:
        clouds: The filters, which any thread may change.
        stage: Applies them, and may be told of other nodes' transforms.
    """

    def __init__(self, sensor: Sensor, sink: Sink) -> None:
        self._sensor, self._sink = sensor, sink
        self._tree = frame_tree(sensor.kind, sensor.options)
        self._topics = TopicFilter(sensor.options)
        self.clouds = CloudSettings(sensor.options, changeable=True)
        self.stage = CloudStage(self.clouds, self._topics)
        self._health = Health(sensor)
        self._verdicts: dict[str, str] = {}
        self._warnings_told = 0
        self._first_data_s: float | None = None

    def run(self) -> None:
        sensor, diagnosed_s = self._sensor, time.monotonic()
        for hint in self._tree.hints():
            self._sink.warn(hint)
        with sensor.receiving(self._start_recording()):
            while not sensor.stopping.is_set():
                self._publish_all(sensor.items(sensor.inbox.take(IDLE_S)))
                if time.monotonic() - diagnosed_s >= DIAGNOSTICS_EVERY_S:
                    diagnosed_s = time.monotonic()
                    self._check_settings()
                    self._diagnose()

    def _start_recording(self) -> Recording | None:
        if (path := self._sensor.options[RECORD]) is None:
            return None
        recording = Recording(path, self._sensor.file_head, numbered=True)
        if recording.error:
            self._sink.warn(str(recording.error))
        else:
            self._sink.say(f"Recording to {recording.path}.")
        return recording

    def _publish_all(self, items: list[Item]) -> None:
        for stamped in self.stage.poll():
            self._send(stamped)
        for item in items:
            if isinstance(item, Mount):
                self._tree.add(item)
                continue
            # A status is stamped with its arrival, on this computer's clock.
            offset_ns = 0 if item.topic == DIAGNOSTICS else self._sensor.options[TIME_OFFSET]
            if static := static_event(self._tree, item.time_ns + offset_ns):
                self._publish(static)
            self._publish(item._replace(time_ns=item.time_ns + offset_ns))
            if item.topic != DIAGNOSTICS:
                self._first_data_s = self._first_data_s or time.monotonic()

    def _check_settings(self) -> None:
        """A stream has no end at which to tell the settings that matched nothing."""
        if self._first_data_s and time.monotonic() - self._first_data_s >= FRAMES_KNOWN_AFTER_S:
            idle = (f"No topic matches '{glob}' so far." for glob in self._topics.idle_globs())
            frames = self._tree.unused_setting(), *self._tree.warnings()
            for line in filter(None, [*frames, *idle, *self.stage.notices()]):
                self._sensor.report.warn(line)

    def _publish(self, event: Event) -> None:
        topic = self._topics.output(event.topic)
        if topic or self.clouds.needs_poses:  # the stage uses what is left out, and then drops it
            stamp = Stamp(event.time_ns, self._tree.names)
            named, report = topic or self._topics.renamed(event.topic), self._sensor.report
            fed = StampedEvent(named, stamp.ns, stamp, event, report, is_left_out=not topic)
            for stamped in self.stage.feed(fed):
                self._send(stamped)

    def _send(self, stamped: StampedEvent) -> None:
        topic = stamped.topic
        self._sink.announce(topic)
        if message := stamped.encode():
            while not self._sink.is_ready(topic):
                time.sleep(MATCHING_POLL_S)
            self._sink.publish(topic, bytes(message.data))
            if is_cloud(topic.msgtype) and not is_derived(topic.name):
                self._health.note_cloud(topic.name, stamped.stamp.ns)

    def _diagnose(self) -> None:
        """Publish the diagnostics, and log what has changed."""
        statuses = list(self._health.statuses())
        self._publish(
            Event(DIAGNOSTICS, time.time_ns(), partial(encode_diagnostics, statuses=statuses))
        )
        for status in statuses:
            if self._verdicts.get(status.name) != status.message:
                self._verdicts[status.name] = status.message
                is_fine = status.level in (Level.OK, Level.STALE)
                (self._sink.say if is_fine else self._sink.warn)(
                    f"{status.hardware_id}: {status.message}"
                )
        warnings = self._sensor.report.warnings[self._warnings_told :]
        self._warnings_told += len(warnings)
        for warning in warnings:
            self._sink.warn(warning)
