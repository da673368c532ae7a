"""Drivers for different sensors on one UDP port."""

import socket
import subprocess
from contextlib import closing

import pytest

from bagbridge import BagbridgeError
from bagbridge.live.udp import ANY, Listener
from support import eventually
from support.live import LOOPBACK, free_port

FIRST, SECOND = "127.0.0.2", "127.0.0.3"


def send(sender, destination, payload):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as source:
        source.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        source.bind((sender, 0))
        source.sendto(payload, destination)


def payloads(listener):
    return [each.datagram.payload for each in eventually(listener.gather)]


def test_each_listener_gets_its_own_senders_datagrams():
    port = free_port()
    with (
        closing(Listener(LOOPBACK, [port], [FIRST])) as first,
        closing(Listener(LOOPBACK, [port], [SECOND])) as second,
    ):
        for sender in (FIRST, SECOND, FIRST):
            send(sender, (LOOPBACK, port), sender.encode())
        assert payloads(first) == [FIRST.encode()] * 2
        assert payloads(second) == [SECOND.encode()]


@pytest.mark.parametrize(("held", "wanted"), [([FIRST], [FIRST]), ([FIRST], []), ([], [FIRST])])
def test_a_port_is_shared_only_between_different_senders(held, wanted):
    port = free_port()
    with closing(Listener(LOOPBACK, [port], held)), pytest.raises(BagbridgeError, match="Another"):
        Listener(LOOPBACK, [port], wanted)
    Listener(LOOPBACK, [port], wanted).close()


@pytest.mark.private_network
def test_a_subnet_that_comes_late_works_with_unicast_and_broadcast():
    hosts = ("10.9.0.2", "10.9.0.3")
    listeners = [Listener(ANY, [2368], [host]) for host in hosts]
    for address in hosts:
        if subprocess.run(["ip", "address", "add", f"{address}/32", "dev", "lo"]).returncode:  # noqa: PLW1510
            pytest.skip("ip cannot add an address")

    def is_apart():
        for host in hosts:
            send(host, (host, 2368), host.encode())
        got = [[each.datagram.payload for each in listener.gather()] for listener in listeners]
        return got == [[host.encode()] for host in hosts]

    eventually(is_apart)
    send(LOOPBACK, ("127.255.255.255", 2368), b"to all")
    assert [payloads(listener) for listener in listeners] == [[b"to all"]] * 2
