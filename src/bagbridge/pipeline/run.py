"""One pass over one or more inputs, from their bytes to stamped events."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bagbridge.clouds.options import CLOUD_OPTIONS
from bagbridge.clouds.settings import CloudSettings
from bagbridge.formats.file import open_inputs
from bagbridge.formats.reader import Reader
from bagbridge.formats.table import detect, idle_options
from bagbridge.messages.topic import GLOBAL_NAMES, TF_STATIC, Latch, Message, Topic
from bagbridge.options import Options
from bagbridge.options.common import DURATION, START, TOPICS
from bagbridge.pipeline.encoding import encoded
from bagbridge.pipeline.inputs import SeekIndex, open_readers
from bagbridge.pipeline.summary import Summary, Tally
from bagbridge.support.errors import InputError, UsageError
from bagbridge.support.units import HOUR, SECOND
from bagbridge.timeline.merge import StampedEvent, Timeline
from bagbridge.timeline.track import Track

if TYPE_CHECKING:
    from bagbridge.clouds.stage import CloudStage

MAX_GAP = 12 * HOUR  # between the inputs of a merge


class Run:
    """Opens the inputs, and gives their events once.

    Attributes:
        options: As given, including those for the bag.
        files: The inputs.
        formats: One for each input.
        readers: One for each recording, which may have several inputs as its parts.
        timeline: Already knows when the log starts.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        options: Options,
        *,
        encoding: bool = True,
        index: SeekIndex | None = None,
        clouds: CloudSettings | None = None,
    ) -> None:
        """Passes that share an `index`, empty at first, seek without reading from the start.

        Those that share `clouds` keep the filters that were changed at run time.
        """
        if not paths:
            raise UsageError("Name at least one input.")
        self.options = options
        self._encoding = encoding
        clouds = clouds or CloudSettings(options)
        self.files = open_inputs(paths)
        self.formats = [detect(file) for file in self.files]
        self.readers = open_readers(self.files, self.formats, options, index)
        self.timeline = Timeline(
            self.readers,
            options,
            encoding=encoding or clouds.has_work,
            keeps_all=clouds.needs_poses,
        )
        self._stage = self._cloud_stage(clouds)
        for hint in self.timeline.tree.hints():
            self.readers[0].report.warn(hint)
        self._part_offsets = {reader.report: reader.part_offsets() for reader in self.readers}
        self._tallies = {reader.report: [Tally() for _ in reader.parts] for reader in self.readers}

    def stamped(self, seek_ns: int = 0) -> Iterator[StampedEvent]:
        """Give and count the events. Raise an error at the end if there was none of any use."""
        for stamped in self._events(seek_ns):
            self.count(stamped)
            yield stamped
        self.finish(seek_ns)

    def messages(self) -> Iterator[Message]:
        """Like `stamped`, but encoded. An event that cannot be encoded does not count."""
        return (message for _, message in self.encoded())

    def encoded(self) -> Iterator[tuple[StampedEvent, Message]]:
        """Like `messages`, with the event that each was made from."""
        for stamped, message in encoded(self._events(0)):
            self.count(stamped)
            yield stamped, message
        self.finish()

    def count(self, stamped: StampedEvent) -> None:
        part = bisect_right(self._part_offsets[stamped.report], stamped.event.offset) - 1
        self._tallies[stamped.report][part].add(stamped.topic, stamped.time_ns)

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
        for warning in self.timeline.tree.warnings():
            report.warn(warning)
        for glob in self.timeline.topics.idle_globs():
            report.warn(f"No topic matches '{glob}'.")
        topics = self.topics() if self.timeline.complete else None
        for line in (*idle_options(self.options, self.formats, topics), *self._stage_notices()):
            report.warn(line)
        self._warn_of_overlaps_and_gaps()

    def has_messages(self) -> bool:
        return any(topic != TF_STATIC for topic in self.topics())

    def topics(self) -> list[Topic]:
        """Return the topics so far."""
        tallies = (tally for parts in self._tallies.values() for tally in parts)
        return list({topic: 0 for tally in tallies for topic in tally.topics})

    def progress(self) -> float:
        """Return the share of the inputs that has been read."""
        done = sum(reader.progress() * reader.size for reader in self.readers)
        return done / sum(reader.size for reader in self.readers)

    def summaries(self) -> list[Summary]:
        """Describe each input. What a recording's parts have in common is told with the first."""
        by_file = {
            part: self._summary(reader, track, number)
            for reader, track in zip(self.readers, self.timeline.tracks, strict=True)
            for number, part in enumerate(reader.parts)
        }
        return [by_file[file] for file in self.files]

    def _cloud_stage(self, settings: CloudSettings) -> "CloudStage | None":
        """With no option for clouds, the stage is not even loaded."""
        is_asked_for = any(option.name in self.options.given for option in CLOUD_OPTIONS)
        if not (is_asked_for or settings.has_work or settings.is_changeable):
            return None
        from bagbridge.clouds.stage import CloudStage

        stage = CloudStage(settings, self.timeline.topics)
        for reader in self.readers:
            stage.taken_names |= {reader.namespace + name for name in reader.topic_names}
            for transform in reader.static_transforms:
                stage.poses.add_static(transform)
        return stage

    def _events(self, seek_ns: int) -> Iterator[StampedEvent]:
        events = self.timeline.stamped(seek_ns)
        return self._stage.applied(events) if self._stage else events

    def _stage_notices(self) -> Iterator[str]:
        return self._stage.notices() if self._stage else iter(())

    def _summary(self, reader: Reader, track: Track, number: int) -> Summary:
        report, part, offsets = (
            reader.report,
            reader.parts[number],
            self._part_offsets[reader.report],
        )
        losses = [
            loss._replace(offset=loss.offset - offsets[number])
            for loss in report.losses
            if bisect_right(offsets, loss.offset, lo=1) - 1 == number
        ]
        warnings = [*([] if number else report.warnings), *part.warnings]
        if not (number or part.is_dated) and track.time_source == "file modification time":
            warnings.append("A pipe has no date, so the log is dated now. Give one with --time.")
        place = {"part": f"{number + 1} of {len(reader.parts)}"} if reader.parts[1:] else {}
        return Summary(
            input=str(part.path),
            size=part.size,
            format=reader.format,
            version=reader.version,
            time_source=track.time_source,
            fixed_frame=self.timeline.tree.root(),
            topics=sorted(self._tallies[report][number].topics.values(), key=lambda t: t.name),
            devices=_plain(report.devices),
            metadata=_plain({} if number else report.details) | place,
            skipped={} if number else dict(sorted((+report.counts).items())),
            warnings=warnings,
            losses=[*losses, *part.losses],
        )

    def _nothing_usable(self) -> InputError:
        names = ", ".join(str(file.path) for file in self.files)
        losses = [loss for reader in self.readers for loss in reader.report.losses]
        losses += [loss for file in self.files for loss in file.losses]
        start_ns, seen = self.options[START], self.timeline.topics.seen_names()
        if self.timeline.start_ns is not None and not seen:
            span = "" if self.options[DURATION] is None else " within --duration"
            problem = f"has no message from {start_ns / SECOND:g} s on{span}. Lower --start."
        elif self.options[TOPICS] and not losses and (notice := next(self._stage_notices(), None)):
            problem = f"has no topic left after --topics. {notice}"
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

    def _spans(self) -> Iterator[tuple[Reader, Topic, int, int]]:
        """Yield the first and last bag time of each recording's own topics."""
        for reader in self.readers:
            spans: dict[Topic, tuple[int, int]] = {}
            for tally in self._tallies[reader.report]:
                for topic, entry in tally.topics.items():
                    spans[topic] = spans.get(topic, (entry.start_ns,))[0], entry.end_ns
            for topic, span in spans.items():
                if topic.latch is Latch.NONE and topic.name not in GLOBAL_NAMES:
                    yield reader, topic, *span

    def _warn_of_overlaps_and_gaps(self) -> None:
        """Merged inputs may be of two like sensors at one time, or of different days."""
        ends_ns: dict[str, int] = {}
        latest_ns = None
        for reader, topic, start_ns, end_ns in sorted(self._spans(), key=itemgetter(2)):
            if start_ns < min(ends_ns.get(topic.name, 0), end_ns):
                reader.report.warn(
                    f"Another input has {topic.name} at the same time, so their messages "
                    "alternate. To keep them apart, give --input-namespace FILE=NAME."
                )
            if latest_ns is not None and start_ns - latest_ns > MAX_GAP:
                reader.report.warn(
                    f"It begins {(start_ns - latest_ns) / (24 * HOUR):,.1f} days after the other "
                    "inputs end. If a clock was wrong, give --time-offset FILE=SECONDS."
                )
            ends_ns[topic.name] = max(ends_ns.get(topic.name, 0), end_ns)
            latest_ns = max(latest_ns or 0, end_ns)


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
