"""One file's conversion, and how it ended."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bagbridge.formats.table import CONVERT_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline.convert import convert
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import EXIT_INTERRUPTED, Summary
from bagbridge.support.errors import BagbridgeError, unexpected


@dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes:
        input: Its path.
        status: converted, damaged, interrupted, unchanged, skipped (it is no log) or failed.
        exit_code: As if this file had been converted alone.
        output: Its bag, if it has one.
        error: Why it failed or was skipped.
        summary: Present if the file was read.
    """

    input: str
    status: str
    exit_code: int = 0
    output: str | None = None
    error: str | None = None
    summary: Summary | None = None

    @classmethod
    def of(cls, summary: Summary) -> "Outcome":
        whole = "damaged" if summary.losses else "converted" if summary.output else "readable"
        status = "interrupted" if summary.interrupted else whole
        return cls(summary.input, status, summary.exit_code, summary.output, summary=summary)

    @classmethod
    def of_error(cls, path: Path, error: BagbridgeError) -> "Outcome":
        return cls(str(path), "failed", error.exit_code, error=str(error))

    def as_dict(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "summary"}
        return (self.summary.as_dict() if self.summary else {}) | own


@dataclass(frozen=True)
class Task:
    """All that a worker needs, in a form that can be pickled."""

    input: Path
    output: Path
    size: int
    options: dict[str, object] = field(default_factory=dict)

    def perform(self, watch: Callable[[Run], None] = lambda _run: None) -> Outcome:
        """Convert the file. Whatever goes wrong becomes an outcome, and costs only this file."""
        try:
            options = Options(CONVERT_OPTIONS, self.options)
            return Outcome.of(convert([self.input], self.output, options, watch)[0])
        except BagbridgeError as error:
            return Outcome.of_error(self.input, error)
        except KeyboardInterrupt:
            return Outcome(str(self.input), "interrupted", EXIT_INTERRUPTED)
        except Exception as error:  # noqa: BLE001
            return self.failure(unexpected(error))

    def failure(self, problem: str) -> Outcome:
        return Outcome.of_error(self.input, BagbridgeError(f"{self.input}: {problem}"))
