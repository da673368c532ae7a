"""Limited views, return modes and stock calibrations, as real Velodynes have them."""

import json

import numpy as np
import pytest

import bagbridge
from bagbridge.formats.velodyne.calibration import read_calibration
from support import SECOND, all_points, outside_file, points, stamp_ns, xyz
from support import velodyne_bytes as wire
from support.packets import CAPTURE_S, capture, udp
from support.velodyne_bytes import HDL_32E, VLP_16, VLP_32C, VLS_128, captured, sweeps

approx = pytest.approx
CLOUDS = "/velodyne_points"


def flat(saved, lasers, name="flat.yaml", **keys):
    """A calibration whose lasers all look straight out."""
    entries = [{"laser_id": n, "rot_correction": 0, "vert_correction": 0} for n in range(lasers)]
    return saved(json.dumps({"lasers": entries, **keys}).encode(), name)


def azimuths(cloud):
    return np.degrees(np.arctan2(-cloud["y"], cloud["x"])) % 360


def apart(degrees, others):
    return np.abs((degrees - others + 180) % 360 - 180)


@pytest.mark.parametrize(
    ("kind", "lasers", "splits"), [(VLP_16, 16, False), (VLP_32C, 32, True), (VLS_128, 128, True)]
)
@pytest.mark.parametrize(
    ("rpm", "view"),
    [
        (600, (-90, 90)),
        (1200, (10, 50)),
        (1200, (20, 32)),
        (300, (-10, 10)),
        (1200, (150, 210)),
        (900, (-170, 170)),
        (1200, (30, 360)),
    ],
)
def test_a_limited_view_gives_one_right_cloud_a_turn(saved, kind, lasers, splits, rpm, view):
    packets, fired_s = sweeps(kind, 7, rpm, view, splits=splits)
    log = bagbridge.open(saved(captured(packets)), calibration=flat(saved, lasers), time="sensor")
    clouds = [each for each in log.records() if each.topic.name == CLOUDS]
    assert [len(each.value) for each in clouds] == list(
        kind.banks * np.bincount(np.floor((fired_s + 1e-7) * rpm / 60).astype(int))
    ) or (not splits and len(clouds) == 7)
    cloud = np.concatenate([each.value for each in clouds])
    times_s = np.concatenate(
        [(each.time_ns - CAPTURE_S * SECOND) / SECOND + each.value["time"] for each in clouds]
    )
    assert times_s[:: kind.banks] == approx(fired_s, abs=1e-4)
    assert apart(azimuths(cloud), view[0] + 6 * rpm * times_s).max() < 0.5
    assert apart(azimuths(cloud)[:: kind.banks], view[0] + 6 * rpm * fired_s).max() < 0.02
    summary = log.summaries()[0]
    assert (summary.exit_code, set(summary.skipped)) == (0, {"points without a return"})


@pytest.mark.parametrize(("kind", "splits"), [(VLP_16, False), (HDL_32E, False), (VLP_32C, True)])
@pytest.mark.parametrize(("rpm", "view"), [(600, (0, 2)), (1200, (100, 105)), (600, (177, 183))])
def test_a_view_narrower_than_a_packet_still_gives_a_cloud_a_turn(saved, kind, splits, rpm, view):
    packets, fired_s = sweeps(kind, 16, rpm, view, splits=splits)
    log = bagbridge.open(saved(captured(packets)), time="sensor")
    clouds = [each for each in log.records() if each.topic.name == CLOUDS]
    _, firsts, counts = np.unique(np.floor((fired_s + 1e-7) * rpm / 60), True, False, True)
    assert [len(each.value) for each in clouds] == list(counts)
    starts_s = [(e.time_ns - CAPTURE_S * SECOND) / SECOND + e.value["time"][0] for e in clouds]
    assert starts_s == approx(fired_s[firsts], abs=1e-3)
    assert set(log.summaries()[0].skipped) == {"points without a return"}


def test_a_wrong_product_byte_is_seen_through_in_a_narrow_view(converted):
    packets, _ = sweeps(VLP_16._replace(product=HDL_32E.product), 20, 1200, (10, 18), splits=False)
    _, summary = converted(captured(packets))
    assert summary.devices[0]["model"] == "VLP-16"
    assert "product byte is 0x21" in summary.warnings[0]


def test_a_gap_narrower_than_a_packet_is_no_loss(converted):
    bag, summary = converted(captured(sweeps(VLP_32C, 8, 1200, (2, 358))[0]))
    steps = np.diff([stamp_ns(each.msg) for each in bag[CLOUDS]])
    assert steps[1:] == approx([50e6] * 7, abs=1e6)
    assert set(summary.skipped) == {"points without a return"}


