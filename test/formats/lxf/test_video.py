import io

import numpy as np
import pytest
from PIL import Image

import bagbridge
from bagbridge.formats.lxf import pictures
from bagbridge.support.errors import InputError, UsageError
from support import lxf_bytes, stamp_ns
from support.lxf_bytes import MIDNIGHT_NS, NTSC, PAL, segment, video
from support.lxf_clips import (
    IMAGES,
    KINDS,
    clip,
    coded,
    ffmpeg_pictures,
    pixels,
    reference,
    right_pictures,
    video_packets,
)

REORDERED = ["mpeg2", "mpeg2 closed", "h264 pyramid", "h264 open"]


@pytest.fixture
def decoded(monkeypatch):
    """Collect every picture that reaches a decoder."""
    fed, decode = [], pictures.decode

    def spy(context, data, tag=0):
        fed.extend([data] if data else [])
        return decode(context, data, tag)

    monkeypatch.setattr(pictures, "decode", spy)
    return fed


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("name", [n for n in KINDS if KINDS[n].code < 10 and n != "vc3"])
def test_pictures_equal_those_of_ffmpegs_demuxer(converted, name, version):
    packets = video_packets(name, step=PAL if version else 2, version=version, vbi=b"vbi!")
    data = segment(KINDS[name].code, version=version) + b"".join(packets)
    topics, summary = converted(data, images="raw")
    expected = ffmpeg_pictures(data)
    assert len(expected) == KINDS[name].frames
    for number, (stored, picture) in enumerate(zip(topics[IMAGES], expected, strict=True)):
        assert np.array_equal(pixels(stored.msg), picture)
        assert stamp_ns(stored.msg) == stored.time_ns == MIDNIGHT_NS + number * 40_000_000
    assert (summary.version, summary.exit_code, summary.warnings) == (str(version), 0, [])


@pytest.mark.parametrize("display_times", [False, True])
@pytest.mark.parametrize("name", ["vc3", "h264", "h264 intra", *REORDERED])
def test_every_picture_has_its_time_under_either_reading(saved, name, display_times):
    numbers, summary = right_pictures(saved(clip(name, display_times=display_times)), name)
    assert numbers == list(range(KINDS[name].frames))
    assert summary.exit_code == 0


@pytest.mark.parametrize("name", ["mpeg2", "h264 pyramid"])
def test_the_bytes_outweigh_the_headers_codec_and_picture_type(saved, name):
    packets = (video(n * PAL, PAL, 4, picture.data) for n, picture in enumerate(coded(name)))
    assert right_pictures(saved(segment() + b"".join(packets)), name)[0] == list(range(26))


@pytest.mark.parametrize("name", ["jpeg", "imx", "mpeg2 without b", *REORDERED])
def test_a_start_anywhere_gives_the_pictures_of_a_full_pass(saved, name):
    path, frames = saved(clip(name)), KINDS[name].frames
    for first in range(frames):
        numbers, summary = right_pictures(path, name, start=f"{first * 0.04:.2f}")
        assert (numbers, summary.exit_code) == (list(range(first, frames)), 0)


def test_a_start_decodes_from_the_key_frame_before_it(saved, decoded):
    right_pictures(saved(clip("mpeg2")), "mpeg2", start=0.8)
    shown = {picture.data: picture.shown for picture in coded("mpeg2")}
    # The first picture is decoded before the log's start is known.
    assert [shown[data] for data in decoded if shown[data] > 3] == [
        picture.shown for picture in coded("mpeg2") if picture.shown > 15
    ]


def test_info_and_exclude_decode_only_the_first_picture_and_count_alike(saved, converted, decoded):
    path = saved(clip("mpeg2", vbi=b"1"))
    (info,) = bagbridge.open(path).info()
    topics, _ = converted(path, exclude=IMAGES)
    assert set(decoded) == {coded("mpeg2")[0].data}
    assert len(topics["/lxf/vbi"]) == 26
    assert info.topics == converted(path)[1].topics


@pytest.mark.parametrize("name", ["mpeg2", "h264 open"])
def test_a_clip_cut_from_an_open_group_begins_with_its_key_frame(converted, name):
    key = [n for n, picture in enumerate(coded(name)) if picture.kind == 1][1]
    first = coded(name)[key].shown
    assert first > key
    topics, summary = converted(segment() + b"".join(video_packets(name)[key:]))
    for stored, picture in zip(topics[IMAGES], reference(name)[first:], strict=True):
        assert np.array_equal(pixels(stored.msg), picture)
    assert list(summary.skipped.values()) == [first - key]
    assert summary.exit_code == 0


