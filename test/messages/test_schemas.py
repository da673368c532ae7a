"""What is written without rosbags is what rosbags would write."""

import pytest
from rosbags.typesys import Stores, get_typestore

from bagbridge.messages import schemas, standard
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import TF
from bagbridge.messages.types import schema, small_store_with

HUMBLE = get_typestore(Stores.ROS2_HUMBLE)


@pytest.mark.parametrize("msgtype", schemas.FIELDS)
def test_definitions_and_hashes(msgtype):
    assert small_store_with(msgtype).fielddefs[msgtype] == HUMBLE.fielddefs[msgtype]
    text = HUMBLE.generate_msgdef(msgtype, ros_version=2)[0]
    assert schema(msgtype) == (text, HUMBLE.hash_rihs01(msgtype))


@pytest.mark.parametrize("frame", ["f" * length for length in range(9)])
def test_padding_after_every_length_of_frame(frame):
    stamp, edge = Stamp(12_000_000_034), standard.Transform(frame, (1, 2, 3), (4, 5, 6, 7))
    built = {
        standard.IMU: standard.encode_imu(stamp, frame, acceleration=(1, 2, 3)),
        standard.NAV_SAT_FIX: standard.encode_fix(stamp, frame, -1, (1, 2, 3), (4, 5, 6)),
        TF.msgtype: standard.encode_transforms(stamp, [edge, edge._replace(parent=frame)]),
    }
    imu, fix, tf = messages = [HUMBLE.deserialize_cdr(data, name) for name, data in built.items()]
    for message, (msgtype, data) in zip(messages, built.items(), strict=True):
        assert HUMBLE.serialize_cdr(message, msgtype, little_endian=True) == data
    assert (imu.linear_acceleration.z, imu.orientation_covariance[0]) == (3, -1)
    assert (fix.status.status, fix.altitude, fix.position_covariance[8]) == (-1, 3, 36)
    assert (tf.transforms[1].header.frame_id, tf.transforms[1].transform.rotation.w) == (frame, 7)
