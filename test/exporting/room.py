"""A lidar that drives through a square room, as a bag that rosbags writes with none of our code."""

from dataclasses import dataclass

import numpy as np
from pyproj import Geod
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

SECOND = 10**9
START_NS = 1_718_445_600 * SECOND  # 2024-06-15T10:00:00Z
WALL_M, CEILING_M = 40.0, 8.0
MOUNT, MOUNT_YAW = (1.2, 0.3, 1.8), 0.5
ANTENNA = (-0.5, 0.0, 2.0)
LATITUDE, LONGITUDE, HEIGHT = 50.0, 7.0, 100.0  # of the room's centre
POINT = np.dtype([*((n, "<f4") for n in ("x", "y", "z", "intensity", "time")), ("ring", "<u2")])
DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}

STORE = get_typestore(Stores.ROS2_HUMBLE)


@dataclass
class Drive:
    """A circle or a line, from (-16, -13) on. The room's x is east, and its y north."""

    speed: float = 8.0
    turn_rate: float = 0.6

    def at(self, seconds):
        """Return base_link's places as complex numbers, and its yaws."""
        yaw = self.turn_rate * np.asarray(seconds, float)
        if self.turn_rate:
            return -13j + self.speed / self.turn_rate * (np.exp(1j * yaw) - 1) / 1j, yaw
        return -16 - 13j + self.speed * np.asarray(seconds, float), yaw

    def scan(self, start, count):
        """Return one turn of 0.1 s. Each ray leaves from where the lidar is at its time."""
        points = np.zeros(count, POINT)
        points["time"], points["ring"] = np.arange(count) * (0.1 / count), np.arange(count) % 16
        points["intensity"] = np.arange(count) % 251
        place, yaw = self.at(start + points["time"].astype(float))
        eye = place + complex(*MOUNT[:2]) * np.exp(1j * yaw)
        own = np.exp(2j * np.pi * (np.arange(count) + 0.37) / count)
        ray, slope = own * np.exp(1j * (yaw + MOUNT_YAW)), (points["ring"] - 7.5) * 0.03
        reaches = [
            (np.copysign(WALL_M, ray.real) - eye.real) / ray.real,
            (np.copysign(WALL_M, ray.imag) - eye.imag) / ray.imag,
            (CEILING_M * (slope > 0) - MOUNT[2]) / slope,
        ]
        reach = np.min(reaches, axis=0)
        points["x"], points["y"], points["z"] = own.real * reach, own.imag * reach, slope * reach
        return points

    def tum(self, seconds, rate=100):
        times = np.arange(round(seconds * rate) + 1) / rate
        return "".join(
            f"{START_NS / 1e9 + t:.6f} {p.real} {p.imag} 0 0 0 {np.sin(a / 2)} {np.cos(a / 2)}\n"
            for t, p, a in zip(times, *self.at(times), strict=True)
        )


def off_the_room(xyz):
    """Return each point's distance from the nearest wall, floor or ceiling."""
    x, y, z = np.asarray(xyz).T
    return np.abs([np.abs(x) - WALL_M, np.abs(y) - WALL_M, z, z - CEILING_M]).min(axis=0)


def in_the_room(longitudes, latitudes, heights):
    """Turn places on the earth into rows of the room's x, y and z."""
    centre = np.full_like(longitudes, LONGITUDE), np.full_like(longitudes, LATITUDE)
    bearing, _, way = Geod(ellps="WGS84").inv(*centre, longitudes, latitudes)
    place = way * np.exp(1j * np.radians(90 - bearing))
    return np.column_stack([place.real, place.imag, heights - HEIGHT])


def make(name, *fields):
    package, kind = name.split("/")
    return STORE.types[f"{package}/msg/{kind}"](*fields)


def header(seconds, frame):
    stamp = make("builtin_interfaces/Time", *divmod(START_NS + round(seconds * SECOND), SECOND))
    return make("std_msgs/Header", stamp, frame)


def cloud(seconds, points, frame="lidar"):
    fields = [
        make("sensor_msgs/PointField", name, offset, DATATYPES[kind.str[1:]], 1)
        for name, (kind, offset) in points.dtype.fields.items()
    ]
    sizes = points.itemsize, points.nbytes, points.view(np.uint8)
    head = header(seconds, frame)
    return make("sensor_msgs/PointCloud2", head, 1, len(points), fields, False, *sizes, False)


def yaw_quaternion(yaw):
    return make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))


def tf(seconds, *edges):
    """Each edge is a parent, a child, a translation and a yaw."""
    stamped = [
        make(
            "geometry_msgs/TransformStamped",
            header(seconds, parent),
            child,
            make("geometry_msgs/Transform", make("geometry_msgs/Vector3", *xyz), yaw_quaternion(a)),
        )
        for parent, child, xyz, a in edges
    ]
    return make("tf2_msgs/TFMessage", stamped)


def odometry(seconds, xyz, yaw):
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", *xyz), yaw_quaternion(yaw))
    still = make("geometry_msgs/Twist", *[make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)] * 2)
    return make(
        "nav_msgs/Odometry",
        header(seconds, "odom"),
        "base_link",
        make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", still, np.zeros(36)),
    )


def fix(seconds, place, up):
    bearing = 90 - np.degrees(np.angle(place))
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(LONGITUDE, LATITUDE, bearing, abs(place))
    status, head = make("sensor_msgs/NavSatStatus", 0, 1), header(seconds, "gps")
    return make("sensor_msgs/NavSatFix", head, status, latitude, longitude, up, np.zeros(9), 0)


MOUNTS = ("base_link", "lidar", MOUNT, MOUNT_YAW), ("base_link", "gps", ANTENNA, 0.0)


def messages(drive, seconds, *, poses="tf", points=800, rate=20, gps=False, odom_yaw=0.0):
    """Yield (time, topic, message). `odom` is the room, turned by `odom_yaw`."""
    yield 0, "/tf_static", tf(0, *MOUNTS)
    for tick in range(round(seconds * rate) + 1):
        now = tick / rate
        place, yaw = drive.at(now)
        seen = place * np.exp(-1j * odom_yaw)
        pose = (seen.real, seen.imag, 0.0), yaw - odom_yaw
        if poses == "tf":
            yield now, "/tf", tf(now, ("odom", "base_link", *pose))
        elif poses == "odometry":
            yield now, "/odom", odometry(now, *pose)
        if gps and tick % (rate // 5) == 0:
            antenna = place + complex(*ANTENNA[:2]) * np.exp(1j * yaw)
            yield now, "/fix", fix(now, antenna, HEIGHT + ANTENNA[2])
        if tick and tick % (rate // 10) == 0:  # a driver publishes a scan once it is complete
            yield now, "/points", cloud(now - 0.1, drive.scan(now - 0.1, points))


def write_bag(path, timed):
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = {}
        for seconds, topic, message in timed:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            time_ns = START_NS + round(seconds * SECOND)
            writer.write(connections[topic], time_ns, STORE.serialize_cdr(message, kind))
    return path
