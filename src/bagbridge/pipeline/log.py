"""A log as the Python API shows it."""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bagbridge.clouds import layouts
from bagbridge.messages import image
from bagbridge.messages.topic import Message, Topic
from bagbridge.messages.types import deserialize
from bagbridge.options import Options
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import Summary


class Record(NamedTuple):
    """A decoded message.

    Attributes:
        topic: Its `name` and `msgtype`.
        time_ns: The bag time.
        value: A structured array for a cloud, rows of pixels for a raw image, and otherwise an
            object with the ROS message's fields.
    """

    topic: Topic
    time_ns: int
    value: Any


def record_of(message: Message) -> Record:
    msgtype = message.topic.msgtype
    value: Any
    if msgtype == layouts.LIVOX_CUSTOM:
        value = layouts.custom_points(message.data)
    else:
        value = deserialize(message.data, msgtype)
    if msgtype == layouts.POINT_CLOUD:
        value = layouts.cloud_points(value)
    elif msgtype == image.IMAGE:
        value = image.image_pixels(value)
    return Record(message.topic, message.time_ns, value)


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
