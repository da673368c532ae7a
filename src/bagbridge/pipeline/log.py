"""A log as the Python API shows it."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bagbridge.clouds import layouts
from bagbridge.clouds.cloud import read_cloud
from bagbridge.messages import image
from bagbridge.messages.topic import Message, Topic
from bagbridge.messages.types import deserialize
from bagbridge.options import Options
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import Summary
from bagbridge.support.errors import DamageError


class Record(NamedTuple):
    """A decoded message.

    Attributes:
        topic: Its `name` and `msgtype`.
        time_ns: The bag time.
        value: A structured array for a cloud, rows of pixels for a raw image, and otherwise an
            object with the ROS message's fields. Bytes for a bag's message that has no
            definition, or is malformed.
    """

    topic: Topic
    time_ns: int
    value: Any


def record_of(message: Message) -> Record:
    from rosbags.serde import SerdeError

    try:
        value = _decoded(message)
    except (DamageError, SerdeError):  # only a bag can hold such a message
        value = bytes(message.data)
    return Record(message.topic, message.time_ns, value)


def _decoded(message: Message) -> Any:
    topic = message.topic
    if topic.msgtype == layouts.LIVOX_CUSTOM:
        return layouts.custom_points(message.data)
    if topic.msgtype == layouts.POINT_CLOUD:
        return read_cloud(message.data, topic.msgtype).points
    if topic.recorded:
        from bagbridge.formats.bags.definitions import store_for  # loads rosbags' parsers

        store = store_for(topic)
        value = store.deserialize_cdr(message.data, topic.msgtype) if store else bytes(message.data)
    else:
        value = deserialize(message.data, topic.msgtype)
    return _pixels(value) if topic.msgtype == image.IMAGE else value


def _pixels(picture: Any) -> Any:
    """A bag's pictures may be in any encoding, with padded rows. Those stay messages."""
    is_usual = picture.encoding in image.ENCODINGS.values() and not picture.is_bigendian
    with suppress(ValueError):
        return image.image_pixels(picture) if is_usual else picture
    return picture


def survey(paths: Sequence[Path], options: Options) -> Run:
    """Walk through the inputs without decoding their points or pictures."""
    run = Run(paths, options, encoding=False)
    deque(run.stamped(), maxlen=0)
    return run


class Log:
    """One or more inputs on one clock. Each method that reads starts from the beginning."""

    def __init__(self, paths: Sequence[Path], options: Options) -> None:
        self._paths, self._options = paths, options
        self._run = Run(paths, options, encoding=False)

    def messages(self) -> Iterator[Message]:
        """Yield, in time order, the very messages that `convert` would write."""
        self._run = Run(self._paths, self._options)
        return self._run.messages()

    def records(self) -> Iterator[Record]:
        """Yield the same messages, decoded."""
        return map(record_of, self.messages())

    def info(self) -> list[Summary]:
        """Describe each input, without decoding points or pictures."""
        self._run = survey(self._paths, self._options)
        return self.summaries()

    def summaries(self) -> list[Summary]:
        """Describe what the latest reading has found so far, its losses included."""
        return self._run.summaries()
