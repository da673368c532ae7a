import numpy as np
import pytest

from bagbridge.clouds import maps
from bagbridge.clouds.cloud import read_cloud
from bagbridge.clouds.settings import CloudSettings
from bagbridge.clouds.stage import CloudStage
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import Latch, Topic
from bagbridge.options import Options
from bagbridge.support.errors import UsageError
from bagbridge.support.report import Report
from bagbridge.timeline.events import Event
from bagbridge.timeline.merge import StampedEvent
from bagbridge.timeline.topics import TopicFilter
from support.cloud_bytes import CLOUD, SECOND, T0, XYZ, at, cloud, records

MAP, OTHER = Topic("/map", CLOUD, Latch.ALL), Topic("/other", "std_msgs/msg/Empty")


def staged(timed_pieces, **given):
    """Pass seconds and points through the stage. None stands for a message on another topic."""
    options, report, events = Options(READ_OPTIONS, given), Report(), []
    for seconds, piece in timed_pieces:
        time_ns = T0 + round(seconds * SECOND)
        topic, data = (OTHER, b"") if piece is None else (MAP, cloud(piece, time_ns, "map"))
        event = Event(topic, time_ns, lambda _stamp, data=data: data)
        events.append(StampedEvent(topic, time_ns, Stamp(time_ns), event, report))
    stage = CloudStage(CloudSettings(options), TopicFilter(options))
    return [each.encode() for each in stage.applied(iter(events))], report


def test_a_joined_map_comes_at_its_last_piece_and_keeps_the_order():
    pieces = [(0, at([[0, 0, 0]])), (0.1, None), (0.2, at([[1, 0, 0]])), (0.3, None), (2, None)]
    messages, _ = staged(pieces, single_map=True)
    assert [(m.topic.name, (m.time_ns - T0) / SECOND) for m in messages] == [
        ("/other", 0.1),
        ("/map", 0.2),
        ("/other", 0.3),
        ("/other", 2),
    ]
    assert messages[1].topic.latch is Latch.LAST
    assert read_cloud(messages[1].data, CLOUD).xyz()[0].tolist() == [0, 1]


def test_a_piece_that_comes_much_later_gives_a_map_with_everything():
    messages, _ = staged([(0, at([[1, 0, 0]])), (5, at([[2, 0, 0]]))], single_map=True)
    assert [read_cloud(m.data, CLOUD).xyz()[0].tolist() for m in messages] == [[1], [1, 2]]


def test_tiles_with_different_fields_keep_those_that_they_share():
    first = records([*XYZ, ("kind", "u1"), ("rgb", "<u4")], x=[1], kind=200)
    second = records([*XYZ, ("gps_time", "<f8"), ("kind", "<i2")], x=[2], kind=-3)
    (message,), report = staged([(0, first), (0, second)], single_map=True)
    assert read_cloud(message.data, CLOUD).points.tolist() == [(1, 0, 0, 200), (2, 0, 0, -3)]
    assert "without gps_time, rgb" in report.warnings[0]


def test_a_map_that_is_cropped_to_nothing_is_one_empty_message():
    (message,), _ = staged([(0, at([[9, 0, 0]])), (0.2, at([[8, 0, 0]]))], max_range=1)
    assert len(read_cloud(message.data, CLOUD).points) == 0


def test_a_map_too_large_for_one_message_names_the_cure(monkeypatch):
    monkeypatch.setattr(maps, "MAX_MAP_BYTES", 1000)
    with pytest.raises(UsageError, match="--voxel"):
        staged([(0, at(np.ones((100, 3))))], single_map=True)
