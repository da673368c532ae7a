"""Shows outcomes to people, as tables, or to programs, as JSON lines."""

import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bagbridge.cli.display_tables import command_lines, summary_lines
from bagbridge.pipeline.summary import Summary
from bagbridge.support.text import byte_size, printable

if TYPE_CHECKING:
    from bagbridge.batch.task import Outcome

MAX_LOSSES_SHOWN = 20


def say(text: str) -> None:
    """Write one line to standard error."""
    sys.stderr.write(printable(text) + "\n")


@contextmanager
def progress_bar(label: str, share: Callable[[], float]) -> Iterator[None]:
    """Keep a bar on standard error up to date, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console, RenderableType
    from rich.progress import Progress
    from rich.text import Text

    class Polled(Progress):
        def get_renderable(self) -> RenderableType:
            for task in self.task_ids:
                self.update(task, completed=share())
            return super().get_renderable()

    console = Console(stderr=True)
    with Polled(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        bar.add_task(Text(printable(label)).markup, total=1)
        yield


def show(line: str) -> None:
    """Write a line that is already printable to standard output, in whatever encoding that has."""
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    sys.stdout.flush()


def show_json(value: Mapping[str, Any]) -> None:
    show(json.dumps(value))


def show_totals(statuses: Sequence[str], ending: str = "") -> None:
    if counts := Counter(statuses):
        show(", ".join(f"{count} {status}" for status, count in counts.most_common()) + ending)


class Display:
    """Results go to standard output. Errors, warnings and damage go to standard error."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._warned: set[str] = set()

    def warn(self, text: str) -> None:
        """Give a warning now, and not again with the summary that holds it."""
        self._warned.add(text)
        say(f"warning: {text}")

    def in_full(self, outcome: "Outcome", *, with_metadata: bool = False) -> None:
        if self._as_json:
            show_json(outcome.as_dict())
        elif outcome.summary:
            bold = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
            show("\n".join(summary_lines(outcome.summary, with_metadata, bold=bold)))
        self._say_problems(outcome)

    def commands(self, summaries: Sequence[Summary]) -> None:
        if not self._as_json and summaries[0].estimated_size is None:
            show("\n".join(command_lines(summaries)))

    def in_one_line(self, outcome: "Outcome") -> None:
        size = outcome.summary and outcome.summary.estimated_size
        if self._as_json:
            show_json(outcome.as_dict())
        else:
            bag = f" -> {outcome.output}" if outcome.output else ""
            about = f" (about {byte_size(size)})" if size else ""
            why = outcome.error if outcome.status == "skipped" else None
            show(printable(f"{outcome.status:<11} {_brief(why) or outcome.input}{bag}{about}"))
        if outcome.status != "skipped":
            self._say_problems(outcome)

    def totals(self, outcomes: "Sequence[Outcome]") -> None:
        size = sum(each.summary.estimated_size or 0 for each in outcomes if each.summary)
        if not self._as_json:
            ending = f"; the bags will take about {byte_size(size)}" if size else ""
            show_totals([outcome.status for outcome in outcomes], ending)

    def _say_problems(self, outcome: "Outcome") -> None:
        if outcome.error:
            label = {"skipped": "skipped", "failed": "error"}.get(outcome.status, "damage")
            say(f"{label}: {outcome.error}")
        if (summary := outcome.summary) is None:
            return
        for warning in summary.warnings:
            if not {warning, f"{summary.input}: {warning}"} & self._warned:
                say(f"warning: {summary.input}: {warning}")
        for offset, size, reason in summary.losses[:MAX_LOSSES_SHOWN]:
            where = f"{size} bytes at offset {offset}: " if size else ""
            where = where or (f"at offset {offset}: " if offset else "")
            say(f"damage: {summary.input}: {where}{reason}")
        if (more := len(summary.losses) - MAX_LOSSES_SHOWN) > 0:
            say(f"damage: {summary.input}: {more} more losses; --json lists them.")
        if summary.interrupted:
            say(f"interrupted: what was converted so far is in {summary.output}")


def _brief(reason: str | None) -> str | None:
    """Shorten the commonest reason for skipping a file, which lists every format."""
    path, is_unknown, _ = (reason or "").rpartition(": is in no format that")
    return path if is_unknown else reason
