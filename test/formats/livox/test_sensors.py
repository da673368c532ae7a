"""Covered lidars, unknown data types, and both message types at once."""

import numpy as np
import pytest

import bagbridge
from support import points
from support.livox_bytes import DATE, MS, drive, lvx2, numbered, package

NOTHING = [(0, 0, 0, 0, 0)] * 96


def test_a_cloud_without_points_is_left_out_and_counted(converted, saved):
    seen = {0: numbered(0), 25: [*NOTHING[1:], (1, 2, 3, 4, 0)]}
    packages = [package(DATE + n * 10 * MS, seen.get(n, NOTHING), counter=n) for n in range(40)]
    path = saved(lvx2([packages]))
    bag, summary = converted(path)
    assert [each.msg.width for each in bag["/livox/lidar"]] == [96, 1]
    assert (summary.skipped["Livox clouds without any return"], summary.warnings) == (2, [])
    assert bagbridge.open(path).info()[0].topics == summary.topics


def test_a_file_with_no_return_at_all_says_so(converted):
    with pytest.raises(bagbridge.BagbridgeError, match="no return at all"):
        converted(lvx2([[package(DATE + n * MS, NOTHING) for n in range(9)]]))


def test_unknown_data_types_are_named(converted):
    unknown = drive(0.1, data_type=3)
    with pytest.raises(bagbridge.BagbridgeError, match=r"unknown data type.*Cartesian"):
        converted(lvx2(unknown))
    _, summary = converted(lvx2(unknown + drive(0.1)))
    assert "data type 3 are left out" in summary.warnings[0]


def test_point_cloud_and_custom_msg_go_together(converted):
    bag, _ = converted(lvx2(drive(0.3)), custom_msg=True)
    alone, summary = converted(lvx2(drive(0.3)), layout="livox-custom", custom_msg=True)
    assert [each.data for each in bag["/livox/custom"]] == [e.data for e in alone["/livox/lidar"]]
    for cloud, custom in zip(bag["/livox/lidar"], bag["/livox/custom"], strict=True):
        assert np.array_equal(points(cloud.msg)["x"], [each.x for each in custom.msg.points])
    assert "--custom-msg does nothing" in summary.warnings[0]
