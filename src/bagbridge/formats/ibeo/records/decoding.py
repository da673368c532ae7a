"""Turns each data type's payload into its fields, still in the units of the wire."""

import struct
from collections.abc import Callable
from functools import partial

import numpy as np

from bagbridge.formats.ibeo.protocol import commands, faults
from bagbridge.formats.ibeo.protocol.framing import Frame
from bagbridge.formats.ibeo.records import layouts
from bagbridge.formats.ibeo.records.cursor import Cursor, Fields
from bagbridge.formats.ibeo.records.objects import read_object_list
from bagbridge.formats.ibeo.records.properties import read_properties
from bagbridge.support.arrays import DType

CAN_EXTENDED_ID = 0x02
META_TEXTS = {2: "configuration", 4: "ecu_id", 5: "keywords"}
META_VERSION, META_SYNC_METHOD = 1, 3


def decode(frame: Frame) -> Fields | None:
    """Return a message's fields, or None if its type is unknown. Large parts stay views."""
    decoder = DECODERS.get(frame.data_type)
    return decoder(Cursor(frame.payload)) if decoder else None


def _fixed(layout: DType) -> Callable[[Cursor], Fields]:
    return lambda cursor: cursor.record(layout)


def _counted(head: DType, name: str, item: DType, cursor: Cursor) -> Fields:
    fields = cursor.record(head)
    fields[name] = cursor.array(item, fields["count"])
    cursor.expect_end()
    return fields


def _ecu_scan(head: DType, scanner: DType, cursor: Cursor) -> Fields:
    fields = cursor.record(head)
    fields["scanners"] = cursor.array(scanner, fields["scanner_count"])
    fields["points"] = cursor.array(layouts.ECU_POINT, fields["count"])
    cursor.expect_end()
    return fields


def _measurements(cursor: Cursor) -> Fields:
    fields = cursor.record(layouts.DEVICE_TIME)
    fields.update(name=cursor.terminated_text(), group=cursor.terminated_text())
    fields["properties"] = read_properties(cursor)
    cursor.expect_end()
    return fields


def _image(cursor: Cursor) -> Fields:
    fields = cursor.record(layouts.IMAGE)
    return fields | {"data": cursor.take(fields["size"])}


def _odometry(cursor: Cursor) -> Fields:
    is_old = cursor.remaining < layouts.ODOMETRY.itemsize
    return cursor.record(layouts.OLD_ODOMETRY if is_old else layouts.ODOMETRY)


def _can_frame(cursor: Cursor) -> Fields:
    length, version = divmod(cursor.number("B"), 16)
    data, kind = bytes(cursor.take(length)), cursor.number("B")
    code, top_bit = ("I", 2**31) if kind & CAN_EXTENDED_ID else ("H", 2**15)
    has_time, can_id = divmod(cursor.number(code), top_bit)
    times = cursor.record(layouts.DEVICE_TIME) if has_time else {}
    device_id = cursor.number("B")
    return times | {
        "version": version,
        "data": data,
        "type": kind,
        "id": can_id,
        "device_id": device_id,
    }


def _trace(cursor: Cursor) -> Fields:
    return {"level": cursor.number("B"), "text": cursor.text(cursor.remaining).rstrip("\r\n")}


def _monitored(head: DType, cursor: Cursor) -> Fields:
    fields = cursor.record(head)
    details = cursor.number("H" if cursor.remaining == 10 else "B")
    # In the two-byte form, nobody knows which byte holds the bits.
    return fields | {"details": details & 0xFF | details >> 8, "updated_ms": cursor.number("Q")}


def _time_record(cursor: Cursor) -> Fields:
    fields = cursor.record(layouts.TIME_RECORD)
    for name, code in (("external_times", ">u8"), ("internal_times", ">u8"), ("fix_modes", "u1")):
        fields[name] = cursor.array(np.dtype(code), fields["count"])
    return fields


def _plane(cursor: Cursor) -> Fields | None:
    fields = cursor.record(layouts.PLANE)
    if fields["point_type"] >= len(layouts.PLANE_POINTS):
        return None
    fields["points"] = cursor.array(layouts.PLANE_POINTS[fields["point_type"]], fields["count"])
    cursor.expect_end()
    return fields


