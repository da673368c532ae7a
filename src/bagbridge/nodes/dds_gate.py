"""Holds a scan back until subscribers have the transforms that it needs.

DDS keeps no order between topics, and a live sensor may send a scan before the pose that follows
it. RViz drops a scan whose transform has not arrived yet.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from bagbridge.messages.topic import TF, TF_STATIC, Topic
from bagbridge.playback.transforms import first_stamp_ns, needs_transform, transforms_in

HEAD_START_S = 0.02  # for a listener's thread to put a transform into its buffer
MAX_POSE_WAIT_S = 0.15
MAX_STATIC_WAIT_S = 1.0
POSE_TIMEOUT_S = 0.5  # a frame whose poses have stopped for this long is not waited for
POSES_KEPT = 256
POLL_S = 0.004


class _Held(NamedTuple):
    topic: Topic
    data: bytes
    since_s: float


class TransformGate:
    """Sends most messages at once. Those that it holds keep their order, and leave on a thread."""

    def __init__(
        self, send: Callable[[Topic, bytes], None], is_static_delivered: Callable[[], bool]
    ) -> None:
        self._send, self._is_static_delivered = send, is_static_delivered
        self._poses: dict[str, deque[tuple[int, float]]] = {}  # stamp and sending time, by frame
        self._static_sent_s: float | None = None  # None once it is known to have arrived
        self._static_ready_s = 0.0
        self._held: deque[_Held] = deque()
        self._changed = threading.Condition()
        self._releaser: threading.Thread | None = None
        self._is_closed = False

    def publish(self, topic: Topic, data: bytes) -> None:
        with self._changed:
            if needs_transform(topic):
                message = _Held(topic, data, time.monotonic())
                if self._held or not self._may_leave(message):
                    self._held.append(message)
                    self._changed.notify_all()
                    if self._releaser is None:
                        self._releaser = threading.Thread(target=self._release, daemon=True)
                        self._releaser.start()
                    return
            self._send(topic, data)
            if topic.name == TF_STATIC.name:
                self._static_sent_s = time.monotonic()
            elif topic.name == TF.name:
                self._note_poses(topic, data)

    def flush(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._held, 2 * MAX_STATIC_WAIT_S)

    def close(self) -> None:
        """End the thread, which would keep the whole node alive while Python exits."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        if self._releaser:
            self._releaser.join()

    def _note_poses(self, topic: Topic, data: bytes) -> None:
        stamp_ns = first_stamp_ns(topic, data)
        for transform in transforms_in(data):
            poses = self._poses.setdefault(transform.child, deque(maxlen=POSES_KEPT))
            if poses and stamp_ns < poses[-1][0]:  # time went back
                poses.clear()
            poses.append((stamp_ns, time.monotonic()))

    def _may_leave(self, message: _Held) -> bool:
        now_s = time.monotonic()
        if self._static_sent_s is not None:
            if now_s - self._static_sent_s < MAX_STATIC_WAIT_S and not self._is_static_delivered():
                return False
            self._static_sent_s, self._static_ready_s = None, now_s + HEAD_START_S
        if now_s < self._static_ready_s:
            return False
        stamp_ns = first_stamp_ns(message.topic, message.data)
        return now_s - message.since_s > MAX_POSE_WAIT_S or all(
            now_s - poses[-1][1] > POSE_TIMEOUT_S
            or any(ns >= stamp_ns and now_s - sent_s >= HEAD_START_S for ns, sent_s in poses)
            for poses in self._poses.values()
        )

    def _release(self) -> None:
        with self._changed:
            while not self._is_closed:
                while self._held and self._may_leave(self._held[0]):
                    topic, data, _ = self._held.popleft()
                    self._send(topic, data)
                    self._changed.notify_all()
                self._changed.wait(POLL_S if self._held else None)
