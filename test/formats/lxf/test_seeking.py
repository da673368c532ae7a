import os

import pytest

import bagbridge
from bagbridge.formats.file import InputFile
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline.run import Run
from support import SECOND
from support.lxf_bytes import PAL, audio, noise, segment
from support.lxf_clips import video_packets


def long_clip(name, laps, **header):
    sound = noise(1, 8)
    return segment(**header) + b"".join(
        packet + audio((26 * lap + n) * PAL, 120, sound)
        for lap in range(laps)
        for n, packet in enumerate(video_packets(name, first=26 * lap * PAL))
    )


@pytest.mark.parametrize("name", ["mpeg2", "h264 open"])
def test_a_seek_to_a_place_already_passed_skips_what_lies_before(saved, monkeypatch, name):
    first = long_clip(name, 30)
    path, index = saved(first + long_clip(name, 30, frames=1)), {}
    options = Options(READ_OPTIONS, {})
    whole = [each.encode() for each in Run([path], options, index=index).stamped()]
    offsets, read = [], InputFile.read
    monkeypatch.setattr(InputFile, "read", lambda f, at, n: offsets.append(at) or read(f, at, n))
    for seconds in (58.5, 60.1):
        seek_ns = whole[0].time_ns + round(seconds * SECOND)
        run = Run([path], options, index=index)
        offsets.clear()
        messages = [each.encode() for each in run.stamped(seek_ns)]
        (clip,) = (each for each in messages if each.topic.name == "/lxf/clip")
        assert (
            bytes(clip.data)[12:] == [bytes(m.data) for m in whole if m.topic == clip.topic][1][12:]
        )
        assert messages[2:] == [each for each in whole if each.time_ns >= seek_ns]
        assert not [at for at in offsets if 1.01 * len(first) < at < 1.7 * len(first)]
        assert (run.summaries()[0].losses, run.summaries()[0].skipped) == ([], {})


def test_a_clip_without_a_date_ends_at_its_modification_time(saved):
    path = saved(long_clip("mpeg2", 2, date=0))
    os.utime(path, (1_700_000_000, 1_700_000_000))
    assert bagbridge.open(path).info()[0].start_ns == 1_700_000_000 * SECOND - 52 * 40_000_000
