"""LAS 1.0 on bytes laid out from the specification."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from bagbridge.formats.las import flight
from support import SECOND, all_points, metadata, points, stamp_ns, transforms, xyz
from support.las_bytes import geo_keys, las_file, record, row_of_points

UTM_32 = geo_keys(k1024=1, k3072=32632)
FAR = (500_000, 5_500_000, 0)
WHOLE = las_file(row_of_points(300), times=np.arange(300) / 100 + 5000)
START, SIZE = 229, 28


def numbers_in(path, **options):
    log = bagbridge.open(path, **options)
    clouds = [each.value["intensity"] for each in log.records() if each.topic.name == "/las/points"]
    return np.concatenate(clouds).astype(int).tolist(), log.summaries()[0].losses


def test_every_attribute_of_version_1_0_arrives(converted):
    bag, _ = converted(las_file([(1, 2, 3)], times=[1234.5]), origin="0,0,0")
    (point,) = cloud = all_points(bag["/las/points"])
    assert dict(zip(cloud.dtype.names, point.tolist(), strict=True)) == {
        "x": 1,
        "y": 2,
        "z": 3,
        "intensity": 0,
        "return_number": 2,
        "number_of_returns": 3,
        "scan_direction_flag": 0,
        "edge_of_flight_line": 1,
        "classification": 200,
        "scan_angle_rank": -7,
        "file_marker": 9,
        "user_bit_field": 0xBEEF,
        "gps_time": 1234.5,
    }
    assert bag["/las/points"][0].msg.header.frame_id == "map"
    assert list(transforms(bag["/tf_static"][0])) == ["las_origin"]


def test_millimetres_survive_large_coordinates_and_the_origin_is_told(saved, tmp_path, converted):
    path = saved(
        las_file(
            [(500_000.001, 5_500_000.002, 100), (500_010.004, 5_500_000, 100)], UTM_32, offsets=FAR
        )
    )
    bag, summary = converted(path)
    origin = np.array(summary.metadata["origin"].split(","), float)
    assert (xyz(all_points(bag["/las/points"])) + origin)[0] == pytest.approx(
        (500_000.001, 5_500_000.002, 100), abs=1e-5
    )
    fix = bag["/las/origin"][0].msg
    assert (fix.latitude, fix.longitude, fix.altitude) == pytest.approx(
        (49.6525, 9.0, 100), abs=1e-3
    )
    kept = metadata(summary.output)["custom_data"]
    assert kept["las_origin"] == summary.metadata["origin"]
    assert "UTM zone 32N" in kept["las_crs"]


@pytest.mark.parametrize(
    ("keys", "options", "expected"),
    [
        ({"k3076": 9002}, {}, (304.8, 30.48)),
        ({"k3072": 32632, "k3076": 9003, "k4099": 9001}, {}, (304.8006, 100)),
        ({"k3072": 32632, "k3076": 32632}, {}, (1000, 100)),
        ({"k3076": 9002}, {"las_unit": "m"}, (1000, 100)),
    ],
)
def test_units_become_metres(converted, keys, options, expected):
    bag, _ = converted(
        las_file([(1000, 0, 100)], geo_keys(k1024=1, **keys)), origin="0,0,0", **options
    )
    assert xyz(all_points(bag["/las/points"]))[0, ::2] == pytest.approx(expected, abs=1e-4)


def test_info_shows_the_records(saved):
    records = [
        record("LASF_Spec", 0, struct.pack("B15s", 200, b"power line")),
        record("LASF_Spec", 1, struct.pack("B256s", 9, b"north run")),
        record("LASF_Spec", 3, b"flown in rain\0"),
    ]
    (summary,) = bagbridge.open(saved(las_file([(1, 2, 3)], *records))).info()
    shown = [summary.metadata[key] for key in ("classes", "flight_lines", "text")]
    assert shown == [{"200": "power line"}, {"9": "north run"}, "flown in rain"]


def test_merged_tiles_share_one_origin(saved, converted):
    tiles = [saved(las_file([(500_000 + x, 5_500_000, 0)], UTM_32, offsets=FAR)) for x in (0, 1000)]
    bag, _ = converted(tiles)
    assert all_points(bag["/las/points"])["x"].tolist() == [-500, 500]
    assert len(bag["/las/origin"]) == 1


def test_tiles_in_different_systems_are_not_merged(saved, converted):
    tiles = [saved(las_file([(1, 2, 3)], geo_keys(k1024=1, k3072=code))) for code in (32632, 32633)]
    with pytest.raises(bagbridge.BagbridgeError, match="another system"):
        converted(tiles)


def test_a_map_comes_in_bounded_latched_pieces(converted, sample):
    bag, summary = converted(sample("las", 1.5))
    sizes = [each.msg.width for each in bag["/las/points"]]
    assert (max(sizes), sum(sizes)) == (100_000, summary.metadata["points"])
    topics = {
        t["topic_metadata"]["name"]: t
        for t in metadata(summary.output)["topics_with_message_count"]
    }
    assert "durability: 1" in topics["/las/points"]["topic_metadata"]["offered_qos_profiles"]
    assert summary.start_ns // SECOND == 1_718_445_600


def test_an_unsorted_flight_with_a_gap_is_sorted_in_buckets(converted, monkeypatch):
    monkeypatch.setattr(flight, "BUCKET_BYTES", 50 * SIZE)
    times = np.random.default_rng(1).permutation(
        np.arange(1000) / 64 + 9000 * (np.arange(1000) > 700)
    )
    bag, summary = converted(
        las_file(row_of_points(1000), times=times + 5000), las_mode="flight", layout="velodyne"
    )
    clouds = bag["/las/points"]
    assert all_points(clouds)["intensity"].tolist() == np.argsort(times).tolist()
    seconds = [
        (stamp_ns(c.msg) - stamp_ns(clouds[0].msg)) / SECOND + points(c.msg)["time"].astype(float)
        for c in clouds
    ]
    assert np.concatenate(seconds) == pytest.approx(np.sort(times), abs=1e-6)
    assert any("gaps" in warning for warning in summary.warnings)


def test_absurd_times_come_last_and_do_not_poison_the_clock(converted):
    times = [5000, np.nan, 5000.5, np.inf, 1e300, 5001]
    bag, summary = converted(las_file(row_of_points(6), times=times), las_mode="flight")
    assert all_points(bag["/las/points"])["intensity"].tolist() == [0, 2, 5, 1, 3, 4]
    assert summary.end_ns - summary.start_ns < 2 * SECOND


def test_a_flight_needs_times(converted):
    with pytest.raises(bagbridge.BagbridgeError, match="no GPS times"):
        converted(las_file([(1, 2, 3)]), las_mode="flight")


def test_a_lying_count_allocates_nothing(saved):
    numbers, losses = numbers_in(saved(las_file(row_of_points(5), count=2**32 - 1)))
    assert (numbers, len(losses)) == ([0, 1, 2, 3, 4], 1)


@given(cut=st.integers(START + SIZE, len(WHOLE) - 1), mode=st.sampled_from(["map", "flight"]))
def test_a_cut_file_gives_every_whole_point(saved, cut, mode):
    numbers, losses = numbers_in(saved(WHOLE[:cut]), las_mode=mode)
    assert numbers == list(range((cut - START) // SIZE))
    assert losses[0].offset == START + len(numbers) * SIZE


@given(at=st.integers(START + 10 * SIZE, len(WHOLE) - 10 * SIZE), size=st.integers(1, SIZE - 1))
def test_inserted_bytes_cost_the_points_that_they_touch(saved, at, size):
    numbers, losses = numbers_in(saved(WHOLE[:at] + b"\xa5" * size + WHOLE[at:]))
    assert set(range(300)) - {(at - START) // SIZE} <= set(numbers)
    assert losses


def test_zeroed_points_are_a_reported_loss(saved):
    at = START + 100 * SIZE
    numbers, losses = numbers_in(saved(WHOLE[:at] + bytes(5 * SIZE) + WHOLE[at + 5 * SIZE :]))
    assert (numbers, [loss[:2] for loss in losses]) == (
        [*range(100), *range(105, 300)],
        [(at, 5 * SIZE)],
    )


@given(
    changes=st.lists(
        st.tuples(st.integers(4, 400), st.sampled_from([0, 1, 0x7F, 0xFF])), max_size=8
    )
)
def test_a_damaged_header_gives_points_or_a_clear_error(saved, changes):
    data = bytearray(las_file(row_of_points(20), UTM_32, times=np.arange(20.0)))
    for at, value in changes:
        data[at] = value
    with suppress(bagbridge.BagbridgeError):
        assert numbers_in(saved(data))[0]
