"""LAS 1.0 to 1.2 laid out with `struct`, from the specification and without laspy."""

import struct

SCALE = 0.001
STANDARD_TIME, WKT_BIT = 0x01, 0x10


def record(user, number, data):
    return struct.pack("<H16sHH32s", 0xAABB, user.encode(), number, len(data), b"about") + data


def geo_keys(**keys):
    """Keys are named k1024 and so on. A float goes into the record of doubles."""
    rows, doubles = [], []
    for name, value in keys.items():
        if isinstance(value, float):
            rows.append((int(name[1:]), 34736, 1, len(doubles)))
            doubles.append(value)
        else:
            rows.append((int(name[1:]), 0, 1, value))
    table = b"".join(struct.pack("<4H", *row) for row in [(1, 1, 0, len(rows)), *rows])
    numbers = record("LASF_Projection", 34736, struct.pack(f"<{len(doubles)}d", *doubles))
    return [record("LASF_Projection", 34735, table), *([numbers] if doubles else [])]


def wkt_record(text):
    return record("LASF_Projection", 2112, text.encode() + b"\0")


def extra_bytes_record(*attributes):
    """Each attribute is a name and a type's number."""
    rows = (struct.pack("<2xBx32s156x", kind, name.encode()) for name, kind in attributes)
    return record("LASF_Spec", 4, b"".join(rows))


def las_file(
    places,
    *records,
    times=None,
    offsets=(0, 0, 0),
    scale=SCALE,
    count=None,
    minor=0,
    encoding=0,
    day=(2003, 100),
    classes=None,
    extra=b"",
    bounded=None,
):
    """Every point is return 2 of 3, of class 200, and has its number as its intensity.

    The header's bounds are those of the first `bounded` points.
    """
    scales, body = scale if isinstance(scale, tuple) else (scale,) * 3, bytearray()
    for number, place in enumerate(places):
        stored = [round((v - o) / s) for v, o, s in zip(place, offsets, scales, strict=True)]
        kind = classes[number] if classes else 200
        body += struct.pack("<3iHBBbBH", *stored, number, 0b10_011_010, kind, -7, 9, 0xBEEF)
        body += (b"" if times is None else struct.pack("<d", times[number])) + extra
    records = [one for each in records for one in (each if isinstance(each, list) else [each])]
    between = b"".join(records) + b"\xdd\xcc"
    bounds = [pick(p[axis] for p in places[:bounded]) for axis in range(3) for pick in (max, min)]
    head = struct.pack("<4s2xH16xBB32s32s", b"LASF", encoding, 1, minor, b"system", b"software")
    head += struct.pack("<HHHII", day[1], day[0], 227, 227 + len(between), len(records))
    head += struct.pack("<BH", times is not None, len(body) // len(places))
    head += struct.pack("<I20x12d", count or len(places), *scales, *offsets, *bounds)
    return head + between + body


def row_of_points(count, start=(1000, 2000, 30)):
    return [(start[0] + n / 4, start[1] + n / 8, start[2]) for n in range(count)]
