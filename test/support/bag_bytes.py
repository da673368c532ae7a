"""Bags written without rosbags or bagbridge: by the mcap library, by sqlite3, and by hand."""

import bz2
import sqlite3
import struct
from contextlib import closing
from typing import NamedTuple

import lz4.frame
import zstandard
from mcap.writer import CompressionType, Writer
from ruamel.yaml import YAML

from support.cloud_bytes import CLOUD, CUSTOM, IMU, ODOMETRY, SECOND, TF, TWIST

NOTE = "acme_msgs/msg/Note"
SCAN = "velodyne_msgs/msg/VelodyneScan"
PARTS = {
    "std_msgs/Header": "builtin_interfaces/Time stamp\nstring frame_id",
    "builtin_interfaces/Time": "int32 sec\nuint32 nanosec",
    "sensor_msgs/PointField": "string name\nuint32 offset\nuint8 datatype\nuint32 count",
    "geometry_msgs/TransformStamped": "std_msgs/Header header\nstring child_frame_id\n"
    "geometry_msgs/Transform transform",
    "geometry_msgs/Transform": "geometry_msgs/Vector3 translation\n"
    "geometry_msgs/Quaternion rotation",
    "geometry_msgs/Vector3": "float64 x\nfloat64 y\nfloat64 z",
    "geometry_msgs/Quaternion": "float64 x\nfloat64 y\nfloat64 z\nfloat64 w",
    "CustomPoint": "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\n"
    "uint8 tag\nuint8 line",
    "velodyne_msgs/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
}
TYPES = {
    NOTE: "std_msgs/Header header\nstring text",
    CLOUD: "std_msgs/Header header\nuint32 height\nuint32 width\nsensor_msgs/PointField[] fields\n"
    "bool is_bigendian\nuint32 point_step\nuint32 row_step\nuint8[] data\nbool is_dense",
    TF: "geometry_msgs/TransformStamped[] transforms",
    CUSTOM: "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\n"
    "uint8[3] rsvd\nCustomPoint[] points",
    SCAN: "std_msgs/Header header\nvelodyne_msgs/VelodynePacket[] packets",
}
ROS1_NAMES = {CUSTOM: "livox_ros_driver/CustomMsg", TF: "tf/tfMessage"}
QOS = (
    "- history: 3\n  depth: 0\n  reliability: {}\n  durability: {}\n  liveliness: 1\n"
    "  deadline: {{sec: 0, nsec: 0}}\n  lifespan: {{sec: 0, nsec: 0}}\n"
    "  liveliness_lease_duration: {{sec: 0, nsec: 0}}\n  avoid_ros_namespace_conventions: false"
)


class Row(NamedTuple):
    topic: str
    msgtype: str
    time_ns: int
    data: bytes


def is_latched(topic):
    return topic in ("/tf_static", "/description")


def qos(topic):
    """Latched topics are reliable, and the others best effort."""
    return QOS.format(1, 1) if is_latched(topic) else QOS.format(2, 2)


def definition(msgtype, package=None):
    """Bags of old distros define nothing, and so do these for the types that are not listed."""
    if msgtype in (IMU, ODOMETRY, TWIST):
        return ""
    text = TYPES[msgtype]
    for _ in range(3):
        for name, part in PARTS.items():
            full = name if "/" in name else f"{package or msgtype.split('/')[0]}/{name}"
            if name in text.replace(f"MSG: {full}", "") and f"MSG: {full}\n" not in text:
                text += f"\n{'=' * 80}\nMSG: {full}\n{part}"
    return text + "\n"


def write_mcap(path, rows, compression="zstd", **layout):
    layout = {"chunk_size": 2000, "compression": CompressionType[compression.upper()]} | layout
    with path.open("wb") as file:
        writer, channels = Writer(file, **layout), {}
        writer.start("ros2", "test")
        for topic, msgtype, time_ns, data in rows:
            if topic not in channels:
                text = definition(msgtype).encode()
                schema = writer.register_schema(msgtype, "ros2msg" if text else "", text)
                metadata = {"offered_qos_profiles": qos(topic)}
                channels[topic] = writer.register_channel(topic, "cdr", schema, metadata)
            writer.add_message(channels[topic], time_ns, data, time_ns)
        writer.finish()
    return path


