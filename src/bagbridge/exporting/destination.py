"""Where the points go: one file, or a folder with a file for each scan."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bagbridge.clouds.voxels import VoxelSet
from bagbridge.exporting.attributes import Batch
from bagbridge.exporting.las import LasWriter
from bagbridge.exporting.pcd_ply import PcdWriter, PlyWriter
from bagbridge.exporting.writer import Schema, Writer
from bagbridge.support.errors import OutputError, UsageError
from bagbridge.support.outputs import sync
from bagbridge.support.report import Report
from bagbridge.support.text import ros_name
from bagbridge.support.units import SECOND

WRITERS: dict[str, type[LasWriter | PcdWriter | PlyWriter]] = {
    ".las": LasWriter,
    ".laz": LasWriter,
    ".pcd": PcdWriter,
    ".ply": PlyWriter,
}
SCAN_NAME = re.compile(r"\w+_-?\d{9,}\.\d{9}(_\d+)?\.(las|laz|pcd|ply)")
STAGING_SUFFIX = ".writing"


def suffix_of(output: Path, each: bool) -> str:
    if (suffix := output.suffix.lower()) not in WRITERS and not each:
        raise UsageError(
            f"{output}: end the name in {', '.join(WRITERS)} to choose the format, "
            "or pass --each for a folder."
        )
    return suffix if suffix in WRITERS else ".pcd"


class Destination:
    """Writes batches to `path`, which is a file, or else a folder that gets files in `suffix`."""

    def __init__(
        self, path: Path, suffix: str, schema: Schema, voxel: float | None, report: Report
    ) -> None:
        self.points = self.files = 0
        self._path, self._suffix, self._each = path, suffix, path.is_dir()
        self._schema, self._voxel, self._report = schema, voxel, report
        self._cells: VoxelSet | None = None
        self._writer: Writer | None = None

    def write(self, batch: Batch) -> None:
        if self._voxel:
            if self._each or self._cells is None:
                self._cells = VoxelSet(self._voxel)
            rows = self._cells.first_in_cell(batch.xyz if batch.metres is None else batch.metres)
            self._report.count("points left out by --voxel", batch.xyz.shape[1] - len(rows))
            batch = batch.take(rows)
        if not batch.xyz.shape[1]:
            return
        if self._writer is None:
            path = self._scan_path(batch) if self._each else self._path
            self._writer = WRITERS[self._suffix](path, self._schema, self._report, batch)
        self._writer.write(batch)
        if self._each:
            self.close()

    def close(self) -> None:
        if writer := self._writer:
            writer.close()
            self._writer = None
            self.points += writer.count
            self.files += 1

    def abort(self) -> None:
        if self._writer:
            self._writer.abort()

    def _scan_path(self, batch: Batch) -> Path:
        seconds, nanoseconds = divmod(batch.stamp_ns, SECOND)
        stem = f"{ros_name(batch.topic) or 'points'}_{seconds:010d}.{nanoseconds:09d}"
        return _first_free(self._path, stem, "_", self._suffix)


@contextmanager
def new_scan_folder(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder, and move its files into `path` on success.

    The folder itself is never replaced, and only the scans of an earlier export are deleted.
    """
    is_new, staging = not path.exists(), None
    try:
        if not (is_new or path.is_dir()):
            raise OutputError(f"{path}: exists and is not a folder. Choose another name.")
        path.mkdir(parents=True, exist_ok=True)
        _earlier_scans(path, overwrite)
        staging = Path(tempfile.mkdtemp(STAGING_SUFFIX, ".", path))
        yield staging
        for scan in staging.iterdir():
            sync(scan)
        for scan in _earlier_scans(path, overwrite):
            scan.unlink()
        for scan in list(staging.iterdir()):
            scan.replace(path / scan.name)
        sync(path)
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        if staging:
            shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):
            if is_new:
                path.rmdir()  # which fails if it holds anything


def keep_partial(staged: Path, output: Path, suffix: str) -> Path:
    """Give what an interrupted export wrote a name of its own, and return it."""
    if staged.is_dir():
        kept = _first_free(output, "partial", "-", "")
        staged.chmod(output.stat().st_mode)
    else:
        kept = _first_free(output.parent, f"{output.stem}.partial", "-", suffix)
    staged.rename(kept)
    return kept


def _earlier_scans(folder: Path, overwrite: bool) -> list[Path]:
    scans = [path for path in folder.iterdir() if SCAN_NAME.fullmatch(path.name)]
    if scans and not overwrite:
        raise OutputError(f"{folder}: holds scans already. Pass --overwrite, or choose another.")
    return scans


def _first_free(folder: Path, stem: str, separator: str, suffix: str) -> Path:
    names = (f"{stem}{separator}{n}{suffix}" if n > 1 else stem + suffix for n in count(1))
    return next(folder / name for name in names if not os.path.lexists(folder / name))
