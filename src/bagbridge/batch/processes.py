"""Runs tasks on local processes. Each has one task at a time, so its death costs one file."""

import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from bagbridge.batch.task import Outcome, Task
from bagbridge.pipeline.interrupts import SIGNALS
from bagbridge.pipeline.run import Run
from bagbridge.support.tuning import tune_process

POLL_SECONDS = 0.2


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # forking is unsafe beside threads
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        # Inherited, so that Ctrl-C cannot hit a worker while Python is still starting in it.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        self.process.start()
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        theirs.close()

    def receive(self, task: Task) -> Outcome | float:
        try:
            news: Outcome | float = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            return task.failure(
                f"its worker died (exit status {self.process.exitcode}). Run again to retry it."
            )
        return news

    def stop(self) -> None:
        self.pipe.close()
        self.process.join()


def run_on_processes(
    tasks: Sequence[Task],
    jobs: int,
    interrupted: Callable[[], bool],
    on_progress: Callable[[Task, float], None],
) -> Iterator[tuple[Task, Outcome]]:
    """Start the tasks in order, and yield each as it ends."""
    queue = deque(tasks)
    idle: list[_Worker] = []
    busy: dict[_Worker, Task] = {}
    try:
        while busy or (queue and not interrupted()):
            while queue and len(busy) < jobs and not interrupted():
                worker = idle.pop() if idle else _Worker()
                busy[worker] = queue.popleft()
                with suppress(OSError):  # a dead worker shows when it is read from
                    worker.pipe.send(busy[worker])
            for worker in busy if interrupted() else ():
                worker.process.terminate()
            ready = wait([worker.pipe for worker in busy], POLL_SECONDS)
            for worker in [worker for worker in busy if worker.pipe in ready]:
                news = worker.receive(busy[worker])
                if isinstance(news, float):
                    on_progress(busy[worker], news)
                    continue
                if not worker.pipe.closed:
                    idle.append(worker)
                yield busy.pop(worker), news
    finally:
        for worker in busy:
            worker.process.terminate()
        for worker in (*idle, *busy):
            worker.pipe.close()
        for worker in (*idle, *busy):
            worker.stop()


def _serve(pipe: Connection) -> None:
    """Perform tasks until the pipe closes. Signals count only within a conversion."""
    tune_process()
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_perform(pipe.recv(), pipe))


def _perform(task: Task, pipe: Connection) -> Outcome:
    runs: list[Run] = []
    done = threading.Event()

    def report_progress() -> None:
        with suppress(OSError):
            while not done.wait(POLL_SECONDS):
                pipe.send(float(runs[0].progress()) if runs else 0.0)

    reporter = threading.Thread(target=report_progress)
    reporter.start()
    try:
        return task.perform(runs.append)
    finally:
        done.set()
        reporter.join()
