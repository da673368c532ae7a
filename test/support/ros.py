"""A ROS node in the test's process, and our nodes in processes of their own."""

import os
import signal
import subprocess
import tempfile
import threading
import time
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import rclpy
from ament_index_python import get_package_prefix
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from std_srvs.srv import Trigger

from support import eventually


def ros_class(msgtype):
    package, _, name = msgtype.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def executable(name):
    return Path(get_package_prefix("bagbridge")) / "lib/bagbridge" / name


class Process:
    """A command in a process group of its own, whose output is kept."""

    def __init__(self, command, **popen):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        popen.setdefault("stdin", subprocess.DEVNULL)
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
            **popen,
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 2**20, 0).decode()

    def wait(self):
        exit_code = self.popen.wait(60)
        assert "Traceback" not in self.output, self.output
        assert "nanobind: leaked" not in self.output, self.output
        return exit_code

    def interrupt(self):
        os.killpg(self.popen.pid, signal.SIGINT)
        return self.wait()

    def kill(self):
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()


class Probe:
    """Subscribes and calls services.

    Attributes:
        raw: Each topic's messages as they came.
        arrivals: Their steady times in seconds.
    """

    def __init__(self):
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.node = rclpy.create_node("probe", context=self.context)
        self.raw, self.arrivals, self._types = defaultdict(list), defaultdict(list), {}
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._is_open = True
        self._spinner = threading.Thread(target=self._spin)
        self._spinner.start()

    def close(self):
        self._is_open = False
        self._spinner.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def spin_also(self, node):
        self._executor.add_node(node)

    def subscribe(self, topic, msgtype, latched=False):
        def keep(data):
            self.arrivals[topic].append(time.monotonic())
            self.raw[topic].append(data)

        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        self._types[topic] = ros_class(msgtype)
        qos = QoSProfile(depth=2000, durability=durability)
        self.node.create_subscription(self._types[topic], topic, keep, qos, raw=True)

    def messages(self, topic, at_least=0):
        eventually(lambda: len(self.raw[topic]) >= at_least, f"{at_least} messages on {topic}")
        return [deserialize_message(data, self._types[topic]) for data in list(self.raw[topic])]

    def call(self, service, kind=Trigger, **request):
        client = self.node.create_client(kind, service)
        assert client.wait_for_service(30), service
        future = client.call_async(kind.Request(**request))
        eventually(future.done)
        return future.result()

    def set(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(f"{node}/set_parameters", SetParameters, parameters=parameters).results[0]

    def _spin(self):
        while self._is_open:
            self._executor.spin_once(0.05)


def same_bytes(received, stored):
    """DDS pads a message to a multiple of four bytes."""
    return received[4 : len(stored)] == stored[4:] and len(received) - len(stored) in range(4)
