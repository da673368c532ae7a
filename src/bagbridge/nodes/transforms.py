"""Publishers that listen to /tf and /tf_static, and give way to other nodes there."""

import threading
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from bagbridge.live.transforms import TfArbiter
from bagbridge.messages.topic import TF, TF_STATIC, Topic
from bagbridge.nodes.publishers import Publishers
from bagbridge.options import Options
from bagbridge.options.common import PUBLISH_TF

LISTEN_FIRST_S = 1.0  # enough for discovery on one machine; a later find is corrected
TICK_S = 0.25
QOS = {
    TF: QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT),
    TF_STATIC: QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}

TfListener = Callable[[Topic, bytes], None]


class TfAwarePublishers(Publishers):
    """With `publish_tf:=auto`, our transforms pass through a TfArbiter."""

    def __init__(self, node: Any, options: Options) -> None:
        super().__init__(node, options)
        self._tf_node = node
        self._tf_lock = threading.Lock()
        self._tf_listeners: list[TfListener] = []
        self._arbiter = TfArbiter(super().publish, self.say)
        self._is_listening = False
        self._gives_way = options[PUBLISH_TF] == "auto" and self._listen()
        self._listened_s = time.monotonic() + LISTEN_FIRST_S * self._gives_way

    def add_tf_listener(self, listener: TfListener) -> None:
        """Hand other nodes' messages on /tf and /tf_static to this, on the executor's thread."""
        self._tf_listeners.append(listener)
        self._listen()

    def is_ready(self, topic: Topic) -> bool:
        if topic in QOS and time.monotonic() < self._listened_s:
            return False
        return super().is_ready(topic)

    def publish(self, topic: Topic, data: bytes) -> None:
        if self._gives_way and topic in QOS:
            with self._tf_lock:
                self._arbiter.send(topic, data)
        else:
            super().publish(topic, data)

    def _listen(self) -> bool:
        if self._is_listening:
            return True
        try:
            kind = import_module("tf2_msgs.msg").TFMessage
        except ImportError:  # the publisher will say so
            return False
        for topic, qos in QOS.items():
            hear = partial(self._hear, topic)
            self._tf_node.create_subscription(kind, topic.name, hear, qos, raw=True)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self._tf_node.create_timer(TICK_S, self._tick, clock=steady)
        self._timer.cancel()  # there is nothing to withdraw until another node is heard
        self._is_listening = True
        return True

    def _hear(self, topic: Topic, data: bytes) -> None:
        with self._tf_lock:
            is_foreign = self._arbiter.hear(topic, data)
        if is_foreign and self._timer.is_canceled():
            self._timer.reset()
        for listener in self._tf_listeners if is_foreign else ():
            listener(topic, data)

    def _tick(self) -> None:
        with self._tf_lock:
            self._arbiter.tick()
