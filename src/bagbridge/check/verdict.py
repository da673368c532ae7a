"""What a check has found in one bag."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bagbridge.pipeline.summary import EXIT_DAMAGED
from bagbridge.support.errors import InputError

MAX_PROBLEMS = 50


@dataclass
class Verdict:
    """One bag, or one storage file that stands alone.

    Attributes:
        input: Its path.
        files: How many storage files were read.
        messages: How many were read in them.
        checksums: Whether CRCs cover all of those, so that a changed byte would have shown.
        problems: Why it is not whole or not usable.
        warnings: What is worth knowing, and is no fault.
    """

    input: str
    files: int = 0
    messages: int = 0
    checksums: bool = True
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_error(cls, path: Path, error: InputError) -> "Verdict":
        return cls(str(path), problems=[reason(error, path)])

    def fault(self, text: str) -> None:
        if len(self.problems) < MAX_PROBLEMS and text not in self.problems:
            self.problems.append(text)

    @property
    def status(self) -> str:
        return "failed" if not self.messages else "damaged" if self.problems else "ok"

    @property
    def exit_code(self) -> int:
        return {"ok": 0, "damaged": EXIT_DAMAGED, "failed": 1}[self.status]

    def as_dict(self) -> dict[str, Any]:
        error = self.problems[0] if self.status == "failed" and self.problems else None
        return asdict(self) | {
            "checksums": self.checksums and bool(self.messages),
            "status": self.status,
            "exit_code": self.exit_code,
            "error": error,
        }


def reason(error: InputError, path: Path) -> str:
    """Return an error's text without the path, which a verdict has already."""
    return str(error).removeprefix(f"{path}: ").rstrip(".")
