"""Koblenz logs and HDL-64E packets laid out with `struct`, from the specification."""

import io
import struct

from PIL import Image

OBD, GPS, IMAGE, POSE, VELODYNE = 0x14043, 0x14A32, 0x109C9, 0x1E342, 0x3112B
END_MARK = b"\xff" * 4
PACKETS_PER_TURN = 360


def message(kind, payload, ms, share=17, marker=0x49):
    return struct.pack("<IBiid", share + len(payload), marker, kind, 100, ms) + payload


def log(messages, index=()):
    head = b"\xa4VEL" + struct.pack(f"<HHI{len(index)}q", 1, 1, len(index), *index)
    return head + b"".join(messages)


def obd(km_h, ms, **dialect):
    return message(OBD, struct.pack("<ii12xf4x", km_h, 2000, 12.5), ms, **dialect)


def gps(ms, second=30, place=(50.36, 7.56), quality=1, warning=0, year=11):
    """10:20 on 5 March, 36 km/h towards the east."""
    fields = (10, 20, second, warning, *place, 36, 90, 5, 3, year, quality, 8, 1.5, 70, 48, 2, 2.5)
    return message(GPS, struct.pack("<4i2d2f5i5f", *fields), ms)


def pose(ms, rotation=(0.8, 0, 0, 0.6), acceleration=(0, 0, 9.8)):
    return message(POSE, struct.pack("<7f", *rotation, *acceleration), ms)


def jpeg():
    file = io.BytesIO()
    Image.new("RGB", (16, 8), (200, 0, 0)).save(file, "JPEG")
    return file.getvalue()


def image(camera, ms):
    return message(IMAGE, struct.pack("<iIiiI", camera, 1, 16, 8, len(jpeg())) + jpeg(), ms)


def hdl_64e_packet(number, distance=5000, clock=True):
    """Laser 0 alone has a return, once in each packet. Packet 0 looks straight back."""
    blocks = b""
    for block in range(12):
        azimuth = (18_000 + 100 * number + 100 * (block // 2) // 6) % 36_000
        first = struct.pack("<HB", distance if block == 0 else 0, 50)
        blocks += struct.pack("<HH", (0xEEFF, 0xDDFF)[block % 2], azimuth) + first + bytes(93)
    return blocks + struct.pack("<IBB", 288 * number if clock else 7, 0, 0)


def velodyne(count, per_message=1, **packet):
    return [
        message(
            VELODYNE,
            struct.pack("<I", per_message)
            + b"".join(hdl_64e_packet(first + n, **packet) for n in range(per_message)),
            1000 + 0.288 * (first + per_message),
        )
        for first in range(0, count, per_message)
    ]
