"""Runs tasks on a Dask cluster whose workers see the same files under the same paths."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bagbridge.bag.metadata import METADATA_NAME
from bagbridge.batch.manifest import finished_outcome
from bagbridge.batch.task import Outcome, Task
from bagbridge.support.errors import BagbridgeError, UsageError

CONNECT_SECONDS = 10
POLL_SECONDS = 0.1


def run_on_cluster(
    tasks: Sequence[Task], address: str, interrupted: Callable[[], bool]
) -> Iterator[tuple[Task, Outcome]]:
    """Yield each task as it ends. Dask gives a dead worker's task to another."""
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
        futures = {
            client.submit(
                _perform, _absolute(task), _bag_identity(task), pure=False, priority=-n
            ): task
            for n, task in enumerate(tasks)
        }
        ended = distributed.as_completed(futures, loop=client.loop)
        while not ended.is_empty() and not interrupted():
            if not ended.has_ready():
                time.sleep(POLL_SECONDS)
                continue
            future = next(ended)
            task = futures.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # noqa: BLE001 - whatever the cluster raises costs one file
                outcome = task.failure(f"failed on the cluster ({error!r}). Run again to retry it.")
            yield task, outcome


def _absolute(task: Task) -> Task:
    return replace(task, input=task.input.absolute(), output=task.output.absolute())


def _bag_identity(task: Task) -> int | None:
    metadata = task.output / METADATA_NAME
    return metadata.stat().st_mtime_ns if metadata.is_file() else None


def _perform(task: Task, bag_before: int | None) -> Outcome:
    # A worker may die after it finished the bag. Its successor must not take that for a clash.
    if _bag_identity(task) != bag_before and (outcome := finished_outcome(task)):
        return replace(outcome, status="damaged" if outcome.exit_code else "converted")
    return task.perform()
