"""What broadcast clips have: fields, pixels that are not square, Dolby E, and dropouts."""

import io
from itertools import product

import numpy as np
import pytest
from PIL import Image

import bagbridge
from support import metadata
from support.lxf_bytes import MIDNIGHT_NS, PAL, audio, noise, samples_of, segment, video
from support.lxf_clips import IMAGES, clip, coded, pixels, reference, video_packets


def field(grey, header=b""):
    file = io.BytesIO()
    Image.new("RGB", (32, 16), (grey,) * 3).save(file, "JPEG")
    return file.getvalue()[:2] + header + file.getvalue()[2:]


@pytest.mark.parametrize("images", ["auto", "raw"])
@pytest.mark.parametrize(
    ("polarity", "order", "rows"),
    [(0, "auto", (40, 200)), (2, "auto", (200, 40)), (1, "bottom", (200, 40))],
)
def test_two_jpeg_fields_are_woven_into_one_frame(converted, images, polarity, order, rows):
    header = b"\xff\xe0\0\x08AVI1" + bytes([polarity, 0])
    data = segment(0) + video(0, PAL, 0, field(40, header) + bytes(3) + field(200))
    topics, summary = converted(data, images=images, field_order=order)
    (stored,) = topics[IMAGES]
    assert pixels(stored.msg)[:, 0, 0] == pytest.approx(rows * 16, abs=2)
    assert summary.metadata["video"]["size"] == "32x32"
    assert ["--field-order" in each for each in summary.warnings] == [True] * (polarity == 0)


def test_a_thumbnail_is_no_field_and_an_idle_field_order_is_told(converted):
    thumbnail = field(0)
    jpeg = field(40, b"\xff\xe1" + (2 + len(thumbnail)).to_bytes(2, "big") + thumbnail)
    topics, summary = converted(segment(0) + video(0, PAL, 0, jpeg), field_order="top")
    assert bytes(topics[f"{IMAGES}/compressed"][0].msg.data) == jpeg
    assert "--field-order is not used" in summary.warnings[0]


@pytest.mark.parametrize(
    ("top_first", "aspect_code", "aspect", "order"),
    [(0x80, 2, "8:9", "top field first"), (0, 3, "32:27", "bottom field first")],
)
def test_pixel_aspect_and_field_order_are_told(
    saved, tmp_path, top_first, aspect_code, aspect, order
):
    picture = bytearray(coded("mpeg2 422")[0].data)  # 96 x 64, shown as 4:3 or 16:9
    picture[7] = aspect_code << 4 | picture[7] & 0xF
    flags = picture.index(b"\0\0\1\xb5\x8f") + 7
    picture[flags] = picture[flags] & 0x7F | top_first
    path = saved(segment(3) + video(0, PAL, 3, bytes(picture)))
    told = bagbridge.open(path).info()[0].metadata["video"]
    assert (told["size"], told["pixel_aspect"], told["field_order"]) == ("96x64", aspect, order)
    bagbridge.convert(path, tmp_path / "bag")
    kept = metadata(tmp_path / "bag")["custom_data"]
    assert {aspect, order} <= set(kept.values())


def test_options_for_uncompressed_pictures_are_told_to_be_idle(converted):
    _, summary = converted(clip("jpeg"), picture_size="96x64", swap_pixel_bytes=True)
    assert [each.split()[0] for each in summary.warnings] == [
        "--picture-size",
        "--swap-pixel-bytes",
    ]


def test_progressive_video_says_so(saved):
    assert bagbridge.open(saved(clip("h264"))).info()[0].metadata["video"]["field_order"] == (
        "progressive"
    )


@pytest.mark.parametrize(
    ("bits", "width", "words"),
    [
        (16, 16, (0xF872, 0x4E1F)),
        (20, 20, (0x6F872, 0x54E1F)),
        (24, 16, (0xF872, 0x4E1F)),
        (24, 20, (0x6F872, 0x54E1F)),
        (32, 24, (0x96F872, 0xA54E1F)),
    ],
)
def test_dolby_e_is_never_published_as_pcm(converted, bits, width, words):
    first, second = noise(4, 200, bits), noise(4, 200, bits, seed=1)  # the second has no sync
    sync = [(word - (word >> width - 1 << width)) << bits - width for word in words]
    first[2:, :31], first[2:, 31] = 0, sync
    first[:2, 50] = sync  # in the midst of sound, this is chance
    packets = [audio(0, 3000, first, bits), audio(3000, 3000, second, bits)]
    packets.append(audio(25 * PAL, 3000, second, bits))
    topics, summary = converted(segment(15) + b"".join(packets))
    plain, bursts = topics["/lxf/audio"], topics["/lxf/coded_audio"]
    assert [list(each.msg.tracks) for each in plain] == [[0, 1], [0, 1], [0, 1, 2, 3]]
    assert np.array_equal(samples_of(plain[0].msg), first[:2])
    assert bursts[0].msg.encoding.startswith("smpte337-")
    bursts[0].msg.encoding = plain[0].msg.encoding
    assert (np.array_equal(samples_of(bursts[0].msg), first[2:]), len(bursts)) == (True, 2)
    assert "tracks 2, 3 hold Dolby E" in summary.warnings[0]


def test_tracks_that_the_segment_lists_as_coded_are_no_pcm(converted):
    head = segment(15, extended=[b""] * 23 + [b"\x31\x31\x01"])
    topics, _ = converted(head + audio(0, 300, noise(3, 20)))
    assert list(topics["/lxf/audio"][0].msg.tracks) == [2]
    assert list(topics["/lxf/coded_audio"][0].msg.tracks) == [0, 1]


@pytest.mark.parametrize(
    ("name", "damage"),
    [*product(["mpeg2", "mpeg2 without b"], ["payload", "header"]), ("h264", "header")],
)
def test_concealed_pictures_are_kept_on_request_and_marked(converted, name, damage):
    packets = video_packets(name)
    hit = next(n for n, each in enumerate(coded(name)) if each.kind == 2)
    at = len(packets[hit]) - 60 if damage == "payload" else 0
    packets[hit] = packets[hit][:at] + bytes(40) + packets[hit][at + 40 :]
    data = segment() + b"".join(packets)
    exact, summary = converted(data)
    assert "--conceal" in summary.losses[-1].reason
    topics, summary = converted(data, conceal=True)
    marked = summary.metadata["concealed_stamps_ns"]
    assert summary.exit_code == 3
    assert len(topics[IMAGES]) >= (26 if damage == "payload" else 23) > len(exact[IMAGES])
    assert [s.time_ns for s in topics[IMAGES] if s.time_ns not in marked] == [
        s.time_ns for s in exact[IMAGES]
    ]
    for stored in topics[IMAGES]:
        right = reference(name)[(stored.time_ns - MIDNIGHT_NS) // 40_000_000]
        assert stored.time_ns in marked or np.array_equal(pixels(stored.msg), right)
