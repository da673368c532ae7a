"""The native layout: every attribute of a stored point, in types that PointField has."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from laspy.point.dims import COMPOSED_FIELDS
from numpy.typing import NDArray

from bagbridge.clouds import kernel
from bagbridge.clouds.kernel import Operation
from bagbridge.clouds.layouts import XYZI_FIELDS
from bagbridge.formats.las import layouts
from bagbridge.formats.las.header import Header
from bagbridge.support.arrays import DType, byte_column
from bagbridge.support.report import Report
from bagbridge.support.text import decode_text, ros_name

COLOURS = ("red", "green", "blue")
INTENSITY_AT = 12  # in every point format, and in ours
MIN_DEEP_SHARE = 0.02  # of a sample's colours above 255; fewer are damage in an 8-bit file

# LAS 1.1 gave these bytes other meanings, and laspy knows only those.
NAMES_IN_1_0 = {
    "raw_classification": "classification",
    "user_data": "file_marker",
    "point_source_id": "user_bit_field",
}

Field = tuple[str, str]  # name and numpy type


class Step(NamedTuple):
    """Fills some neighbouring fields from one value of a stored point.

    Attributes:
        fields: What it fills.
        offset: Where the value lies in the stored point.
        stored: The value's type.
        convert: Gives one item for each point, as wide as all the fields. None copies the bytes.
        operations: The same for the kernel, with the argument for each field, if it can do it.
    """

    fields: Sequence[Field]
    offset: int
    stored: DType
    convert: Callable[[NDArray[Any]], NDArray[Any]] | None = None
    operations: Sequence[tuple[Operation, int]] = ()


class Fields:
    """Copies attributes into messages, in as few passes over the points as it can.

    Attributes:
        dtype: A point in the native layout.
        colour_bits: 8 or 16, as a sample of points shows; None without colour.
        kernel_steps: What `fill` has the kernel do. None if it cannot do all.
        extra_descriptors: The rows of the Extra Bytes records that describe these points.
    """

    def __init__(
        self, header: Header, records: Sequence[NDArray[Any]], sample: NDArray[Any], report: Report
    ) -> None:
        has_colour = "red" in (header.point.names or ())
        self.colour_bits = _colour_bits(sample) if has_colour else None
        steps = list(_standard_steps(header, self.colour_bits))
        extras = _extra_attributes(header, records, report)
        self.extra_descriptors = b"".join(extra.tobytes() for extra in extras)
        steps += _extra_steps(header, extras)
        fields = [*XYZI_FIELDS, *(field for step in steps for field in step.fields)]
        self.dtype = np.dtype(_named_apart(fields))
        self._steps = _joined(steps)
        self.kernel_steps = _kernel_steps(self._steps)

    def fill(self, cloud: NDArray[Any], points: NDArray[Any]) -> None:
        """Write all but x, y and z."""
        if kernel.compiled and self.kernel_steps:
            kernel.compiled.repack(
                cloud, cloud.itemsize, points, points.itemsize, self.kernel_steps
            )
            return
        cloud["intensity"] = points["intensity"].astype(np.float32)
        position = np.dtype(XYZI_FIELDS).itemsize
        for step in self._steps:
            values = byte_column(points, step.offset, step.stored)
            if step.convert:
                values = step.convert(values)
            byte_column(cloud, position, values.dtype)[:] = values
            position += values.itemsize


def _standard_steps(header: Header, colour_bits: int | None) -> Iterator[Step]:
    renamed = NAMES_IN_1_0 if header.minor == 0 else {}
    bit_fields = COMPOSED_FIELDS[header.point_format]
    for name, (stored, offset, *_) in list((header.point.fields or {}).items())[4:]:
        if name in bit_fields and name not in renamed:
            for first in range(0, len(bit_fields[name]), 4):
                names, masks = zip(*bit_fields[name][first : first + 4], strict=True)
                fields, bits = (
                    [(each, "u1") for each in names],
                    [(Operation.BITS, m) for m in masks],
                )
                yield Step(fields, offset, stored, _unpacker(masks), bits)
            continue
        if name == "red":
            deep, colours = colour_bits == 16, np.dtype([(each, "<u2") for each in COLOURS])
            pack = partial(_packed_colour, deep=deep)
            yield Step([("rgb", "<f4")], offset, colours, pack, [(Operation.RGB, deep)])
        yield _copy(renamed.get(name, name), offset, stored)


def _extra_attributes(header: Header, records: Sequence[NDArray[Any]], report: Report) -> list[Any]:
    """Return the descriptors of all records, as far as they fit a point."""
    room = header.point.itemsize - _standard_size(header)
    extras = [extra for record in records for extra in record]
    if sum(map(_extra_size, extras)) > room:
        # A tool that adds an attribute may describe the earlier ones again, or replace them.
        extras = list({extra["name"]: extra for extra in extras}.values())
        if sum(map(_extra_size, records[-1])) == room:
            extras = list(records[-1])
    fitting = sum(end <= room for end in accumulate(map(_extra_size, extras)))
    if fitting < len(extras):
        report.warn("The extra bytes do not fit their description, so some stay plain bytes.")
    return extras[:fitting]


def _standard_size(header: Header) -> int:
    last, offset, *_ = list((header.point.fields or {}).values())[-1]
    return int(offset + last.itemsize)


def _extra_type(extra: Any) -> tuple[DType, int]:
    """Return the type of an attribute's values, and their number."""
    if extra["type"] == 0:
        return np.dtype("u1"), int(extra["options"])
    width, kind = divmod(int(extra["type"]) - 1, len(layouts.EXTRA_TYPES))
    return np.dtype(layouts.EXTRA_TYPES[kind]), width + 1


