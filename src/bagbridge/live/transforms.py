"""`publish_tf:=auto`: leaves a frame to any other node that publishes its pose."""

import random
import time
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from rosbags.serde import SerdeError

from bagbridge.messages.topic import TF, TF_STATIC, Topic
from bagbridge.messages.types import deserialize, make, serialize
from bagbridge.support.geometry import IDENTITY, ORIGIN
from bagbridge.support.text import suggestion

CORRECTION_S = 1.0
PATIENCE_S = (2.0, 4.0)
REMEMBERED_MESSAGES = 20_000
MAX_FOREIGN_FRAMES = 10_000


@dataclass
class _Claim:
    """Another node's frame on /tf. It lapses when that node falls silent."""

    heard_s: float
    # Random, so that one of two drivers which gave way to each other comes back first.
    patience_s: float
    has_lapsed: bool = False


class TfArbiter:
    """Stands between a node and its publishers of /tf and /tf_static. It is not thread-safe.

    rclpy does not say who sent a message, so our own are recognised by their bytes.
    """

    def __init__(
        self,
        publish: Callable[[Topic, bytes], None],
        say: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._publish, self._say, self._clock = publish, say, clock
        self._sent: dict[int, None] = {}
        self._wanted: list[Any] = []  # our static transforms
        self._latched: list[Any] = []
        self._foreign_static: dict[str, Any] = {}
        self._claims: dict[str, _Claim] = {}
        self._correcting_until_s = 0.0
        self._said: set[str] = set()

    def send(self, topic: Topic, data: bytes) -> None:
        """Publish what is left of one of our messages."""
        transforms = deserialize(data, TF.msgtype).transforms
        if topic == TF_STATIC:
            self._wanted = transforms
            self._latch(self._free(transforms), data if self._is_all_free(transforms) else None)
            self._hint_at_unknown_poses()
        elif self._is_all_free(transforms):
            self._send(topic, data)
        elif free := self._free(transforms):
            self._send(topic, _encoded(free))

    def hear(self, topic: Topic, data: bytes) -> bool:
        """Take a message from the topic, and say whether it is another node's."""
        if _identity(data) in self._sent:
            return False
        try:
            transforms = deserialize(data, TF.msgtype).transforms
        except (SerdeError, ValueError):  # ROS lets a C++ node send a frame id that is not UTF-8
            return False
        for transform in transforms:
            if len(self._foreign_static) + len(self._claims) > MAX_FOREIGN_FRAMES:
                break
            if topic == TF_STATIC:
                self._note_static(transform)
            else:
                self._note_claim(_child(transform))
        if topic == TF_STATIC:
            self._correct_listeners()
            self._hint_at_unknown_poses()
        return True

    def tick(self) -> None:
        """Withdraw the static frames that have been taken. Call this a few times a second."""
        free = self._free(self._wanted)
        if self._clock() >= self._correcting_until_s and free != self._latched:
            self._latch(free)

    def _note_static(self, transform: Any) -> None:
        child = _child(transform)
        ours = next((_edge(each) for each in self._wanted if _child(each) == child), None)
        if ours != _edge(transform) or child not in self._foreign_static:
            self._foreign_static[child] = transform
        elif ours < _edge(self._foreign_static[child]):
            # The other is a driver that gives way to us as we do to it. One of us has to stay.
            self._foreign_static[child] = transform

    def _note_claim(self, child: str) -> None:
        now = self._clock()
        claim = self._claims.get(child) or _Claim(now, random.uniform(*PATIENCE_S))
        if claim.has_lapsed:  # it is a slow publisher, and was not gone
            claim.patience_s *= 2
        claim.heard_s, claim.has_lapsed = now, False
        self._claims[child] = claim

    def _correct_listeners(self) -> None:
        """A listener keeps the pose that came last, which may be ours. So repeat the other's."""
        corrected = list(self._latched)
        for place, latched in enumerate(self._latched):
            theirs = self._foreign_static.get(_child(latched))
            if latched in self._wanted and theirs and _edge(theirs) != _edge(latched):
                corrected[place] = deepcopy(theirs)
                corrected[place].header.stamp.nanosec ^= 1  # or its sender takes it for its own
        if corrected != self._latched:
            self._correcting_until_s = self._clock() + CORRECTION_S
            self._latch(corrected)

    def _is_all_free(self, transforms: list[Any]) -> bool:
        return len(self._free(transforms)) == len(transforms)

    def _free(self, transforms: list[Any]) -> list[Any]:
        free = []
        for transform in transforms:
            if self._is_taken(transform):
                self._say_once(f"Another node publishes {_child(transform)}, so ours is left out.")
            else:
                free.append(transform)
        return free

    def _is_taken(self, transform: Any) -> bool:
        child = _child(transform)
        # Drivers that share a frames file send the same poses, which do not conflict.
        if (theirs := self._foreign_static.get(child)) and _edge(theirs) != _edge(transform):
            return True
        if claim := self._claims.get(child):
            claim.has_lapsed = self._clock() - claim.heard_s > claim.patience_s
            return not claim.has_lapsed
        return False

    def _hint_at_unknown_poses(self) -> None:
        """A sensor at its parent's origin, on a robot that has a URDF, is seldom meant."""
        links = self._foreign_static
        robot = {*links, *(each.header.frame_id for each in links.values())}
        for transform in self._free(self._wanted):
            child, parent = _child(transform), transform.header.frame_id
            is_measured = not all(map(_is_identity, links.values()))
            if is_measured and _is_identity(transform) and parent in robot and child not in robot:
                self._say_once(
                    f"{child} is put at {parent}, since its pose is unknown. If the robot has a "
                    f"link for it, give that as frame_id. {suggestion(child, sorted(links)[:20])}",
                    child,
                )

    def _latch(self, transforms: list[Any], data: bytes | None = None) -> None:
        if transforms or self._latched:
            self._latched = transforms
            self._send(TF_STATIC, data or _encoded(transforms))

    def _send(self, topic: Topic, data: bytes) -> None:
        self._sent[_identity(data)] = None
        if len(self._sent) > 2 * REMEMBERED_MESSAGES:
            self._sent = dict.fromkeys(list(self._sent)[REMEMBERED_MESSAGES:])
        self._publish(topic, data)

    def _say_once(self, line: str, subject: str = "") -> None:
        if (subject or line) not in self._said:
            self._said.add(subject or line)
            self._say(line)


def _identity(data: bytes) -> int:
    """DDS may rewrite the four bytes of the encapsulation header."""
    return hash(data[4:])


def _child(transform: Any) -> str:
    """tf2 ignores a leading slash."""
    return str(transform.child_frame_id).removeprefix("/")


def _edge(transform: Any) -> tuple[Any, ...]:
    shift, turn = transform.transform.translation, transform.transform.rotation
    return transform.header.frame_id, (shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w)


def _is_identity(transform: Any) -> bool:
    return _edge(transform)[1:] == (ORIGIN, IDENTITY)


def _encoded(transforms: Iterable[Any]) -> bytes:
    return bytes(serialize(make(TF.msgtype, transforms=list(transforms))))
