"""Reads the files that people type: poses, calibrations and sensor configurations."""

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bagbridge.options.option import Option
from bagbridge.support.errors import UsageError
from bagbridge.support.text import suggestion
from bagbridge.support.units import MIB

MAX_TEXT_BYTES = 4 * MIB

# UTF-32's little-endian mark begins with UTF-16's, so it has to come first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Latin-1, with any line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > max_bytes:
        raise UsageError(
            f"{path}: is too large, over {max_bytes // MIB} MiB. Is it the right file?"
        )
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # Latin-1, as Windows extends it
    if "\0" in text:
        raise UsageError(f"{path}: is not text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def read_yaml(path: Path) -> Any:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import MarkedYAMLError, YAMLError

    try:
        return YAML(typ="safe").load(read_text(path))
    except MarkedYAMLError as error:
        line = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        raise UsageError(f"{path}: is not valid YAML{line}: {error.problem}.{hint}") from None
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        raise UsageError(f"{path}: is not valid YAML: {str(error).splitlines()[0]}.") from None


def checked_mapping(value: object, known: Iterable[str], where: str) -> dict[str, Any]:
    """Return `value` if it is a mapping with known keys only."""
    known = list(known)
    if not isinstance(value, dict):
        raise UsageError(f"{where}: expected lines of 'key: value', such as '{known[0]}: ...'.")
    for key in value:
        if key not in known:
            raise UsageError(f"{where}: unknown key '{key}'. {suggestion(key, known)}")
    return value


def from_folder(option: Option[Any], given: object, folder: Path) -> object:
    """Count the input files that a configuration names from its own folder.

    A file that is not there is left to be looked for in the working folder.
    """
    if isinstance(given, list):
        return [from_folder(option, each, folder) for each in given]
    if not (isinstance(given, str) and re.search("FILE|LOG", option.metavar)):
        return given

    def moved(name: str) -> str:
        return str(folder / name) if name and os.path.lexists(folder / name) else name

    if moved(given) != given:
        return moved(given)
    return re.sub(r"[^,=\s][^,=]*", lambda part: moved(part[0]), given)  # a,b and KEY=FILE


def _encoding(raw: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"
