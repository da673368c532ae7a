import struct
from itertools import pairwise

import dpkt
import numpy as np
import pytest
import velodyne_decoder
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from bagbridge.formats.livox.wire import Control, Key, entry_list
from support import (
    SECOND,
    all_points,
    ibeo_bytes,
    koblenz_bytes,
    outside_file,
    stamp_ns,
    transforms,
    xyz,
)
from support.packets import CAPTURE_S, capture, livox_imu, livox_points, tcp, udp

LIVOX = [(n * 480e-6, udp("10.0.0.12", livox_points(n))) for n in range(30)]
STREAM = b"".join(ibeo_bytes.scan_message(number) for number in range(6))


def packet_numbers(path):
    log = bagbridge.open(path)
    x = np.concatenate(
        [r.value["x"] for r in log.records() if r.topic.name.startswith("/livox/lidar")]
    )
    return np.unique(np.rint(x * 1000 - 1) // 96).astype(int).tolist(), log.summaries()[0].losses


@pytest.mark.parametrize(
    ("name", "model"),
    [("hdl32e_mrpt", "HDL32E"), ("vlp16_gps_mrpt", "VLP16"), ("vlp16_wrong_model_byte", "VLP16")],
)
def test_real_captures_give_the_decoders_own_points(converted, saved, name, model):
    path = outside_file(f"velodyne/{name}.pcap")
    bag, summary = converted(path)
    with path.open("rb") as file:
        packets = [(time, frame) for time, frame in dpkt.pcap.Reader(file) if len(frame) == 1248]
    if "wrong" in name:
        assert "product byte is 0x21" in summary.warnings[0]
        packets = [(time, frame[:-1] + b"\x22") for time, frame in packets]
    mended = saved(capture([(time - CAPTURE_S, frame[14:]) for time, frame in packets]))
    config = velodyne_decoder.Config(
        model=getattr(velodyne_decoder.Model, model), min_range=0, max_range=1e4
    )
    theirs = np.concatenate([cloud for _, cloud in velodyne_decoder.read_pcap(str(mended), config)])
    assert np.allclose(xyz(all_points(bag["/velodyne_points"])), theirs[:, :3], atol=0.002)
    assert summary.exit_code == 0
    assert summary.time_source == ("GPS time" if "/gps/fix" in bag else "capture time")
    assert abs(summary.start_ns / SECOND - packets[0][0]) < (0.4 if "/gps/fix" in bag else 0.01)


def test_real_vlp_32c_packets_convert(converted):
    data = outside_file("velodyne/vlp32c_nebula_udp_payloads_1206B_each.bin").read_bytes()
    payloads = [data[start : start + 1206] for start in range(0, len(data), 1206)]
    bag, summary = converted(
        capture([(n * 332e-6, udp("10.0.0.201", p, 2368)) for n, p in enumerate(payloads)])
    )
    assert summary.devices[0]["model"] == "VLP-32C"
    assert set(all_points(bag["/velodyne_points"])["ring"].tolist()) == set(range(32))


@pytest.mark.parametrize("container", ["pcap", "nano", "pcapng"])
@pytest.mark.parametrize("link", ["ethernet", "vlan", "cooked", "cooked2"])
def test_all_three_protocols_in_every_container(converted, container, link):
    velodyne = [
        (n * 288e-6, udp("10.0.0.201", koblenz_bytes.hdl_64e_packet(n), 2368)) for n in range(40)
    ]
    others = [
        (0.001, udp("10.0.0.12", livox_imu(5_001_000_000), 56401)),
        (0.002, udp("10.0.0.9", b"hello")),
    ]
    packets = sorted(
        [*LIVOX, *velodyne, *others, (0.003, tcp("10.0.0.2", 7, STREAM[:98]))], key=lambda p: p[0]
    )
    bag, summary = converted(capture(packets, container, link))
    sizes = [
        len(all_points(bag[topic]))
        for topic in ("/livox/lidar", "/velodyne_points", "/ibeo/points")
    ]
    assert sizes == [30 * 96, 40, 3]
    assert bag["/livox/imu"][0].msg.linear_acceleration.z == 9.80665
    for topic in bag:
        assert abs(bag[topic][0].time_ns - CAPTURE_S * SECOND) < 5e6
    assert (summary.exit_code, summary.skipped["packets of other traffic"]) == (0, 1)


def test_livox_points_have_their_times_lines_names_and_status(converted):
    entries = {
        Key.POSE: struct.pack("<3f3i", 0, 0, 0, 1500, 0, 200),
        Key.STATE: b"\1",
        Key.TEMPERATURE: struct.pack("<i", -550),
        Key.FAULTS: struct.pack("<8I", 0x01040002, *[0] * 7),
    }
    push = Control(0x0102, 1, entry_list(entries), from_sensor=True).packed()
    second = [
        (time, udp("10.0.0.13", livox_points(n, 1, 1_600_000_000 * SECOND)))
        for n, (time, _) in enumerate(LIVOX)
    ]
    bag, _ = converted(
        capture(sorted([(0, udp("10.0.0.12", push, 56201)), *LIVOX, *second], key=lambda p: p[0]))
    )
    cloud = all_points(bag["/livox/lidar_10_0_0_12"])
    assert cloud["line"][:6].tolist() == [0, 1, 2, 3, 0, 1]
    assert np.abs(np.diff(cloud["timestamp"]) - 5000).max() <= 256
    assert abs(stamp_ns(bag["/livox/lidar_10_0_0_13"][0].msg) - CAPTURE_S * SECOND) < 1e6
    assert transforms(bag["/tf_static"][-1])["livox_frame_10_0_0_12"][1] == (1.5, 0, 0.2)
    (status,) = bag["/diagnostics"][0].msg.status
    assert (status.level, status.message) == (1, "the window is dirty; clean it (code 0x0104)")
    assert {each.key: each.value for each in status.values}["temperature_celsius"] == "-5.5"


@given(cuts=st.lists(st.integers(24, len(STREAM)), max_size=20), random=st.randoms())
def test_tcp_is_reassembled_in_any_order_with_repeats(saved, cuts, random):
    bounds = sorted({0, 24, *cuts, len(STREAM)})
    pieces = [
        (start, STREAM[start : end + random.choice([0, 5])]) for start, end in pairwise(bounds)
    ]
    rest = pieces[1:] + random.sample(pieces, 2)
    random.shuffle(rest)
    segments = [
        (n * 1e-4, tcp("10.0.0.2", 2**32 - 100 + at, data))
        for n, (at, data) in enumerate([pieces[0], *rest])
    ]
    log = bagbridge.open(saved(capture(segments)))
    assert sorted(
        round(r.value["x"][0]) for r in log.records() if r.topic.name == "/ibeo/points"
    ) == [1, 2, 3, 4, 5, 6]
    assert log.summaries()[0].losses == []


def test_a_segment_that_the_capture_missed_costs_its_messages(converted):
    segments = [
        (0.08 * n, tcp("10.0.0.2", start, STREAM[start : start + 49]))
        for n, start in enumerate(range(0, len(STREAM), 49))
    ]
    bag, summary = converted(capture(segments[:5] + segments[6:]))
    assert (
        np.unique(np.rint(all_points(bag["/ibeo/points"])["x"])).tolist(),
        summary.exit_code,
    ) == ([1, 2, 4, 5, 6], 3)


@pytest.mark.parametrize("container", ["pcap", "pcapng"])
@given(share=st.floats(0.1, 1))
def test_a_cut_capture_gives_every_whole_packet(saved, container, share):
    whole, empty = capture(LIVOX, container), len(capture([], container))
    cut, size = int(share * len(whole)), (len(whole) - empty) // 30
    numbers, losses = packet_numbers(saved(whole[:cut]))
    assert (numbers, bool(losses)) == (
        list(range((cut - empty) // size)),
        bool((cut - empty) % size),
    )


@pytest.mark.parametrize("container", ["pcap", "pcapng"])
@given(
    share=st.floats(0.1, 0.9), junk=st.binary(min_size=1, max_size=80), removed=st.integers(0, 200)
)
def test_damage_costs_only_the_packets_that_it_touches(saved, container, share, junk, removed):
    whole, empty = capture(LIVOX, container), len(capture([], container))
    at, size = int(share * len(whole)), (len(whole) - empty) // 30
    numbers, losses = packet_numbers(saved(whole[:at] + junk + whole[at + removed :]))
    assert set(range(30)) - set(
        range((at - empty) // size, (at + removed - empty) // size + 1)
    ) <= set(numbers)
    assert losses or len(junk) == removed


def test_a_capture_of_other_traffic_is_refused_with_the_reason(converted):
    with pytest.raises(bagbridge.InputError, match="no ibeo, Livox or Velodyne data"):
        converted(capture([(0, udp("10.0.0.9", b"hello"))]))
