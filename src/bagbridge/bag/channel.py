"""What a bag stores about a topic: its type's definition and hash, and its QoS."""

import json
from typing import Any, NamedTuple

from bagbridge.messages.topic import Latch, Recorded, Topic

SYSTEM_DEFAULT = 0
KEEP_LAST, KEEP_ALL = 1, 2
RELIABLE, BEST_EFFORT = 1, 2
TRANSIENT_LOCAL, VOLATILE = 1, 2
AUTOMATIC, MANUAL_BY_TOPIC = 1, 3

# Later distros record further values, such as "best available", that Humble cannot play.
PORTABLE_POLICIES = {
    "history": (KEEP_LAST, KEEP_ALL),
    "reliability": (RELIABLE, BEST_EFFORT),
    "durability": (TRANSIENT_LOCAL, VOLATILE),
    "liveliness": (AUTOMATIC, MANUAL_BY_TOPIC),
}
DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")


class Channel(NamedTuple):
    """A topic in one storage file. `qos` is the text of `offered_qos_profiles`."""

    id: int
    name: str
    msgtype: str
    definition: str
    encoding: str
    type_hash: str
    qos: str


def channel_of(topic: Topic, number: int) -> Channel:
    definition, encoding, type_hash, qos = topic.recorded or Recorded()
    if not definition:
        definition, own_hash = _own_definition(topic.msgtype)
        encoding, type_hash = "ros2msg", type_hash or own_hash
    profiles = [_recorded_profile(each) for each in qos] or [_own_profile(topic.latch)]
    # Bags up to version 8 hold YAML in a string. JSON is YAML, and far quicker to write.
    text = json.dumps(profiles, sort_keys=True).replace('"', "")
    return Channel(number, topic.name, topic.msgtype, definition, encoding, type_hash, text)


def _own_definition(msgtype: str) -> tuple[str, str]:
    from bagbridge.messages.types import schema

    try:
        return schema(msgtype)
    except (FileNotFoundError, ValueError):  # a type from a bag that holds no definitions
        return "", ""


def _own_profile(latch: Latch) -> dict[str, Any]:
    return {
        "history": KEEP_ALL if latch is Latch.ALL else KEEP_LAST,
        "depth": 1 if latch is Latch.LAST else 10,
        "reliability": RELIABLE,
        "durability": VOLATILE if latch is Latch.NONE else TRANSIENT_LOCAL,
        "liveliness": AUTOMATIC,
        "avoid_ros_namespace_conventions": False,
        **{name: {"sec": 0, "nsec": 0} for name in DURATIONS},
    }


def _recorded_profile(qos: Any) -> dict[str, Any]:
    profile: dict[str, Any] = {
        "depth": int(qos.depth),
        "avoid_ros_namespace_conventions": bool(qos.avoid_ros_namespace_conventions),
    }
    for name, portable in PORTABLE_POLICIES.items():
        value = getattr(qos, name).value
        profile[name] = value if value in portable else SYSTEM_DEFAULT
    for name in DURATIONS:
        duration = getattr(qos, name)
        profile[name] = {"sec": int(duration.sec), "nsec": int(duration.nsec)}
    return profile
