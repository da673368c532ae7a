"""Finds the logs in a packed file, through all its layers, and unpacks only their heads."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from bagbridge.formats.entries import Entry, Rejected, judge
from bagbridge.formats.file import InputFile, sidecar_path
from bagbridge.formats.packed import is_headless_tar, packing_of, unpacked_name
from bagbridge.formats.packed.compression import Budget, ExpansionError, Unpacked
from bagbridge.formats.packed.sources import Fault, Member, Source
from bagbridge.formats.packed.spool import Spool, Spooled
from bagbridge.formats.packed.tar import tar_members
from bagbridge.formats.packed.zip import zip_members
from bagbridge.formats.table import FORMATS, HEAD_BYTES, is_packed
from bagbridge.support.errors import InputError, UnknownFormatError
from bagbridge.support.units import SECOND

MAX_LAYERS = 5
MAX_MEMBERS = 200_000
SIDECAR_SUFFIXES = {suffix for each in FORMATS for suffix in each.sidecars}
COPY_AGAIN = "Copy it from its source again."


@dataclass(eq=False)
class Packed:
    """How to get at a log that is not a plain file.

    Attributes:
        container: The file on disk, or the pipe.
        sidecars: Those in the same archive, by their paths in lower case.
        spooled: Gives the unpacked bytes, as long as something else holds them.
    """

    container: InputFile
    source: Source
    modified_ns: int
    sidecars: dict[str, bytes] = field(default_factory=dict)
    spooled: Callable[[], Spooled | None] = field(default=lambda: None)

    def sidecar(self, path: Path, suffix: str) -> bytes | None:
        """Return the sidecar of the log at `path`, from beside a.las.gz or from its archive."""
        log = unpacked_name(path)
        if on_disk := sidecar_path(log, suffix):
            return InputFile(on_disk).read(0, HEAD_BYTES)
        return self.sidecars.get(f"{log.parent / log.stem}{suffix}".lower())


def list_packed(container: InputFile, source: Source) -> list[Entry | Rejected]:
    """Return the logs in a file, and what else it holds. Damage to an archive comes last."""
    lister, path = _Lister(container), container.path
    try:
        found = list(lister.entries(path, source, container.size, container.modified_ns, 0))
    except ExpansionError as error:
        return [Rejected(path, error, is_fault=True)]
    if any(isinstance(each, Entry) or each.is_fault or each.path == path for each in found):
        return found
    return [Rejected(path, UnknownFormatError(f"{path}: holds no logs. Is it the right archive?"))]


class _Lister:
    def __init__(self, container: InputFile) -> None:
        self._container = container
        self._budget = Budget(container.path, container.size)
        self._sidecars: dict[str, bytes] = {}
        self._paths: set[Path] = set()

    def entries(
        self, path: Path, source: Source, size: int, modified_ns: int, depth: int
    ) -> Iterator[Entry | Rejected]:
        head = source.read(0, HEAD_BYTES)
        packing = packing_of(head) if is_packed(head) else None
        packing = "tar" if is_headless_tar(path, head) else packing
        if packing is None:
            yield self._leaf(path, head, size, Packed(self._container, source, modified_ns))
        elif depth >= MAX_LAYERS:
            yield _fault(path, f"is packed more than {MAX_LAYERS} times. Unpack it yourself.")
        elif packing == "tar":
            yield from self._members(path, source, tar_members(source), depth)
        elif packing == "zip":
            if source.size is None:  # its directory is at its end
                source = Spool(path).keep_source(path, source)
            yield from self._members(path, source, zip_members(source, self._budget), depth)
        else:
            inner = Unpacked(source, packing, self._budget)
            modified_ns = _gzip_time(head, modified_ns) if packing == "gzip" else modified_ns
            yield from self.entries(path, inner, size, modified_ns, depth + 1)
        source.rewind()

    def _leaf(self, path: Path, head: bytes, size: int, packed: Packed) -> Entry | Rejected:
        packed.sidecars = self._sidecars
        if path.suffix.lower() in SIDECAR_SUFFIXES:
            self._sidecars[str(path).lower()] = head
        found = judge(path, head, size, packed)
        fault = packed.source.fault()
        if isinstance(found, Rejected) and fault and not found.is_text:
            return _fault(path, f"cannot be unpacked: {fault.reason}. {COPY_AGAIN}")
        return found

    def _members(
        self, path: Path, archive: Source, members: Iterable[Member | Fault], depth: int
    ) -> Iterator[Entry | Rejected]:
        faults = []
        for member in members:
            if isinstance(member, Fault):
                faults.append(member.reason)
                continue
            name, modified_ns, size, content = member
            inner = self._member_path(path, name)
            if inner.name.startswith("._"):  # macOS keeps a file's attributes under such a name
                continue
            if isinstance(content, str):
                yield Rejected.by_name(inner, InputError(f"{inner}: {content}"))
            else:
                yield from self.entries(inner, content, size, modified_ns, depth + 1)
        if fault := archive.fault():
            faults = faults if fault.is_cut and faults else [f"is not whole: {fault.reason}"]
        yield from (_fault(path, f"{reason}. {COPY_AGAIN}") for reason in faults)

    def _member_path(self, archive: Path, name: str) -> Path:
        """Return a path below the archive's own, whatever the name is, and never one twice."""
        if len(self._paths) >= MAX_MEMBERS:
            raise ExpansionError(
                f"{self._container.path}: has more than {MAX_MEMBERS:,} members, which is the "
                "limit. If you trust it, unpack it yourself."
            )
        parts = [part for part in re.split(r"[/\\\0]", name) if part.strip(".")]
        path = first = archive.joinpath(*parts or ["unnamed"])
        stem, number = unpacked_name(first).stem, 1
        while path in self._paths:
            number = max(number + 1, 2 if number == 1 else len(self._paths))
            path = first.with_name(f"{stem}~{number}{first.name[len(stem) :]}")
        self._paths.add(path)
        return path


def _fault(path: Path, problem: str) -> Rejected:
    return Rejected(path, InputError(f"{path}: {problem}"), is_fault=True)


def _gzip_time(head: bytes, modified_ns: int) -> int:
    """Prefer the time that gzip noted of the original, if the packed file's own is a later one."""
    seconds = int.from_bytes(head[4:8], "little")
    return seconds * SECOND if 0 < seconds < modified_ns // SECOND else modified_ns
