"""A bag's metadata.yaml: what it says, and the files that it lists."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from bagbridge.bag.channel import Channel

METADATA_NAME = "metadata.yaml"
METADATA_KEY = "rosbag2_bagfile_information"
METADATA_VERSION = 8  # Humble cannot read 9
ROS_DISTRO = "rosbags"  # as in the bags of 0.1.0; a real distro's name would be untrue
STORAGE_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


@dataclass
class FileContents:
    """What has been written to one storage file."""

    name: str
    start_ns: int
    end_ns: int
    channels: dict[tuple[str, str], Channel] = field(default_factory=dict)
    counts: Counter[int] = field(default_factory=Counter)


def describe(
    files: Sequence[FileContents], storage: str, custom_data: Mapping[str, str]
) -> dict[str, Any]:
    """Return the metadata of a bag with these files."""
    topics: dict[tuple[str, str], dict[str, Any]] = {}
    for file in files:
        for key, channel in file.channels.items():
            entry = topics.setdefault(key, {"topic_metadata": _topic(channel), "message_count": 0})
            entry["message_count"] += file.counts[channel.id]
    return {
        "version": METADATA_VERSION,
        "storage_identifier": storage,
        **_extent(files),
        "topics_with_message_count": list(topics.values()),
        "compression_format": "",  # that of whole files or messages, not of MCAP's chunks
        "compression_mode": "",
        "relative_file_paths": [file.name for file in files],
        "files": [{"path": file.name, **_extent([file])} for file in files],
        "custom_data": dict(custom_data) or None,
        "ros_distro": ROS_DISTRO,
    }


def read_metadata(folder: Path) -> dict[str, Any] | None:
    """Return a bag's metadata, or None if the folder has none that can be read."""
    if not os.path.isfile(folder / METADATA_NAME):  # noqa: PTH113 - Path.is_file may raise
        return None
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    try:
        metadata = YAML(typ="safe").load(folder / METADATA_NAME)[METADATA_KEY]
    except (OSError, YAMLError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return metadata if isinstance(metadata, dict) else None


def custom_data_of(metadata: Mapping[str, Any] | None) -> dict[str, str]:
    stored = (metadata or {}).get("custom_data")
    return {str(k): str(v) for k, v in stored.items()} if isinstance(stored, dict) else {}


def listed_files(metadata: Mapping[str, Any]) -> list[str]:
    """Return the storage files' paths, relative to the bag's folder."""
    paths, version = metadata.get("relative_file_paths"), metadata.get("version")
    names = list(map(str, paths)) if isinstance(paths, list) else []
    if isinstance(version, int) and version < 4:  # these paths begin with the folder's name
        return [PurePosixPath(name).name for name in names]
    return names


def _extent(files: Sequence[FileContents]) -> dict[str, Any]:
    return {
        "starting_time": {"nanoseconds_since_epoch": int(files[0].start_ns)},
        "duration": {"nanoseconds": int(files[-1].end_ns - files[0].start_ns)},
        "message_count": sum(file.counts.total() for file in files),
    }


def _topic(channel: Channel) -> dict[str, str]:
    return {
        "name": channel.name,
        "type": channel.msgtype,
        "serialization_format": "cdr",
        "offered_qos_profiles": channel.qos,
        "type_description_hash": channel.type_hash,
    }
