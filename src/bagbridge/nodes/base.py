"""What every node has: described parameters, Trigger services, and a clean start and end."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from bagbridge.nodes.dds import fast_dds_defaults
from bagbridge.nodes.parameters import own_parameters
from bagbridge.nodes.signals import Signals
from bagbridge.nodes.transforms import TfAwarePublishers
from bagbridge.options import Option, Options
from bagbridge.support.errors import BagbridgeError, UsageError

MAX_SERVICE_S = 2.0  # how long a service that is running may hold up the end


class Node:
    """Wraps an rclpy node. `work` runs on the main thread, and services on another.

    Attributes:
        ros: The rclpy node.
        options: The parameters as they were at the start.
    """

    def __init__(
        self,
        name: str,
        declared: Sequence[Option[Any]],
        given: Mapping[str, object],
        changeable: Iterable[Option[Any]] = (),
    ) -> None:
        self.ros = rclpy.create_node(name)
        # rclpy has no public way to see a misspelt parameter, and would just ignore it.
        overrides = self.ros._parameter_overrides  # noqa: SLF001
        values = {key: parameter.value for key, parameter in overrides.items()}
        own, ignored = own_parameters(declared, values, sys.argv)
        self.options = Options(declared, {**given, **own})
        self._changeable = {option.name: option for option in changeable}
        for option in declared:
            is_fixed = option.name not in self._changeable
            about = ParameterDescriptor(
                description=option.help, dynamic_typing=True, read_only=is_fixed
            )
            value = option.default if given.get(option.name) is None else given[option.name]
            self.ros.declare_parameter(option.name, _as_parameter(value), about)
        self.ros.add_on_set_parameters_callback(self._on_parameters)
        self.publishers = TfAwarePublishers(self.ros, self.options)
        if ignored:
            self.publishers.warn(ignored)

    def work(self) -> int:
        """Do the node's job until it is done or `stop` is called, and return the exit code."""
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def change(self, name: str, value: Any) -> None:
        """Apply a dynamic parameter's new value, or raise BagbridgeError to reject it."""
        raise NotImplementedError

    def trigger(self, name: str, action: Callable[[], object]) -> None:
        """Offer a Trigger service. It fails if the action raises an error or returns False."""

        def serve(_request: Any, response: Any) -> Any:
            try:
                result = action()
                response.success = result is not False
                response.message = result if isinstance(result, str) else ""
            except BagbridgeError as error:
                response.success, response.message = False, str(error)
            return response

        self.ros.create_service(Trigger, f"~/{name}", serve)

    def _on_parameters(self, parameters: Iterable[Any]) -> Any:
        try:
            wanted = [p for p in parameters if p.name in self._changeable]
            for name, value in [
                (p.name, self._changeable[p.name].value_of(p.value)) for p in wanted
            ]:
                self.change(name, value)
        except BagbridgeError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def run_node(create: Callable[[], Node], arguments: Sequence[str], signals: Signals) -> int:
    try:
        # rclpy's own handlers would shut DDS down under the last messages.
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise UsageError(f"ROS cannot use its arguments: {str(error).split(', at ')[0]}") from None
    try:
        with signals.raising(), fast_dds_defaults():  # opening a log can take long
            node = create()
        signals.call(node.stop)
        with closing(node.publishers), _spinning(node):
            exit_code = node.work()
            node.publishers.wait_until_delivered(hurry=signals.arrived)
        return exit_code
    finally:
        rclpy.try_shutdown()


@contextmanager
def _spinning(node: Node) -> Iterator[None]:
    """Serve callbacks on a thread. An error in one stops the node, and is raised here."""
    executor, done = SingleThreadedExecutor(), threading.Event()
    failures: list[Exception] = []

    def spin() -> None:
        try:
            while not done.is_set():
                executor.spin_once()
        except Exception as error:  # noqa: BLE001
            if not done.is_set():
                failures.append(error)
                node.stop()

    executor.add_node(node.ros)
    spinner = threading.Thread(target=spin, name="executor", daemon=True)
    spinner.start()
    try:
        yield
    finally:
        # Before ROS shuts down, since it may still be answering the service that stopped us.
        done.set()
        executor.create_task(lambda: None)  # a wake alone would not make spin_once return
        spinner.join(MAX_SERVICE_S)
        executor.shutdown(timeout_sec=0)
    if failures:
        raise failures[0]


def _as_parameter(value: object) -> object:
    if isinstance(value, list | tuple):
        return list(map(str, value)) or ""
    return value if isinstance(value, bool | int | float) else str("" if value is None else value)
