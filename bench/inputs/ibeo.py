"""An IDC file of any length: four fused scanners, 60 objects and the vehicle's state at 25 Hz."""

from itertools import cycle, islice
from pathlib import Path

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.writer import IdcWriter
from bagbridge.samples import street
from bagbridge.samples.drive import START_NS, Motion, motion
from bagbridge.samples.ibeo import FRAME_NS, fused_scan, object_list, vehicle_state
from bagbridge.support.units import SECOND

OBJECTS = 60


def generate(path: Path, seconds: float, *, scans_only: bool = False) -> None:
    """Repeat one frame with new times."""
    state = Motion(*map(float, motion(0.0)))
    bodies = islice(cycle(street.road_users(0, 0)), OBJECTS)
    tracked = [body._replace(track=number) for number, body in enumerate(bodies)]
    scan, objects = fused_scan(0, 0), object_list(0, ntp.from_unix(START_NS), state, tracked)
    with path.open("wb") as file:
        writer = IdcWriter(file)
        for unix_ns in range(START_NS, START_NS + round(seconds * SECOND), FRAME_NS):
            time = ntp.from_unix(unix_ns)
            writer.write(0x2205, unix_ns, time.to_bytes(8, "big") + scan[8:])
            if not scans_only:
                writer.write(0x2280, unix_ns, time.to_bytes(8, "big") + objects[8:])
                writer.write(0x2807, unix_ns, vehicle_state(time, state))
        writer.finish()
