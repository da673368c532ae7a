"""Topics, and the finished messages that travel on them."""

from enum import Enum, auto
from typing import Any, NamedTuple


class Latch(Enum):
    """What a subscriber that comes late still receives."""

    NONE = auto()
    LAST = auto()  # a state, such as /tf_static; it is repeated after a trim, a split or a seek
    ALL = auto()  # the pieces of one whole, such as a map

    __hash__ = object.__hash__  # topics are keys for every message, and Enum's hash is slow


class Recorded(NamedTuple):
    """What a bag that is read says of a topic, for the bag that is written. Any may be empty.

    Attributes:
        definition: The message type's text, followed by that of the types that it uses.
        encoding: The definition's language, `ros2msg` or `ros2idl`.
        type_hash: As `RIHS01_...`.
        qos: The publishers' profiles, as rosbags' `Qos`.
    """

    definition: str = ""
    encoding: str = "ros2msg"
    type_hash: str = ""
    qos: tuple[Any, ...] = ()


class Topic(NamedTuple):
    """A topic's name, its type as `package/msg/Type`, and its durability."""

    name: str
    msgtype: str
    latch: Latch = Latch.NONE
    recorded: Recorded | None = None


class Message(NamedTuple):
    """One serialised message, and its time in the bag in nanoseconds since 1970."""

    topic: Topic
    time_ns: int
    data: bytes | memoryview

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.topic, self.time_ns, bytes(self.data))  # a view cannot be pickled


TF = Topic("/tf", "tf2_msgs/msg/TFMessage")
TF_STATIC = Topic("/tf_static", "tf2_msgs/msg/TFMessage", Latch.LAST)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
ROSOUT = Topic("/rosout", "rcl_interfaces/msg/Log")
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock")

# ROS tools look for these under exactly these names, so no namespace applies.
GLOBAL_NAMES = frozenset(topic.name for topic in (TF, TF_STATIC, DIAGNOSTICS, ROSOUT, CLOCK))
