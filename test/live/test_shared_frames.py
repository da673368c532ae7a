"""Nodes that publish the same frames, joined by a topic that delivers in order."""

import pytest

from bagbridge.live.transforms import TfArbiter
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Transform, encode_transforms
from bagbridge.messages.topic import TF, TF_STATIC
from bagbridge.messages.types import deserialize


def message(stamp=1, **offsets):
    transforms = [Transform(child, (x, 0, 0)) for child, x in offsets.items()]
    return bytes(encode_transforms(Stamp(stamp), transforms))


def offsets(data):
    transforms = deserialize(data, TF.msgtype).transforms
    return {each.child_frame_id: each.transform.translation.x for each in transforms}


class Network:
    """`buffer` is what a listener from the start holds, and `latched` each node's last message."""

    def __init__(self):
        self.now, self.nodes, self.queue, self.lines = 0.0, [], [], []
        self.buffer, self.latched, self.moving = {}, {}, []

    def join(self):
        number = len(self.nodes)
        publish = lambda topic, data: self.queue.append((number, topic, data))  # noqa: E731
        self.nodes.append(TfArbiter(publish, self.lines.append, lambda: self.now))
        return self.nodes[-1]

    def run(self, seconds):
        for _ in range(round(seconds * 4)):
            for _ in range(100):
                if self.queue:
                    self._deliver(*self.queue.pop(0))
            assert not self.queue
            self.now += 0.25
            for node in self.nodes:
                node.tick()

    def _deliver(self, sender, topic, data):
        if topic == TF_STATIC:
            self.buffer |= offsets(data)
            self.latched[sender] = offsets(data)
        else:
            self.moving.append(sender)
        for node in self.nodes:
            node.hear(topic, data)


@pytest.fixture
def network():
    return Network()


def test_only_the_taken_frame_is_left_out(network):
    driver = network.join()
    network.queue.append(("urdf", TF_STATIC, message(lidar=2)))
    network.run(1)
    driver.send(TF_STATIC, message(lidar=0, imu=1))
    network.run(1)
    assert network.latched[0] == {"imu": 1}


def test_a_pose_that_overwrote_the_urdfs_is_corrected_and_withdrawn(network):
    network.queue.append(("urdf", TF_STATIC, message(lidar=2)))
    network.join().send(TF_STATIC, message(lidar=0))  # before it has heard the URDF
    network.run(2)
    assert (network.buffer, network.latched[0]) == ({"lidar": 2}, {})


@pytest.mark.parametrize("poses", [(1, 1), (1, 2), (2, 1)])
def test_two_drivers_never_both_give_way(network, poses):
    for stamp, x in enumerate(poses):
        network.join().send(TF_STATIC, message(stamp * 10, lidar=x))
    network.run(3)
    assert {each["lidar"] for each in network.latched.values() if each} == {1}
    assert network.buffer == {"lidar": 1}


def test_of_two_sources_of_odometry_one_goes_on(network):
    nodes = [network.join(), network.join()]
    for step in range(400):
        for number, node in enumerate(nodes):
            node.send(TF, message(step, wheel=number))
        network.run(0.25)
    assert len(set(network.moving[-40:])) == 1
    before = len(network.moving)
    nodes[network.moving[-1]].send(TF, message(999, wheel=5))
    network.run(0.25)
    assert len(network.moving) == before + 1


def test_a_sensor_beside_a_urdf_that_names_it_otherwise_gets_a_hint(network):
    network.join().send(TF_STATIC, message(velodyne=0))
    network.queue.append(("urdf", TF_STATIC, message(velodyne_link=2)))
    network.run(1)
    (line,) = network.lines
    assert line.endswith("give that as frame_id. Did you mean 'velodyne_link'?")


def test_another_nodes_unreadable_message_is_passed_over(network):
    assert not network.join().hear(TF, message(lidar=1).replace(b"lidar", b"\xffidar"))
