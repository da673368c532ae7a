"""What `info` and `convert` tell: the same for tables, JSON and Python."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from bagbridge.messages.topic import Latch, Topic
from bagbridge.support.report import Loss

EXIT_DAMAGED = 3
EXIT_INTERRUPTED = 130


@dataclass
class TopicSummary:
    """One topic, and the bag times of its first and last message."""

    name: str
    type: str
    count: int
    start_ns: int
    end_ns: int
    latched: bool = False


@dataclass
class Summary:
    """One input, and the messages that it gave.

    Attributes:
        input: The path, as it was given.
        size: The input's size in bytes.
        format: `lvx2`, `lvx`, `idc`, `las`, `lxf`, `koblenz` or `pcap`.
        version: The format's version, if it has any.
        time_source: Where the dates come from.
        fixed_frame: The top of the frame tree.
        topics: In order of name.
        devices: The sensors.
        metadata: The format's own.
        skipped: Counts of what was left out or mended, and is no damage.
        warnings: What the user should know.
        losses: The damage, each with its offset and size in bytes and its reason.
        output: The bag, if one was written.
        interrupted: Whether the bag is partial.
        estimated_size: The bytes that its bag would take, from `info` and `--dry-run`.
    """

    input: str
    size: int
    format: str
    version: str
    time_source: str
    fixed_frame: str
    topics: list[TopicSummary]
    devices: list[dict[str, Any]] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    output: str | None = None
    interrupted: bool = False
    estimated_size: int | None = None

    @property
    def messages(self) -> int:
        return sum(topic.count for topic in self.topics)

    @property
    def start_ns(self) -> int:
        return min((topic.start_ns for topic in self.topics), default=0)

    @property
    def end_ns(self) -> int:
        return max((topic.end_ns for topic in self.topics), default=0)

    @property
    def exit_code(self) -> int:
        return EXIT_INTERRUPTED if self.interrupted else EXIT_DAMAGED if self.losses else 0

    def as_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return asdict(self) | {
            "losses": [loss._asdict() for loss in self.losses],
            "messages": self.messages,
            "start_ns": self.start_ns,
            "end_ns": self.end_ns,
            "exit_code": self.exit_code,
        }


def joint_exit_code(exit_codes: Iterable[int]) -> int:
    """Return the exit code for several inputs together."""
    codes = set(exit_codes)
    if EXIT_INTERRUPTED in codes:
        return EXIT_INTERRUPTED
    if not codes & {0, EXIT_DAMAGED}:
        return max(codes, default=1)
    return 0 if codes == {0} else EXIT_DAMAGED


def notices(summary: Summary) -> list[str]:
    """Return the warnings and the damage, a line each."""
    lines = list(summary.warnings)
    if summary.losses:
        lines.append(f"{summary.input} {damage_text(summary.losses)}")
    return lines


def damage_text(losses: Sequence[Loss]) -> str:
    """Sum up some losses, as the rest of a sentence about their input."""
    first, size = losses[0], sum(loss.size for loss in losses)
    if not size:  # as when a stream is cut short, and nothing tells how long it was
        return f"is not whole: {first.reason}."
    return (
        f"is damaged, and {size:,} bytes are lost. "
        f"The first loss is at offset {first.offset}: {first.reason}."
    )


class Tally:
    """Counts one input's messages by topic."""

    def __init__(self) -> None:
        self.topics: dict[Topic, TopicSummary] = {}

    def add(self, topic: Topic, time_ns: int) -> None:
        if entry := self.topics.get(topic):
            entry.count += 1
            entry.end_ns = time_ns
        else:
            latched = topic.latch is not Latch.NONE
            self.topics[topic] = TopicSummary(
                topic.name, topic.msgtype, 1, time_ns, time_ns, latched
            )
