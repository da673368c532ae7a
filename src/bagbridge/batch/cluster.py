"""Runs tasks on a Dask cluster whose workers see the same files under the same paths.

Three things about Dask shape this. It cannot stop a task that is running, so tasks watch an event.
It runs a task again if its worker dies, even after the task has finished, so tasks are idempotent.
And it blames a worker's death on every task that was assigned there, so only one more is submitted
than can run.
"""

import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bagbridge.bag.metadata import METADATA_NAME, custom_data_of, read_metadata
from bagbridge.batch.resuming import stored_outcome
from bagbridge.batch.task import Outcome, Task
from bagbridge.formats.inputs import release_inputs
from bagbridge.pipeline.convert import Watcher
from bagbridge.support.errors import BagbridgeError, UsageError
from bagbridge.support.text import printable
from bagbridge.version import VERSION

CONNECT_SECONDS = 10
POLL_SECONDS = 0.1
COUNT_WORKERS_SECONDS = 1
WATCH_SECONDS = 0.3


def run_on_cluster(
    tasks: Sequence[Task],
    address: str,
    interrupted: Callable[[], bool],
    warn: Callable[[str], None],
) -> Iterator[tuple[Task, Outcome]]:
    """Yield each task as it ends. After Ctrl-C, the running ones end with partial bags."""
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask. In bagbridge's checkout, run: pip install '.[cluster]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BagbridgeError(
            f"No Dask scheduler answers at {address} ({error}). Check that it runs."
        ) from None
    with client:
        stop = distributed.Event(f"bagbridge-stop-{uuid.uuid4().hex}", client)
        try:
            yield from _Dispatcher(client, stop, tasks, warn).results(interrupted)
        except Exception as error:  # noqa: BLE001 - which kind it is depends on Dask's version
            raise BagbridgeError(
                f"The Dask scheduler at {address} has gone ({error!r}). Run again to go on."
            ) from None
        except BaseException:
            with suppress(Exception):
                stop.set()
            raise


class _Dispatcher:
    def __init__(
        self, client: Any, stop: Any, tasks: Sequence[Task], warn: Callable[[str], None]
    ) -> None:
        self._client, self._stop, self._warn = client, stop, warn
        self._queue = deque(tasks)
        self._running: dict[Any, Task] = {}
        self._threads: int | None = None
        self._next_count_s = 0.0

    def results(self, interrupted: Callable[[], bool]) -> Iterator[tuple[Task, Outcome]]:
        is_stopping = False
        while self._queue or self._running:
            if interrupted() and not is_stopping:
                is_stopping = True
                self._queue.clear()
                self._stop.set()
                self._next_count_s = 0  # a worker that has just joined may be writing a bag
            threads = self._count_threads()
            # One task waits even without workers, since an adaptive cluster grows by demand.
            while self._queue and len(self._running) < threads + 1:
                self._submit(self._queue.popleft())
            ended = [future for future in self._running if future.done()]
            for future in ended:
                task = self._running.pop(future)
                yield task, _outcome(future, task)
            if is_stopping and not threads:
                return
            time.sleep(0 if ended else POLL_SECONDS)

    def _count_threads(self) -> int:
        if self._threads is None or time.monotonic() > self._next_count_s:
            before, self._threads = self._threads, sum(self._client.nthreads().values())
            self._next_count_s = time.monotonic() + COUNT_WORKERS_SECONDS
            if not self._threads and before != 0:
                address = self._client.scheduler.address
                self._warn(
                    f"The cluster has no workers, so nothing is converted until one joins. "
                    f"Start one with: dask worker {address}"
                )
        return self._threads

    def _submit(self, task: Task) -> None:
        anywhere = replace(task, input=task.input.absolute(), output=task.output.absolute())
        job = _Job(anywhere, _bag_time(task), self._stop.name, VERSION)
        self._running[self._client.submit(_perform, job, pure=False)] = task


class _Job:
    """A plain class, because Dask searches dataclasses and tuples for futures and keys."""

    def __init__(self, task: Task, bag_time: int | None, stop_name: str, version: str) -> None:
        self.task, self.bag_time, self.stop_name, self.version = task, bag_time, stop_name, version


def _outcome(future: Any, task: Task) -> Outcome:
    """Return the outcome with the paths as the user gave them."""
    try:
        outcome: Outcome = future.result(timeout=CONNECT_SECONDS)
    except Exception as error:  # noqa: BLE001 - whatever the cluster raises costs one file
        return task.failure(f"failed on the cluster ({error!r}). Run again to retry it.")
    finally:
        future.release()  # or the task would run again if its worker died later
    output = str(task.output) if outcome.output == str(task.output.absolute()) else outcome.output
    summary = outcome.summary and replace(outcome.summary, input=str(task.input), output=output)
    return replace(outcome, input=str(task.input), output=output, summary=summary)


def _bag_time(task: Task) -> int | None:
    metadata = task.output / METADATA_NAME
    return metadata.stat().st_mtime_ns if metadata.is_file() else None


def _perform(job: _Job) -> Outcome:
    import distributed

    task = job.task
    if job.version != VERSION:
        return task.failure(f"a worker has bagbridge {VERSION}. Install {job.version} on each.")
    if not (task.input.exists() or any(archive.is_file() for archive in task.input.parents)):
        return task.failure("a worker cannot see it. Mount it under this path on each.")
    # A worker may die after it finished the bag. Its successor must not take that for a clash.
    if _bag_time(task) != job.bag_time and (metadata := read_metadata(task.output)):
        stored = custom_data_of(metadata)
        if stored.get("source_name") == printable(task.input.name):
            return stored_outcome(task, stored, "converted")
    stop = distributed.Event(job.stop_name, distributed.get_client())
    if stop.is_set():
        return task.interruption()
    watcher, done = Watcher(), threading.Event()

    def watch() -> None:
        with suppress(OSError):
            while not done.wait(WATCH_SECONDS):
                watcher.interrupts.arrived |= stop.is_set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return task.perform(watcher)
    finally:
        done.set()
        release_inputs()
