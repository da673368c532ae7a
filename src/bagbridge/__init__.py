"""Sensor logs into ROS 2. The names in `__all__` are the public API; submodules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bagbridge.support.errors import BagbridgeError, InputError, OutputError, UsageError
from bagbridge.version import VERSION

if TYPE_CHECKING:
    from bagbridge.api import convert, convert_each, export, open  # noqa: A004
    from bagbridge.batch.task import Outcome
    from bagbridge.exporting.summary import ExportSummary
    from bagbridge.messages.topic import Message
    from bagbridge.pipeline.log import Log, Record
    from bagbridge.pipeline.summary import Summary

__version__ = VERSION
__all__ = [
    "BagbridgeError",
    "ExportSummary",
    "InputError",
    "Log",
    "Message",
    "Outcome",
    "OutputError",
    "Record",
    "Summary",
    "UsageError",
    "convert",
    "convert_each",
    "export",
    "open",
]

# Loaded on first use, so that `bagbridge --help` does not wait for numpy.
_HOMES = {
    "ExportSummary": "exporting.summary",
    "Log": "pipeline.log",
    "Message": "messages.topic",
    "Outcome": "batch.task",
    "Record": "pipeline.log",
    "Summary": "pipeline.summary",
    "convert": "api",
    "convert_each": "api",
    "export": "api",
    "open": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bagbridge' has no attribute '{name}'")
    return getattr(import_module(f"bagbridge.{_HOMES[name]}"), name)
