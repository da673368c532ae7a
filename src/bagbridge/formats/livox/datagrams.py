"""Turns a file's packages back into the datagrams of SDK2, for the simulator."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bagbridge.formats.livox import layouts, wire
from bagbridge.formats.livox.devices import Device
from bagbridge.formats.livox.points import PacketGroup, decode
from bagbridge.formats.traffic import LIVOX, Sent
from bagbridge.support.units import SECOND

WIRE_TYPES = {encoding: data_type for data_type, encoding in wire.DATA_TYPES.items()}
PTP = 1


def sent_packets(
    data: bytes, packets: NDArray[Any], synchronised: NDArray[np.bool_]
) -> Iterator[Sent]:
    order = np.argsort(packets["time_ns"], kind="stable")
    for packet, is_synchronised in zip(
        packets[order].tolist(), synchronised[order].tolist(), strict=True
    ):
        start, device, encoding, firings, time_ns, _, firing_ns = packet
        records = data[start : start + firings * layouts.ENCODINGS[encoding].firing.itemsize]
        if encoding not in WIRE_TYPES and firings:
            encoding, records = layouts.MM, _as_millimetres(records, encoding, firings)
            firing_ns *= firings / max(len(records) // wire.FIRING_BYTES[WIRE_TYPES[encoding]], 1)
        if records:
            time_type = PTP * is_synchronised
            payload = wire.data_packet(
                WIRE_TYPES[encoding], time_type, time_ns, firing_ns, 0, records
            )
            yield Sent(LIVOX, time_ns, payload, device)


def sent_introductions(devices: Mapping[int, Device]) -> Iterator[Sent]:
    """Give each device's serial and pose, in the form in which it would tell them."""
    for device in devices.values():
        millimetres = (round(min(max(1000 * each, -2e9), 2e9)) for each in device.xyz)
        entries: dict[int, bytes] = {
            wire.Key.SERIAL: device.serial.encode()[:15].ljust(16, b"\0"),
            wire.Key.PRODUCT: f"DevType:{device.model.name}".encode().ljust(64, b"\0"),
            wire.Key.POSE: wire.POSE.pack(*device.rpy_deg, *millimetres),
        }
        control = wire.Control(wire.STATUS, 0, wire.entry_list(entries), from_sensor=True)
        yield Sent(LIVOX, 0, control.packed(), device.id)


def _as_millimetres(records: bytes, encoding: int, firings: int) -> bytes:
    """SDK2 lacks some of LVX 1's types. Their returns go out as plain points, evenly spaced."""
    zero = np.zeros(1, np.int64)
    columns, size, _ = decode([PacketGroup(records, zero, zero, encoding, firings, 0)], SECOND, 1)
    points = np.zeros(size, layouts.ENCODINGS[layouts.MM].firing["returns"].base)
    for axis in "xyz":
        points[axis] = np.rint(np.clip(columns[axis](), -2e6, 2e6).astype(np.float64) * 1000)
    points["reflectivity"], points["tag"] = columns["intensity"](), columns["tag"]()
    return points.tobytes()
