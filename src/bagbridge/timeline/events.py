"""What a reader hands to the timeline, and what it is told in return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import Topic
from bagbridge.messages.types import Cdr


class Event(NamedTuple):
    """A message that has a time, and is not yet encoded.

    The costly work belongs in `encode`, so that `info`, a trim and a seek never pay for it.

    Attributes:
        topic: Where the message belongs, before any namespace.
        time_ns: Log time: one continuous clock for the whole input, with any epoch.
        encode: Gives the CDR bytes, or raises DamageError. It may be called late, more than once,
            out of order or never, so it depends on nothing that the reader goes on to change.
        offset: Where the record lies in the input, for the report of a loss.
        size: The record's size in the input. It also bounds how much is held for ordering.
        skew_ns: The sensor's own clock minus log time, for `--time sensor`.
        threaded: `encode` spends a millisecond or more outside the GIL, and earns a worker thread.
        batchable: `encode` is quick and its result about `size`, so it is encoded in a batch.
    """

    topic: Topic
    time_ns: int
    encode: Callable[[Stamp], Cdr]
    offset: int = 0
    size: int = 0
    skew_ns: int = 0
    threaded: bool = False
    batchable: bool = False


class Mount(NamedTuple):
    """An edge of the frame tree, given before the first event that names its child.

    A moving edge is only declared here: the reader publishes its poses on /tf.
    """

    transform: Transform
    moving: bool = False


Item = Event | Mount


class DateReference(NamedTuple):
    """Ties log time to a real date, and says in a few words where the date came from."""

    log_ns: int
    unix_ns: int
    source: str


@dataclass
class Request:
    """Lets a reader save work that cannot wait for `Event.encode`. Ignoring it is always right.

    Attributes:
        wants: Whether events on a topic will be encoded. The others are still to be yielded.
        resume_ns: Events before this log time will be discarded, except latched ones, so the reader
            may seek. It is set once the first events have shown where the log starts.
        is_alone: Whether this is the only input.
    """

    wants: Callable[[str], bool] = lambda _topic: True
    resume_ns: int | None = None
    is_alone: bool = True
