"""Publishes the pipeline's CDR bytes as they are."""

import threading
import time
from importlib import import_module
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind

from bagbridge.messages.topic import GLOBAL_NAMES, ROSOUT, Latch, Topic
from bagbridge.options import Options
from bagbridge.options.common import QOS_DEPTH, QOS_RELIABILITY
from bagbridge.support.text import printable

MAX_MATCHING_S = 2.0  # a subscriber whose QoS does not fit never matches
MAX_DELIVERY_S = 30.0  # Fast DDS asks only every 3 s what a busy subscriber has missed
DELIVERY_POLL_S = 0.5
MAP_DEPTH = 100_000  # keep-all would block once DDS reached its own limit on samples
CURES = {
    "bagbridge_msgs": "Run colcon build in bagbridge's repository, and source install/setup.bash.",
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
        self._lock = threading.Lock()

    def announce(self, topic: Topic) -> None:
        if topic not in self._publishers:
            with self._lock:
                if topic not in self._publishers:
                    self._unmatched_since[topic] = time.monotonic()
                    self._publishers[topic] = self._create(topic)

    def has_subscriber(self) -> bool:
        """Say whether anybody listens to the sensors' own topics. Many nodes follow /tf."""
        own = (p for t, p in list(self._publishers.items()) if p and t.name not in GLOBAL_NAMES)
        return any(publisher.get_subscription_count() for publisher in own)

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
        self.announce(topic)
        if publisher := self._publishers[topic]:
            publisher.publish(data)

    def say(self, text: str) -> None:
        self._node.get_logger().info(printable(text))

    def warn(self, text: str) -> None:
        self._node.get_logger().warning(printable(text))

    def wait_until_delivered(self, hurry: threading.Event) -> None:
        deadline = time.monotonic() + MAX_DELIVERY_S
        for publisher in filter(None, list(self._publishers.values())):
            while not publisher.wait_for_all_acked(Duration(seconds=DELIVERY_POLL_S)):
                if hurry.is_set():
                    return
                if time.monotonic() > deadline:
                    self.warn(f"A subscriber may lack the last messages on {publisher.topic_name}.")
                    return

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
        # A relative name follows the node's namespace.
        name = topic.name if topic.name in GLOBAL_NAMES else topic.name[1:]
        overriding = QoSOverridingOptions(OVERRIDABLE)
        return self._node.create_publisher(
            kind, name, self._qos(topic), qos_overriding_options=overriding
        )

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