def test_joined_clips_follow_one_another_whatever_their_codecs(converted):
    names = ["mpeg2", "mpeg2 422", "jpeg", "h264 pyramid", "mpeg1"]
    topics, summary = converted(b"".join(map(clip, names)), images="raw")
    expected = [picture for name in names for picture in reference(name)]
    for number, (stored, picture) in enumerate(zip(topics[IMAGES], expected, strict=True)):
        assert np.array_equal(pixels(stored.msg), picture)
        assert stored.time_ns == MIDNIGHT_NS + number * 40_000_000
    assert (len(topics["/lxf/clip"]), summary.exit_code) == (5, 0)


def test_ntsc_times_do_not_drift(converted):
    topics, _ = converted(clip("mpeg2", step=NTSC))
    times = [stored.time_ns - MIDNIGHT_NS for stored in topics[IMAGES]]
    assert times == [round(n * 1001e9 / 30000) for n in range(26)]


def test_jpeg_is_kept_byte_for_byte(converted):
    topics, _ = converted(clip("jpeg"))
    kept = [bytes(stored.msg.data) for stored in topics[f"{IMAGES}/compressed"]]
    assert kept == [picture.data for picture in coded("jpeg")]


def test_decoded_pictures_can_be_compressed(converted):
    topics, _ = converted(clip("mpeg2"), images="compressed")
    for stored, picture in zip(topics[f"{IMAGES}/compressed"], reference("mpeg2"), strict=True):
        ours = np.asarray(Image.open(io.BytesIO(bytes(stored.msg.data))), float)
        assert np.abs(ours - picture).mean() < 6


def test_vbi_and_metadata_have_the_time_of_their_picture(converted):
    packets = (
        video(n * PAL, PAL, 2, each.data, each.kind, bytes([each.shown]), b"meta")
        for n, each in enumerate(coded("mpeg2"))
    )
    topics, _ = converted(segment() + b"".join(packets))
    found = [(s.time_ns, bytes(s.msg.vbi), bytes(s.msg.metadata)) for s in topics["/lxf/vbi"]]
    assert found == [(s.time_ns, bytes([n]), b"meta") for n, s in enumerate(topics[IMAGES])]


@pytest.mark.parametrize(
    ("code", "pixel", "swapped", "encoding", "expected"),
    [
        (7, b"\1\2\3\4", False, "rgba8", [2, 3, 4, 1]),
        (7, b"\1\2\3\4", True, "rgba8", [3, 2, 1, 4]),
        (8, b"\1\2", False, "mono16", [0x201]),
        (8, b"\1\2", True, "mono16", [0x102]),
    ],
)
def test_uncompressed_pictures_of_a_usual_size(converted, code, pixel, swapped, encoding, expected):
    data = segment(code) + video(0, PAL, code, pixel * 720 * 486)
    topics, summary = converted(data, swap_pixel_bytes=swapped)
    image = topics[IMAGES][0].msg
    assert (image.width, image.height, image.encoding) == (720, 486, encoding)
    assert (pixels(image) == expected).all()
    assert summary.metadata["video"]["size"] == "720x486"


def test_an_unusual_size_is_asked_for_by_name(saved, converted):
    grey = np.arange(12, dtype="<u2")
    path = saved(segment(8) + video(0, PAL, 8, grey.tobytes()))
    for options in ({}, {"picture_size": "5x3"}):
        with pytest.raises(InputError, match=r"12 pixels.*--picture-size"):
            converted(path, **options)
    with pytest.raises(UsageError, match="720x576"):
        converted(path, picture_size="4 by 3")
    assert "--picture-size" in bagbridge.open(path).info()[0].warnings[0]
    topics, _ = converted(path, picture_size="4x3")
    assert np.array_equal(pixels(topics[IMAGES][0].msg), grey.reshape(3, 4, 1))


def test_what_is_not_understood_is_counted(converted):
    strangers = video(0, PAL, 14, b"????") + lxf_bytes.packet(7, 0, 0, (), b"payload")
    _, summary = converted(clip("jpeg") + video(0, PAL, 0, b"x", stream=1) + strangers)
    assert summary.exit_code == 0
    for what in ("packets of unknown type", "packets of further streams"):
        assert summary.skipped[what] == 1
    assert summary.skipped["pictures of unknown format 14"] == 1
