import pytest

import bagbridge
from bagbridge.formats.lxf.segment import Segment
from bagbridge.samples.drive import START_NS
from support import SECOND, cli, json_lines, stamp_ns, transforms
from support.lxf_bytes import MIDNIGHT_NS, PAL, audio, noise, segment, video
from support.lxf_clips import IMAGES, clip, coded, ffmpeg_pictures, pixels, video_packets

CLIP, AUDIO = "/lxf/clip", "/lxf/audio"
BLIP = audio(0, 60, noise(1, 4))


def filetime(unix_ns):
    return (unix_ns // 100 + 11_644_473_600 * 10**7).to_bytes(8, "little")


def times_ms(stored):
    return [(each.time_ns - MIDNIGHT_NS) / 1e6 for each in stored]


def test_the_builder_gives_the_known_checksum():
    header = video(28800, 28800, 0x658F2, bytes(1000))
    assert header[64:68] == (0xABAF344E).to_bytes(4, "little")


def test_the_whole_segment_is_in_the_message_and_in_info(saved, converted):
    extended = [b"", b"MPEG2", *[b""] * 10, "Über".encode("utf-16-le"), *[b""] * 17, b"\1\2"]
    word = 3 | 15 << 4 | 3 << 11 | 50 << 14 | 3 << 22
    head = segment(word, 4, frames=250, extended=extended)
    path = saved(head + BLIP)
    expected = {
        "id": "CLIP0001",
        "description": "Café \x1b[2J",
        "agency": "Agency",
        "clip_type": "PSA",
        "record_date": "2024-06-15",
        "kill_date": "2026-12-21",
        "record_time": "",
        "timecode": "01:00:05:12",
        "timecode_type": 2,
        "timecode_offset": -7,
        "start_frame": 90_137,
        "min_frame": 5,
        "duration_frames": 250,
        "video_format": 3,
        "gop_length": 15,
        "anchor_distance": 3,
        "bit_rate_code": 50,
        "has_vbi": True,
        "aspect_ratio_code": 1,
        "audio_tracks": 4,
        "video_gain": -1,
        "video_setup": 2,
        "chroma_gain": -3,
        "hue": 516,
        "status": 11,
        "disk": 12,
        "previous_segment": 1,
        "next_segment": 2,
        "video_clusters": 3,
        "audio_clusters": 4,
        "alias_base": 8,
        "alias_previous": 9,
        "alias_next": 10,
    }
    msg = converted(path)[0][CLIP][0].msg
    assert {name: getattr(msg, name) for name in expected} == expected
    assert (msg.flags, bytes(msg.segment)) == (0x100080, head[72:192])
    assert [(f.index, f.name, f.text, bytes(f.data)) for f in msg.extended_fields] == [
        (1, "codec_name", "MPEG2", b"MPEG2"),
        (12, "long_description", "Über", extended[12]),
        (30, "", "", b"\1\2"),
    ]
    assert json_lines(cli("info", "--json", path))[0]["metadata"]["clip"] == expected | {
        "flags": ["allocated", "transfer_in_progress"],
        "extended_fields": {"codec_name": "MPEG2", "long_description": "Über", "field_30": "0102"},
    }
    assert "\x1b" not in cli("info", path).stdout


@pytest.mark.parametrize(
    ("keywords", "start_ns", "source"),
    [
        ({}, MIDNIGHT_NS, "record date"),
        ({"extended": [filetime(START_NS)]}, START_NS, "record date and time"),
        ({"extended": [b"\xff" * 8]}, MIDNIGHT_NS, "record date"),
        ({"date": 0}, None, "file modification time"),
        ({"date": 24 | 6 << 7 | 15 << 11}, None, "file modification time"),
    ],
)
def test_the_record_date_anchors_time(saved, converted, keywords, start_ns, source):
    path = saved(segment(**keywords) + audio(720_000, 60, noise(1, 4)))
    topics, summary = converted(path)
    assert summary.time_source == source
    assert topics[CLIP][0].time_ns == summary.start_ns
    assert summary.start_ns == (start_ns or path.stat().st_mtime_ns - 83_333)  # four samples


def test_sensor_time_is_that_of_the_headers(converted):
    topics, _ = converted(clip("mpeg2", first=7 * 720_000), time="sensor")
    stamps = [stamp_ns(stored.msg) for stored in topics[IMAGES]]
    assert stamps == [7 * SECOND + n * 40_000_000 for n in range(26)]


@pytest.mark.parametrize(
    ("keywords", "name", "samples", "options", "rate", "source"),
    [
        ({}, "jpeg", 1920, {"frame_rate": 29.97}, 29.97, "--frame-rate"),
        ({"extended": [b""] * 4 + [b"\0\2" + bytes(14)]}, "jpeg", 1920, {}, 24, "extended fields"),
        ({}, "jpeg", 8008, {}, 29.97, "audio packets"),
        ({"timecode_type": 0}, "imx", 0, {}, 25, "coded pictures"),
        ({"timecode_type": 0}, "dv25", 0, {}, 25, "coded pictures"),
        ({"timecode_type": 1}, "jpeg", 0, {}, 29.97, "timecode type"),
        ({"timecode_type": 9}, "jpeg", 0, {}, 25, "a guess"),
    ],
)
def test_the_rate_of_version_0(saved, keywords, name, samples, options, rate, source):
    data = segment(version=0, **keywords) + b"".join(video_packets(name, step=2, version=0)[:2])
    data += audio(0, 2, noise(1, samples), version=0) if samples else b""
    (info,) = bagbridge.open(saved(data), **options).info()
    assert (info.metadata["frame_rate"], info.metadata["frame_rate_from"]) == (rate, source)
    assert info.end_ns - info.start_ns == pytest.approx(SECOND / rate, rel=1e-5)


def test_audio_stored_late_keeps_its_place_beside_the_video(converted):
    sound = b"".join(audio(n * PAL, PAL, noise(1, 1920)) for n in (0, 1))
    topics, summary = converted(clip("mpeg2") + sound)
    assert (times_ms(topics[AUDIO]), summary.skipped) == ([0, 40], {})


@pytest.mark.parametrize(
    "starts",
    [
        [0] * 6,
        [0, PAL, -(2**63), 3 * PAL, 2**63 - 1, 5 * PAL],
        [0, PAL, 10**9, 3 * PAL, 4 * PAL, 5 * PAL],
        [10**9, 10**9 + PAL, 10**9 + 2 * PAL, 0, PAL, 2 * PAL],
    ],
)
def test_a_stuck_wild_or_jumping_clock_is_mended(converted, starts):
    packets = (video(t, PAL, 9, each.data) for t, each in zip(starts, coded("imx"), strict=True))
    topics, summary = converted(segment() + b"".join(packets))
    assert times_ms(topics[IMAGES]) == [0, 40, 80, 120, 160, 200]
    assert summary.skipped


def test_longer_headers_are_stepped_over(converted):
    topics, summary = converted(clip("imx", extra=24))
    assert (len(topics[IMAGES]), summary.exit_code) == (6, 0)


def test_the_clip_is_repeated_after_a_trim(converted):
    topics, _ = converted(clip("mpeg2"), start=0.4, duration=0.1)
    assert (times_ms(topics[CLIP]), times_ms(topics[IMAGES])) == ([400], [400, 440, 480])


def test_a_negative_start_has_no_timecode():
    assert Segment(b"\xff" * 120, {}).fields(PAL)["timecode"] == ""


def test_the_sample_reads_alike_here_and_in_ffmpeg(sample, converted):
    path = sample("lxf", 0.6)
    topics, summary = converted(path)
    for stored, picture in zip(topics[IMAGES], ffmpeg_pictures(path.read_bytes()), strict=True):
        assert (pixels(stored.msg) == picture).all()
    assert [len(topics[name]) for name in (IMAGES, AUDIO, "/lxf/vbi", CLIP)] == [15, 15, 15, 1]
    assert (summary.start_ns, summary.warnings, summary.skipped) == (START_NS, [], {})
    assert topics[CLIP][0].msg.timecode == "10:00:00:00"
    assert topics[IMAGES][0].msg.header.frame_id in transforms(topics["/tf_static"][0])


def test_a_long_clip_passes_through_the_ordering_window(converted):
    repeats = (b"".join(video_packets("mpeg2", first=26 * n * PAL)) for n in range(24))
    topics, summary = converted(b"".join(repeats), topics=IMAGES)
    data = [bytes(stored.msg.data) for stored in topics[IMAGES]]
    assert len(set(data)) == 26
    assert (data, summary.exit_code) == (data[:26] * 24, 0)
