"""Extra bytes, stale headers, classes, and LAZ beside LAS."""

import io
import struct

import laspy
import numpy as np
import pytest

import bagbridge
from support.las_arms import read, warned
from support.las_bytes import extra_bytes_record, las_file, row_of_points

BYTE, SHORT = 1, 3
FIRST, SECOND = ("confidence", BYTE), ("Deviation", SHORT)


def made_by_laspy(compressed, point_format=7, count=120_000, **columns):
    rng = np.random.default_rng(0)
    cloud = laspy.create(point_format=point_format)
    cloud.x, cloud.y, cloud.z = np.arange(count) / 100, rng.random(count), rng.random(count)
    cloud.return_number = cloud.number_of_returns = np.ones(count, np.uint8)
    for name, values in columns.items():
        cloud[name] = values
    stream = io.BytesIO()
    cloud.write(stream, do_compress=compressed)
    return stream.getvalue()


@pytest.mark.parametrize(
    "records",
    [
        [[FIRST], [SECOND]],
        [[FIRST], [FIRST, SECOND]],
        [[FIRST, SECOND], [FIRST, SECOND]],
        [[("old", SHORT)], [FIRST, SECOND]],
    ],
    ids=["one each", "described again", "repeated", "replaced"],
)
def test_every_extra_bytes_record_counts(saved, records):
    records = [extra_bytes_record(*attributes) for attributes in records]
    points, _, _ = read(saved(las_file([(1, 2, 3)], *records, extra=struct.pack("<BH", 6, 3840))))
    assert points.dtype.names[-2:] == ("confidence", "Deviation")
    assert points[0].tolist()[-2:] == (6, 3840)


def test_extra_bytes_that_do_not_fit_stay_plain(saved):
    records = extra_bytes_record(FIRST), extra_bytes_record(("wide", 10))
    points, _, summaries = read(saved(las_file([(1, 2, 3)], *records, extra=b"\6\7")))
    assert (points["confidence"], points["extra_byte_0"]) == (6, 7)
    assert warned(summaries, "do not fit")


@pytest.mark.parametrize("mode", ["map", "flight"])
@pytest.mark.parametrize("point_format", [3, 10])
def test_a_laz_gives_the_messages_of_its_las(saved, mode, point_format):
    numbers = np.arange(120_000)
    columns = {
        "red": np.where(numbers % 50_000 < 20_000, 200, 40_000),
        "gps_time": np.where(numbers < 300, 0, (604_799 + numbers / 60_000) % 604_800),
    }
    plain, packed = (
        [bytes(each.data) for each in bagbridge.open(saved(data), las_mode=mode).messages()]
        for data in (made_by_laspy(each, point_format, **columns) for each in (False, True))
    )
    assert len(plain) > 2
    assert plain == packed


@pytest.mark.parametrize("point_format", [1, 7])
def test_a_corrupt_laz_prints_no_panic(saved, capfd, point_format):
    data = made_by_laspy(True, point_format, 50_100)
    start = struct.unpack_from("<I", data, 96)[0]
    (table,) = struct.unpack_from("<q", data, start)
    first_code = start + 8 + (28 if point_format == 1 else 36 + 4 * 11)
    for at, survivors in ((first_code, 100), (table + 8, 50_100)):
        points, _, summaries = read(saved(data[:at] + b"\xff" * 6 + data[at + 6 :]))
        assert (len(points), summaries[0].exit_code) == (survivors, 3)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("layer", [0, 1, 8], ids=["xy", "z", "time"])
def test_a_corrupt_layer_does_not_pass_for_stale_bounds(saved, layer):
    rng = np.random.default_rng(0)
    data = made_by_laspy(True, 6, 3000, gps_time=3e8 + rng.random(3000).cumsum())
    sizes_at = struct.unpack_from("<I", data, 96)[0] + 8 + 30 + 4
    sizes = struct.unpack_from("<9I", data, sizes_at)
    middle = sizes_at + 36 + sum(sizes[:layer]) + sizes[layer] // 2
    for at in range(middle, middle + 200, 10):
        with pytest.raises(bagbridge.InputError, match="chunk is corrupt"):
            bagbridge.open(saved(data[:at] + bytes(100) + data[at + 100 :]))


def test_a_layered_laz_with_stale_bounds_is_whole(saved):
    data = bytearray(made_by_laspy(True, 6, 3000, gps_time=3e8 * (np.arange(3000) % 2)))
    struct.pack_into("<6d", data, 179, 10, 0, 1, 0, 0.5, 0)
    points, _, summaries = read(saved(bytes(data)))
    assert (len(points), summaries[0].exit_code, warned(summaries, "bounds")) == (3000, 0, True)


@pytest.mark.parametrize("count_is_stale", [False, True])
@pytest.mark.parametrize(("shift", "added"), [(500, 50), (12_000, 50), (900_000, 50), (12_000, 1)])
def test_stale_bounds_are_a_warning_and_no_loss(saved, shift, added, count_is_stale):
    places = row_of_points(1000) + row_of_points(added, (1000 + shift, 2000, 30))
    data = las_file(places, bounded=1000, count=1000 if count_is_stale else None)
    points, _, summaries = read(saved(data))
    assert (len(points), summaries[0].exit_code) == (len(places), 0)
    assert warned(summaries, "bounds")


@pytest.mark.parametrize(
    "junk",
    [
        np.random.default_rng(0).bytes(2800),
        b"\xa5" * 2800,
        b"some text of a log\n" * 147 + b"-" * 7,
    ],
    ids=["random", "fill", "text"],
)
def test_junk_among_the_points_is_still_a_loss(saved, junk):
    data = las_file(row_of_points(2000), times=5000 + np.arange(2000) / 100)
    at = len(data) - 500 * 28
    points, _, summaries = read(saved(data[:at] + junk + data[at + len(junk) :]))
    assert points["intensity"].tolist() == [*range(1500), *range(1600, 2000)]
    assert summaries[0].exit_code == 3
    assert not warned(summaries, "bounds")


CLASSES = np.array([1, 2, 2, 4, 6, 7, 18, 2])
WITHHELD = np.array([0, 0, 1, 0, 0, 0, 0, 0])


@pytest.mark.parametrize("mode", ["map", "flight"])
@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"classes": "2"}, [1, 2, 7]),
        ({"classes": ["Building", "3-5"]}, [3, 4]),
        ({"las_drop": "withheld,noise"}, [0, 1, 3, 4, 7]),
        ({"classes": [2, 7], "las_drop": "withheld"}, [1, 5, 7]),
    ],
)
def test_points_are_chosen_by_class(saved, mode, point_format, options, kept):
    columns = {"classification": CLASSES, "withheld": WITHHELD, "gps_time": 9000 + np.arange(8) / 4}
    path = saved(made_by_laspy(False, point_format, 8, intensity=np.arange(8), **columns))
    points, _, (summary,) = read(path, las_mode=mode, **options)
    assert points["intensity"].tolist() == kept
    assert (sum(summary.skipped.values()), summary.exit_code) == (8 - len(kept), 0)
    assert summary.metadata["origin"] == read(path)[2][0].metadata["origin"]


def test_a_rare_class_is_found_and_a_missing_one_is_an_error(saved):
    path = saved(las_file(row_of_points(8000), classes=[2] * 400 + [40] + [2] * 7599))
    assert read(path, classes=40)[0]["intensity"].tolist() == [400]
    with pytest.raises(bagbridge.BagbridgeError, match=r"no point left after --classes.*include 2"):
        read(path, classes="water")
    with pytest.raises(bagbridge.BagbridgeError, match="Did you mean 'ground'"):
        read(path, classes="gruond")
