from contextlib import suppress
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from bagbridge.support.errors import InputError
from support import cli, lxf_bytes
from support.lxf_bytes import PAL, audio, noise, segment, video
from support.lxf_clips import IMAGES, clip, coded, right_pictures, video_packets

BLIP = audio(0, 60, noise(1, 4))  # holds the start of the log still, whatever is lost


def simple_packets():
    """Return packets that depend on no other, each with the one message that it gives."""
    sounds = (audio(n * PAL + 15, 300, noise(2, 20, seed=n)) for n in range(6))
    return [each for pair in zip(video_packets("jpeg"), sounds, strict=True) for each in pair]


def contents(path):
    log = bagbridge.open(path, time="sensor", exclude="/tf_static")
    return [bytes(message.data) for message in log.messages()], log.summaries()[0]


@given(st.data())
def test_a_cut_keeps_every_whole_packet(saved, data):
    packets = simple_packets()
    ends = list(accumulate(map(len, packets)))
    cut = data.draw(st.integers(ends[0], ends[-1]))
    whole = [end for end in ends if end <= cut]
    messages, summary = contents(saved(b"".join(packets)[:cut]))
    assert messages == contents(saved(b"".join(packets)))[0][: len(whole)]
    expected = [] if cut in ends else [(whole[-1], cut - whole[-1])]
    assert [loss[:2] for loss in summary.losses] == expected


@given(st.data(), st.sampled_from(["insert", "delete", "zero", "overwrite"]))
def test_damage_costs_only_the_packets_that_it_touches(saved, data, how):
    packets = simple_packets()
    intact, ends = b"".join(packets), list(accumulate(map(len, packets)))
    start = data.draw(st.integers(0, len(intact) - 1))
    junk = data.draw(st.binary(min_size=1, max_size=300))
    end = start if how == "insert" else start + len(junk)
    filling = {"delete": b"", "zero": bytes(len(junk))}.get(how, junk)
    messages, summary = contents(saved(intact[:start] + filling + intact[end:]))
    for message, packet, stop in zip(contents(saved(intact))[0], packets, ends, strict=True):
        assert message in messages or (stop - len(packet) < end and start < stop)
    if len(messages) < len(packets) or how == "insert":
        assert summary.losses or summary.skipped


@pytest.mark.parametrize("display_times", [False, True])
@pytest.mark.parametrize("name", ["mpeg2", "mpeg2 closed", "h264"])
def test_a_cut_among_b_pictures_keeps_them_all_at_their_times(saved, name, display_times):
    packets = video_packets(name, display_times=display_times)
    for whole in range(1, len(packets)):
        path = saved(segment() + b"".join(packets[:whole]) + packets[whole][:80])
        numbers, summary = right_pictures(path, name)
        assert numbers == sorted(picture.shown for picture in coded(name)[:whole])
        assert summary.exit_code == 3


def dependants(pictures, lost):
    """Return what is lost with a reference: all up to the next key frame on screen."""
    later_keys = (p.shown for p in pictures[lost + 1 :] if p.kind == 1)
    end = next(later_keys, len(pictures))
    return {picture.shown for picture in pictures[lost:] if picture.shown < end}


@pytest.mark.parametrize("display_times", [False, True])
@pytest.mark.parametrize("name", ["mpeg2", "mpeg2 closed", "mpeg2 without b", "h264"])
def test_a_lost_header_costs_its_picture_and_those_built_on_it(saved, name, display_times):
    pictures = coded(name)
    for lost, picture in enumerate(pictures):
        packets = video_packets(name, display_times=display_times)
        packets[lost] = bytes(8) + packets[lost][8:]
        path = saved(segment() + BLIP + b"".join(packets))
        numbers, summary = right_pictures(path, name)
        gone = {picture.shown} if picture.kind == 3 else dependants(pictures, lost)
        assert set(numbers) == set(range(26)) - gone, lost
        gone_bytes = (len(b) for b, p in zip(packets, pictures, strict=True) if p.shown in gone)
        assert sum(loss.size for loss in summary.losses) == sum(gone_bytes)
        assert bagbridge.open(path).info()[0].topics == summary.topics


@pytest.mark.parametrize("name", ["h264 pyramid", "h264 open"])
def test_reordered_h264_recovers_at_the_next_key_frame(saved, name):
    pictures = coded(name)
    for lost in range(1, 24):
        packets = video_packets(name, display_times=True)
        packets[lost] = bytes(8) + packets[lost][8:]
        numbers, summary = right_pictures(saved(segment() + b"".join(packets)), name)
        assert set(numbers) >= set(range(26)) - dependants(pictures, lost), lost
        assert summary.exit_code == 3


