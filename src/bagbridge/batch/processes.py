"""Runs tasks on local processes. Each has one task at a time, so its death costs one file."""

import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait

from bagbridge.batch.task import Outcome, Task
from bagbridge.pipeline.convert import Watcher
from bagbridge.pipeline.interrupts import SIGNALS

POLL_SECONDS = 0.2

# Unlike multiprocessing, this does not run the caller's script again in each worker.
WORKER_SCRIPT = """
import sys
sys.path[:] = sys.argv[2:]
from bagbridge.support.tuning import tune_process
tune_process()
from bagbridge.batch.processes import serve
serve(int(sys.argv[1]))
"""


class _Worker:
    def __init__(self) -> None:
        self.pipe, theirs = Pipe()
        command = [sys.executable, "-c", WORKER_SCRIPT, str(theirs.fileno()), *map(str, sys.path)]
        # Inherited, so that Ctrl-C cannot hit a worker while Python is still starting in it.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        try:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
            theirs.close()

    def receive(self, task: Task) -> Outcome | float | str:
        try:
            news: Outcome | float | str = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            return task.failure(
                f"its worker died (exit status {self.process.returncode}). Run again to retry it."
            )
        return news

    def stop(self) -> None:
        self.pipe.close()
        self.process.wait()


def run_on_processes(
    tasks: Sequence[Task],
    jobs: int,
    interrupted: Callable[[], bool],
    on_news: Callable[[Task, float | str], None],
) -> Iterator[tuple[Task, Outcome]]:
    """Start the tasks in order, and yield each as it ends. News is progress, or a warning."""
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
                if not isinstance(news, Outcome):
                    on_news(busy[worker], news)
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


def serve(descriptor: int) -> None:
    """Perform tasks until the pipe closes. Signals count only within a conversion."""
    pipe = Connection(descriptor)
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_perform(pipe.recv(), pipe))


def _perform(task: Task, pipe: Connection) -> Outcome:
    done, sending = threading.Event(), threading.Lock()

    def send(news: float | str) -> None:
        with sending, suppress(OSError):
            pipe.send(news)

    def report_progress() -> None:
        while not done.wait(POLL_SECONDS):
            send(watcher.progress())

    watcher, reporter = Watcher(send), threading.Thread(target=report_progress)
    reporter.start()
    try:
        return task.perform(watcher)
    finally:
        done.set()
        reporter.join()
