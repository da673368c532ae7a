"""What the writers of all formats share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from bagbridge.exporting.attributes import Batch
from bagbridge.exporting.coordinates import Coordinates
from bagbridge.support.arrays import DType
from bagbridge.support.job_thread import JobThread
from bagbridge.support.outputs import WriteBack
from bagbridge.support.report import Report


class Schema(NamedTuple):
    """What must be known before the first point is written.

    Attributes:
        fields: The type of each attribute that any of the clouds has.
        coordinates: The system of the points.
        fine_intensities: The topics whose intensities are small fractions.
        las: The record of a LAS input's header, as a bag's `custom_data` has it.
        start_ns: When the log begins.
    """

    fields: Mapping[str, DType]
    coordinates: Coordinates
    fine_intensities: frozenset[str]
    las: Mapping[str, str]
    start_ns: int


class Writer(ABC):
    """Writes one file as a stream. A subclass chooses its scale and layout by the first batch."""

    def __init__(self, path: Path, schema: Schema, report: Report) -> None:
        self.count = 0
        self._schema, self._report = schema, report
        self._file = path.open("w+b")
        self._write_back = WriteBack(self._file.fileno())
        self._thread = JobThread("writer")

    def write(self, batch: Batch) -> None:
        """Pack the batch while the one before is stored. The next call raises what that raises."""
        if not len(records := self._records(batch)):
            return
        self._thread.wait()
        self._thread.submit(self._store, records)
        self.count += len(records)

    def close(self) -> None:
        """Complete the header."""
        self._thread.close()
        self._thread.wait()
        with self._file:
            self._finish()

    def abort(self) -> None:
        self._thread.close()
        self._file.raw.close()  # without writing what is buffered, which may fail again

    def _store(self, records: NDArray[Any]) -> None:
        self._append(records)
        self._write_back.add(records.nbytes)

    @abstractmethod
    def _records(self, batch: Batch) -> NDArray[Any]: ...

    @abstractmethod
    def _append(self, records: NDArray[Any]) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...
