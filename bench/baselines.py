"""What a conversion is measured against. `python baselines.py NAME FILE [BYTES OUT]` runs one."""

import os
import struct
import sys
from collections.abc import Callable
from pathlib import Path

BLOCK_BYTES = 4 * 2**20


def floor(path: Path, size: str, output: str) -> None:
    """Read the input, and write as many bytes as the bag has. Like a bag, they are synced."""
    block, left = bytearray(BLOCK_BYTES), int(size)
    with path.open("rb", buffering=0) as source, Path(output).open("wb", buffering=0) as target:
        while source.readinto(block) or left:
            left -= target.write(memoryview(block)[:left])
        os.fsync(target.fileno())


def bare_velodyne_decoder(path: Path) -> None:
    """Give a Koblenz log's packets to the library's own decoder of streams."""
    import velodyne_decoder as library

    calibration = library.get_bundled_calibration("HDL-64E_S2.1-sztaki.yml")
    decoder = library.StreamDecoder(
        library.Config(model=library.Model.HDL64E_S2, calibration=calibration)
    )
    with path.open("rb") as file:
        file.seek(12 + 8 * struct.unpack("<8xI", file.read(12))[0])
        while len(head := file.read(21)) == 21:
            size, _, kind, _, milliseconds = struct.unpack("<IBiid", head)
            payload = file.read(size - 17)
            if kind == 0x3112B:
                decoder.decode(milliseconds / 1000, payload[4:], True)


def bare_pyav(path: Path) -> None:
    """Decode an LXF file's pictures to RGB with FFmpeg's own demuxer."""
    import av

    with av.open(str(path), format="lxf") as container:
        for frame in container.decode(video=0):
            frame.to_ndarray(format="rgb24")


BASELINES: dict[str, Callable[..., None]] = {
    each.__name__: each for each in (floor, bare_velodyne_decoder, bare_pyav)
}

if __name__ == "__main__":
    BASELINES[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
