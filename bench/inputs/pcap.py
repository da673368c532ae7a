"""A capture of an HDL-64E, of any length."""

from functools import cache
from pathlib import Path

from bagbridge.formats.pcap.writer import FILE_HEADER, record
from bagbridge.samples import koblenz
from bagbridge.samples.drive import START_NS
from bagbridge.samples.pcap import PACKETS
from bagbridge.support.units import SECOND
from inputs.koblenz import LOOP_TURNS


def generate(path: Path, seconds: float) -> None:
    """Repeat the first 0.9 s of points. The clocks run on."""
    returns = cache(koblenz.lidar_returns)
    turns = (returns(n % LOOP_TURNS) for n in range(round(seconds * SECOND / koblenz.TURN_NS)))
    with path.open("wb") as file:
        file.write(FILE_HEADER)
        for time_ns, packet in koblenz.lidar_packets(turns):
            file.write(record(START_NS + time_ns, *PACKETS, packet))
