"""The ROS 2 nodes: the only code that imports rclpy."""

import os
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import NoReturn

from bagbridge.nodes.signals import Signals
from bagbridge.support.errors import BagbridgeError, explained
from bagbridge.support.text import printable
from bagbridge.support.tuning import tune_process

NODES = {
    "player": "player:PlayerNode",
    "ibeo_driver": "driver:IbeoNode",
    "livox_driver": "driver:SwitchableNode",
    "velodyne_driver": "driver:DriverNode",
}

# The default of 5 ms is how long a busy decoder could hold up each step of a publisher.
THREAD_SWITCH_S = 0.0005


def run(name: str, given: Mapping[str, object], arguments: Sequence[str]) -> tuple[int, bool]:
    """Run a node with these parameters and ROS arguments.

    Return its exit code, and whether it was interrupted.
    """
    signals = Signals()
    try:
        exit_code = _run(name, given, arguments, signals)
    except BaseException as error:
        # An interrupt inside a library's import can come out as any error.
        if not signals.has_raised and not isinstance(error, KeyboardInterrupt):
            raise
        exit_code = 0
    finally:
        signals.ignore()
    return exit_code, signals.arrived.is_set()


def _run(name: str, given: Mapping[str, object], arguments: Sequence[str], signals: Signals) -> int:
    if find_spec("rclpy") is None:
        raise BagbridgeError(
            "This needs ROS 2. Source its setup.bash, or use scripts/in-ros from the repository."
        )
    from bagbridge.nodes.base import run_node

    # Otherwise Fast DDS sends on our thread, and a large cloud crowds out the small messages.
    os.environ.setdefault("RMW_FASTRTPS_PUBLICATION_MODE", "ASYNCHRONOUS")
    sys.setswitchinterval(THREAD_SWITCH_S)
    module, class_name = NODES[name].split(":")
    node_class = getattr(import_module(f"{__name__}.{module}"), class_name)
    return run_node(lambda: node_class(name, given), arguments, signals)


def main(name: str) -> NoReturn:
    """Be `ros2 run bagbridge NAME`. Ctrl-C is the usual end of a node, and so no failure."""
    tune_process()
    try:
        exit_code, _ = run(name, {}, sys.argv)
    except Exception as error:  # noqa: BLE001
        line, exit_code = explained(error)
        sys.stderr.write(printable(line) + "\n")
    sys.exit(exit_code)
