"""The formats that bagbridge reads, told apart by content."""

from collections.abc import Iterable
from typing import Any

from bagbridge.formats import ibeo, koblenz, las, livox, lxf, pcap
from bagbridge.formats.file import InputFile
from bagbridge.formats.format import Format
from bagbridge.options import Option, Options
from bagbridge.options.common import BAG_OPTIONS, MESSAGE_OPTIONS, TIME_OPTIONS
from bagbridge.support.errors import UnknownFormatError
from bagbridge.support.units import KIB

# ibeo is last: its files have no preamble, so its magic word may stand anywhere in their head.
FORMATS = (livox.FORMAT, las.FORMAT, koblenz.FORMAT, lxf.FORMAT, pcap.FORMAT, ibeo.FORMAT)

FORMAT_OPTIONS: tuple[Option[Any], ...] = tuple(
    dict.fromkeys(option for each in FORMATS for option in each.options)
)
READ_OPTIONS = (*MESSAGE_OPTIONS, *TIME_OPTIONS, *FORMAT_OPTIONS)
CONVERT_OPTIONS = (*BAG_OPTIONS, *READ_OPTIONS)

HEAD_BYTES = 256 * KIB

UNPACK = "Unpack it first."
LOOKALIKES = {
    b"\x1f\x8b": f"is compressed with gzip. {UNPACK}",
    b"BZh": f"is compressed with bzip2. {UNPACK}",
    b"\xfd7zXZ\0": f"is compressed with xz. {UNPACK}",
    b"\x28\xb5\x2f\xfd": f"is compressed with zstd. {UNPACK}",
    b"7z\xbc\xaf": f"is a 7-Zip archive. {UNPACK}",
    b"Rar!": f"is a RAR archive. {UNPACK}",
    b"PK\3\4": f"is a zip archive. {UNPACK}",
    b"#ROSBAG V": "is a ROS 1 bag. Convert it with rosbags-convert.",
    b"\x89MCAP": "is an MCAP file, which ROS 2 reads already. Use ros2 bag play.",
    b"SQLite format 3": "is an SQLite database, perhaps of a ROS 2 bag. Use ros2 bag play.",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the file with git lfs pull.",
    b"~V": "is a well log (Log ASCII Standard), not an ASPRS LAS point cloud.",
}


def detect(file: InputFile) -> Format:
    """Return a file's format, or raise an error that says what the file is instead."""
    head = file.read(0, HEAD_BYTES)
    # First, since an archive may hold a log's bytes unpacked, and some formats have no preamble.
    problem = _lookalike(head)
    if problem is None:
        for candidate in FORMATS:
            if candidate.recognises(head):
                return candidate
        names = ", ".join(each.name for each in FORMATS)
        problem = f"is in no format that bagbridge reads ({names}). Is it the right file?"
    raise UnknownFormatError(f"{file.path}: {problem}")


def options_in_effect(options: Options, formats: Iterable[Format]) -> dict[str, object]:
    """Return the given options, less those that belong to other formats than these."""
    own = {option for each in formats for option in each.options}
    idle = {option.name for option in FORMAT_OPTIONS if option not in own}
    return {name: value for name, value in options.given.items() if name not in idle}


def _lookalike(head: bytes) -> str | None:
    if not head:
        return "is empty. Copy it from the recorder again."
    if head.startswith(b"PK") and b".LXFML" in head.upper():
        return "is a LEGO Digital Designer model, not Nexio LXF video."
    if head[257:262] == b"ustar":
        return f"is a tar archive. {UNPACK}"
    return next((text for start, text in LOOKALIKES.items() if head.startswith(start)), None)
