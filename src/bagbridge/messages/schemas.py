"""The definitions and hashes of the standard types that most bags have.

rosbags knows them too, but takes longer to load than a small log takes to convert. A test holds
the two equal.
"""

import re
from collections.abc import Iterator

SEPARATOR = "=" * 80

FIELDS = {
    "builtin_interfaces/msg/Time": "int32 sec, uint32 nanosec",
    "geometry_msgs/msg/Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "geometry_msgs/msg/Transform": (
        "geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation"
    ),
    "geometry_msgs/msg/TransformStamped": (
        "std_msgs/Header header, string child_frame_id, geometry_msgs/Transform transform"
    ),
    "geometry_msgs/msg/Vector3": "float64 x, float64 y, float64 z",
    "sensor_msgs/msg/CompressedImage": "std_msgs/Header header, string format, uint8[] data",
    "sensor_msgs/msg/Image": (
        "std_msgs/Header header, uint32 height, uint32 width, string encoding, "
        "uint8 is_bigendian, uint32 step, uint8[] data"
    ),
    "sensor_msgs/msg/Imu": (
        "std_msgs/Header header, geometry_msgs/Quaternion orientation, "
        "float64[9] orientation_covariance, geometry_msgs/Vector3 angular_velocity, "
        "float64[9] angular_velocity_covariance, geometry_msgs/Vector3 linear_acceleration, "
        "float64[9] linear_acceleration_covariance"
    ),
    "sensor_msgs/msg/NavSatFix": (
        "uint8 COVARIANCE_TYPE_UNKNOWN=0, uint8 COVARIANCE_TYPE_APPROXIMATED=1, "
        "uint8 COVARIANCE_TYPE_DIAGONAL_KNOWN=2, uint8 COVARIANCE_TYPE_KNOWN=3, "
        "std_msgs/Header header, sensor_msgs/NavSatStatus status, float64 latitude, "
        "float64 longitude, float64 altitude, float64[9] position_covariance, "
        "uint8 position_covariance_type"
    ),
    "sensor_msgs/msg/NavSatStatus": (
        "int8 STATUS_NO_FIX=-1, int8 STATUS_FIX=0, int8 STATUS_SBAS_FIX=1, "
        "int8 STATUS_GBAS_FIX=2, uint16 SERVICE_GPS=1, uint16 SERVICE_GLONASS=2, "
        "uint16 SERVICE_COMPASS=4, uint16 SERVICE_GALILEO=8, int8 status, uint16 service"
    ),
    "sensor_msgs/msg/PointCloud2": (
        "std_msgs/Header header, uint32 height, uint32 width, sensor_msgs/PointField[] fields, "
        "bool is_bigendian, uint32 point_step, uint32 row_step, uint8[] data, bool is_dense"
    ),
    "sensor_msgs/msg/PointField": (
        "uint8 INT8=1, uint8 UINT8=2, uint8 INT16=3, uint8 UINT16=4, uint8 INT32=5, "
        "uint8 UINT32=6, uint8 FLOAT32=7, uint8 FLOAT64=8, string name, uint32 offset, "
        "uint8 datatype, uint32 count"
    ),
    "std_msgs/msg/Header": "builtin_interfaces/Time stamp, string frame_id",
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}

HASHES = {
    "sensor_msgs/msg/CompressedImage": (
        "RIHS01_15640771531571185e2efc8a100baf923961a4d15d5569652e6cb6691e8e371a"
    ),
    "sensor_msgs/msg/Image": (
        "RIHS01_d31d41a9a4c4bc8eae9be757b0beed306564f7526c88ea6a4588fb9582527d47"
    ),
    "sensor_msgs/msg/Imu": (
        "RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b"
    ),
    "sensor_msgs/msg/NavSatFix": (
        "RIHS01_62223ab3fe210a15976021da7afddc9e200dc9ec75231c1b6a557fc598a65404"
    ),
    "sensor_msgs/msg/PointCloud2": (
        "RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5"
    ),
    "tf2_msgs/msg/TFMessage": (
        "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"
    ),
}


def own_text(msgtype: str) -> str:
    """Return one of FIELDS as the text of a .msg file."""
    return FIELDS[msgtype].replace(", ", "\n") + "\n"


def full_text(msgtype: str) -> str:
    """Return a definition as bags hold it, followed by those of the types that it uses."""
    nested = dict.fromkeys(_nested_types(msgtype))
    sections = (
        f"{SEPARATOR}\nMSG: {name.replace('/msg/', '/')}\n{own_text(name)}" for name in nested
    )
    return own_text(msgtype) + "".join(sections)


def _nested_types(msgtype: str) -> Iterator[str]:
    for package, name in re.findall(r"(\w+)/(\w+)", FIELDS[msgtype]):
        yield f"{package}/msg/{name}"
        yield from _nested_types(f"{package}/msg/{name}")
