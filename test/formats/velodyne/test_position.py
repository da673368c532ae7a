"""Position packets, from captures and live."""

import math
from datetime import datetime, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagbridge import BagbridgeError
from bagbridge.formats.velodyne.position import read_sentence
from support import SECOND, eventually, outside_file, stamp_ns, transforms
from support.live import connection, driving, simulating
from support.packets import CAPTURE_S
from support.velodyne_bytes import HDL_32E, VLP_16, captured, nmea, position, sweeps

approx = pytest.approx
CAPTURE_NS = CAPTURE_S * SECOND  # 2023-11-14 22:13:20
LEVEL = [10, 0, 819, 41, -20, 0, 819, -82, 30, 0, -41, -82]


def rmc(clock="221320.00", day="141123", status="A"):
    return nmea(f"GNRMC,{clock},{status},3330.0000,S,07045.0000,W,19.438,90.0,{day},,,A")


def with_positions(sentence_at, kind=VLP_16, **fields):
    positions = [(n / 100, position(n * 1e4, sentence_at(n), **fields)) for n in range(30)]
    return captured(sorted(sweeps(kind, 3)[0] + positions))


def test_each_sentence_gives_one_fix_at_the_time_that_it_describes(converted):
    bag, summary = converted(with_positions(lambda n: rmc("221320.10") if n > 24 else rmc()))
    fixes, (velocity, _), (reference, _) = (
        [each.msg for each in bag[f"/gps/{name}"]] for name in ("fix", "vel", "time_reference")
    )
    assert [stamp_ns(each) - CAPTURE_NS for each in fixes] == [0, 0.1 * SECOND]
    assert (fixes[0].latitude, fixes[0].longitude, fixes[0].status.status) == (-33.5, -70.75, 0)
    assert math.isnan(fixes[0].altitude)
    assert (velocity.twist.linear.x, velocity.twist.linear.y) == approx((10, 0), abs=1e-3)
    assert (reference.time_ref.sec, stamp_ns(reference)) == (CAPTURE_S, CAPTURE_NS)
    assert stamp_ns(bag["/velodyne_points"][0].msg) == CAPTURE_NS
    assert "gps" in transforms(bag["/tf_static"][0])
    assert (summary.time_source, summary.warnings) == ("GPS time", [])


@pytest.mark.parametrize(
    ("sentence", "date", "warning"),
    [
        (rmc("091320.00", "020124"), (2024, 1, 2, 9), "from GPS time"),
        (rmc(day="300304"), (2023, 11, 14, 22), "1024 weeks behind"),
        (rmc("091320.00", "020124", "V"), (2023, 11, 14, 22), None),
        (rmc("094500.00", "020124"), (2023, 11, 14, 22), None),  # from an unplugged receiver
    ],
)
def test_only_a_live_fix_dates_the_capture(converted, sentence, date, warning):
    bag, summary = converted(with_positions(lambda n: sentence))
    start = datetime(*date, 13, 20, tzinfo=timezone.utc).timestamp()
    assert stamp_ns(bag["/velodyne_points"][0].msg) == approx(start * SECOND, abs=1e6)
    assert [warning in each for each in summary.warnings] == [True] * bool(warning)


def test_gga_gives_the_height_and_a_damaged_sentence_is_counted(converted):
    gga = nmea("GPGGA,221320.00,5000.0000,N,00730.0000,E,4,12,0.5,100.0,M,48.0,M,,")
    sentences = [gga, rmc(), rmc().replace(b"3330", b"3331")]
    bag, summary = converted(with_positions(lambda n: sentences[n // 10]))
    (fix,) = (each.msg for each in bag["/gps/fix"])
    assert (fix.latitude, fix.longitude, fix.altitude, fix.status.status) == (50, 7.5, 148, 2)
    assert (fix.position_covariance[0], len(bag["/gps/vel"])) == (4, 1)
    assert summary.skipped["NMEA sentences that are damaged, or neither RMC nor GGA"] == 1


@given(st.sampled_from(["GPRMC", "GPGGA", "PUBX", "P"]), st.data())
def test_no_sentence_crashes_the_parser(kind, data):
    field = st.sampled_from(["", "A", "S", "221320", "999999", "3330.0", "-1", "nan", "inf", "x"])
    body = ",".join([kind, *data.draw(st.lists(field, max_size=16))])
    sentence = read_sentence(nmea(body).strip())
    assert not (sentence and sentence.quality) or abs(sentence.position[0]) <= 90


def test_an_hdl_32es_imu_is_in_the_frame_of_its_points(converted):
    bag, _ = converted(with_positions(lambda n: b"", HDL_32E, imu=LEVEL))
    samples = [each.msg for each in bag["/velodyne_imu"]]
    stamps = [stamp_ns(each) - stamp_ns(bag["/velodyne_points"][0].msg) for each in samples]
    assert stamps == approx([n * 1e7 for n in range(30)], abs=1e4)
    rate, force = samples[0].angular_velocity, samples[0].linear_acceleration
    assert [math.degrees(each) for each in (rate.x, rate.y, rate.z)] == approx(
        [0.9766, -1.9532, 2.9298]
    )
    assert (force.x, force.y, force.z) == approx((0.982, 0.491, 9.807), abs=1e-3)
    assert (samples[0].header.frame_id, samples[0].orientation_covariance[0]) == ("velodyne", -1)
    assert "/gps/fix" not in bag


def test_a_capture_of_position_packets_alone_names_the_cure(converted):
    with pytest.raises(BagbridgeError, match=r"not its points\. Capture its data port too, 2368"):
        converted(captured([(n / 100, position(n * 1e4, rmc())) for n in range(50)]))


def test_a_real_capture_has_its_fix(converted):
    bag, summary = converted(outside_file("velodyne/vlp16_gps_mrpt.pcap"))
    (fix,) = (each.msg for each in bag["/gps/fix"])
    assert (fix.latitude, fix.longitude) == approx((36.8291309, -2.4075715))
    assert (stamp_ns(fix), summary.time_source) == (1_453_364_282 * SECOND, "GPS time")
    assert "/velodyne_imu" not in bag


def test_the_driver_gives_gps_imu_and_temperature_and_records_them(saved, converted, tmp_path):
    path, (options, port) = (
        saved(with_positions(lambda n: rmc(), HDL_32E, imu=LEVEL)),
        connection("velodyne"),
    )
    with (
        driving("velodyne", record=tmp_path / "raw.pcap", **options) as sink,
        simulating(path, "--port", port),
    ):
        eventually(lambda: len(sink.messages["/velodyne_imu"]) >= 29)
        assert sink.values("/gps/fix")[0].latitude == -33.5
        health = sink.health()
    assert (health["pps"], health["temperature_celsius"]) == ("locked", "43")
    assert len(converted(tmp_path / "raw.pcap")[0]["/gps/fix"]) == 1


@pytest.mark.private_network
def test_position_packets_come_on_their_own_port(saved):
    path = saved(with_positions(lambda n: rmc()))
    with driving("velodyne") as sink, simulating(path):
        eventually(lambda: sink.messages["/gps/fix"])