def _extra_size(extra: Any) -> float:
    stored, number = _extra_type(extra)
    return stored.itemsize * number if extra["type"] <= 3 * len(layouts.EXTRA_TYPES) else np.inf


def _extra_steps(header: Header, extras: Sequence[Any]) -> Iterator[Step]:
    offset = _standard_size(header)
    for extra in extras:
        stored, number = _extra_type(extra)
        name = ros_name(decode_text(extra["name"]))
        name = name if name[:1].isalpha() else f"extra_{name}".rstrip("_")
        for index in range(number):
            yield _extra_step(
                extra, f"{name}_{index}" if number > 1 else name, index, offset, stored
            )
            offset += stored.itemsize
    for index in range(header.point.itemsize - offset):
        yield _copy(f"extra_byte_{index}", offset + index, np.dtype("u1"))


def _extra_step(extra: Any, name: str, index: int, offset: int, stored: DType) -> Step:
    options = int(extra["options"]) if extra["type"] else 0
    scale = float(extra["scales"][index]) if options & layouts.HAS_SCALE else 1.0
    shift = float(extra["offsets"][index]) if options & layouts.HAS_OFFSET else 0.0
    usable = scale and np.isfinite([scale, shift]).all() and not _is_wide(stored)
    if (scale, shift) == (1, 0) or not usable:
        return _copy(name, offset, stored)
    return Step([(name, "<f8")], offset, stored, partial(_scaled, scale, shift))


def _is_wide(stored: DType) -> bool:
    return stored.kind in "iu" and stored.itemsize == 8


def _copy(name: str, offset: int, stored: DType) -> Step:
    if _is_wide(stored):
        return Step([(f"{name}_low", "<u4"), (f"{name}_high", f"<{stored.kind}4")], offset, stored)
    return Step([(name, stored.str)], offset, stored)


def _joined(steps: Sequence[Step]) -> list[Step]:
    """Make one copy of neighbouring copies."""
    joined: list[Step] = []
    for step in steps:
        if joined and not step.convert and not joined[-1].convert:
            last = joined.pop()
            stored = np.dtype(f"V{last.stored.itemsize + step.stored.itemsize}")
            joined.append(Step([*last.fields, *step.fields], last.offset, stored))
        else:
            joined.append(step)
    return joined


def _kernel_steps(steps: Sequence[Step]) -> bytes | None:
    position = np.dtype(XYZI_FIELDS).itemsize
    packed = kernel.step(Operation.UINT16_TO_FLOAT, INTENSITY_AT, INTENSITY_AT)
    for step in steps:
        if not step.convert:
            packed += kernel.step(Operation.COPY, step.offset, position, step.stored.itemsize)
            position += step.stored.itemsize
        elif not step.operations:
            return None
        for (operation, argument), (_, kind) in zip(step.operations, step.fields, strict=False):
            packed += kernel.step(operation, step.offset, position, argument)
            position += np.dtype(kind).itemsize
    return packed


def _named_apart(fields: Sequence[Field]) -> list[Field]:
    named: dict[str, str] = {}
    for wanted, kind in fields:
        name, number = wanted, 1
        while name in named:
            number += 1
            name = f"{wanted}_{number}"
        named[name] = kind
    return list(named.items())


@lru_cache
def _unpacker(masks: tuple[int, ...]) -> Callable[[NDArray[Any]], NDArray[Any]]:
    """Return a look-up that spreads the bit fields of a byte over a byte each."""
    values = np.arange(256)
    table = np.stack([(values & mask) // (mask & -mask) for mask in masks], axis=-1)
    kind = "V" if len(masks) == 3 else "<u"
    return partial(table.astype(np.uint8).view(f"{kind}{len(masks)}").ravel().take, mode="wrap")


def _scaled(scale: float, shift: float, values: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        return values.astype(np.float64) * scale + shift


def _colour_bits(sample: NDArray[Any]) -> int:
    brightest = np.max([sample[colour] for colour in COLOURS], axis=0)
    deep = np.count_nonzero(brightest > 255) > MIN_DEEP_SHARE * np.count_nonzero(brightest)
    return 16 if deep else 8


def _packed_colour(colours: NDArray[Any], deep: bool) -> NDArray[Any]:
    """Return 0x00RRGGBB. A point of an 8-bit file that goes above 255 counts as 16 bits."""
    red, green, blue = channels = [colours[colour].astype(np.uint32) for colour in COLOURS]
    if deep or max(channel.max() for channel in channels) > 255:
        shift = 8 if deep else ((red | green | blue) > 255) * np.uint32(8)
        red >>= shift
        green >>= shift
        blue >>= shift
    red <<= 16
    green <<= 8
    red |= green
    red |= blue
    return red
