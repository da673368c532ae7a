"""Makes `ros2 launch` exit with an error if one of our processes has failed."""

from typing import Any


def note_failure(event: Any, context: Any) -> str | None:
    """Take a process's exit. If it was a failure, record that and describe it."""
    if event.returncode == 0 or context.is_shutdown:
        return None
    # launch exits with 0 whatever its processes do, unless its event loop has had an error.
    message = f"{event.process_name} has failed, with exit code {event.returncode}."
    context.asyncio_loop.call_exception_handler({"message": message})
    return message
