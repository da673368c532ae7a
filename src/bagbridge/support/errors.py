"""The failures that bagbridge explains in one line."""

import os


class BagbridgeError(Exception):
    """A failure whose text names the cause and the cure."""

    exit_code = 1


class InputError(BagbridgeError):
    """An input holds nothing usable."""


class UnknownFormatError(InputError):
    """A file is in none of the formats that bagbridge reads."""


class OutputError(BagbridgeError):
    """A result cannot be written."""


class UsageError(BagbridgeError):
    """An option is unknown, or its value makes no sense."""

    exit_code = 2


class DamageError(Exception):
    """One record cannot be decoded. It becomes a reported loss, and the run goes on."""


def unexpected(error: BaseException) -> str:
    """Describe an error that nobody foresaw."""
    if isinstance(error, MemoryError):
        return "ran out of memory. Close other programs, or lower --jobs."
    if isinstance(error, ModuleNotFoundError) and not str(error.name).startswith("bagbridge."):
        return (
            f"the Python package '{error.name}' is not installed. In a ROS workspace, run "
            "scripts/install in bagbridge's repository, then colcon build, and source "
            "install/setup.bash. Without ROS, run: pip install ."
        )
    return (
        f"unexpected {type(error).__name__}: {error}. This is a bug in bagbridge; "
        "set BAGBRIDGE_DEBUG=1 for a traceback, and please report it."
    )


def explained(error: Exception) -> tuple[str, int]:
    """Return the line and the exit code with which an error ends a program."""
    if isinstance(error, BagbridgeError):
        return f"error: {error}", error.exit_code
    if os.environ.get("BAGBRIDGE_DEBUG"):
        raise error
    return f"error: {unexpected(error)}", 1
