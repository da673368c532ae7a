"""Takes a sample of the points in a PCD or PLY file, such as `export` writes."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bagbridge.exporting.pcd_ply import PLY_TYPES
from bagbridge.support.arrays import DType
from bagbridge.support.errors import InputError
from bagbridge.support.units import KIB, MIB

SIGNATURES = {"PLY": (b"ply\n", b"ply\r"), "PCD": (b"# .PCD", b"VERSION .", b"VERSION 0.")}
MAX_HEADER_BYTES, MAX_POINT_VALUES = 64 * KIB, 4096
BLOCK_BYTES, TEXT_BLOCK_LINES = 8 * MIB, 50_000
PLY_CODES = {name: code for code, name in PLY_TYPES.items()} | {
    np.dtype(code).name: code for code in PLY_TYPES
}
PLY_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">", "ascii": "<"}


class CloudFile(NamedTuple):
    """Some of a file's points, evenly spread. `missing` counts those that were cut off."""

    format: str
    points: NDArray[Any]
    total: int
    missing: int


class _Header(NamedTuple):
    point: DType
    length: int
    is_text: bool


def cloud_format(path: Path) -> str | None:
    """Return PCD or PLY, or None for anything else. A pipe is left unread."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # noqa: PTH113 - it never raises
        return None
    with path.open("rb") as file:
        head = file.read(16)
    return next((name for name, starts in SIGNATURES.items() if head.startswith(starts)), None)


def read_cloud_file(path: Path, max_points: int) -> CloudFile:
    kind = cloud_format(path) or "PCD"
    with path.open("rb") as file:
        try:
            header = (_ply_header if kind == "PLY" else _pcd_header)(_lines(file))
            if not {"x", "y", "z"} <= set(header.point.names or ()) or header.length < 0:
                raise ValueError("it has no x, y and z")
            stride, count, parts = 1 + header.length // max_points, 0, [np.empty(0, header.point)]
            for block in _blocks(file, header):
                parts.append(block[sampled_rows(len(block), stride)])
                count += len(block)
        except (ValueError, TypeError, LookupError, OverflowError) as error:
            reason = error if type(error) is ValueError else "its header is malformed"
            raise InputError(
                f"{path}: cannot be read as {kind}: {reason}. Save it as binary {kind}, or as LAS."
            ) from None
    return CloudFile(kind, np.concatenate(parts), count, header.length - count)


def sampled_rows(count: int, stride: int) -> NDArray[Any]:
    """Choose one row in each `stride`. Evenly spaced ones would all be of the same few lasers."""
    starts = np.arange(0, count, stride)
    offsets = np.random.default_rng(0).integers(0, stride, len(starts))
    return np.asarray(np.minimum(starts + offsets, count - 1))


def _lines(file: BinaryIO) -> Iterator[list[str]]:
    while file.tell() < MAX_HEADER_BYTES and (line := file.readline(MAX_HEADER_BYTES)):
        if words := line.decode("latin-1").split():
            yield words
    raise ValueError("its header has no end")


def _pcd_header(lines: Iterator[list[str]]) -> _Header:
    keys: dict[str, list[str]] = {}
    while "DATA" not in keys:
        key, *keys[key] = next(lines)
    if keys["DATA"][0] not in ("binary", "ascii"):
        raise ValueError("it is compressed")
    counts = [int(word) for word in keys.get("COUNT", ["1"] * len(keys["FIELDS"]))]
    if min(counts) < 1 or sum(counts) > MAX_POINT_VALUES:
        raise ValueError("its points have an impossible size")
    columns = zip(keys["FIELDS"], keys["TYPE"], keys["SIZE"], counts, strict=False)
    fields = [
        (name if count == 1 and name != "_" else f"_{number}_{index}", _number_type(kind, size))
        for number, (name, kind, size, count) in enumerate(columns)
        for index in range(count)
    ]
    return _Header(np.dtype(fields), int(keys["POINTS"][0]), keys["DATA"][0] == "ascii")


def _number_type(kind: str, size: str) -> str:
    code = kind.lower() + size
    if code not in (*PLY_TYPES, "i8", "u8"):
        raise ValueError("a field has an unknown type")
    return f"<{code}"


def _ply_header(lines: Iterator[list[str]]) -> _Header:
    encoding, elements, fields = "", [], []
    while (words := next(lines))[0] != "end_header":
        if words[0] == "format":
            encoding = words[1]
        elif words[0] == "element":
            elements.append(words[1:])
        elif words[0] == "property" and len(elements) == 1:
            fields.append((words[2], PLY_BYTE_ORDERS[encoding] + PLY_CODES[words[1]]))
    if elements[0][0] != "vertex":
        raise ValueError("it does not begin with its vertices")
    return _Header(np.dtype(fields), int(elements[0][1]), encoding == "ascii")


def _blocks(file: BinaryIO, header: _Header) -> Iterator[NDArray[Any]]:
    left, size = header.length, header.point.itemsize
    block: NDArray[Any]
    while left:
        if header.is_text:
            lines = [line for line in islice(file, min(left, TEXT_BLOCK_LINES)) if line.strip()]
            if not lines:
                return
            block = np.loadtxt(lines, header.point, comments=None, ndmin=1)
        else:
            data = file.read(min(left, BLOCK_BYTES // size) * size)
            block = np.frombuffer(data, header.point, len(data) // size)
        if not len(block):
            return
        left -= len(block)
        yield block
