"""One pass over one or more inputs, from their bytes to stamped events."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from bagbridge.formats.file import InputFile
from bagbridge.formats.reader import Reader
from bagbridge.formats.table import detect
from bagbridge.messages.topic import GLOBAL_NAMES, TF_STATIC, Latch, Message, Topic
from bagbridge.options import Options
from bagbridge.options.common import DURATION, START, TOPICS
from bagbridge.pipeline.encoding import encoded
from bagbridge.pipeline.summary import Summary, Tally
from bagbridge.support.errors import InputError, UsageError
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND
from bagbridge.timeline.merge import StampedEvent, Timeline


class Run:
    """Opens the inputs, and gives their events once.

    Attributes:
        options: As given, including those for the bag.
        formats: One for each input.
        readers: One for each input.
        timeline: Already knows when the log starts.
    """

    def __init__(self, paths: Sequence[Path], options: Options, *, encoding: bool = True) -> None:
        if not paths:
            raise UsageError("Name at least one input.")
        self.options = options
        self._encoding = encoding
        files = [InputFile(path) for path in paths]
        self.formats = [detect(file) for file in files]
        self.readers: list[Reader] = [
            kind.load_reader()(file, options)
            for kind, file in zip(self.formats, files, strict=True)
        ]
        for kind in dict.fromkeys(type(reader) for reader in self.readers):
            kind.agree([reader for reader in self.readers if type(reader) is kind])
        self.timeline = Timeline(self.readers, options, encoding=encoding)
        self._tallies = {reader.report: Tally() for reader in self.readers}

    def stamped(self, seek_ns: int = 0) -> Iterator[StampedEvent]:
        """Give and count the events. Raise an error at the end if there was none of any use."""
        for stamped in self.timeline.stamped(seek_ns):
            self.count(stamped)
            yield stamped
        self.finish(seek_ns)

    def messages(self) -> Iterator[Message]:
        """Like `stamped`, but encoded. An event that cannot be encoded does not count."""
        for stamped, message in encoded(self.timeline.stamped()):
            self.count(stamped)
            yield message
        self.finish()

    def count(self, stamped: StampedEvent) -> None:
        self._tallies[stamped.report].add(stamped.topic, stamped.time_ns)

    def finish(self, seek_ns: int = 0) -> None:
        """Judge the pass as a whole, once its events have run out."""
        is_telling = not self._encoding and any(reader.has_findings() for reader in self.readers)
        if not (self.has_messages() or seek_ns or is_telling):
            raise self._nothing_usable()
        report = self.readers[0].report
        if unused := self.timeline.tree.unused_setting():
            if self.timeline.complete:
                raise UsageError(unused)
            report.warn(unused)
        for glob in self.timeline.topics.idle_globs():
            report.warn(f"No topic matches '{glob}'.")
        self._warn_of_overlaps()

    def has_messages(self) -> bool:
        return any(topic != TF_STATIC for topic in self.topics())

    def topics(self) -> list[Topic]:
        """Return the topics so far."""
        return list({topic: 0 for tally in self._tallies.values() for topic in tally.topics})

    def progress(self) -> float:
        """Return the share of the inputs that has been read."""
        done = sum(reader.progress() * reader.file.size for reader in self.readers)
        return done / sum(reader.file.size for reader in self.readers)

    def summaries(self) -> list[Summary]:
        return [
            Summary(
                input=str(reader.file.path),
                size=reader.file.size,
                format=reader.format,
                version=reader.version,
                time_source=track.time_source,
                fixed_frame=self.timeline.tree.root(),
                topics=sorted(self._tallies[reader.report].topics.values(), key=lambda t: t.name),
                devices=_plain(reader.report.devices),
                metadata=_plain(reader.report.details),
                skipped=dict(sorted((+reader.report.counts).items())),
                warnings=list(reader.report.warnings),
                losses=reader.report.losses,
            )
            for reader, track in zip(self.readers, self.timeline.tracks, strict=True)
        ]

    def _nothing_usable(self) -> InputError:
        names = ", ".join(str(reader.file.path) for reader in self.readers)
        losses = [loss for reader in self.readers for loss in reader.report.losses]
        start_ns, seen = self.options[START], self.timeline.topics.seen_names()
        if self.timeline.start_ns is not None and not seen:
            span = "" if self.options[DURATION] is None else " within --duration"
            problem = f"has no message from {start_ns / SECOND:g} s on{span}. Lower --start."
        elif seen and not any(self.timeline.topics.wants(n) for n in seen if n != TF_STATIC.name):
            flag = "--topics" if self.options[TOPICS] else "--exclude"
            problem = f"has no topic left after {flag}. It has {', '.join(seen)}."
        elif losses:
            problem = (
                f"holds no readable data: {losses[0].reason}, at offset {losses[0].offset}. "
                "Copy the file from its source again."
            )
        else:
            problem = self.readers[0].without_data()
        return InputError(f"{names}: {problem}")

    def _warn_of_overlaps(self) -> None:
        """Warn where merged inputs use one topic at the same time, as two like sensors would."""
        spans: dict[str, list[tuple[int, int, Report]]] = {}
        for report, tally in self._tallies.items():
            for topic, entry in tally.topics.items():
                if topic.latch is Latch.NONE and topic.name not in GLOBAL_NAMES:
                    spans.setdefault(topic.name, []).append((entry.start_ns, entry.end_ns, report))
        for name, own in spans.items():
            for (start, end, _), (other_start, other_end, report) in combinations(own, 2):
                if max(start, other_start) < min(end, other_end):
                    report.warn(
                        f"Another input has {name} at the same time, so their messages alternate. "
                        "To keep them apart, convert each with its own --namespace."
                    )


def _plain(value: Any) -> Any:
    """Reduce a value to what JSON can hold."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, bytes):
        return value.hex()
    return None if isinstance(value, float) and not math.isfinite(value) else value
