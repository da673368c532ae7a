"""Shows outcomes to people, as tables, or to programs, as JSON lines."""

import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from bagbridge.batch.task import Outcome
from bagbridge.pipeline.summary import Summary
from bagbridge.support.text import byte_size, iso_time, printable
from bagbridge.support.units import SECOND

MAX_LOSSES_SHOWN = 20
MAX_VALUE_SHOWN = 200
MAX_ITEMS_SHOWN = 30
PIPE_WIDTH = 200  # so that a pipe gets whole topic names


def say(text: str) -> None:
    """Write one line to standard error."""
    sys.stderr.write(printable(text) + "\n")


@contextmanager
def progress_bar(label: str, share: Callable[[], float]) -> Iterator[None]:
    """Keep a bar on standard error up to date, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import RenderableType
    from rich.progress import Progress

    class Polled(Progress):
        def get_renderable(self) -> RenderableType:
            for task in self.task_ids:
                self.update(task, completed=share())
            return super().get_renderable()

    console = Console(stderr=True)
    with Polled(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        bar.add_task(Text(printable(label)).markup, total=1)
        yield


class Display:
    """Results go to standard output. Errors, warnings and damage go to standard error."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        width = None if sys.stdout.isatty() else PIPE_WIDTH
        self._console = Console(markup=False, highlight=False, emoji=False, width=width)

    def in_full(self, outcome: Outcome, *, with_metadata: bool = False) -> None:
        if self._as_json:
            self._json(outcome)
        elif outcome.summary:
            self._table(_facts(outcome.summary, with_metadata))
            self._table(_topics(outcome.summary))
        _say_problems(outcome)

    def in_one_line(self, outcome: Outcome) -> None:
        if self._as_json:
            self._json(outcome)
        else:
            bag = f" -> {outcome.output}" if outcome.output else ""
            line = printable(f"{outcome.status:<11} {outcome.input}{bag}")
            self._console.print(line, soft_wrap=True)
        if outcome.status != "skipped":
            _say_problems(outcome)

    def totals(self, outcomes: Sequence[Outcome]) -> None:
        counts = Counter(outcome.status for outcome in outcomes)
        if counts and not self._as_json:
            self._console.print(", ".join(f"{n} {status}" for status, n in counts.most_common()))

    def _table(self, table: Table) -> None:
        for line in self._console.render_lines(table, pad=False):
            text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
            text.rstrip()
            self._console.print(text, soft_wrap=True)
        self._console.print()

    def _json(self, outcome: Outcome) -> None:
        sys.stdout.write(json.dumps(outcome.as_dict()) + "\n")
        sys.stdout.flush()


def _say_problems(outcome: Outcome) -> None:
    if outcome.error:
        say(f"{'skipped' if outcome.status == 'skipped' else 'error'}: {outcome.error}")
    if (summary := outcome.summary) is None:
        return
    for warning in summary.warnings:
        say(f"warning: {summary.input}: {warning}")
    for loss in summary.losses[:MAX_LOSSES_SHOWN]:
        say(f"damage: {summary.input}: {loss.size} bytes at offset {loss.offset}: {loss.reason}")
    if (more := len(summary.losses) - MAX_LOSSES_SHOWN) > 0:
        say(f"damage: {summary.input}: {more} more losses; --json lists them.")
    if summary.interrupted:
        say(f"interrupted: what was converted so far is in {summary.output}")


def _facts(summary: Summary, with_metadata: bool) -> Table:
    rows = [
        ("Input", f"{summary.input} ({byte_size(summary.size)})"),
        ("Format", f"{summary.format} {summary.version}"),
        *([("Bag", summary.output)] if summary.output else []),
        ("Start", f"{iso_time(summary.start_ns)} (from the {summary.time_source})"),
        ("Duration", f"{(summary.end_ns - summary.start_ns) / SECOND:.3f} s"),
        *(("Device", _inline(device)) for device in summary.devices),
        *(_metadata_rows(summary.metadata) if with_metadata else []),
        *(("Counted", f"{count:,} {what}") for what, count in summary.skipped.items()),
    ]
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, value in rows:
        table.add_row(Text(printable(name)), Text(printable(value)))
    return table


def _metadata_rows(metadata: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in metadata.items():
        lines = [_inline(value)]
        if len(lines[0]) > MAX_VALUE_SHOWN // 2 and isinstance(value, dict):
            lines = [_inline({name: item}) for name, item in value.items()]
        elif len(lines[0]) > MAX_VALUE_SHOWN // 2 and isinstance(value, list):
            lines = list(map(_inline, value))
        if len(lines) > MAX_ITEMS_SHOWN:
            lines[MAX_ITEMS_SHOWN:] = [f"... {len(lines) - MAX_ITEMS_SHOWN} more; see --json"]
        for number, line in enumerate(lines):
            shown = line if len(line) <= MAX_VALUE_SHOWN else f"{line[:MAX_VALUE_SHOWN]}..."
            yield "" if number else key, shown


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_inline(item)}" for key, item in value.items())
    return ", ".join(map(_inline, value)) if isinstance(value, list) else str(value)


def _topics(summary: Summary) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("Topic", overflow="fold")
    table.add_column("Type", overflow="fold")
    table.add_column("Messages", justify="right")
    table.add_column("Hz", justify="right")
    for topic in summary.topics:
        span_ns = topic.end_ns - topic.start_ns
        rate = f"{(topic.count - 1) * SECOND / span_ns:.1f}" if span_ns else ""
        table.add_row(topic.name, topic.type, f"{topic.count:,}", rate)
    return table
