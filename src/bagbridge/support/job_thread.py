"""A thread that works through jobs in order, while its caller prepares the next."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class JobThread:
    """A job's error is raised by `wait`, and again by every later `wait` that reaches it."""

    def __init__(self, name: str) -> None:
        self._executor = ThreadPoolExecutor(1, name)
        self._jobs: deque[Future[None]] = deque()

    def submit(self, job: Callable[..., None], *arguments: Any) -> None:
        self._jobs.append(self._executor.submit(job, *arguments))

    def wait(self, may_remain: int = 0) -> None:
        while len(self._jobs) > may_remain:
            self._jobs[0].result()
            self._jobs.popleft()  # only now, so that Ctrl-C in the wait loses no job

    def close(self) -> None:
        """Let all jobs finish, and end the thread. This raises none of their errors."""
        self._executor.shutdown()
