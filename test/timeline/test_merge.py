from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagbridge.formats.table import READ_OPTIONS
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import Latch, Topic
from bagbridge.messages.types import deserialize
from bagbridge.options import Options
from bagbridge.pipeline.encoding import encoded
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.timeline.events import DateReference, Event, Mount
from bagbridge.timeline.merge import Timeline

SECOND, DATE = 10**9, 1_700_000_000 * 10**9
DATA, STATE = Topic("/data", "t"), Topic("/state", "t", Latch.LAST)


class Listed:
    """A source that gives what it was handed."""

    disorder_ns = SECOND
    modified_ns = 1_600_000_000 * SECOND
    is_timeless, namespace, time_offset_ns = False, "", 0

    def __init__(self, items, date=DATE):
        self.report, self._items, self._date = Report(), items, date

    def events(self, request):
        yield from self._items

    def rehearsal(self):
        return None

    def file_date(self, first_ns):
        return DateReference(first_ns, self.modified_ns, "file")

    def date_reference(self):
        return DateReference(0, self._date, "test") if self._date else None


def event(seconds, topic=DATA, **fields):
    return Event(topic, round(seconds * SECOND), lambda stamp: str(stamp.ns).encode(), **fields)


def messages(*sources, **options):
    timeline = Timeline(sources, Options(READ_OPTIONS, options), encoding=True)
    return [message for _, message in encoded(timeline.stamped())]


def outline(*sources, **options):
    return [(m.topic.name, (m.time_ns - DATE) / SECOND) for m in messages(*sources, **options)]


@given(st.lists(st.lists(st.integers(0, 50), min_size=1), min_size=1, max_size=3))
def test_bag_time_never_goes_backwards_and_no_stamp_changes(inputs):
    got = messages(*(Listed([event(t, threaded=t % 3 == 0) for t in times]) for times in inputs))
    assert [m.time_ns for m in got] == sorted(m.time_ns for m in got)
    assert sorted(int(m.data) for m in got) == sorted(
        DATE + t * SECOND for ts in inputs for t in ts
    )


def test_a_little_disorder_is_sorted_out():
    assert outline(Listed([event(t) for t in (0.5, 0, 0.9, 0.2, 3)])) == [
        ("/data", t) for t in (0, 0.2, 0.5, 0.9, 3)
    ]


def test_a_trim_repeats_the_latched_messages_at_its_start():
    items = [Mount(Transform("lidar")), event(0, STATE), *map(event, range(6))]
    assert outline(Listed(items), start=2, duration=2) == [
        ("/tf_static", 2),
        ("/state", 2),
        ("/data", 2),
        ("/data", 3),
    ]


def test_a_chosen_start_keeps_the_interval_between_inputs():
    early, late = Listed([event(1)]), Listed([event(0)], DATE + 5 * SECOND)
    got = messages(late, early, time="2001-09-09T03:46:40.000000007+02:00")
    assert [m.time_ns for m in got] == [10**18 + 7, 10**18 + 4 * SECOND + 7]


@pytest.mark.parametrize("date", [None, 2**31 * SECOND, -5 * SECOND])
def test_without_a_usable_date_the_files_is_taken(date):
    assert messages(Listed([event(3)], date))[0].time_ns == Listed.modified_ns


def test_a_stamp_beyond_2038_is_a_loss():
    source = Listed([event(0), event(2, offset=7, size=9)])
    assert len(messages(source, time=2**31 - 1)) == 1
    assert source.report.losses[0][:2] == (7, 9)


@pytest.mark.parametrize("threaded", [False, True])
def test_an_event_that_cannot_be_encoded_costs_only_itself(threaded):
    def fail(reason, stamp):
        raise DamageError(reason)

    bad = Event(DATA, SECOND, partial(fail, "bad picture"), 40, 10, threaded=threaded)
    source = Listed([event(0), bad, event(2)])
    assert outline(source) == [("/data", 0), ("/data", 2)]
    assert source.report.losses == [(40, 10, "bad picture")]


def test_a_mount_that_moves_takes_effect_at_its_time():
    items = [Mount(Transform("a")), event(0), Mount(Transform("b")), event(0.1)]
    items += [Mount(Transform("a", (1, 0, 0))), event(0.2), Mount(Transform("b")), event(0.3)]
    static = [m for m in messages(Listed(items)) if m.topic.name == "/tf_static"]
    assert [m.time_ns - DATE for m in static] == [0, SECOND // 5]
    trees = [deserialize(m.data, m.topic.msgtype).transforms for m in static]
    assert [[t.transform.translation.x for t in tree] for tree in trees] == [[0, 0], [1, 0]]


def test_a_map_holds_odom_where_odom_holds_the_vehicle():
    mapped = Listed([Mount(Transform("base_link", parent="map")), event(0)])
    driving = Listed([Mount(Transform("base_link", parent="odom"), moving=True), event(0)])
    timeline = Timeline([mapped, driving], Options(READ_OPTIONS, {}), encoding=True)
    assert timeline.tree.static_transforms() == [Transform("odom", parent="map")]
    assert timeline.tree.root() == "map"


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"topics": "/d*"}, {"/data", "/tf_static"}),
        ({"topics": ["state", "data"], "exclude": "/tf*"}, {"/data", "/state"}),
        ({"namespace": "car/a1"}, {"/car/a1/data", "/car/a1/state", "/tf_static"}),
        ({"namespace": "car", "exclude": "/car/data"}, {"/car/state", "/tf_static"}),
    ],
)
def test_topic_selection_and_namespace(options, names):
    items = [Mount(Transform("lidar")), event(0, STATE), event(0)]
    assert {name for name, _ in outline(Listed(items), **options)} == names
