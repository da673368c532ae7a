"""Packets become clouds, here out of Koblenz logs."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

from bagbridge import BagbridgeError
from bagbridge.formats.velodyne.calibration import read_calibration
from support import all_points, outside_file, points, stamp_ns, xyz
from support import koblenz_bytes as wire
from support.koblenz_bytes import PACKETS_PER_TURN, log

approx = pytest.approx
LASER = {
    "vert_correction": -0.15304135,
    "rot_correction": -0.12489429,
    "dist_correction": 1.5195264,
    "dist_correction_x": 1.5500304,
    "dist_correction_y": 1.5231381,
    "horiz_offset_correction": 0.026,
    "vert_offset_correction": 0.195482,
}
CALIBRATION = json.dumps({"lasers": [LASER | {"laser_id": n} for n in range(64)]}, indent=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_a_return_lands_on_the_published_test_vector(converted, saved, encoding):
    text = ("# Gerät 7\n" + CALIBRATION).replace("\n", "\r\n")
    calibration = saved(text.encode(encoding), "unit.yaml")
    bag, summary = converted(log(wire.velodyne(PACKETS_PER_TURN)), calibration=calibration)
    at_90_degrees = xyz(all_points(bag["/velodyne_points"]))[270]
    assert at_90_degrees == approx((-1.3929, -11.3176, -1.5623), abs=0.006)
    assert summary.warnings == []


@pytest.mark.parametrize("clock", [True, False])
@pytest.mark.parametrize("per_message", [1, 10])
def test_each_turn_is_a_cloud_with_true_point_times(converted, clock, per_message):
    bag, summary = converted(
        log(wire.velodyne(3 * PACKETS_PER_TURN, per_message, clock=clock)), time="sensor"
    )
    clouds = [each.msg for each in bag["/velodyne_points"]]
    assert [stamp_ns(each) for each in clouds] == [1000e6, 1103.68e6, 1207.36e6]
    for cloud in clouds:
        assert points(cloud)["time"] == approx(np.arange(PACKETS_PER_TURN) * 288e-6, abs=1e-6)
    assert "BORROWED CALIBRATION" in summary.warnings[0]


def test_raw_packets_are_kept_on_request(converted):
    bag, _ = converted(log(wire.velodyne(50)), packets=True)
    kept = [bytes(each.data) for each in bag["/velodyne_packets"][0].msg.packets]
    assert kept == [wire.hdl_64e_packet(number) for number in range(50)]


def test_the_calibration_in_the_packets_puts_the_road_where_it_is(converted, sample):
    bag, summary = converted(sample("koblenz", 1.4), topics="/velodyne_points")
    (lidar,) = (each for each in summary.devices if each["frame"] == "velodyne")
    assert (lidar["calibration"], summary.exit_code) == (
        "the packets' status bytes",
        0,
    )
    cloud = points(bag["/velodyne_points"][0].msg)
    road = cloud[(np.abs(cloud["y"]) < 1) & (np.abs(cloud["x"]) < 9)]
    assert np.abs(road["z"] + 1.8).mean() < 0.01  # the lidar is 1.8 m above it
    assert set(cloud["ring"].tolist()) == set(range(64))


def test_a_factory_file_is_read_in_its_own_units():
    path = outside_file("velodyne/hdl64_veloview.xml")
    first, laser = (
        ElementTree.parse(path).find(".//points_/item/px"),
        read_calibration(path).lasers[0],
    )
    assert np.degrees(laser["vert_correction"]) == approx(float(first.findtext("vertCorrection_")))
    assert 100 * laser["dist_correction"] == approx(float(first.findtext("distCorrection_")))
    assert len(read_calibration(outside_file("velodyne/hdl64e_s2.1_sztaki_ros.yaml")).lasers) == 64


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            CALIBRATION.replace("dist_correction_x", "dist_corection_x"),
            "Did you mean 'dist_correction_x'",
        ),
        (json.dumps({"lasers": [LASER | {"laser_id": 0}]}), "has 1 lasers"),
        (json.dumps({"lasers": [LASER | {"laser_id": 0}], "num_lasers": "1"}), "has 1 lasers"),
        ("<DB><points_>", "not valid XML"),
        ("", "is empty"),
    ],
)
def test_a_bad_calibration_is_named(converted, saved, text, complaint):
    with pytest.raises(BagbridgeError, match=complaint):
        converted(log(wire.velodyne(50)), calibration=saved(text.encode()))


def test_a_malformed_packet_costs_only_itself(converted):
    messages = wire.velodyne(100)
    messages[60] = messages[60][:25] + b"\0\0" + messages[60][27:]
    bag, summary = converted(log(messages))
    assert (len(all_points(bag["/velodyne_points"])), [loss.size for loss in summary.losses]) == (
        99,
        [1206],
    )
