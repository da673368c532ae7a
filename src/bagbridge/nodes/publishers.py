"""Publishes the pipeline's CDR bytes as they are."""

import threading
import time
from collections import Counter
from importlib import import_module
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind

from bagbridge.messages.topic import CLOCK, GLOBAL_NAMES, ROSOUT, TF, TF_STATIC, Latch, Topic
from bagbridge.nodes.dds_gate import TransformGate
from bagbridge.options import Options
from bagbridge.options.common import NAMESPACE, QOS_DEPTH, QOS_RELIABILITY
from bagbridge.support.text import printable

MAX_MATCHING_S = 2.0  # a subscriber whose QoS does not fit never matches
MAX_DELIVERY_S = 30.0  # without our profile, Fast DDS resends what was missed only every 3 s
DELIVERY_POLL_S = 0.5
MAX_CATCH_UP_S = 4.0
MAP_DEPTH = 100_000  # keep-all would block once DDS reached its own limit on samples
CURES = {
    "bagbridge_msgs": "Run scripts/install in bagbridge's repository, then colcon build, "
    "and source install/setup.bash.",
    "livox_ros_driver2": "Build livox_ros_driver2, or choose another layout.",
}
OVERRIDABLE = (
    *(QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH),
    *(QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY),
)


class Publishers:
    """One publisher for each topic, made when the topic is first heard of."""

    def __init__(self, node: Any, options: Options) -> None:
        self._node, self._options = node, options
        self._publishers: dict[Topic, Any] = {}  # None where the type is not installed
        self._unmatched_since: dict[Topic, float] = {}
        self._missing: set[str] = set()
        self._unconfirmed: Counter[Topic] = Counter()
        self._lock = threading.Lock()
        self._gate = TransformGate(self._send, self._is_static_tf_delivered)

    def announce(self, topic: Topic) -> None:
        if topic not in self._publishers:
            with self._lock:
                if topic not in self._publishers:
                    self._unmatched_since[topic] = time.monotonic()
                    self._publishers[topic] = self._create(topic)

    def has_subscriber(self, topic: Topic | None = None) -> bool:
        return any(
            publisher.get_subscription_count() > self._own_subscriptions(publisher)
            for own, publisher in list(self._publishers.items())
            if publisher and (own.name == topic.name if topic else _is_sensor_topic(own))
        )

    def is_ready(self, topic: Topic) -> bool:
        """Say whether a new publisher has met the subscribers that there are."""
        publisher, since = self._publishers[topic], self._unmatched_since.get(topic)
        if publisher and since and time.monotonic() - since < MAX_MATCHING_S:
            known = self._node.count_subscribers(publisher.topic_name)
            if publisher.get_subscription_count() < known:
                return False
        self._unmatched_since.pop(topic, None)
        return True

    def publish(self, topic: Topic, data: bytes) -> None:
        if topic.name == TF.name and not self.has_subscriber(topic):
            self._send(topic, data)  # nobody needs scans to wait for this
        else:
            self._gate.publish(topic, data)

    def wait_for_subscribers_to_catch_up(self, topic: Topic) -> None:
        self._unconfirmed[topic] += 1
        publisher = self._publishers[topic]
        if publisher and self._unconfirmed[topic] > publisher.qos_profile.depth // 2:
            self._unconfirmed[topic] = 0
            self._gate.flush()
            publisher.wait_for_all_acked(Duration(seconds=MAX_CATCH_UP_S))

    def say(self, text: str) -> None:
        self._node.get_logger().info(printable(text))

    def warn(self, text: str) -> None:
        self._node.get_logger().warning(printable(text))

    def wait_until_delivered(self, hurry: threading.Event) -> None:
        self._gate.flush()
        deadline = time.monotonic() + MAX_DELIVERY_S
        for publisher in filter(None, list(self._publishers.values())):
            while not publisher.wait_for_all_acked(Duration(seconds=DELIVERY_POLL_S)):
                if hurry.is_set():
                    return
                if time.monotonic() > deadline:
                    self.warn(f"A subscriber may lack the last messages on {publisher.topic_name}.")
                    return

    def close(self) -> None:
        self._gate.close()

    def _send(self, topic: Topic, data: bytes) -> None:
        if publisher := self._publishers[topic]:
            publisher.publish(data)

    def _own_subscriptions(self, publisher: Any) -> int:
        return sum(each.topic_name == publisher.topic_name for each in self._node.subscriptions)

    def _is_static_tf_delivered(self) -> bool:
        return all(
            publisher.wait_for_all_acked(Duration(nanoseconds=1))
            for topic, publisher in list(self._publishers.items())
            if publisher and topic.name == TF_STATIC.name
        )

    def _create(self, topic: Topic) -> Any:
        package, _, name = topic.msgtype.split("/")
        try:
            kind = getattr(import_module(f"{package}.msg"), name)
        except (ImportError, AttributeError):
            if package not in self._missing:
                self._missing.add(package)
                cure = CURES.get(
                    package, f"Run: apt install ros-$ROS_DISTRO-{package.replace('_', '-')}"
                )
                self.warn(
                    f"{package} is missing, so topics such as {topic.name} are left out. {cure}"
                )
            return None
        overriding = QoSOverridingOptions(OVERRIDABLE)
        return self._node.create_publisher(
            kind, self._name(topic), self._qos(topic), qos_overriding_options=overriding
        )

    def _name(self, topic: Topic) -> str:
        """Make the name relative to the node's namespace, unless ours already includes that."""
        includes_it = f"{self._options[NAMESPACE]}/".startswith(f"{self._node.get_namespace()}/")
        return topic.name if topic.name in GLOBAL_NAMES or includes_it else topic.name[1:]

    def _qos(self, topic: Topic) -> Any:
        is_kept = topic.latch is not Latch.NONE or topic == ROSOUT
        is_reliable = is_kept or self._options[QOS_RELIABILITY] == "reliable"
        return QoSProfile(
            history=HistoryPolicy.KEEP_LAST,
            depth={Latch.LAST: 1, Latch.ALL: MAP_DEPTH}.get(topic.latch, self._options[QOS_DEPTH]),
            reliability=ReliabilityPolicy.RELIABLE
            if is_reliable
            else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if is_kept else DurabilityPolicy.VOLATILE,
        )


def _is_sensor_topic(topic: Topic) -> bool:
    """Many nodes subscribe to /tf or to a clock, with no interest in the sensors."""
    return topic.name not in GLOBAL_NAMES and topic.msgtype != CLOCK.msgtype
