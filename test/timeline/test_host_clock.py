"""Whatever the host's clock does, a sensor with a good clock gives the same scans."""

import struct
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import bagbridge
from bagbridge.formats.ibeo.protocol.framing import Framer
from bagbridge.formats.ibeo.timing import ArrivalStamper
from bagbridge.formats.ibeo.topics.mapping import IbeoMapper
from bagbridge.formats.livox.stream import LivoxStream
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.formats.traffic import Datagram
from bagbridge.formats.velodyne.stream import VelodyneStream
from bagbridge.messages.stamp import Stamp
from bagbridge.options import Options
from bagbridge.pipeline.log import record_of
from bagbridge.support.report import Report
from bagbridge.timeline.clock import HostClock
from bagbridge.timeline.events import Event
from support import SECOND, outside_file, points, stamp_ns
from support import clocks as sensors
from support.clocks import CLOUDS, DATE, MS, PERIODS, SENSORS, Host, Sent, packets, pcap

IMU = "/livox/imu"
STEPPED = "clock stepped by"
ON_SENSOR_TIME = {}
STAMP = struct.Struct("<4xiI")  # at the start of a message

sizes = st.sampled_from([120, 160, 300, 499, 510, 1000, 2500, 37_000, 1_800_000, 3_600_000, 10**10])
steps = st.builds(
    lambda size, sign, at: {"step_ns": sign * size * MS, "step_at_ns": at * MS},
    sizes,
    st.sampled_from([-1, 1]),
    st.integers(600, 3500),
)
drifts = st.builds(lambda permille: {"drift": permille / 1000}, st.integers(-10, 10))
stalls = st.builds(
    lambda length, at: {"stall_ns": length * MS, "stall_at_ns": at * MS},
    st.integers(100, 2500),
    st.sampled_from([0, 0, 130, 950, 2222]),
)
coarse = st.builds(
    lambda how: {"shows": how}, st.sampled_from(["whole seconds", "constant", "zero"])
)
hosts = st.builds(
    lambda one, other, jitter: Host(**{**other, **one}, jitter_ns=jitter),
    steps | stalls | coarse | drifts,
    st.just({}) | drifts | steps | stalls,
    st.sampled_from([0, MS]),
)
examples = settings(
    max_examples=settings().max_examples // 10, phases=[Phase.explicit, Phase.generate]
)


class Seen(NamedTuple):
    """By topic: each message's stamp, and the bytes of its x coordinates or IMU values."""

    stamps: dict
    contents: dict
    warnings: list


def seen_in(messages, warnings):
    stamps, contents = {}, {}
    for message in messages:
        name = message.topic.name
        if name.startswith((*CLOUDS.values(), IMU)):
            seconds, rest_ns = STAMP.unpack_from(data := bytes(message.data))
            stamps.setdefault(name, []).append(seconds * SECOND + rest_ns)
            held = data[STAMP.size :] if name.startswith(IMU) else record_of(message).value["x"]
            contents.setdefault(name, []).append(bytes(held))
    return Seen({name: np.array(each) for name, each in stamps.items()}, contents, warnings())


def captured(path, **options):
    log = bagbridge.open(path, **options)
    return seen_in(log.messages(), lambda: log.summaries()[0].warnings)


