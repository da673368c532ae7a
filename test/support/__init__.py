"""What the tests share. Bags are read with `mcap`, which has none of rosbags' code."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]
SECOND = 10**9
COMMAND = [sys.executable, "-m", "bagbridge"]
CAN_COMPILE = shutil.which("cc") and Path(sysconfig.get_path("include"), "Python.h").exists()
FIELD_TYPES = [None, "i1", "u1", "<i2", "<u2", "<i4", "<u4", "<f4", "<f8"]


class Stored(NamedTuple):
    time_ns: int
    msgtype: str
    data: bytes
    msg: Any


def outside_file(name):
    """Return a file or folder that others wrote, or skip the test."""
    folder = os.environ.get("BAGBRIDGE_TEST_DATA")
    if not folder:
        pytest.skip("they read others' files, and BAGBRIDGE_TEST_DATA is not set")
    return Path(folder).resolve() / name


def cli(*arguments, **popen):
    """Run the command in a process of its own."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
        **popen,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert "nanobind" not in result.stderr, result.stderr  # its report of leaks at exit
    assert "bug in bagbridge" not in result.stderr, result.stderr
    return result


def open_files(pid):
    """Return what a process has open, less what it closes while we look."""
    targets = []
    for link in Path(f"/proc/{pid}/fd").glob("*"):
        with suppress(FileNotFoundError):
            targets.append(str(link.readlink()))
    return targets


def eventually(condition, what="something", seconds=30):
    """Wait for something that another thread or process does, and return it."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.02)
    return result


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def metadata(bag):
    return YAML(typ="safe").load(Path(bag) / "metadata.yaml")["rosbag2_bagfile_information"]


def read_mcap(path):
    """Yield (topic, Stored) in the order of the file."""
    with Path(path).open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for schema, channel, message, msg in reader.iter_decoded_messages(log_time_order=False):
            yield channel.topic, Stored(message.log_time, schema.name, message.data, msg)


def read_bag(bag):
    """Return each topic's messages, after checking that bag time never goes backwards."""
    topics, now = {}, 0
    for name in metadata(bag)["relative_file_paths"]:
        for topic, stored in read_mcap(Path(bag) / name):
            assert stored.time_ns >= now
            now = stored.time_ns
            topics.setdefault(topic, []).append(stored)
    return topics


def points(cloud):
    """View a PointCloud2 as a structured array."""
    dtype = {
        "names": [field.name for field in cloud.fields],
        "formats": [FIELD_TYPES[field.datatype] for field in cloud.fields],
        "offsets": [field.offset for field in cloud.fields],
        "itemsize": cloud.point_step,
    }
    assert len(cloud.data) == cloud.row_step * cloud.height == cloud.width * cloud.point_step
    return np.frombuffer(bytes(cloud.data), np.dtype(dtype))


def all_points(stored):
    return np.concatenate([points(each.msg) for each in stored])


def xyz(array):
    return np.stack([array["x"], array["y"], array["z"]], axis=-1)


def stamp_ns(msg):
    return msg.header.stamp.sec * SECOND + msg.header.stamp.nanosec


def transforms(stored):
    """Return a TFMessage as {child: (parent, translation, rotation)}."""
    return {
        each.child_frame_id: (
            each.header.frame_id,
            tuple(getattr(each.transform.translation, axis) for axis in "xyz"),
            tuple(getattr(each.transform.rotation, axis) for axis in "xyzw"),
        )
        for each in stored.msg.transforms
    }
