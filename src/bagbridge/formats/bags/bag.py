"""A bag as a series of storage files, of which one is open at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ruamel.yaml import YAML

from bagbridge.bag.libraries import zstd
from bagbridge.formats.bags import MCAP_MAGIC, METADATA_START, ROS1_MAGIC, SQLITE_MAGIC
from bagbridge.formats.bags.mcap import McapStorage
from bagbridge.formats.bags.ros1 import Ros1Storage
from bagbridge.formats.bags.sqlite import SqliteStorage
from bagbridge.formats.bags.storage import Lose, Storage, reason, temporary_file, unpacked_zstd
from bagbridge.formats.file import InputFile
from bagbridge.messages.types import Cdr
from bagbridge.support.errors import InputError
from bagbridge.support.report import Report
from bagbridge.support.units import KIB, MIB

STORAGES: dict[bytes, Callable[[InputFile, Lose], Storage]] = {
    MCAP_MAGIC: McapStorage,
    SQLITE_MAGIC: SqliteStorage,
    ROS1_MAGIC: Ros1Storage,
}
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
METADATA_KEY = "rosbag2_bagfile_information"
MAX_METADATA_BYTES = 16 * MIB
MAX_EXPANSION = 1000


class Bag:
    """A rosbag2 folder, or a single file.

    Attributes:
        metadata: The content of metadata.yaml, or of the copy in a single file. It may be empty.
    """

    def __init__(self, file: InputFile, report: Report) -> None:
        self._file, self._report = file, report
        self.metadata: dict[str, Any] = {}
        self._paths: list[Path] = []
        if METADATA_START.match(file.read(0, KIB)):
            self._read_metadata()
        self._number, self._is_ros2 = 0, True
        self._storage: Storage | None = None

    @property
    def file_count(self) -> int:
        return len(self._paths) or 1

    @property
    def listed_messages(self) -> int:
        """How many messages a folder should hold. A single file may be only a part."""
        count = self.metadata.get("message_count") if self._paths else None
        return count if isinstance(count, int) else 0

    def unpacked(self, data: Cdr) -> Cdr:
        """Undo `ros2 bag record --compression-mode message`. No CDR begins like zstd."""
        return unpacked_zstd(data) if self._is_ros2 and data[:4] == ZSTD_MAGIC else data

    def storages(self) -> Iterator[Storage]:
        """Open each file in turn. In a folder, one that is unusable is a loss."""
        for number, path in enumerate(self._paths or [None]):
            self._number = number
            try:
                with self._opened(path) as storage:
                    self._storage, self._is_ros2 = storage, not isinstance(storage, Ros1Storage)
                    self.metadata = self.metadata or _lenient_yaml(storage.metadata_text)
                    yield storage
            except InputError as error:
                if path is None:
                    raise
                problem = str(error).removeprefix(f"{path}: ").rpartition(". ")[0]
                self._lose(path, 0, path.stat().st_size if path.is_file() else 0, problem)
            finally:
                self._storage = None

    def progress(self) -> float:
        storage = self._storage
        return (self._number + (storage.progress() if storage else 1)) / self.file_count

    def _read_metadata(self) -> None:
        file = self._file
        if not file.is_plain:
            raise file.error("is a packed rosbag2 folder's metadata. Unpack the bag first.")
        document = _lenient_yaml(file.read(0, MAX_METADATA_BYTES).decode(errors="replace"))
        metadata = document.get(METADATA_KEY)
        names = metadata.get("relative_file_paths") if isinstance(metadata, dict) else None
        if not (isinstance(metadata, dict) and isinstance(names, list) and names):
            raise file.error(
                "has a metadata.yaml that lists no files. Name its .mcap or .db3 files instead, "
                "or run ros2 bag reindex."
            )
        folder = file.path if file.path.is_dir() else file.path.parent
        # Old versions put the folder's name first. No name leads out of the folder.
        self._paths = [folder / PurePosixPath(str(name).replace("\0", "")).name for name in names]
        self.metadata = metadata

    @contextmanager
    def _opened(self, path: Path | None) -> Iterator[Storage]:
        with ExitStack() as stack:
            file = named = self._file if path is None else InputFile(path)
            if file.read(0, len(ZSTD_MAGIC)) == ZSTD_MAGIC:
                file = self._unpacked(file, stack)
            head = file.read(0, KIB)
            kind = next((kind for magic, kind in STORAGES.items() if head.startswith(magic)), None)
            if kind is None:
                raise named.error("is neither MCAP nor SQLite. Copy the bag again.")
            try:
                storage = kind(file, partial(self._lose, path))
            except Exception as error:  # noqa: BLE001 - rosbags lets many kinds through
                raise named.error(f"cannot be read: {reason(error)}. Copy the bag again.") from None
            stack.callback(storage.close)
            yield storage

    def _unpacked(self, file: InputFile, stack: ExitStack) -> InputFile:
        """Undo `ros2 bag record --compression-mode file`. What is readable of a cut file counts."""
        try:
            copy = stack.enter_context(temporary_file())
            with zstd.open(file.path) as packed:
                try:
                    while block := packed.read1(MIB):
                        copy.write(block)
                        if copy.tell() > MAX_EXPANSION * file.size + 64 * MIB:
                            raise file.error(
                                f"expands over {MAX_EXPANSION} times. Unpack it first."
                            )
                except (EOFError, zstd.ZstdError):
                    self._lose(file.path, file.size, 0, "its zstd stream is cut or damaged")
            copy.flush()
        except OSError as error:
            raise file.error(f"cannot be unpacked: {error.strerror}. Set TMPDIR.") from None
        return InputFile(Path(copy.name))

    def _lose(self, path: Path | None, offset: int, size: int, problem: str) -> None:
        self._report.lose(offset, size, f"{path.name}: {problem}" if path else problem)


def _lenient_yaml(text: str) -> dict[str, Any]:
    try:
        document = YAML(typ="safe").load(text) if text else None
    except Exception:  # noqa: BLE001 - the parser lets many kinds through
        return {}
    return document if isinstance(document, dict) else {}
