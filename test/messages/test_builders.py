import io
import math

import numpy as np
import pytest
from PIL import Image

from bagbridge.clouds.layouts import VELODYNE_FIELDS, CloudEncoder, custom_points
from bagbridge.messages import standard
from bagbridge.messages.image import ImageEncoder, decode_picture, image_pixels
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.types import deserialize, serialize
from bagbridge.support.errors import DamageError

STAMP = Stamp(1_700_000_000_123_456_789)
FRAMES = ["", "a", "ab", "abc", "abcd", "abcde", "abcdef", "abcdefg"]  # every padding


def as_rosbags_has_it(data, msgtype):
    """Check that rosbags would serialise the message to the very same bytes."""
    message = deserialize(bytes(data), msgtype)
    assert bytes(serialize(message)) == bytes(data)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1_700_000_000, 123_456_789)
    return message


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("layout", ["native", "xyzi", "livox-custom"])
@pytest.mark.parametrize("count", [0, 3])
def test_clouds(frame, layout, count):
    encoder = CloudEncoder(layout, np.dtype([*VELODYNE_FIELDS, ("odd", "u1")]), frame)
    data = encoder.encode(STAMP, count, {"x": np.arange(count), "time": lambda: 0.25})
    message = as_rosbags_has_it(data, encoder.topic("/t").msgtype)
    assert message.header.frame_id == frame
    if layout == "livox-custom":
        expected = [(n, 250_000_000) for n in range(count)]
        assert [(p.x, p.offset_time) for p in message.points] == expected
        assert custom_points(data)[["x", "offset_time"]].tolist() == expected
    else:
        assert message.width == count


@pytest.mark.parametrize("frame", FRAMES[:4])
@pytest.mark.parametrize(
    ("shape", "dtype", "encoding"),
    [
        ((3, 5), "u1", "mono8"),
        ((3, 5), "u2", "mono16"),
        ((3, 5, 3), "u1", "rgb8"),
        ((3, 5, 4), "u1", "rgba8"),
    ],
)
def test_raw_images(frame, shape, dtype, encoding):
    pixels = np.arange(np.prod(shape), dtype=dtype).reshape(shape)
    encoder = ImageEncoder("auto", "/c", frame)
    message = as_rosbags_has_it(encoder.from_pixels(STAMP, pixels), encoder.pixel_topic.msgtype)
    assert (message.encoding, message.step) == (encoding, pixels[0].nbytes)
    assert image_pixels(message).tolist() == pixels.tolist()


def test_the_images_option_keeps_decodes_or_compresses():
    pixels, file = np.full((8, 8, 3), (200, 30, 30), np.uint8), io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    auto, raw, compressed = (ImageEncoder(m, "/c", "f") for m in ("auto", "raw", "compressed"))
    assert (auto.file_topic.name, raw.file_topic.name) == ("/c/compressed", "/c")
    kept = as_rosbags_has_it(auto.from_file(STAMP, file.getvalue()), auto.file_topic.msgtype)
    assert (kept.format, kept.data.tobytes()) == ("png", file.getvalue())
    decoded = deserialize(raw.from_file(STAMP, file.getvalue()), raw.file_topic.msgtype)
    assert image_pixels(decoded).tolist() == pixels.tolist()
    packed = deserialize(compressed.from_pixels(STAMP, pixels), compressed.pixel_topic.msgtype)
    assert packed.format == "jpeg"
    assert decode_picture(packed.data.tobytes()) == pytest.approx(pixels.astype(int), abs=3)


def test_broken_and_huge_pictures_are_damage():
    file = io.BytesIO()
    Image.new("RGB", (16, 16)).save(file, "JPEG")
    jpeg = file.getvalue()
    size_at = jpeg.index(b"\xff\xc0") + 5
    with pytest.raises(DamageError, match="65000 x 65000"):
        decode_picture(jpeg[:size_at] + b"\xfd\xe8" * 2 + jpeg[size_at + 4 :])
    for broken in (jpeg[:100], jpeg[:-12], b"GIF89a"):
        with pytest.raises(DamageError):
            decode_picture(broken)


def test_a_fix_says_what_it_knows_of_its_covariance():
    def fix(*arguments, **keywords):
        data = standard.encode_fix(
            STAMP, "gps", standard.Fix.NONE, (1, 2, 3), *arguments, **keywords
        )
        return deserialize(data, standard.NAV_SAT_FIX)

    assert fix().status.status == -1
    assert [fix().position_covariance_type, fix((math.nan,) * 3).position_covariance_type] == [0, 0]
    assert fix((1, 2, 3), approximate=True).position_covariance_type == 1
    assert fix((1, 2, 3)).position_covariance.tolist() == [1, 0, 0, 0, 4, 0, 0, 0, 9]