@pytest.mark.parametrize("name", ["mpeg2", "mpeg2 closed", "h264"])
def test_a_patched_up_picture_is_withheld_and_reported(saved, name):
    pictures = coded(name)
    for bad, picture in enumerate(pictures):
        packets = video_packets(name)
        half = picture.data[: len(picture.data) // 2 if name != "h264" else 5]
        packets[bad] = video(bad * PAL, PAL, 10 if name == "h264" else 2, half, picture.kind)
        numbers, summary = right_pictures(saved(segment() + BLIP + b"".join(packets)), name)
        gone = {picture.shown} if picture.kind == 3 else dependants(pictures, bad)
        assert set(numbers) == set(range(26)) - gone, bad
        assert summary.exit_code == 3


@pytest.mark.parametrize("name", ["mpeg2", "h264 pyramid"])
def test_junk_between_packets_costs_no_picture(saved, name):
    decoy = b"junk" + video(0, PAL, 2, b"decoy", wrong_sum=True)
    numbers, summary = right_pictures(saved(decoy.join([segment(), *video_packets(name)])), name)
    assert numbers == list(range(26))
    assert [loss.size for loss in summary.losses] == [len(decoy)] * 26


def test_wrong_checksums_are_only_a_warning(saved):
    numbers, summary = right_pictures(saved(clip("mpeg2", wrong_sum=True)), "mpeg2")
    assert (len(numbers), summary.exit_code) == (26, 0)
    assert "checksum" in summary.warnings[0]


@pytest.mark.parametrize(
    ("kind", "words"), [(0, (2, 2**32 - 1)), (1, (16, 2**32 - 1, 2**32 - 1)), (2, (1, 2**31))]
)
def test_a_lying_length_costs_its_packet(saved, kind, words):
    liar, packets = lxf_bytes.packet(kind, 0, PAL, words, b"little"), simple_packets()
    messages, summary = contents(saved(packets[0] + liar + b"".join(packets[1:])))
    assert len(messages) == len(packets)
    assert [loss[:2] for loss in summary.losses] == [(len(packets[0]), len(liar))]


def test_a_lying_picture_size_is_refused_and_ffmpeg_stays_quiet(saved, tmp_path):
    jpeg, mpeg = coded("jpeg")[0].data, coded("imx")[0].data
    size_at = jpeg.index(b"\xff\xc0") + 5
    liars = [
        video(0, PAL, 0, jpeg[:size_at] + b"\x3e\x80\x3e\x80" + jpeg[size_at + 4 :]),
        video(PAL, PAL, 9, mpeg[:4] + b"\xff\xef\xfe" + mpeg[7:]),
        video(2 * PAL, PAL, 9, mpeg),
    ]
    path = saved(b"".join(liars))
    result = cli("convert", path, "-o", tmp_path / "bag", "--images", "raw", "--json")
    assert result.returncode == 3
    assert [line.split(":")[0] for line in result.stderr.splitlines()] == ["damage"]
    log = bagbridge.open(path, images="raw")
    assert [r.value.shape for r in log.records() if r.topic.name == IMAGES] == [(64, 96, 3)]


@pytest.mark.parametrize(
    ("data", "cause"), [(segment()[:100], "no whole LXF packet"), (segment(), "only headers")]
)
def test_a_file_with_nothing_in_it_is_refused(converted, data, cause):
    with pytest.raises(InputError, match=cause):
        converted(data)


def test_missing_frames_at_the_end_are_pointed_out(converted):
    _, summary = converted(segment(frames=9) + b"".join(video_packets("imx")))
    assert summary.warnings == ["The segment announces 9 frames, and the file has 6."]


@given(
    st.sampled_from(["mpeg2", "h264 open", "jpeg"]),
    st.lists(st.tuples(st.integers(0, 26), st.integers(0, 130), st.integers(0, 255)), max_size=12),
    st.sampled_from([0, 0.3]),
)
def test_no_bytes_crash_the_reader(saved, name, changes, start):
    packets = [bytearray(each) for each in (segment(), *video_packets(name), BLIP)]
    for number, offset, value in changes:
        packet = packets[number % len(packets)]
        packet[offset % len(packet)] = value
    with suppress(InputError):
        log = bagbridge.open(saved(b"".join(packets)), images="raw", start=start)
        times = [message.time_ns for message in log.messages()]
        assert times == sorted(times)


def test_decoding_resumes_at_a_key_frame_without_a_sequence_header(saved):
    first, *others = coded("mpeg2 without b")
    bare = [p.data[p.data.index(b"\0\0\1\xb8") :] if p.kind == 1 else p.data for p in others]
    packets = [video(n * PAL, PAL, 2, data) for n, data in enumerate([first.data, *bare])]
    packets[3] = bytes(8) + packets[3][8:]
    numbers, _ = right_pictures(saved(segment() + b"".join(packets)), "mpeg2 without b")
    assert numbers == [0, 1, 2, *range(9, 26)]