def _ways(cursor: Cursor) -> Fields:
    """Give each lane the fields of the carriageway and the section that it is in."""
    lanes = []
    for _ in range(cursor.record(layouts.WAY_LIST)["count"]):
        way = cursor.record(layouts.WAY)
        for _ in range(way.pop("count")):
            section = cursor.record(layouts.WAY_SECTION)
            for _ in range(section.pop("count")):
                lane = way | section | cursor.record(layouts.LANE)
                lane["segments"] = cursor.array(layouts.LANE_SEGMENT, lane.pop("count"))
                lanes.append(lane)
    cursor.expect_end()
    return {"lanes": lanes}


def _frame_index(cursor: Cursor) -> Fields:
    fields = cursor.record(layouts.FRAME_INDEX)
    fields["triggers"] = cursor.array(layouts.FRAME_TRIGGER, fields["trigger_count"])
    cursor.take(layouts.FRAME_INDEX_BYTES - cursor.at)
    return fields | {"entries": cursor.array(layouts.FRAME_ENTRY, fields["count"])}


def _meta_list(cursor: Cursor) -> Fields:
    return {"elements": [_meta_element(cursor) for _ in range(cursor.number("I"))]}


def _meta_element(outer: Cursor) -> Fields:
    element = outer.record(layouts.META_ELEMENT)
    cursor, kind = Cursor(outer.take(element.pop("size"))), element["type"]
    if kind == META_VERSION:
        software, version, size = struct.unpack(">HIH", cursor.take(8))
        return element | {"software": software, "version": version, "build": cursor.text(size)}
    if kind == META_SYNC_METHOD:
        return element | {"sync_method": cursor.number("H")}
    if kind in META_TEXTS:
        return element | {META_TEXTS[kind]: cursor.text(cursor.number("H"))}
    return element | {f"element_{kind}": cursor.data.hex()}


DECODERS: dict[int, Callable[[Cursor], Fields | None]] = {
    0x1002: _can_frame,
    0x1100: _fixed(layouts.FRAME_END),
    commands.COMMAND: lambda cursor: commands.read_command(bytes(cursor.data)),
    commands.REPLY: lambda cursor: commands.read_reply(bytes(cursor.data)),
    faults.FAULTS: lambda cursor: faults.read_faults(cursor.data),
    0x2202: partial(_counted, layouts.LUX_SCAN, "points", layouts.LUX_POINT),
    0x2204: partial(_ecu_scan, layouts.ECU_SCAN, layouts.OLD_SCANNER),
    0x2205: partial(_ecu_scan, layouts.ECU_SCAN, layouts.SCANNER),
    0x2209: partial(_ecu_scan, layouts.ECU_LARGE_SCAN, layouts.SCANNER),
    0x2221: partial(read_object_list, layouts.LUX_OBJECT_LIST, layouts.LUX_OBJECT),
    0x2225: partial(read_object_list, layouts.ECU_OBJECT_LIST, layouts.OLD_ECU_OBJECT),
    0x2280: partial(read_object_list, layouts.ECU_OBJECT_LIST, layouts.ECU_OBJECT),
    0x2281: partial(read_object_list, layouts.REFERENCE_OBJECT_LIST, layouts.REFERENCE_OBJECT),
    0x2290: partial(read_object_list, layouts.ECU_OBJECT_LIST, layouts.ECU_OBJECT),
    0x2291: partial(read_object_list, layouts.REFERENCE_OBJECT_LIST, layouts.REFERENCE_OBJECT),
    0x2403: _image,
    0x2604: _fixed(layouts.GPS),
    0x2805: _fixed(layouts.LUX_STATE),
    0x2806: _fixed(layouts.OLD_ECU_STATE),
    0x2807: _fixed(layouts.ECU_STATE),
    0x2808: _fixed(layouts.SPATIAL_STATE),
    0x2821: _measurements,
    0x4001: partial(_counted, layouts.ASSOCIATION_LIST, "associations", layouts.ASSOCIATION),
    0x6120: lambda _cursor: {},
    0x6130: _frame_index,
    **dict.fromkeys((0x6400, 0x6410, 0x6420, 0x6430), _trace),
    0x6700: partial(_monitored, layouts.CAN_STATUS),
    0x6701: partial(_monitored, layouts.DEVICE_STATUS),
    0x6705: _fixed(layouts.SYSTEM_STATUS),
    0x6970: _ways,
    faults.SENSOR_INFO: lambda cursor: faults.read_sensor_info(cursor.data),
    0x7110: _meta_list,
    0x7510: _plane,
    0x9000: _time_record,
    0x9001: _fixed(layouts.GPS_IMU),
    0x9002: _odometry,
}
