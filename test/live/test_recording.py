import os
import resource
import signal
from contextlib import contextmanager

from bagbridge.live import recording
from bagbridge.live.recording import Recording
from support import eventually
from support.live import connection, driving, recorded_points, simulating


@contextmanager
def room_for(size):
    """Make writes beyond this size fail, part of the way through, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def record(path, data, **options):
    made = Recording(path, b"head ", **options)
    made.write(data)
    made.close()
    return made


def test_each_boot_gets_the_next_number(tmp_path):
    path = tmp_path / "new/drive.pcap"
    for data in (b"1", b"2", b"", b"3"):
        record(path, data, numbered=True)
    path.unlink()
    record(path, b"4", numbered=True)
    assert {each.name: each.read_bytes() for each in path.parent.iterdir()} == {
        f"drive_00{n}.pcap": b"head %d" % n for n in (2, 3, 4)
    }


def test_without_numbers_a_file_is_left_alone(saved):
    path = saved(b"mine")
    assert "exists already" in str(record(path, b"data").error)
    assert path.read_bytes() == b"mine"


def test_a_recording_is_synced_while_it_runs(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(recording, "SYNC_EVERY_S", 0.01)
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_size)))
    made = Recording(tmp_path / "drive.pcap", b"head ")
    made.write(b"first")
    eventually(lambda: 10 in synced)
    made.write(b"last")
    made.close()
    assert synced[-1] == 14


def test_a_full_disk_ends_the_recording_whole_and_the_driver_goes_on(sample, tmp_path, converted):
    (options, port), path = connection("livox"), tmp_path / "drive.pcap"
    with (
        simulating(sample("lvx2", 0.3), "--port", port, "--loop"),
        room_for(2_000_000),
        driving("livox", record=path, **options) as sink,
    ):
        sink.heard("The recording has ended")
        clouds = len(sink.messages["/livox/lidar"])
        eventually(lambda: len(sink.messages["/livox/lidar"]) > clouds + 2)
    assert len(recorded_points(path, "/livox/lidar"))
    assert converted(path)[1].losses == []


def test_a_recording_that_cannot_begin_leaves_the_driver_running(sample, saved):
    options, port = connection("livox")
    with (
        simulating(sample("lvx2", 0.3), "--port", port, "--loop"),
        driving("livox", record=saved(b"no folder") / "drive.pcap", **options) as sink,
    ):
        sink.heard("cannot be written")
        assert len(sink.points("/livox/lidar", 1))