def test_a_loss_within_a_limited_view_is_still_a_gap_and_raw_packets_go_once(converted):
    packets, _ = sweeps(VLP_32C, 5, view=(150, 210))
    del packets[60]
    bag, summary = converted(captured(packets), packets=True)
    kept = [bytes(p.data) for scan in bag["/velodyne_packets"] for p in scan.msg.packets]
    assert kept == [data for _, data in packets]
    assert summary.skipped["gaps between Velodyne packets"] == 1
    assert summary.skipped["points without a return"] == 12 * 31 * len(packets)


@pytest.mark.parametrize("place", [0, 5, 11])
def test_a_damaged_azimuth_is_no_gap_in_the_view(converted, place):
    packets, _ = sweeps(VLP_32C, 2, view=(180, 540))
    seconds, data = packets[50]
    packets[50] = seconds, data[: 100 * place + 2] + b"\0\1" + data[100 * place + 4 :]
    assert len(converted(captured(packets))[0][CLOUDS]) == 2


@pytest.mark.parametrize("degrees", [0, 90, -45])
def test_the_cut_angle_counts_counter_clockwise(converted, saved, degrees):
    data = captured(sweeps(HDL_32E, 3)[0])
    bag, _ = converted(data, cut_angle=degrees, calibration=flat(saved, 32))
    assert apart(azimuths(points(bag[CLOUDS][1].msg))[0], -degrees) < 2.1  # a packet's width


def dual_packets(kind, mode=0x39):
    """The last return is 10 m away. In odd packets it is the strongest too."""
    packets = []
    for n in range(40):
        firings = 6 if kind.banks == 1 else 1
        blocks = []
        for firing in range(n * firings, (n + 1) * firings):
            for bank in range(kind.banks):
                last = wire.block(bank, 20 * firing, 2500, 90 if n % 2 else 10)
                blocks += [
                    last,
                    wire.block(bank, 20 * firing, 1250),
                    *[b"\x77" * 100] * (mode != 0x39),
                ]
        time_us = n * firings * kind.firing_us
        blocks += [bytes(100)] * (12 - len(blocks))
        packets.append((time_us / 1e6, wire.packet(blocks, time_us, kind.product, mode)))
    return captured(packets)


@pytest.mark.parametrize(("kind", "lasers", "each"), [(VLP_32C, 32, 6), (VLS_128, 128, 4)])
def test_a_return_can_be_chosen(converted, saved, kind, lasers, each):
    def ranges_and_types(returns):
        bag, _ = converted(dual_packets(kind), returns=returns, calibration=flat(saved, lasers))
        cloud = all_points(bag[CLOUDS])
        ranges = np.rint(np.hypot(cloud["x"], cloud["y"]))
        return list(zip(ranges.tolist(), cloud["return_type"].tolist(), strict=True))

    assert ranges_and_types("all") == [(10, 2), (5, 1)] * 40 * each
    assert ranges_and_types("last") == [(10, 2)] * 40 * each
    assert ranges_and_types("strongest") == ([(5, 1)] * each + [(10, 2)] * each) * 20


def test_an_hdl_64e_sends_its_strongest_returns_before_its_last(converted, saved):
    def packet(n):
        returns = (1500, 50), (2500, 90 if n % 2 else 10)
        firings = range(3 * n, 3 * n + 3)
        blocks = [wire.block(b, 20 * f, *each) for f in firings for each in returns for b in (0, 1)]
        return n * 172.8e-6, wire.packet(blocks, n * 172.8, 0, 0)

    data, calibration = captured(map(packet, range(40))), flat(saved, 64)
    for returns, right in (("last", [5] * 240), ("strongest", ([3] * 6 + [5] * 6) * 20)):
        cloud = all_points(converted(data, returns=returns, calibration=calibration)[0][CLOUDS])
        assert np.hypot(cloud["x"], cloud["y"]) == approx(right, abs=0.01)


def test_choosing_among_single_returns_is_told(converted):
    packets, fired = sweeps(VLP_16, 1)
    bag, summary = converted(captured(packets), returns="last")
    assert len(all_points(bag[CLOUDS])) == len(fired)
    assert "--returns does nothing" in summary.warnings[0]


def test_a_vls_128_with_confidence_blocks_gives_its_two_returns(converted):
    bag, summary = converted(dual_packets(VLS_128, 0x3B))
    plain = converted(dual_packets(VLS_128))[0]
    assert np.array_equal(all_points(bag[CLOUDS]), all_points(plain[CLOUDS]))
    assert (summary.exit_code, "confidence data (mode 0x3b)" in summary.warnings[0]) == (0, True)


def test_a_turn_without_a_return_gives_no_cloud(converted):
    packets, _ = sweeps(VLP_16, 3, view=(180, 540))
    distance = wire.COUNTS.to_bytes(2, "little") + b"\x32"
    blind = [(s, data.replace(distance, bytes(3)) if s > 0.09 else data) for s, data in packets]
    bag, summary = converted(captured(blind))
    assert (len(bag[CLOUDS]), summary.skipped["Velodyne turns without any return"]) == (1, 2)


