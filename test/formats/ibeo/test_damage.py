import struct
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bagbridge
from bagbridge.formats.ibeo.protocol.framing import Framer
from support import ibeo_bytes as wire
from support import outside_file
from support.ibeo_bytes import message, scan_message

SCANS = [scan_message(number) for number in range(8)]
WHOLE, SIZE = b"".join(SCANS), len(SCANS[0])


def read(path):
    """Return the numbers of the scans that came through, and the losses."""
    log = bagbridge.open(path)
    clouds = [r.value for r in log.records() if r.topic.name.startswith("/ibeo/points")]
    return [round(float(each["x"][-1])) - 1 for each in clouds if len(each)], log.summaries()[
        0
    ].losses


def framed(chunks, eager):
    lost = []
    framer = Framer(lambda _offset, size, _reason: lost.append(size), eager=eager)
    frames = [frame for chunk in chunks for frame in framer.feed(chunk)] + framer.finish()
    return [(frame.offset, bytes(frame.payload)) for frame in frames], sum(lost)


@given(cut=st.integers(SIZE, len(WHOLE)))
def test_a_cut_file_gives_every_whole_message(saved, cut):
    numbers, losses = read(saved(WHOLE[:cut]))
    assert numbers == list(range(cut // SIZE))
    assert [loss[:2] for loss in losses] == [(cut - cut % SIZE, cut % SIZE)] * bool(cut % SIZE)


@given(start=st.integers(1, SIZE - 1))
def test_a_capture_may_begin_inside_a_message(saved, start):
    numbers, losses = read(saved(WHOLE[start:]))
    assert (numbers, [loss[:2] for loss in losses]) == (list(range(1, 8)), [(0, SIZE - start)])


@given(
    at=st.integers(SIZE, len(WHOLE) - 1),
    junk=st.binary(min_size=1, max_size=60),
    keep=st.booleans(),
)
def test_damage_costs_only_the_messages_that_it_touches(saved, at, junk, keep):
    end = at if keep else at + len(junk)
    numbers, losses = read(saved(WHOLE[:at] + junk + WHOLE[end:]))
    assert set(range(8)) - set(range(at // SIZE, end // SIZE + 1)) <= set(numbers)
    assert losses or not keep


@pytest.mark.parametrize("size", [0, 10, SIZE + 5, 3 * SIZE - 24, 60_000_000, 2**32 - 1])
def test_a_false_size_costs_one_message(saved, size):
    data = bytearray(WHOLE)
    struct.pack_into(">I", data, 2 * SIZE + 8, size)
    numbers, losses = read(saved(data))
    assert numbers == [0, 1, 3, 4, 5, 6, 7]
    assert (losses[0].offset, sum(loss.size for loss in losses)) == (2 * SIZE, SIZE)


@pytest.mark.parametrize(
    ("data_type", "payload"),
    [
        (0x2202, wire.lux_scan([(0, 0, 0, 0, 1)] * 2)[:-10]),
        (0x2209, struct.pack(">QIIHIB3x", 0, 0, 0, 0, 2**32 - 1, 0)),
        (0x2280, struct.pack(">QH", 0, 9000)),
        (0x2403, wire.image(2, 65535, 65535, b"")),
        (0x2821, bytes(14) + struct.pack(">HHB", 1, 1, 99)),
        (0x6970, struct.pack(">Q", 2**63)),
        (0x7110, struct.pack(">I", 2**32 - 1)),
        (0x9000, struct.pack(">4xI", 2**32 - 1)),
    ],
)
def test_a_lying_count_costs_one_message(saved, data_type, payload):
    numbers, losses = read(saved(SCANS[0] + message(data_type, payload) + SCANS[1]))
    assert (numbers, [loss[:2] for loss in losses]) == ([0, 1], [(SIZE, 24 + len(payload))])


@pytest.mark.parametrize("eager", [False, True])
@given(cuts=st.lists(st.integers(0, 900), max_size=60))
def test_any_split_of_a_stream_gives_the_same_messages(eager, cuts):
    magic_inside = message(0x2310, b"\xaf\xfe\xc0\xc2" * 9)
    stream = (
        b"junk\xaf\xfe" + SCANS[0] + SCANS[1][:40] + SCANS[2] + magic_inside + bytes(50) + WHOLE
    )
    chunks = [stream[a:b] for a, b in pairwise([0, *sorted(cuts), len(stream)])]
    frames, lost = framed(chunks, eager)
    assert (frames, lost) == framed([stream], eager)
    assert (len(frames), lost) == (11, 6 + 40 + 50)


def test_a_false_size_does_not_stall_a_live_stream():
    framer = Framer(lambda *_loss: None, eager=True)
    assert framer.feed(SCANS[0][:8] + struct.pack(">I", 60_000_000) + SCANS[0][12:]) == []
    assert [len(framer.feed(scan)) for scan in SCANS] == [1] * 8


@given(
    changes=st.lists(
        st.tuples(st.integers(0, 6409), st.sampled_from([0, 0x7F, 0xFF])), max_size=300
    )
)
def test_absurd_values_never_crash_a_run(saved, changes):
    data = bytearray(outside_file("ibeo/sdk6-all-types.idc").read_bytes())
    for at, value in changes:
        data[at : at + 2] = bytes([value, 0xFF if value else 0])
    with suppress(bagbridge.BagbridgeError):
        times = [each.time_ns for each in bagbridge.open(saved(data)).records()]
        assert times == sorted(times)
