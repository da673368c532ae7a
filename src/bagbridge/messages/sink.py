"""Where the player and the drivers send their messages."""

from typing import Protocol

from bagbridge.messages.topic import Topic


class Sink(Protocol):
    """ROS publishers, as code that knows no ROS sees them."""

    def announce(self, topic: Topic) -> None:
        """Create the topic's publisher, before `publish`. Any thread may call this, repeatedly."""

    def has_subscriber(self, topic: Topic | None = None) -> bool:
        """Say whether anybody subscribes to this topic, or by default to any sensor's topic."""

    def is_ready(self, topic: Topic) -> bool:
        """Say whether a message on an announced topic would now reach its subscribers."""

    def publish(self, topic: Topic, data: bytes) -> None: ...

    def wait_for_subscribers_to_catch_up(self, topic: Topic) -> None:
        """Block if one more message could push an undelivered one out of the topic's queue."""

    def say(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...