@pytest.mark.parametrize("keys", [{}, {"distance_resolution": 0.007}])
def test_the_model_decides_the_resolution(converted, saved, keys):
    bag, summary = converted(captured(sweeps(VLP_32C, 1)[0]), calibration=flat(saved, 32, **keys))
    assert np.linalg.norm(xyz(all_points(bag[CLOUDS])), axis=1) == approx(10, abs=1e-4)
    assert ["counts in 0.004 m" in each for each in summary.warnings] == [True] * len(keys)


def test_veloviews_misspelt_tag_is_accepted(saved):
    laser = "<id_>0</id_><rotCorrection_>0</rotCorrection_><vertCorrection_>0</vertCorrection_>"
    laser += "<horizOffsetCorection_>2.5</horizOffsetCorection_>"
    path = saved(f"<DB><points_><item><px>{laser}</px></item></points_></DB>".encode())
    assert read_calibration(path).lasers[0]["horiz_offset_correction"] == approx(0.025)


def test_veloviews_vls_128_file_is_read_in_its_order_since_its_ids_are_wrong(converted, saved):
    lasers = "".join(
        f"<item><px><id_>{68 if n == 6 else 49 * n % 128}</id_><rotCorrection_>0</rotCorrection_>"
        f"<vertCorrection_>{n / 4}</vertCorrection_></px></item>"
        for n in range(128)
    )
    path = saved(f"<DB><points_>{lasers}</points_></DB>".encode(), "VLS-128.xml")
    bag, summary = converted(captured(sweeps(VLS_128, 0.1)[0]), calibration=path)
    heights = all_points(bag[CLOUDS])["z"][:4]  # of lasers 0, 32, 64 and 96, at 10 m
    assert np.degrees(np.arcsin(heights / 10)) == approx([0, 8, 16, 24], abs=0.01)
    assert ["order of the file" in each for each in summary.warnings] == [True]


def test_each_sensor_has_its_own_model_and_calibration(converted, saved):
    sensors = {"10.0.0.5": VLP_16, "10.0.0.6": VLP_32C}
    packets = [(s, udp(a, d, 2368)) for a, kind in sensors.items() for s, d in sweeps(kind, 1)[0]]
    data, own = capture(sorted(packets)), flat(saved, 32, "a,b.yaml")
    bag, summary = converted(
        data, calibration={"10.0.0.6:2368": own}, model="10.0.0.5=Puck-Hi-Res,10.0.0.7=VLP-16"
    )
    told = sorted((each["model"], each["calibration"]) for each in summary.devices)
    assert told == [("Puck-Hi-Res", "the model's standard"), ("VLP-32C", "file a,b.yaml")]
    assert not all_points(bag[f"{CLOUDS}_10_0_0_6"])["z"].any()
    assert ["--model is given for 10_0_0_7" in each for each in summary.warnings] == [True]
    with pytest.raises(bagbridge.BagbridgeError, match="ADDRESS=FILE"):
        converted(data, calibration=own)


def case(name):
    return outside_file(f"../cases/velodyne/{name}")


def test_real_azimuth_36000_is_sound(converted):
    bag, summary = converted(case("vlp16_azimuth_36000.pcap"))
    assert (len(all_points(bag[CLOUDS])), summary.exit_code) == (44_214, 0)


def test_a_real_narrow_view_gives_a_cloud_for_each_turn(converted):
    bag, summary = converted(case("vlp16_40deg_view_1200rpm.pcap"))
    steps = np.diff([stamp_ns(each.msg) for each in bag[CLOUDS]])
    assert (len(steps), set(summary.skipped)) == (19, {"points without a return"})
    assert steps == approx(50e6, abs=1.5e6)


def test_real_packets_that_straddle_the_gap_give_right_points(converted, saved):
    bag, summary = converted(case("vlp32c_limited_view.pcap"), calibration=flat(saved, 32))
    assert set(summary.skipped) == {"points without a return"}
    for stored in bag[CLOUDS]:
        cloud = points(stored.msg)
        turned = np.degrees(np.unwrap(np.radians(azimuths(cloud))))
        line = np.polyval(np.polyfit(cloud["time"], turned, 1), cloud["time"])
        assert np.abs(turned - line).max() < 0.1


def test_the_stock_calibration_of_a_vls_128_keeps_its_ranges(converted):
    bag, _ = converted(case("vls128.pcap"), calibration=case("vls128_ros_calibration.yaml"))
    assert np.median(np.linalg.norm(xyz(all_points(bag[CLOUDS])), axis=1)) == approx(
        23.27, abs=0.01
    )
