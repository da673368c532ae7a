from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from support.bag_bytes import NOTE, Row, write_folder, write_mcap, write_ros1, write_sqlite
from support.cloud_bytes import CLOUD, SECOND, T0, TF, UPRIGHT, Wire, at, cloud, tf

COUNT = 60


def notes(kind="<"):
    return [
        Row("/note", NOTE, T0 + n * SECOND, Wire(kind).header(T0, "a").text(f"{n:>200}").bytes())
        for n in range(COUNT)
    ]


def read(path, **options):
    log = bagbridge.open(path, **options)
    seconds = [(message.time_ns - T0) // SECOND for message in log.messages()]
    return seconds, log.summaries()[0]


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (partial(write_mcap, compression="none"), "<"),
        (partial(write_mcap, use_chunking=False), "<"),
        (partial(write_ros1, is_indexed=False), "ros1"),
        (write_ros1, "ros1"),
    ],
)
def test_a_recording_that_was_cut_short_gives_what_it_has(write, kind, tmp_path):
    path = write(tmp_path / "in", notes(kind))
    data = path.read_bytes()
    path.write_bytes(data[: data.index(b" 50\0" if kind == "<" else b"  50")])
    seconds, summary = read(path)
    assert seconds == list(range(len(seconds)))
    assert 44 <= len(seconds) <= 50  # an MCAP chunk counts only if it is whole
    assert summary.exit_code == 3


@pytest.mark.parametrize(("write", "kind"), [(write_mcap, "<"), (write_ros1, "ros1")])
def test_a_damaged_chunk_costs_that_chunk(write, kind, tmp_path):
    path = write(tmp_path / "in", notes(kind), "lz4")
    data = bytearray(path.read_bytes())
    frame = data.index(b"\x04\x22\x4d\x18", data.index(b"\x04\x22\x4d\x18") + 1)
    data[frame + 30 : frame + 60] = bytes(30)
    path.write_bytes(data)
    seconds, summary = read(path)
    assert COUNT - 10 <= len(seconds) < COUNT
    assert (seconds[0], seconds[-1], len(summary.losses)) == (0, COUNT - 1, 1)


def test_a_changed_byte_is_found_by_its_chunks_crc(tmp_path):
    path = write_mcap(tmp_path / "in", notes(), "none")
    path.write_bytes(path.read_bytes().replace(b"  30\0", b"  31\0"))
    seconds, summary = read(path)
    assert (30 in seconds, seconds[0], seconds[-1]) == (False, 0, COUNT - 1)
    assert "its CRC is wrong" in summary.losses[0].reason


def test_a_damaged_summary_costs_no_message(tmp_path):
    path = write_mcap(tmp_path / "in", notes())
    data = path.read_bytes()
    path.write_bytes(b"/nope".join(data.rsplit(b"/note", 1)))
    seconds, summary = read(path)
    assert (len(seconds), summary.topics[0].name) == (COUNT, "/note")
    assert "summary is damaged" in summary.losses[0].reason


def test_messages_that_were_stored_out_of_order_are_sorted(tmp_path):
    assert read(write_mcap(tmp_path / "in", notes()[::-1]))[0] == list(range(COUNT))


def test_a_folders_missing_file_or_messages_are_a_loss(tmp_path):
    folder = write_folder(tmp_path / "run", notes(), files=3)
    write_mcap(folder / "run_1.mcap", notes()[20:39])
    assert "lists 1 more" in read(folder)[1].losses[0].reason
    (folder / "run_1.mcap").unlink()
    seconds, summary = read(folder)
    assert seconds == [*range(20), *range(40, 60)]
    assert "run_1.mcap" in summary.losses[0].reason


def test_rows_that_sqlite_has_not_moved_into_the_database_are_told(tmp_path):
    path = write_sqlite(tmp_path / "in.db3", notes())
    (tmp_path / "in.db3-wal").write_bytes(bytes(100))
    assert "wal_checkpoint" in read(path)[1].losses[0].reason


def test_a_malformed_cloud_passes_unless_it_is_worked_on(tmp_path):
    sound = cloud(at([[1, 2, 3]]))
    rows = [Row("/p", CLOUD, T0 + n * SECOND, sound[: 50 if n == 1 else None]) for n in range(3)]
    path = write_mcap(tmp_path / "in", rows)
    assert read(path)[0] == [0, 1, 2]
    for options in ({"voxel": 1}, {"layout": "xyzi"}, {"laser_scan": True, "topics": "/p"}):
        seconds, summary = read(path, **options)
        assert (seconds, summary.exit_code) == ([0, 2], 3)


@pytest.fixture(scope="module")
def small_bags(tmp_path_factory):
    def rows(kind):
        mount = tf(T0, ("base_link", "lidar", (0, 0, 1), UPRIGHT), wire=kind)
        scan = cloud(at([[1, 2, 0], [2, 1, 0]], time=[0, 0.1]), wire=kind)
        return [Row("/tf_static", TF, T0, mount), Row("/p", CLOUD, T0, scan), *notes(kind)[:1]]

    folder = tmp_path_factory.mktemp("bags")
    paths = [
        write_mcap(folder / "a", rows("<"), "none", enable_crcs=False),
        write_sqlite(folder / "b", rows("<")),
        write_ros1(folder / "c", rows("ros1")),
    ]
    return folder / "damaged", [path.read_bytes() for path in paths]


@given(st.data())
def test_any_damage_ends_in_a_summary_or_a_clear_error(small_bags, data):
    path, sound = small_bags
    damaged = bytearray(data.draw(st.sampled_from(sound)))
    filled = [offset for offset, byte in enumerate(damaged) if byte not in b" \0"]
    for offset in data.draw(st.lists(st.sampled_from(filled), min_size=1, max_size=4)):
        damaged[offset] = data.draw(st.integers(0, 255))
    path.write_bytes(damaged)
    try:
        seconds, _ = read(path, merge_clouds=True, laser_scan=True, deskew=True, time=2e9 / 2)
    except bagbridge.BagbridgeError as error:
        assert str(path) in str(error)  # noqa: PT017
    else:
        assert seconds == sorted(seconds)
