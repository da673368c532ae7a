"""One file's conversion, and how it ended."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bagbridge.bag.options import DRY_RUN
from bagbridge.formats.entries import Rejected
from bagbridge.formats.table import CONVERT_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline.convert import Watcher, convert
from bagbridge.pipeline.summary import EXIT_INTERRUPTED, Summary, joint_exit_code
from bagbridge.support.errors import BagbridgeError, unexpected


@dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes:
        input: Its path.
        status: converted, damaged, interrupted, unchanged, skipped (it is no log) or failed.
            A dry run says planned for converted, and `info` says readable.
        exit_code: As if this file had been converted alone.
        output: Its bag, if it has one.
        error: Why it failed or was skipped, or why its unchanged bag is not whole.
        summary: Present if the file was read.
    """

    input: str
    status: str
    exit_code: int = 0
    output: str | None = None
    error: str | None = None
    summary: Summary | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        own = {name: value for name, value in vars(self).items() if name != "summary"}
        return (self.summary.as_dict() if self.summary else {}) | own


def outcome_of(summary: Summary, *, is_dry_run: bool = False) -> Outcome:
    whole = "damaged" if summary.losses else "converted" if summary.output else "readable"
    status = "planned" if is_dry_run else "interrupted" if summary.interrupted else whole
    return Outcome(summary.input, status, summary.exit_code, summary.output, summary=summary)


def failure(path: Path, error: BagbridgeError) -> Outcome:
    return Outcome(str(path), "failed", error.exit_code, error=str(error))


def rejection(rejected: Rejected) -> Outcome:
    if rejected.is_fault:
        return failure(rejected.path, rejected.error)
    return Outcome(str(rejected.path), "skipped", error=str(rejected.error))


def exit_code(outcomes: Iterable[Outcome]) -> int:
    return joint_exit_code(each.exit_code for each in outcomes if each.status != "skipped")


@dataclass(frozen=True)
class Task:
    """All that a worker needs, in a form that can be pickled."""

    input: Path
    output: Path
    size: int
    options: dict[str, object] = field(default_factory=dict)

    def perform(self, watcher: Watcher) -> Outcome:
        """Convert the file. Whatever goes wrong becomes an outcome, and costs only this file."""
        try:
            options = Options(CONVERT_OPTIONS, self.options)
            (summary,) = convert([self.input], self.output, options, watcher)
        except BagbridgeError as error:
            return failure(self.input, error)
        except KeyboardInterrupt:
            return self.interruption()
        except Exception as error:  # noqa: BLE001
            return self.failure(unexpected(error))
        return outcome_of(summary, is_dry_run=options[DRY_RUN])

    def interruption(self) -> Outcome:
        return Outcome(str(self.input), "interrupted", EXIT_INTERRUPTED)

    def failure(self, problem: str) -> Outcome:
        return failure(self.input, BagbridgeError(f"{self.input}: {problem}"))
