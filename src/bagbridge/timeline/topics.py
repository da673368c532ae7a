"""Selects topics by the user's globs, and puts them in the user's namespace."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from bagbridge.messages.topic import GLOBAL_NAMES, TF, TF_STATIC, Topic
from bagbridge.options import Options
from bagbridge.options.common import EXCLUDE, NAMESPACE, PUBLISH_TF, TOPICS


class TopicFilter:
    """Decides each topic's fate once."""

    def __init__(self, options: Options) -> None:
        self._include = options[TOPICS]
        self._exclude = options[EXCLUDE]
        self._namespace = options[NAMESPACE]
        self._has_tf = options[PUBLISH_TF] != "false"
        self._decided: dict[Topic, Topic | None] = {}

    def wants(self, name: str) -> bool:
        if not self._has_tf and name in (TF.name, TF_STATIC.name):
            return False
        included = not self._include or name == TF_STATIC.name or self._matches(name, self._include)
        return included and not self._matches(name, self._exclude)

    def output(self, topic: Topic) -> Topic | None:
        """Return the topic as it goes out, or None if it is left out."""
        if topic not in self._decided:
            self._decided[topic] = self.renamed(topic) if self.wants(topic.name) else None
        return self._decided[topic]

    def renamed(self, topic: Topic) -> Topic:
        return topic._replace(name=self._full_name(topic.name))

    def seen_names(self) -> list[str]:
        return sorted({topic.name for topic in self._decided})

    def idle_globs(self) -> list[str]:
        """Return the globs that have matched no topic so far."""
        return [
            glob
            for glob in (*self._include, *self._exclude)
            if not any(self._matches(name, [glob]) for name in self.seen_names())
        ]

    def _full_name(self, name: str) -> str:
        return name if name in GLOBAL_NAMES else self._namespace + name

    def _matches(self, name: str, globs: Iterable[str]) -> bool:
        spellings = {name, name[1:], self._full_name(name), self._full_name(name)[1:]}
        return any(fnmatchcase(spelling, glob) for glob in globs for spelling in spellings)
