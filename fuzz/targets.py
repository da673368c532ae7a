"""What is done with each input. Our own errors are fine, and any other is a finding."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial, reduce
from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
from exporting import room

import bagbridge
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.live import DRIVER_OPTIONS
from bagbridge.live.livox.configuration import settings_of
from bagbridge.options import Options
from bagbridge.preview.moment import gather
from bagbridge.preview.panels import from_above
from support import velodyne_bytes

LOG_OPTIONS = ({}, {"images": "raw", "layout": "velodyne", "las_mode": "flight", "time": "sensor"})
BAG_OPTIONS = (
    {"layout": "livox-custom", "time": 1e9},
    {"merge_clouds": True, "deskew": True, "laser_scan": True, "voxel": 0.1},
)
MAX_SENTENCES, MAX_SENTENCE_BYTES = 8, 300


def _read(path: Path, **options: object) -> None:
    log = bagbridge.open(path, **options)
    times = [record.time_ns for record in log.records()]
    assert times == sorted(times)
    log.summaries()


def _export(path: Path, **options: object) -> None:
    with TemporaryDirectory(dir=path.parent) as folder:
        cloud = Path(folder) / "map.las"
        summary = bagbridge.export(path, cloud, trajectory=cloud.with_suffix(".tum"), **options)
        assert len(laspy.read(cloud)) == summary.points


def _read_sentences(path: Path) -> None:
    """Each line gets a right checksum, which no mutation would find, and goes into a capture."""
    packets = velodyne_bytes.sweeps(velodyne_bytes.VLP_16, 0.05)[0]
    for number, line in enumerate(path.read_bytes().split(b"\n")[:MAX_SENTENCES]):
        body = line[:MAX_SENTENCE_BYTES]
        sentence = b"$%s*%02X\r\n" % (body, reduce(int.__xor__, body, 0))
        packets.append((number / 1000, velodyne_bytes.position(number * 1000, sentence)))
    capture = path.with_name("capture")
    capture.write_bytes(velodyne_bytes.captured(sorted(packets)))
    _read(capture)


@cache
def _drive(folder: Path) -> Path:
    return room.write_bag(folder / "drive", room.messages(room.Drive(), 0.2, poses=None, points=32))


def _export_by_poses(path: Path) -> None:
    _export(_drive(path.parent), poses=path)


def _configure_livox(path: Path) -> None:
    settings_of(Options(DRIVER_OPTIONS["livox"], {"user_config_path": path}))


def _draw(path: Path) -> None:
    from_above(gather([path], Options(READ_OPTIONS, {})), (64, 64))


_LOG_STEPS = [partial(_read, **options) for options in LOG_OPTIONS]
STEPS: Mapping[str, list[Callable[[Path], None]]] = {
    **dict.fromkeys(("livox", "ibeo", "las", "koblenz", "lxf", "pcap"), _LOG_STEPS),
    "archives": [_read],
    "bags": [*(partial(_read, **options) for options in BAG_OPTIONS), _export],
    "nmea": [_read_sentences],
    "tum": [_export_by_poses],
    "livox_json": [_configure_livox],
    "pcd_ply": [_draw],
}


def exercise(name: str, path: Path) -> bool:
    """Give a file to a parser in each way. Say whether any of them took it."""
    is_taken = False
    for step in STEPS[name]:
        with suppress(bagbridge.BagbridgeError):
            step(path)
            is_taken = True
    return is_taken