def driven(kind, sent, host, policy="auto"):
    """Feed what a driver feeds: every 20 ms, what has arrived, and a look at the steady clock."""
    options, report = Options(READ_OPTIONS, {}), Report()
    clock, items = HostClock(report, policy, is_live=True), []
    arrivals = zip(
        (host.elapsed(sent) // (20 * MS)).tolist(), sent, host.arrivals(sent), strict=True
    )
    batches = {tick: list(group) for tick, group in groupby(arrivals, key=lambda each: each[0])}
    if kind == "ibeo":
        mapper, stamper, framer = (
            IbeoMapper(options, report),
            ArrivalStamper(clock),
            Framer(report.lose, eager=True),
        )
        for _, (_, payload), arrival_ns in (each for batch in batches.values() for each in batch):
            for message in mapper.decoded(framer.feed(payload)):
                items += mapper.items(message, stamper.stamp("", message, arrival_ns))
    else:
        shared = "", options, report, clock.sensor(kind)
        stream = LivoxStream("10.0.0.12", *shared) if kind == "livox" else VelodyneStream(*shared)
        for tick in range(max(batches) + 200):
            datagrams = [Datagram(s.payload, ns, "") for _, s, ns in batches.get(tick, ())]
            items += (stream.feed(datagrams) if datagrams else []) + stream.tick(tick * 20 * MS)
    events = (each for each in items if isinstance(each, Event))
    messages = (bagbridge.Message(e.topic, 0, e.encode(Stamp(max(e.time_ns, 0)))) for e in events)
    return seen_in(messages, lambda: report.warnings)


@cache
def sent_by(kind):
    return SENSORS[kind]()


@cache
def ideal(kind):
    return driven(kind, sent_by(kind), Host())


def assert_keeps_intervals(got, kind, tolerance=0.03):
    for topic, stamps in ideal(kind).stamps.items():
        assert np.abs(np.diff(got.stamps[topic]) / np.diff(stamps) - 1).max() <= tolerance


@pytest.mark.parametrize("kind", SENSORS)
def test_the_reference_has_a_scan_for_each_period_at_its_true_time(kind):
    stamps = ideal(kind).stamps[CLOUDS[kind]]
    assert len(stamps) == 6 * SECOND // PERIODS[kind]
    assert np.abs(stamps - DATE - np.arange(len(stamps)) * PERIODS[kind]).max() < 1.5 * MS
    assert ideal(kind).warnings == []


@pytest.mark.parametrize("kind", SENSORS)
@examples
@given(host=hosts)
@example(host=Host(shows="whole seconds"))
@example(host=Host(shows="constant"))
@example(host=Host(shows="zero"))
@example(host=Host(stall_ns=4500 * MS, stall_at_ns=500 * MS))
def test_a_capture_keeps_its_scans_and_their_intervals(saved, kind, host):
    got = captured(saved(pcap(packets(kind, sent_by(kind), host))))
    assert got.contents == ideal(kind).contents
    assert_keeps_intervals(got, kind)
    if host.shows == "time":
        is_hidden = (
            0 <= host.step_at_ns - host.stall_at_ns < host.stall_ns + SECOND
            and host.stall_at_ns < 400 * MS
        )
        told = [each for each in got.warnings if STEPPED in each]
        assert len(told) == bool(host.step_ns) or is_hidden
        assert abs(got.stamps[CLOUDS[kind]][0] - DATE) < 40 * MS or is_hidden


@pytest.mark.parametrize("kind", SENSORS)
@pytest.mark.parametrize(
    ("step_s", "at_ms", "shows"),
    [(-1.5, 150, "time"), (-0.3, 1780, "time"), (60, 1780, "time"), (-60, 1300, "whole seconds")],
)
def test_a_step_near_either_end_of_a_capture_is_told(saved, kind, step_s, at_ms, shows):
    seconds = 2 if shows == "time" else 5
    at_ns = at_ms * MS + (seconds - 2) * SECOND
    host = Host(step_ns=round(step_s * SECOND), step_at_ns=at_ns, shows=shows)
    got = captured(saved(pcap(packets(kind, SENSORS[kind](seconds=seconds), host))))
    assert [STEPPED in each for each in got.warnings] == [True]


@pytest.mark.parametrize("kind", SENSORS)
@examples
@given(host=hosts)
@example(host=Host(shows="constant"))
def test_sensor_time_does_not_depend_on_capture_times(saved, kind, host):
    got = captured(saved(pcap(packets(kind, sent_by(kind), host))), time="sensor")
    if kind not in ON_SENSOR_TIME:
        ON_SENSOR_TIME[kind] = captured(saved(pcap(packets(kind, sent_by(kind)))), time="sensor")
    for topic, stamps in ON_SENSOR_TIME[kind].stamps.items():
        hours = (got.stamps[topic] - stamps) / (3600 * SECOND)
        assert set(hours) == {round(hours[0]) if kind == "velodyne" else 0}


@pytest.mark.parametrize("kind", SENSORS)
@examples
@given(host=hosts)
@example(host=Host(shows="whole seconds"))
@example(host=Host(shows="constant"))
def test_a_driver_keeps_its_scans(kind, host):
    assert driven(kind, sent_by(kind), host).contents == ideal(kind).contents


@pytest.mark.parametrize("kind", SENSORS)
@examples
@given(step=steps, drift=drifts)
def test_a_driver_follows_a_clock_that_is_set_at_a_scans_boundary(kind, step, drift):
    host = Host(**step, **drift)
    got = driven(kind, sent_by(kind), host)
    assert sum(STEPPED in each for each in got.warnings) == 1
    stamps, perfect = got.stamps[CLOUDS[kind]], ideal(kind).stamps[CLOUDS[kind]]
    is_jump = np.abs(np.diff(stamps) / np.diff(perfect) - 1) > 0.03
    if abs(host.step_ns) < 250 * MS:  # a small step is slewed away
        assert is_jump.sum() <= 1
        return
    assert is_jump.sum() == 1
    assert abs(stamps[-1] - perfect[-1] - host.step_ns - 6 * SECOND * host.drift) < 30 * MS
    if kind == "livox":  # each IMU sample stays within its cloud
        clouds = np.searchsorted(perfect, ideal(kind).stamps[IMU], "right") - 1
        into_cloud = got.stamps[IMU] - stamps[clouds]
        assert np.abs(into_cloud - (ideal(kind).stamps[IMU] - perfect[clouds])).max() < 3 * MS


@pytest.mark.parametrize("kind", SENSORS)
@examples
@given(stall=stalls.filter(lambda each: each["stall_at_ns"] > 500 * MS))
def test_a_driver_is_not_moved_by_a_stall(kind, stall):
    got = driven(kind, sent_by(kind), Host(**stall))
    assert np.abs(got.stamps[CLOUDS[kind]] - ideal(kind).stamps[CLOUDS[kind]]).max() < 5 * MS
    assert got.warnings == []


@pytest.mark.parametrize("drift", [-0.01, -5e-4, 5e-4, 0.01])
@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("starts_synchronised", [False, True])
def test_drift_is_followed_for_long_and_no_two_scans_swap(drift, is_live, starts_synchronised):
    report = Report()
    clock = HostClock(report, is_live=is_live).sensor("lidar")
    elapsed = np.arange(max(round(3 / abs(drift)), 3000)) * 100 * MS  # 0.3 s of drift, at least
    true = DATE + elapsed + np.rint(elapsed * drift).astype(int)
    arrivals = true + np.random.default_rng(0).exponential(MS, len(true)).astype(int)
    readings = elapsed + (DATE if starts_synchronised else 5 * SECOND)
    pairs = zip(readings.tolist(), arrivals.tolist(), strict=True)
    stamps = np.array([clock.stamp("scans", *pair) for pair in pairs])
    assert np.abs(np.diff(stamps) / (100 * MS) - 1).max() <= 0.0201
    assert np.abs(stamps - true)[-1000:].max() < 2.5 * SECOND * abs(drift) + 2 * MS
    assert report.warnings == []


@pytest.mark.parametrize("kind", SENSORS)
@pytest.mark.parametrize("jump_s", [-90, -0.3, 700])
def test_a_sensor_clock_that_is_set_is_bridged(saved, kind, jump_s):
    before, after = SENSORS[kind](200 * SECOND), SENSORS[kind](round((200 + jump_s) * SECOND))
    sent = [
        old if old.time_ns < 2 * SECOND + 900_000 else new
        for old, new in zip(before, after, strict=True)
    ]
    for got in (captured(saved(pcap(packets(kind, sent)))), driven(kind, sent, Host())):
        stamps = got.stamps[CLOUDS[kind]]
        assert np.diff(stamps).min() > 0
        assert abs(stamps[-1] - ideal(kind).stamps[CLOUDS[kind]][-1]) < 100 * MS
        assert b"".join(got.contents[CLOUDS[kind]]) == b"".join(ideal(kind).contents[CLOUDS[kind]])
        assert sum("jumped" in each for each in got.warnings) == 1


@pytest.mark.parametrize("kind", SENSORS)
@pytest.mark.parametrize("shows", ["time", "constant", "whole seconds"])
def test_a_pause_is_kept(saved, kind, shows):
    sent = [
        each
        for each in sent_by(kind)
        if not 2 * SECOND + 900_000 < each.time_ns <= 4 * SECOND + 900_000
    ]
    got = captured(saved(pcap(packets(kind, sent, Host(shows=shows)))))
    assert np.ptp(got.stamps[CLOUDS[kind]]) == pytest.approx(
        6 * SECOND - PERIODS[kind], abs=60 * MS
    )
    assert not any("jumped" in each or STEPPED in each for each in got.warnings)


@pytest.mark.parametrize("wild", [0, 2**61, -5, 99 * SECOND])
def test_one_wild_livox_timestamp_changes_no_cloud(saved, wild):
    sent = list(sent_by("livox"))
    for row in range(300, 305):
        payload = sent[row].payload
        if payload[10]:
            sent[row] = Sent(
                sent[row].time_ns,
                payload[:28] + wild.to_bytes(8, "little", signed=True) + payload[36:],
            )
            break
    for got in (captured(saved(pcap(packets("livox", sent)))), driven("livox", sent, Host())):
        assert (got.contents, got.warnings) == (ideal("livox").contents, [])


def test_all_sensors_of_a_capture_stay_together_across_a_step(saved):
    host = Host(step_ns=-3600 * SECOND, step_at_ns=SECOND)
    late_start = [each for each in sent_by("ibeo") if each.time_ns > 4 * SECOND]
    streams = [packets(kind, sent_by(kind), host) for kind in ("livox", "velodyne")]
    got = captured(saved(pcap(*streams, packets("ibeo", late_start, host))))
    for kind, topic in CLOUDS.items():
        assert abs(got.stamps[topic][-1] - ideal(kind).stamps[topic][-1]) < 5 * MS
    assert len(got.warnings) == 1


@examples
@given(host=hosts, lead_s=st.sampled_from([0, 37, -86_400.333]))
def test_synchronised_lidars_share_a_grid_on_multiples_of_the_period(saved, host, lead_s):
    epoch_ns = DATE + round(lead_s * SECOND)
    lidars = {"10.0.0.12": 13 * MS, "10.0.0.13": 58 * MS}
    sent = {a: sensors.livox(epoch_ns, 1, phase_ns=phase) for a, phase in lidars.items()}
    got = captured(saved(pcap(*(packets("livox", sent[a], host, a) for a in lidars))))
    first, second = (got.stamps[f"/livox/lidar_10_0_0_{n}"][-58:] for n in (12, 13))
    assert len(set(first) & set(second)) >= 57
    assert set(np.diff(first)) == {100 * MS}
    assert first[0] % (100 * MS) == 0
    assert set(driven("livox", sent["10.0.0.13"], host).stamps["/livox/lidar"] % (100 * MS)) == {0}


def test_the_capture_whose_host_steps_back(converted):
    bag, summary = converted(outside_file("../cases/livox/host_clock_steps_back.pcap"))
    sizes = [len(points(each.msg)) for each in bag["/livox/lidar"]]
    assert (len(sizes), min(sizes) > 1900, max(sizes) < 2100) == (30, True, True)
    assert np.diff([each.msg.angular_velocity.x for each in bag[IMU]]).min() > 0
    assert "stepped by -0.300 s" in summary.warnings[0]


def test_the_capture_that_begins_with_a_backlog(converted):
    bag, summary = converted(outside_file("../cases/velodyne/vlp16_buffered_start.pcap"))
    intervals = np.rint(np.diff([stamp_ns(each.msg) for each in bag["/velodyne_points"]]) / MS)
    assert (intervals[0], set(intervals[1:]) <= {100, 101}, summary.warnings) == (21, True, [])


def test_the_capture_of_two_lidars_on_ptp(converted):
    bag, _ = converted(outside_file("../cases/livox/two_lidars_on_ptp.pcap"))
    first, second = ([stamp_ns(s.msg) for s in bag[t]] for t in sorted(bag) if "lidar" in t)
    assert (first, {each % (100 * MS) for each in first}) == (second, {0})
