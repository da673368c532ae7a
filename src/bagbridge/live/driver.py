"""Decodes what a sensor sends, and hands the messages to a sink."""

import time
from functools import partial

from bagbridge.live.health import Health
from bagbridge.live.options import FRAME_PREFIX, RECORD
from bagbridge.live.sensor import Sensor
from bagbridge.messages.sink import Sink
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import BASE_LINK, Level, encode_diagnostics
from bagbridge.messages.topic import DIAGNOSTICS
from bagbridge.options.common import FRAMES
from bagbridge.timeline.events import Event, Item, Mount
from bagbridge.timeline.frames import FrameTree
from bagbridge.timeline.merge import StampedEvent, static_event
from bagbridge.timeline.topics import TopicFilter

IDLE_S = 0.1
MATCHING_POLL_S = 0.005
DIAGNOSTICS_EVERY_S = 1.0


class Driver:
    """`run` blocks until the sensor's `stopping` is set."""

    def __init__(self, sensor: Sensor, sink: Sink) -> None:
        self._sensor, self._sink = sensor, sink
        self._tree, self._topics = FrameTree(sensor.options[FRAMES]), TopicFilter(sensor.options)
        self._health = Health(sensor)
        self._verdicts: dict[str, str] = {}
        self._warnings_told = 0

    def run(self) -> None:
        sensor, diagnosed_s = self._sensor, time.monotonic()
        with sensor.receiving(sensor.options[RECORD]):
            while not sensor.stopping.is_set():
                self._publish_all(sensor.items(sensor.inbox.take(IDLE_S)))
                if time.monotonic() - diagnosed_s >= DIAGNOSTICS_EVERY_S:
                    diagnosed_s = time.monotonic()
                    self._diagnose()

    def _publish_all(self, items: list[Item]) -> None:
        for item in items:
            if isinstance(item, Mount):
                self._tree.add(item)
                frame, prefix = item.transform.child, self._sensor.options[FRAME_PREFIX]
                if prefix and frame != BASE_LINK:
                    self._tree.names.setdefault(frame, prefix + frame)
                continue
            if static := static_event(self._tree, item.time_ns):
                self._publish(static)
            self._publish(item)

    def _publish(self, event: Event) -> None:
        if (topic := self._topics.output(event.topic)) is None:
            return
        self._sink.announce(topic)
        stamp = Stamp(event.time_ns, self._tree.names)
        if message := StampedEvent(
            topic, event.time_ns, stamp, event, self._sensor.report
        ).encode():
            while not self._sink.is_ready(topic):
                time.sleep(MATCHING_POLL_S)
            self._sink.publish(topic, bytes(message.data))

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
