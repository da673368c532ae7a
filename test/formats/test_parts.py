"""Consecutive parts of a recording give what the whole gives."""

import os
import random
import struct
from itertools import pairwise

import pytest

import bagbridge
from support import SECOND, cli, clocks, ibeo_bytes, stamp_ns, transforms
from support.clocks import DATE, MS, Host, Sent, packets, pcap
from support.livox_bytes import device, drive, lidar_id, lvx2

PCAP_HEADER_BYTES = 24
START = "2024-05-01T12:00:00Z"


def messages(paths, **options):
    log = bagbridge.open(paths, **options)
    return [(m.topic.name, m.time_ns, bytes(m.data)) for m in log.messages()], log.summaries()


def scattered(saved, parts, suffix):
    """Save the parts under names and modification times that say nothing of their order."""
    rng = random.Random(len(parts))
    names = rng.sample(range(100), len(parts))
    paths = [saved(part, f"part{name}.{suffix}") for part, name in zip(parts, names, strict=True)]
    for path in paths:
        os.utime(path, (0, rng.randrange(1_500_000_000, 1_600_000_000)))
    return sorted(paths)


def split_capture(data, shares):
    starts, at = [], PCAP_HEADER_BYTES
    while at < len(data):
        starts.append(at)
        at += 16 + struct.unpack_from("<I", data, at + 8)[0]
    cuts = [starts[int(share * len(starts))] for share in shares]
    return [data[:PCAP_HEADER_BYTES] + data[a:b] for a, b in pairwise([starts[0], *cuts, at])]


@pytest.mark.parametrize(
    "host",
    [Host(drift=0.003), Host(shows="zero"), Host(step_ns=-5 * SECOND, step_at_ns=2 * SECOND)],
)
@pytest.mark.parametrize(
    "kinds", [["livox"], ["velodyne"], ["ibeo"], ["livox", "velodyne", "ibeo"]]
)
def test_rotated_captures(saved, kinds, host):
    whole = pcap(*(packets(kind, clocks.SENSORS[kind](seconds=4), host) for kind in kinds))
    parts = scattered(saved, split_capture(whole, [0.21, 0.5, 0.77]), "pcap")
    options = {"time": START} if host.shows == "zero" else {}
    got, summaries = messages(parts, **options)
    assert got == messages(saved(whole), **options)[0]
    assert sorted(each.metadata["part"] for each in summaries) == [f"{n} of 4" for n in range(1, 5)]
    assert sum(each.messages for each in summaries) == len(got)


