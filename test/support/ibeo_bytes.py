"""ibeo messages laid out with `struct`, from the specification and with none of our layouts."""

import math
import struct

T0 = 1_500_000_000  # Unix seconds
TICKS = 11520


def ntp(seconds, epoch=T0 + 2_208_988_800):
    return (epoch << 32) + round(seconds * 2**32)


def message(data_type, payload, seconds=0.0, device=1, time=None):
    time = ntp(seconds) if time is None else time
    return (
        struct.pack(">IIIBBHQ", 0xAFFEC0C2, 0, len(payload), 0, device, data_type, time) + payload
    )


def lux_scan(points, seconds=0.0, flags=0, status=0x0B, mount=(0,) * 6, time=None, number=1):
    """Points are (layer, echo, flags, degrees, centimetres). The sweep takes 22 ms."""
    time = ntp(seconds) if time is None else time
    head = struct.pack(
        "<3H2QH2hH6hH",
        number,
        status,
        1000,
        time,
        time + ntp(0.022, 0),
        TICKS,
        1600,
        -1920,
        len(points),
        *mount,
        flags,
    )
    return head + b"".join(
        struct.pack("<BBhHHH", layer | echo << 4, bits, round(32 * degrees), range_cm, 150, 0)
        for layer, echo, bits, degrees, range_cm in points
    )


def scan_message(number, points=3):
    """A scan that can be told by its range."""
    scan = lux_scan([(1, 0, 0, 0, 100 * (number + 1))] * points, number * 0.08, number=number)
    return message(0x2202, scan, number * 0.08)


def layered_scan(number, device=1):
    """Four layers straight ahead at 10 m. Odd numbers come from the mirror's rear side."""
    seconds, points = number * 0.08, [(layer, 0, 0, 0, 1000) for layer in range(4)]
    scan = lux_scan(points, seconds, flags=0x400 * (number % 2), number=number % 2**16)
    return message(0x2202, scan, seconds, device)


def tilt_reply(steps=279, device=1):
    return message(0x2020, struct.pack("<HHI", 0x11, 0x3302, steps), device=device)


def faults(*registers):
    return message(0x2030, struct.pack("<4H8x", *registers))


def lux_objects(x_cm, y_cm, seconds=0.0):
    """0x2221 with one object, whose box lies around its reference point."""
    body = bytearray(58)
    struct.pack_into("<2h", body, 8, x_cm, y_cm)
    struct.pack_into("<2h2H", body, 28, x_cm, y_cm, 100, 100)
    return message(0x2221, struct.pack("<QH", ntp(seconds), 1) + body, seconds)


def ecu_point(x, y, z, device=1, layer=0, echo=0, microseconds=0, flags=0):
    return struct.pack(">4f3BxIHH", x, y, z, 0.5, device, layer, echo, microseconds, flags, 0)


def old_ecu_scan(scanners, points, flags, seconds=0.0, number=7, own=None):
    """0x2204. Scanners are (id, yaw, x), and `own` has their scan numbers by id."""
    head = struct.pack(">QIIHHB3x", ntp(seconds), 20_000, flags, number, len(points), len(scanners))
    infos = (
        struct.pack(">BBH4x8f", n, 6, (own or {}).get(n, number), 0.8, -1, yaw, 0, 0, x, 0, 0.5)
        for n, yaw, x in scanners
    )
    return head + b"".join((*infos, *points))


def ecu_object(number, contour=(), count=None, centre=(10, 2), velocity=(3, 4), classification=5):
    """One object of 0x2280."""
    body = bytearray(168)
    struct.pack_into(">HHIQHB", body, 0, number, 0x180, 9, ntp(0.01), 0, classification)
    struct.pack_into(">2f", body, 40, *centre)
    struct.pack_into(">2f", body, 56, 4, 2)
    struct.pack_into(">f", body, 72, math.pi / 2)
    struct.pack_into(">2f", body, 96, *velocity)
    body[130] = len(contour) if count is None else count
    return bytes(body) + b"".join(struct.pack(">2f", *point) for point in contour)


def object_list(objects, seconds=0.0):
    return struct.pack(">QH", ntp(seconds), len(objects)) + b"".join(objects)


def image(kind, width, height, data, angles=(math.pi / 2, math.pi / 3)):
    pose = (0.5, 0, 0, 1, 2, 3)
    return (
        struct.pack(">HIQB6f2d2HI", kind, 0, ntp(0), 4, *pose, *angles, width, height, len(data))
        + data
    )


def gps(latitude_deg, longitude_deg, yaw, seconds=0.0, source=8):
    place = (math.radians(latitude_deg), math.radians(longitude_deg), 30, 1, 2, 3)
    return struct.pack(">IQB10d32xH", 0, ntp(seconds), 2, *place, yaw, 0.1, yaw, 0.1, source)


def odometry(speed, yaw_rate, seconds):
    """The 146-byte form of 0x9002."""
    return struct.pack(">11dQ34x16x", *[0] * 8, speed, 0, yaw_rate, ntp(seconds))


def lux_state(x_cm, errors=0, seconds=0.0):
    return struct.pack("<QHHh6xiih16x", ntp(seconds), 1, errors, 250, x_cm, 0, 15708)
