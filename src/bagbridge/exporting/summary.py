"""What `export` tells: the same for the terminal, JSON and Python."""

from dataclasses import dataclass, field
from typing import Any

from bagbridge.pipeline.summary import EXIT_INTERRUPTED, Summary


@dataclass
class ExportSummary:
    """One export.

    Attributes:
        output: The file, or the folder of `each`.
        points: How many were written.
        files: How many were written, not counting the trajectory.
        topics: The clouds that the points come from.
        poses: Where the motion came from: `tf`, `icp`, `file` or `none`.
        frame: The frame in which the points were placed.
        crs: The coordinate system that was written, as an EPSG code or WKT; None for a local one.
        fixes: How many GPS fixes the path was fitted to.
        residual_m: The RMS distance of those fixes from the fitted path.
        trajectory: The TUM file, if one was written.
        skipped: Counts of the points that were left out or changed.
        warnings: What the user should know. Those about one input are in its own summary.
        inputs: A summary for each, with its damage.
        interrupted: Whether the output is partial.
    """

    output: str
    points: int = 0
    files: int = 0
    topics: list[str] = field(default_factory=list)
    poses: str = "none"
    frame: str = ""
    crs: str | None = None
    fixes: int = 0
    residual_m: float | None = None
    trajectory: str | None = None
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    inputs: list[Summary] = field(default_factory=list)
    interrupted: bool = False

    @property
    def exit_code(self) -> int:
        codes = (summary.exit_code for summary in self.inputs)
        return EXIT_INTERRUPTED if self.interrupted else max(codes, default=0)

    def as_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        inputs = [summary.as_dict() for summary in self.inputs]
        return vars(self) | {"inputs": inputs, "exit_code": self.exit_code}
