"""ROS bags: a rosbag2 folder, one of its MCAP or SQLite files, or a ROS 1 bag."""

import re

from bagbridge.formats import velodyne
from bagbridge.formats.format import Format

MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ROS1_MAGIC = b"#ROSBAG V"
METADATA_START = re.compile(rb"(\xef\xbb\xbf)?([#%-].*\s|\s)*rosbag2_bagfile_information *:")


def _recognises(head: bytes) -> bool:
    if head.startswith(SQLITE_MAGIC):
        return b"serialization_format" in head  # a column of rosbag2's table of topics
    return head.startswith((MCAP_MAGIC, ROS1_MAGIC)) or bool(METADATA_START.match(head[:1024]))


FORMAT = Format(
    "ROS bags",
    _recognises,
    "bagbridge.formats.bags.reader:BagReader",
    (velodyne.MODEL, velodyne.CALIBRATION, velodyne.RETURNS),
    is_bag=True,
)