@pytest.mark.parametrize("shows", ["date", "uptime", "zero", "step"])
def test_a_velodyne_that_is_silent_at_the_seams(saved, shows):
    """A view that is limited on the sensor leaves such a pause in every turn."""
    sent = [each for each in clocks.velodyne(seconds=2) if 20 < each.time_ns // MS % 100 < 50]
    step_ns, at_ns = {"uptime": (500 * SECOND - DATE, 0), "step": (-5 * SECOND, SECOND)}.get(
        shows, (0, 0)
    )
    host = Host(step_ns, at_ns, shows="zero" if shows == "zero" else "time")
    records = packets("velodyne", sent, host)
    cuts = pairwise(ms * MS for ms in (0, 500, 1000, 1500, 2000))
    parts = scattered(saved, [pcap([r for r in records if a <= r[0] < b]) for a, b in cuts], "pcap")
    assert messages(parts, time=START)[0] == messages(saved(pcap(records)), time=START)[0]


def test_a_velodyne_without_a_clock_is_ordered_by_the_capture_times(saved):
    sent = [Sent(ns, p[:-6] + bytes(4) + p[-2:]) for ns, p in clocks.velodyne(seconds=2)]
    whole = pcap(packets("velodyne", sent))
    parts = [saved(each) for each in split_capture(whole, [0.3, 0.7])]
    assert messages(parts[::-1])[0] == messages(saved(whole))[0]


def test_a_missing_capture_leaves_its_gap_on_a_recorder_without_a_date(saved):
    records = packets("velodyne", clocks.velodyne(seconds=2), Host(500 * SECOND - DATE))
    ends = records[:300], records[-300:]
    parts = scattered(saved, [pcap(each) for each in ends], "pcap")
    assert messages(parts, time=START)[0] == messages(saved(pcap(*ends)), time=START)[0]


def test_a_part_with_another_pose_is_told(saved):
    frames, turned = drive(1, count=8), device(enabled=1, pose=(0, 0, 90, 0, 0, 0))
    _, summaries = messages(
        [saved(lvx2(frames[:10])), saved(lvx2(frames[10:], [turned]), "b.lvx2")]
    )
    assert "b.lvx2 has another pose" in summaries[0].warnings[0]


def test_a_calibration_is_carried_over_from_part_to_part(saved, sample):
    log = bagbridge.open(sample("koblenz", 1.4), packets=True, topics="/velodyne_packets")
    turns = (r.value.packets for r in log.records() if r.topic.name == "/velodyne_packets")
    payloads = (packet.data.tobytes() for turn in turns for packet in turn)
    data = pcap(packets("velodyne", [Sent(288_000 * n, p) for n, p in enumerate(payloads)]))
    whole, parts = saved(data), scattered(saved, split_capture(data, [0.3, 0.6]), "pcap")
    got, summaries = messages(parts, topics="/velodyne_points")
    assert got == messages(whole, topics="/velodyne_points")[0]
    assert [each.warnings for each in summaries] == [[], [], []]


@pytest.mark.parametrize("start_ns", [77 * SECOND, DATE])
def test_lvx2_parts(saved, start_ns):
    frames = drive(6, start_ns, count=8)
    parts = scattered(saved, [lvx2(frames[a:b]) for a, b in pairwise([0, 39, 81, 120])], "lvx2")
    assert messages(parts, time=START)[0] == messages(saved(lvx2(frames)), time=START)[0]


@pytest.mark.parametrize("cuts", [(25 * 98, 50 * 98), (2000, 5003)])
def test_idc_parts_even_if_cut_within_a_message(saved, cuts):
    whole = b"".join(each.payload for each in clocks.ibeo())
    parts = scattered(saved, [whole[a:b] for a, b in pairwise([0, *cuts, len(whole)])], "idc")
    got, summaries = messages(parts, time=START)
    assert got == messages(saved(whole), time=START)[0]
    assert [each.exit_code for each in summaries] == [0, 0, 0]


def test_parts_end_at_the_last_ones_modification_time(saved):
    frames = drive(4, 77 * SECOND, count=8)
    first, last = saved(lvx2(frames[:40])), saved(lvx2(frames[40:]))
    os.utime(last, ns=(0, DATE))
    assert messages([last, first])[0][0][1] == DATE - 3990 * MS


def test_damage_is_told_of_the_part_that_has_it(saved):
    frames = drive(3, count=8)
    parts = [lvx2(frames[:20]), lvx2(frames[20:40])[:-9], lvx2(frames[40:])]
    _, summaries = messages([saved(each) for each in parts])
    assert [each.exit_code for each in summaries] == [0, 3, 0]
    assert sum(summaries[1].losses[0][:2]) == len(parts[1])


def test_a_missing_part_leaves_its_gap(saved):
    frames = drive(6, 77 * SECOND, count=8)
    got, _ = messages([saved(lvx2(frames[80:])), saved(lvx2(frames[:40]))], time=START)
    assert (got[-1][1] - got[0][1], len(got)) == (5900 * MS, 41)


def test_uptime_of_another_day_is_no_next_part_and_the_gap_is_told(saved):
    monday = saved(lvx2(drive(1, 77 * SECOND, count=8)), "2024-05-06 10-00-00.lvx2")
    friday = saved(lvx2(drive(1, 300 * SECOND, count=8)), "2024-05-10 10-00-00.lvx2")
    _, (first, second) = messages([monday, friday])
    assert second.start_ns - first.start_ns == 4 * 86_400 * SECOND
    assert "4.0 days after" in second.warnings[0]


@pytest.mark.parametrize(
    ("kind", "addresses", "topics"),
    [
        ("livox", ("10.0.0.12", "10.0.0.13"), ["/livox/lidar_10_0_0_12", "/livox/lidar_10_0_0_13"]),
        (
            "velodyne",
            ("10.0.0.7", "10.0.0.8"),
            ["/velodyne_points_10_0_0_7", "/velodyne_points_10_0_0_8"],
        ),
        (
            "velodyne",
            ("10.0.0.7", "10.0.0.7"),
            ["/velodyne_points_10_0_0_7_1", "/velodyne_points_10_0_0_7_2"],
        ),
        ("ibeo", ("10.0.0.2", "10.0.0.3"), ["/ibeo/points", "/ibeo/points_2202_3"]),
    ],
)
def test_sensors_in_different_captures_get_their_own_topics(saved, kind, addresses, topics):
    streams = [
        packets(kind, clocks.SENSORS[kind](uptime_s * SECOND, seconds=1), address=address)
        for uptime_s, address in zip((100, 900), addresses, strict=True)
    ]
    got, summaries = messages([saved(pcap(each)) for each in streams])
    assert sorted({name for name, _, _ in got if name.startswith(clocks.CLOUDS[kind])}) == topics
    assert [each.warnings for each in summaries] == [[], []]
    if len(set(addresses)) == 2:
        assert {name for name, _, _ in got} == {
            name for name, _, _ in messages(saved(pcap(*streams)))[0]
        }


def test_each_input_may_have_a_namespace_and_a_time_offset(saved, converted):
    front, rear = (saved(lvx2(drive(0.3)), f"{name}.lvx2") for name in ("a", "b"))
    _, summaries = messages([front, rear])
    assert "--input-namespace" in summaries[1].warnings[0]
    bag, summary = converted(
        [front, rear], input_namespace={front: "front", "b.*": "rear"}, time_offset="b.lvx2=-250ms"
    )
    clouds = {topic: bag[topic][0].msg for topic in bag if topic != "/tf_static"}
    assert {t: (c.header.frame_id, stamp_ns(c) - DATE) for t, c in clouds.items()} == {
        "/front/livox/lidar": ("front_livox_frame", 0),
        "/rear/livox/lidar": ("rear_livox_frame", -250 * MS),
    }
    assert set(transforms(bag["/tf_static"][0])) == {"front_livox_frame", "rear_livox_frame"}
    assert summary.warnings == []


def test_an_offset_for_an_input_that_is_not_there_is_refused(saved):
    paths = saved(lvx2(drive(0.1)), "front.lvx2"), saved(lvx2(drive(0.1)), "rear.lvx2")
    result = cli(
        "convert", "--merge", *paths, "-o", paths[0].parent / "bag", "--time-offset", "raer.lvx2=1"
    )
    assert (result.returncode, "Did you mean 'rear.lvx2'" in result.stderr) == (2, True)


def test_many_inputs_are_opened_in_turn_and_give_the_same(saved):
    ids = [lidar_id(20 + number) for number in range(5)]
    paths = [
        saved(lvx2(drive(0.4, DATE + n * 150 * MS, id_=i), [device(i)])) for n, i in enumerate(ids)
    ]
    paths.append(saved(b"".join(ibeo_bytes.scan_message(n) for n in range(3))))
    got, summaries = messages(paths, time_offset={paths[-1]: DATE // SECOND - ibeo_bytes.T0})
    times = [time_ns for _, time_ns, _ in got]
    assert times == sorted(times)
    assert [sum(t.count for t in s.topics if "lidar" in t.name) for s in summaries] == [4] * 5 + [0]
    assert [len(each.devices) for each in summaries] == [1] * 6
    assert [name for name, _, _ in got].count("/tf_static") == 1
