"""A driver holds packets until a cloud is due. That must change no message, and delay none."""

from itertools import groupby

import pytest

from bagbridge.formats import bad_link
from bagbridge.formats.livox.stream import LivoxStream
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.formats.traffic import Datagram
from bagbridge.formats.velodyne.stream import VelodyneStream
from bagbridge.messages.stamp import Stamp
from bagbridge.options import Options
from bagbridge.support.report import Report
from bagbridge.timeline.clock import HostClock
from bagbridge.timeline.events import Event
from support import SECOND, clocks
from support.clocks import CLOUDS, DATE, MS

TICK = 15 * MS


def published(kind, sent, tick_ns=TICK):
    """Return each cloud's time of publication, its stamp, and its bytes. Times count from DATE."""
    report = Report()
    shared = "", Options(READ_OPTIONS, {}), report, HostClock(report, is_live=True).sensor(kind)
    stream = LivoxStream("10.0.0.12", *shared) if kind == "livox" else VelodyneStream(*shared)
    batches = {tick: list(group) for tick, group in groupby(sent, lambda s: s[0] // tick_ns + 1)}
    clouds = []
    for tick in range(7 * SECOND // tick_ns):
        datagrams = [Datagram(payload, DATE + ns, "") for ns, payload in batches.get(tick, ())]
        items = (stream.feed(datagrams) if datagrams else []) + stream.tick(tick * tick_ns)
        clouds += [
            (tick * tick_ns, each.time_ns - DATE, bytes(each.encode(Stamp(0))))
            for each in items
            if isinstance(each, Event) and each.topic.name == CLOUDS[kind]
        ]
    return clouds


@pytest.mark.parametrize("kind", ["livox", "velodyne"])
def test_a_cloud_goes_out_soon_after_its_end(kind):
    *complete, last = published(kind, clocks.SENSORS[kind](seconds=2))
    assert len(complete) == 19
    assert max(at_ns - stamp_ns for at_ns, stamp_ns, _ in complete[1:]) < 125 * MS + TICK
    assert 5 * SECOND < last[0] < 5500 * MS


@pytest.mark.parametrize("kind", ["livox", "velodyne"])
def test_the_batches_change_no_cloud_on_a_bad_link(kind):
    arrivals = bad_link.received(clocks.SENSORS[kind](seconds=2), 1)
    sent = [(ns, payload) for ns, payload in arrivals if ns is not None]
    small, large = ([each[2] for each in published(kind, sent, ns)] for ns in (2 * MS, 330 * MS))
    assert (len(small), small) == (20, large)


def test_the_last_cloud_does_not_wait_for_the_imu_to_stop():
    sent = [s for s in clocks.livox() if s.time_ns < SECOND or s.payload[10] == 0]
    clouds = published("livox", sent)
    assert (len(clouds), clouds[-1][0] < 4200 * MS) == (10, True)