def write_sqlite(path, rows):
    """Write Foxy's tables, which hold no definitions."""
    topics = list({row.topic: row.msgtype for row in rows}.items())
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,"
            " serialization_format TEXT, offered_qos_profiles TEXT);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,"
            " data BLOB); CREATE INDEX timestamp_idx ON messages (timestamp ASC);"
        )
        for name, msgtype in topics:
            values = name, msgtype, qos(name)
            database.execute("INSERT INTO topics VALUES(NULL, ?, ?, 'cdr', ?)", values)
        for row in rows:
            values = topics.index(row[:2]) + 1, row.time_ns, row.data
            database.execute("INSERT INTO messages VALUES(NULL, ?, ?, ?)", values)
    return path


def write_folder(folder, rows, storage="mcap", files=2, compression=""):
    folder.mkdir()
    write, suffix = (write_mcap, "mcap") if storage == "mcap" else (write_sqlite, "db3")
    if compression == "message":
        rows = [row._replace(data=zstandard.compress(row.data)) for row in rows]
    names, size = [], -(-len(rows) // files)
    for number in range(files):
        path = write(folder / f"run_{number}.{suffix}", rows[number * size :][:size])
        if compression == "file":
            path.with_name(f"{path.name}.zstd").write_bytes(zstandard.compress(path.read_bytes()))
            path.unlink()
        names.append(path.name + ".zstd" * (compression == "file"))
    metadata = {
        "version": 4,
        "storage_identifier": storage,
        "relative_file_paths": names,
        "message_count": len(rows),
        "compression_format": compression and "zstd",
        "compression_mode": compression.upper(),
    }
    YAML().dump({"rosbag2_bagfile_information": metadata}, folder / "metadata.yaml")
    return folder


def _sized(data):
    return struct.pack("<I", len(data)) + data


def _fields(**fields):
    return b"".join(_sized(name.encode() + b"=" + value) for name, value in fields.items())


def _record(op, data, **fields):
    return _sized(_fields(op=bytes([op]), **fields)) + _sized(data)


def _u32(*values):
    return struct.pack(f"<{len(values)}I", *values)


def _ros1_connection(number, topic, msgtype):
    name = ROS1_NAMES.get(msgtype, msgtype.replace("/msg/", "/"))
    text = definition(msgtype, name.split("/")[0])
    text = text.replace(PARTS["std_msgs/Header"], "uint32 seq\ntime stamp\nstring frame_id")
    text = text.replace("builtin_interfaces/Time stamp", "time stamp")
    text = text.replace(
        f"\n{'=' * 80}\nMSG: builtin_interfaces/Time\nint32 sec\nuint32 nanosec", ""
    )
    about = _fields(
        type=name.encode(),
        md5sum=b"0" * 32,
        message_definition=text.encode(),
        latching=b"1" if is_latched(topic) else b"0",
    )
    return _record(7, about, conn=_u32(number), topic=topic.encode())


def write_ros1(path, rows, compression="none", *, is_indexed=True):
    """Five messages to a chunk. The rows' data is in ROS 1's serialisation."""
    pack = {"none": bytes, "bz2": bz2.compress, "lz4": lz4.frame.compress}[compression]
    topics, body, infos, start = [], b"", b"", 13 + 4096
    for first in range(0, len(rows), 5):
        chunk, index, own = b"", {}, rows[first : first + 5]
        for row in own:
            if row[:2] not in topics:
                topics.append(row[:2])
                chunk += _ros1_connection(len(topics) - 1, *row[:2])
            number, time = topics.index(row[:2]), _u32(*divmod(row.time_ns, SECOND))
            index.setdefault(number, []).append(time + _u32(len(chunk)))
            chunk += _record(2, row.data, conn=_u32(number), time=time)
        times = sorted(row.time_ns for row in own)
        infos += _record(
            6,
            b"".join(_u32(number, len(entries)) for number, entries in index.items()),
            ver=_u32(1),
            chunk_pos=struct.pack("<Q", start + len(body)),
            start_time=_u32(*divmod(times[0], SECOND)),
            end_time=_u32(*divmod(times[-1], SECOND)),
            count=_u32(len(index)),
        )
        body += _record(5, pack(chunk), compression=compression.encode(), size=_u32(len(chunk)))
        for number, entries in index.items():
            fields = {"ver": _u32(1), "conn": _u32(number), "count": _u32(len(entries))}
            body += _record(4, b"".join(entries), **fields)
    fields = {
        "index_pos": struct.pack("<Q", (start + len(body)) * is_indexed),
        "conn_count": _u32(len(topics)),
        "chunk_count": _u32(-(-len(rows) // 5)),
    }
    header = _record(3, b" " * (4096 - len(_record(3, b"", **fields))), **fields)
    connections = b"".join(_ros1_connection(number, *each) for number, each in enumerate(topics))
    path.write_bytes(b"#ROSBAG V2.0\n" + header + body + (connections + infos) * is_indexed)
    return path
