"""Writes a bag's metadata as YAML. The library for that takes longer than a small conversion."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

PLAIN = re.compile(r"[A-Za-z_/][A-Za-z0-9_/.-]*")
WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}  # no strings, if unquoted
NEEDS_ESCAPE = re.compile(r"[^ !#-\[\]-~]")


def yaml_text(mapping: Mapping[str, Any]) -> str:
    """Take mappings, lists, strings, integers and None. Keys come out sorted."""
    return "".join(f"{line}\n" for line in _lines(mapping))


def _lines(value: Any) -> Iterator[str]:
    if not _is_block(value):
        yield _scalar(value)
    elif isinstance(value, list):
        for item in value:
            yield from (("  " if n else "- ") + line for n, line in enumerate(_lines(item)))
    else:
        for key, item in sorted(value.items()):
            if not _is_block(item):
                yield f"{_scalar(key)}: {_scalar(item)}"
                continue
            yield f"{_scalar(key)}:"
            indent = "" if isinstance(item, list) else "  "
            yield from (indent + line for line in _lines(item))


def _is_block(value: Any) -> bool:
    return isinstance(value, list | Mapping) and bool(value)


def _scalar(value: Any) -> str:
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    if PLAIN.fullmatch(value) and value.lower() not in WORDS:
        return value
    return f'"{NEEDS_ESCAPE.sub(_escape, value)}"'


def _escape(match: re.Match[str]) -> str:
    char = match[0]
    if char in '"\\':
        return f"\\{char}"
    if 0xD800 <= ord(char) <= 0xDFFF:  # a byte of a file's name that is not UTF-8
        return "\N{REPLACEMENT CHARACTER}"
    return char if char.isprintable() else f"\\U{ord(char):08x}"
