"""Drivers on real sockets, with a sensor on TAI and with a bad link."""

import socket
import time

import numpy as np
import pytest

from bagbridge.messages.types import deserialize
from support import SECOND, eventually, stamp_ns
from support.live import LOOPBACK, connection, driving, simulating
from support.livox_bytes import PACKAGE_NS, drive, lvx2
from support.packets import livox_points


def stamps(sink):
    return np.array(
        [stamp_ns(deserialize(m.data, m.topic.msgtype)) for m in sink.messages["/livox/lidar"]]
    )


@pytest.mark.parametrize("time_offset", [0, -37])
def test_a_sensor_on_tai_is_told_until_the_offset_is_set(time_offset):
    options, _ = connection("livox")
    with (
        driving("livox", listen_only=True, time_offset=time_offset, **options) as sink,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sensor,
    ):
        began_ns, values = time.time_ns(), []
        for number in range(3000):
            epoch_ns = time.time_ns() + 37 * SECOND - number * PACKAGE_NS
            sensor.sendto(livox_points(number, 1, epoch_ns), (LOOPBACK, options["point_port"]))
            time.sleep(0.01)
            values = [v for a in sink.values("/diagnostics") for v in a.status[0].values]
            if len(stamps(sink)) > 2 and any("stamp age" in each.key for each in values):
                break
    assert abs(stamps(sink)[0] - began_ns - (37 + time_offset) * SECOND) < 5 * SECOND
    assert any(each.value == "TAI" for each in values) == (not time_offset)
    assert any("time_offset to -37" in line for line in sink.lines) == (not time_offset)


def test_a_bad_link_costs_only_the_lost_packets_and_they_are_counted(saved):
    path = saved(lvx2(drive(3, 5 * SECOND, step_ns=PACKAGE_NS)))
    options, port = connection("livox")
    with driving("livox", **options) as sink, simulating(path, "--port", port, "--bad-link") as sim:
        sim.wait(60)
        eventually(lambda: len(sink.messages["/livox/lidar"]) >= 30)
        lost = sink.sensor.report.counts["lost Livox packets"]
        received = sum(map(len, sink.values("/livox/lidar")))
    assert 0 < lost < 20
    assert (len(sink.messages["/livox/lidar"]), received) == (30, 96 * (6250 - lost))
