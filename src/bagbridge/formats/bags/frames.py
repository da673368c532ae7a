"""A bag's frames. Its /tf_static passes as it is, unless something must be added to it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from bagbridge.clouds.cloud import decoded
from bagbridge.clouds.poses import transform_of
from bagbridge.messages.standard import Transform, encode_transforms
from bagbridge.messages.topic import TF
from bagbridge.messages.types import Cdr
from bagbridge.timeline.events import Event, Item, Mount


class StaticTransforms:
    """Gathers /tf_static, to which each of a robot's nodes sends its own part.

    Attributes:
        known: By child frame.
    """

    def __init__(self, *, as_mounts: bool) -> None:
        """With `as_mounts`, the timeline publishes them, with other inputs' and the user's."""
        self.known: dict[str, Transform] = {}
        self._as_mounts = as_mounts

    def mounts(self, transforms: list[Transform]) -> Iterator[Mount]:
        """A mount that is marked as moving is only declared, and left to the reader to publish."""
        return (Mount(each, moving=not self._as_mounts) for each in transforms)

    def items(self, event: Event, data: Cdr, *, must_be_whole: bool) -> Iterator[Item]:
        """Take one message. It `must_be_whole` where only the latest one reaches subscribers."""
        transforms = transforms_in(data)
        self.known.update((each.child, each) for each in transforms)
        yield from self.mounts(transforms)
        if self._as_mounts:
            return
        if must_be_whole and len(self.known) > len({each.child for each in transforms}):
            whole = list(self.known.values())
            event = event._replace(encode=partial(encode_transforms, transforms=whole))
        yield event


def transforms_in(data: Cdr) -> list[Transform]:
    stamped: list[Any] = decoded(data, TF.msgtype).transforms
    found = (
        transform_of(each, each.transform.translation, each.transform.rotation) for each in stamped
    )
    return [each for each in found if each.parent and each.parent != each.child]
