"""One row of the table of formats."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bagbridge.options import Option

if TYPE_CHECKING:
    from bagbridge.formats.reader import Reader


@dataclass(frozen=True)
class Format:
    """What is known of a format without loading its libraries.

    Attributes:
        name: As people call it.
        recognises: Judges the first `HEAD_BYTES` of a file, or all of a shorter one.
        reader: The reader's class, as `module:Class`.
        options: The format's own options.
        sidecars: The suffixes of files beside a log that its reader also reads.
        is_bag: Such files are no logs, so a search of a folder with logs leaves them out.
    """

    name: str
    recognises: Callable[[bytes], bool]
    reader: str
    options: tuple[Option[Any], ...] = ()
    sidecars: tuple[str, ...] = ()
    is_bag: bool = False

    def load_reader(self) -> "type[Reader]":
        module, name = self.reader.split(":")
        reader: type[Reader] = getattr(import_module(module), name)
        return reader
