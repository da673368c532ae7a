"""Messages laid out by hand, as other programs write them, and a scene to measure."""

import struct

import numpy as np

SECOND = 10**9
T0 = 1_700_000_000 * SECOND
CLOUD = "sensor_msgs/msg/PointCloud2"
CUSTOM = "livox_ros_driver2/msg/CustomMsg"
TF = "tf2_msgs/msg/TFMessage"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
TWIST = "geometry_msgs/msg/TwistStamped"
DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8, "u8": 10}
XYZ = [("x", "<f4"), ("y", "<f4"), ("z", "<f4")]
VELODYNE = np.dtype([*XYZ, ("intensity", "<f4"), ("ring", "<u2"), ("time", "<f4")])
UPRIGHT = (0.0, 0.0, 0.0, 1.0)


class Wire:
    """Serialises as CDR in either byte order, or as ROS 1 does."""

    def __init__(self, kind="<"):
        self.is_ros1, self.order, self.body = kind == "ros1", ">" if kind == ">" else "<", b""

    def put(self, code, *values):
        for value in values:
            self.body += bytes(0 if self.is_ros1 else -len(self.body) % struct.calcsize(code))
            self.body += struct.pack(self.order + code, value)
        return self

    def raw(self, data):
        self.body += data
        return self

    def text(self, text):
        raw = text.encode() + (b"" if self.is_ros1 else b"\0")
        return self.put("I", len(raw)).raw(raw)

    def header(self, stamp_ns, frame):
        return self.put("I", *[7] * self.is_ros1, *divmod(stamp_ns, SECOND)).text(frame)

    def bytes(self):
        return (b"" if self.is_ros1 else bytes([0, self.order == "<", 0, 0])) + self.body


def cloud(points, stamp_ns=T0, frame="lidar", *, height=1, row_padding=0, wire="<"):
    out = Wire(wire).header(stamp_ns, frame)
    out.put("I", height, len(points) // height, len(points.dtype.names))
    for name, (item, offset) in points.dtype.fields.items():
        out.text(name).put("I", offset).put("B", DATATYPES[item.base.str[1:]])
        out.put("I", int(np.prod(item.shape)))
    rows = points.view(np.uint8).reshape(height, -1)
    rows = np.pad(rows, ((0, 0), (0, row_padding)), constant_values=0xEE)
    out.put("?", points.dtype[0].str[0] == ">").put("I", points.itemsize, rows.shape[1], rows.size)
    return out.raw(rows.tobytes()).put("?", False).bytes()


def custom(rows, stamp_ns=T0, frame="livox_frame", wire="<"):
    """`rows` are offset_time, x, y, z, reflectivity, tag and line."""
    out = Wire(wire).header(stamp_ns, frame).put("Q", stamp_ns).put("I", len(rows))
    out.put("B", 192, 0, 0, 0).put("I", len(rows))
    for row in rows:
        out.put("I", row[0]).put("f", *row[1:4]).put("B", *row[4:])
    return out.bytes()


def tf(stamp_ns, *edges, wire="<"):
    """`edges` are parent, child, translation and quaternion."""
    out = Wire(wire).put("I", len(edges))
    for parent, child, translation, rotation in edges:
        out.header(stamp_ns, parent).text(child).put("d", *translation, *rotation)
    return out.bytes()


def odometry(stamp_ns, parent, child, translation, rotation):
    out = Wire().header(stamp_ns, parent).text(child)
    return out.put("d", *translation, *rotation, *[0] * 78).bytes()


def imu(stamp_ns, frame, rotation=None, rates=None):
    out = Wire().header(stamp_ns, frame)
    out.put("d", *(rotation or UPRIGHT), -(rotation is None), *[0] * 8)
    out.put("d", *(rates or (0, 0, 0)), -(rates is None), *[0] * 8)
    return out.put("d", 0, 0, 9.8, *[0] * 9).bytes()


def twist(stamp_ns, frame, linear, angular=(0, 0, 0)):
    return Wire().header(stamp_ns, frame).put("d", *linear, *angular).bytes()


def records(dtype, **columns):
    points = np.zeros(max(np.size(column) for column in columns.values()), dtype)
    for name, column in columns.items():
        points[name] = column
    return points


def at(xyz, **columns):
    x, y, z = np.transpose(xyz)
    return records(VELODYNE, x=x, y=y, z=z, **columns)


def yaw(radians):
    return (0.0, 0.0, float(np.sin(radians / 2)), float(np.cos(radians / 2)))


def turned(xyz, radians):
    """Turn rows of points about z, each by its own angle."""
    x, y, z = np.transpose(xyz)
    cos, sin = np.cos(radians), np.sin(radians)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)


def bend(seconds, speed=8.0, rate=0.6):
    """Return the position and heading of a vehicle that drives in a circle."""
    heading, radius = rate * np.asarray(seconds), speed / rate
    return np.stack([np.sin(heading), 1 - np.cos(heading), 0 * heading], -1) * radius, heading


def seen_from_bend(world, seconds, mount=(0, 0, 0), mount_yaw=0.0, **motion):
    """Return world points as a lidar on that vehicle measures them, each at its own time."""
    position, heading = bend(seconds, **motion)
    return turned(turned(world - position, -heading) - mount, -mount_yaw)


def ring_of_walls(count=360, radius=40.0):
    return turned(np.array([[radius, 0, 1.0]]), np.linspace(0, 2 * np.pi, count, endpoint=False))
