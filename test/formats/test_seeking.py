"""A seek from a checkpoint gives the messages that playing through gives."""

import pytest

from bagbridge.formats import checkpoints
from bagbridge.formats.file import InputFile
from bagbridge.formats.ibeo import reader as idc_reader
from bagbridge.formats.livox import scanner as livox_scanner
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline.run import Run
from support import SECOND, clocks, ibeo_bytes, koblenz_bytes, outside_file
from support.clocks import Host, packets, pcap
from support.livox_bytes import drive, lvx2

OPTIONS = Options(READ_OPTIONS, {"time": 1000})


def capture():
    host = Host(step_ns=-SECOND, step_at_ns=6 * SECOND, drift=0.004)
    return pcap(*(packets(kind, sent(seconds=12), host) for kind, sent in clocks.SENSORS.items()))


def idc():
    """Odometry is dead reckoning, so each pose depends on all before it."""
    return b"".join(
        ibeo_bytes.scan_message(n)
        + ibeo_bytes.message(0x9002, ibeo_bytes.odometry(3, 0.1, n * 0.08), n * 0.08)
        for n in range(150)
    )


def koblenz():
    """It has no index, and its turns are a second apart."""
    turn = [koblenz_bytes.hdl_64e_packet(n, clock=False) for n in range(360)]
    return koblenz_bytes.log(
        koblenz_bytes.message(
            koblenz_bytes.VELODYNE, b"\1\0\0\0" + packet, 500 * second + 0.288 * n
        )
        for second in range(24)
        for n, packet in enumerate(turn)
    )


@pytest.fixture
def bytes_read(monkeypatch):
    monkeypatch.setattr(checkpoints, "INTERVAL_S", 0)
    monkeypatch.setattr(idc_reader, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(livox_scanner, "BLOCK_BYTES", 50_000)
    sizes, read = [], InputFile.read

    def counted(file, offset, size):
        sizes.append((offset, size))
        return read(file, offset, size)

    monkeypatch.setattr(InputFile, "read", counted)
    return sizes


def played(path, index, seek_s=0):
    stamped = Run([path], OPTIONS, index=index).stamped(round((1000 + seek_s) * SECOND))
    messages = (each.encode() for each in stamped)
    return [(m.topic.name, m.time_ns, bytes(m.data)) for m in messages]


@pytest.mark.parametrize("make", [lambda: lvx2(drive(12)), idc, capture, koblenz])
def test_a_seek_skips_most_of_the_file_and_changes_no_message(saved, bytes_read, make):
    path, index = saved(make()), {}
    whole = played(path, index)
    reads_of_all = len(bytes_read)
    bytes_read.clear()
    static, *rest = played(path, index, 11.03)
    assert len(bytes_read) < reads_of_all
    assert not [at for at, _ in bytes_read if 0.55 < at / path.stat().st_size < 0.65]
    assert static[0] == "/tf_static"
    assert rest == [each for each in whole if each[1] >= 1011.03 * SECOND]
    assert len(rest) > 0


@pytest.mark.parametrize("name", ["ibeo/sdk6-all-types.idc", "velodyne/vlp16_gps_mrpt.pcap"])
def test_the_state_after_every_kind_of_message_can_be_saved(bytes_read, name):
    path = outside_file(name)
    assert played(path, {}) == played(path, None)
