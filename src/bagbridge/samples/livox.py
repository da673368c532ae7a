"""The street as Livox lidars see it: a Mid-360 in LVX2, and a Horizon with its IMU in LVX 1.1.

As in real files, a package is lost now and then, and the IMU runs at its own rate.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox.devices import HORIZON, MID_360, Device
from bagbridge.formats.livox.mapping import mount
from bagbridge.formats.livox.writer import FIRINGS, FRAME_MS, LivoxWriter
from bagbridge.samples import rays, street
from bagbridge.samples.drive import START_NS, Floats, motion
from bagbridge.support.units import MILLISECOND, SECOND, STANDARD_GRAVITY

PTP = 1
FRAME_NS = FRAME_MS * MILLISECOND
IMU_PERIOD_NS, IMU_PHASE_NS = 4_993_000, 1_300_000
LOST_EVERY_NS, FIRST_LOSS_NS = 20 * SECOND, 2300 * MILLISECOND

ROOF_MID_360 = Device(
    int.from_bytes(bytes([192, 168, 1, 12]), "little"),
    MID_360,
    "SAMPLE00000012",
    rpy_deg=(0, 15, 0),
    xyz=(1.5, 0, 1.8),
)
FRONT_HORIZON = Device(0, HORIZON, "SAMPLE00000001", xyz=(2.0, 0, 1.6))


def write_lvx2(path: Path, seconds: float, devices: Sequence[Device] = (ROOF_MID_360,)) -> None:
    rng = np.random.default_rng(street.SEED)
    with path.open("wb") as file:
        writer = LivoxWriter(file, 2, devices, PTP)
        for start_ns in range(0, round(seconds * SECOND), FRAME_NS):
            packages = np.concatenate(
                [point_packages(writer, each, start_ns, rng) for each in devices]
            )
            in_order = np.argsort(packages["header"]["timestamp"], kind="stable")
            is_lossy = start_ns % LOST_EVERY_NS == FIRST_LOSS_NS
            writer.write_frame(
                packages[np.delete(in_order, 40) if is_lossy else in_order].tobytes()
            )


def write_lvx(path: Path, seconds: float) -> None:
    rng = np.random.default_rng(street.SEED)
    with path.open("wb") as file:
        writer = LivoxWriter(file, 1, [FRONT_HORIZON], PTP)
        for start_ns in range(0, round(seconds * SECOND), FRAME_NS):
            packages = (
                point_packages(writer, FRONT_HORIZON, start_ns, rng),
                _imu(writer, start_ns),
            )
            writer.write_frame(b"".join(each.tobytes() for each in packages))


def point_packages(
    writer: LivoxWriter, device: Device, start_ns: int, rng: np.random.Generator
) -> NDArray[Any]:
    """Return the packages that end within one frame."""
    firing_ns = device.model.firing_ns or 0
    package_ns = round(FIRINGS * firing_ns)
    first, end = (time_ns // package_ns for time_ns in (start_ns, start_ns + FRAME_NS))
    firing = np.arange(first * FIRINGS, end * FIRINGS)
    seconds, line = firing * firing_ns / SECOND, firing % device.model.lines
    pattern = _mid_360_pattern if device.type == MID_360 else _horizon_pattern
    directions = rays.directions(*np.radians(pattern(seconds, line)))
    hits = rays.sense(mount(device).transform, directions, seconds, rng)
    times_ns = START_NS + np.arange(first, end) * package_ns
    xyz = directions * hits.range[:, None]
    return writer.point_packages(device, times_ns, xyz, hits.reflectivity)


def _mid_360_pattern(seconds: Floats, line: NDArray[Any]) -> tuple[Floats, Floats]:
    """Return degrees of azimuth and elevation, from rates that never repeat together."""
    nod = np.sin(2 * np.pi * 187.5 * seconds)
    return 360 * 10.07 * seconds + 0.4 * line, 22.5 + 27 * nod + 1.6 * (line - 1.5)


def _horizon_pattern(seconds: Floats, line: NDArray[Any]) -> tuple[Floats, Floats]:
    sweep, nod = (np.sin(2 * np.pi * hertz * seconds) for hertz in (121.6, 9.3))
    return 40.8 * sweep, 11 * nod + 0.6 * (line - 2.5)


def imu_samples(start_ns: int) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Return the times, the radians a second and the g of one frame, for an upright sensor."""
    first = -((IMU_PHASE_NS - start_ns) // IMU_PERIOD_NS)
    times_ns = np.arange(IMU_PHASE_NS + first * IMU_PERIOD_NS, start_ns + FRAME_NS, IMU_PERIOD_NS)
    state = motion(times_ns / SECOND)
    zero = np.zeros_like(state.x)
    gyro = np.stack([zero, zero, state.yaw_rate], axis=-1)
    force = np.stack(
        [state.acceleration, state.speed * state.yaw_rate, zero + STANDARD_GRAVITY], -1
    )
    return times_ns, gyro, force / STANDARD_GRAVITY


def _imu(writer: LivoxWriter, start_ns: int) -> NDArray[Any]:
    times_ns, gyro, force = imu_samples(start_ns)
    return writer.imu_packages(FRONT_HORIZON, START_NS + times_ns, gyro, force)
