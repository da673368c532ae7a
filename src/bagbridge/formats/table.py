"""The formats that bagbridge reads, told apart by content."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from bagbridge.bag.options import DRY_RUN, FORCE
from bagbridge.clouds.options import CLOUD_OPTIONS
from bagbridge.formats import bags, ibeo, koblenz, las, livox, lxf, pcap
from bagbridge.formats.file import InputFile
from bagbridge.formats.format import Format
from bagbridge.formats.packed import packing_of
from bagbridge.messages.topic import Topic
from bagbridge.options import Option, Options
from bagbridge.options.common import BAG_OPTIONS, IMAGES, LAYOUT, MESSAGE_OPTIONS, TIME_OPTIONS
from bagbridge.support.errors import UnknownFormatError
from bagbridge.support.units import KIB

# ibeo is last: its files have no preamble, so its magic word may stand anywhere in their head.
FORMATS: tuple[Format, ...] = tuple(
    each.FORMAT for each in (livox, las, koblenz, lxf, pcap, bags, ibeo)
)

FORMAT_OPTIONS: tuple[Option[Any], ...] = tuple(
    dict.fromkeys(option for each in FORMATS for option in each.options)
)
READ_OPTIONS = (*MESSAGE_OPTIONS, *TIME_OPTIONS, *CLOUD_OPTIONS, *FORMAT_OPTIONS)
CONVERT_OPTIONS = (*BAG_OPTIONS, FORCE, DRY_RUN, *READ_OPTIONS)

# The headings in --help, apart from those of the formats.
GROUPS = {
    "Bag options": BAG_OPTIONS,
    "Topic options": MESSAGE_OPTIONS,
    "Time options": TIME_OPTIONS,
    "Cloud options": CLOUD_OPTIONS,
}

HEAD_BYTES = 256 * KIB

UNPACK = "Unpack it first."
UNREAD_ARCHIVES = {b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR"}
LOOKALIKES = {
    **{
        start: f"is a {name} archive. Unpack it first, or move it away if it holds no logs."
        for start, name in UNREAD_ARCHIVES.items()
    },
    b"PK\5\6": "is a zip archive with nothing in it. Copy it from its source again.",
    b"\x04\x22\x4d\x18": f"is compressed with LZ4. {UNPACK}",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the file with git lfs pull.",
}
SECTOR_BYTES = 512


def detect(file: InputFile) -> Format:
    """Return a file's format, or raise an error that says what the file is instead."""
    verdict = recognise(file.read(0, HEAD_BYTES))
    if isinstance(verdict, str):
        raise UnknownFormatError(f"{file.path}: {verdict}")
    return verdict


def recognise(head: bytes) -> Format | str:
    """Return the format of a file that begins like this, or say what the file is instead."""
    if not head:
        return "is empty. Copy it from the recorder again."
    # First, since an archive may hold a log's bytes unpacked, and some formats have no preamble.
    if problem := namesake(head):
        return problem
    if packing := packing_of(head):
        return f"is packed with {packing}. {UNPACK}"
    for start, problem in LOOKALIKES.items():
        if head.startswith(start):
            return problem
    for candidate in FORMATS:
        if candidate.recognises(head):
            return candidate
    if len(head) >= SECTOR_BYTES and not any(head[:SECTOR_BYTES]):
        return "begins with zeros where its header should be. Copy it from the recorder again."
    names = ", ".join(each.name for each in FORMATS)
    return f"is in no format that bagbridge reads ({names}). Is it the right file?"


def namesake(head: bytes) -> str | None:
    """Describe a file in a format that only shares its suffix with one of ours."""
    if head.startswith(b"PK") and b".LXFML" in head.upper():
        return "is a LEGO Digital Designer model, not Nexio LXF video."
    if re.match(rb"(#[^\n]*\n|\s)*~[Vv]", head[:KIB]):
        return "is a well log (Log ASCII Standard), not an ASPRS LAS point cloud."
    return None


def is_packed(head: bytes) -> bool:
    return packing_of(head) is not None and namesake(head) is None


def options_in_effect(options: Options, formats: Iterable[Format]) -> dict[str, object]:
    """Return the given options, less those that belong to other formats than these."""
    own = {option for each in formats for option in each.options}
    idle = {option.name for option in FORMAT_OPTIONS if option not in own}
    return {name: value for name, value in options.given.items() if name not in idle}


def idle_options(
    options: Options, formats: Collection[Format], topics: Collection[Topic] | None = None
) -> list[str]:
    """Say which given options do nothing for these inputs. `topics` are those that they gave."""
    in_effect = options_in_effect(options, formats)
    lines = [
        f"{option.flag} does nothing here: it is for {_formats_with(option)}."
        for option in FORMAT_OPTIONS
        if option.name in options.given and option.name not in in_effect
    ]
    if topics is not None:
        types = " ".join(topic.msgtype for topic in topics)
        if set(formats) == {pcap.FORMAT}:  # which takes the options of every sensor
            lines += _idle_in_capture(options, " ".join(topic.name for topic in topics))
        lines += [
            f"{option.flag} does nothing here: there are no {what}."
            for option, what, pattern in (
                (LAYOUT, "point clouds", "PointCloud2|CustomMsg"),
                (IMAGES, "pictures", "Image"),
            )
            if option.name in options.given and not re.search(pattern, types)
        ]
    return lines


def _idle_in_capture(options: Options, topic_names: str) -> Iterator[str]:
    """Go by the vendor's name, with which both its options' help and its topics begin."""
    for option in pcap.FORMAT.options:
        vendor, is_named, _ = option.help.partition(": ")
        is_absent = is_named and vendor.isalpha() and f"/{vendor.lower()}" not in topic_names
        if option.name in options.given and is_absent:
            yield f"{option.flag} does nothing here: there are no {vendor} topics."


def _formats_with(option: Option[Any]) -> str:
    return "; ".join(each.name for each in FORMATS if option in each.options)
