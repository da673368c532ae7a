"""Reads ROS parameter files. ROS's own parser ignores misspelt keys, and knows only UTF-8."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bagbridge.live.options import configured_value, is_ros_parameter
from bagbridge.options import Option
from bagbridge.options.files import read_yaml
from bagbridge.support.errors import UsageError
from bagbridge.support.text import likely_meant, suggestion

SECTION_KEY = "ros__parameters"


def read_parameters(path: Path, declared: Sequence[Option[Any]], node: str) -> dict[str, object]:
    """Return what a file sets for the node with this full name. Later sections win, as in ROS."""
    sections = list(_sections(read_yaml(path), "", path))
    if not sections:
        raise UsageError(f"{path}: expected a node, as in '/**:' and then '{SECTION_KEY}:'.")
    own = [(name, values) for name, values in sections if _matches(name, node)]
    if not own and len(sections) > 1:
        names = ", ".join(name for name, _ in sections)
        raise UsageError(f"{path}: has no section for {node}, only {names}. Set one with name:=.")
    for name, _ in sections if own else ():
        if likely_meant(_base_name(name), [_base_name(node)]):
            _warn(f"{path}: the section {name} is ignored. Did you mean '{_base_name(node)}'?")
    parameters: dict[str, object] = {}
    for name, values in own or sections:
        known = _without_others(values, declared, path) if name.endswith("*") else values
        parameters |= as_parameters(known, declared, path)
    return parameters


def as_parameters(
    given: Mapping[str, Any], declared: Sequence[Option[Any]], path: Path
) -> dict[str, object]:
    """Check a file's keys, count its paths from its folder, and keep what ROS can hold."""
    options, folder = {option.name: option for option in declared}, path.absolute().parent
    parameters: dict[str, object] = {}
    for key, value in given.items():
        if key not in options and not is_ros_parameter(key):
            raise UsageError(f"{path}: unknown key '{key}'. {suggestion(key, options)}")
        if value in (None, []):
            continue
        if key not in options:
            parameters |= _flattened(key, value)
        else:
            plain = value if isinstance(value, bool | int | float | list | dict) else str(value)
            parameters[key] = configured_value(options[key], plain, folder)
    return parameters


def _sections(document: object, name: str, path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """A node's namespace may be part of its key, or the keys above it."""
    for key, value in document.items() if isinstance(document, dict) else ():
        if key == SECTION_KEY and name:
            if not isinstance(value or {}, dict):
                raise UsageError(f"{path}: {name}: expected lines of 'key: value'.")
            yield name, value or {}
        elif likely_meant(str(key), [SECTION_KEY]):
            raise UsageError(f"{path}: unknown key '{key}'. Did you mean '{SECTION_KEY}'?")
        elif name and not isinstance(value, dict):
            raise UsageError(f"{path}: {name}: '{key}' has to be indented under '{SECTION_KEY}:'.")
        else:
            yield from _sections(value, f"{name}/{str(key).strip('/')}", path)


def _matches(section: str, node: str) -> bool:
    """Beyond ROS's rules, a bare name fits in any namespace, so that a file moves with its node."""
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = (wildcards.get(part, f"/{re.escape(part)}") for part in section.split("/")[1:])
    return bool(re.fullmatch("".join(parts), node)) or section == f"/{_base_name(node)}"


def _base_name(name: str) -> str:
    return name.rpartition("/")[2]


def _without_others(
    values: Mapping[str, Any], declared: Sequence[Option[Any]], path: Path
) -> dict[str, Any]:
    """A wildcard section also serves the robot's other nodes."""
    names = [option.name for option in declared]
    others = [key for key in values if key not in names and not is_ros_parameter(key)]
    if others:
        meanings = ((key, likely_meant(str(key), names)) for key in others)
        listed = (f"{key} (did you mean '{meant}'?)" if meant else key for key, meant in meanings)
        _warn(f"{path}: unknown keys are ignored: {', '.join(map(str, listed))}.")
    return {key: value for key, value in values.items() if key not in others}


def _flattened(name: str, value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        return {name: value}
    inner = (_flattened(f"{name}.{key}", item) for key, item in value.items())
    return {key: item for each in inner for key, item in each.items()}


def _warn(text: str) -> None:
    logging.getLogger("bagbridge").warning(text)
