"""Plans a batch, runs it, and keeps its manifest."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bagbridge.bag.folder import read_metadata
from bagbridge.batch.cluster import run_on_cluster
from bagbridge.batch.manifest import Manifest, source_files
from bagbridge.batch.naming import bag_paths
from bagbridge.batch.processes import run_on_processes
from bagbridge.batch.search import Found, find_logs
from bagbridge.batch.task import Outcome, Task
from bagbridge.formats.table import options_in_effect
from bagbridge.options import Options
from bagbridge.pipeline.convert import check_bag_options
from bagbridge.pipeline.interrupts import Interrupts, interrupts_handled_by
from bagbridge.pipeline.summary import EXIT_DAMAGED, EXIT_INTERRUPTED
from bagbridge.support.errors import OutputError


class Batch:
    """Gives each log under the inputs a bag in `output`, the largest first."""

    def __init__(self, inputs: Sequence[Path], output: Path, options: Options) -> None:
        check_bag_options(options)
        if read_metadata(output) is not None:
            raise OutputError(
                f"{output}: is a bag, not a folder for bags. Choose another -o, or pass --merge."
            )
        found = list(find_logs(inputs))
        logs = [each for each in found if isinstance(each, Found)]
        bags = bag_paths(inputs, [log.file.path for log in logs], output)
        tasks = [
            Task(log.file.path, bag, log.file.size, options_in_effect(options, [log.format]))
            for log, bag in zip(logs, bags, strict=True)
        ]
        self._output = output
        self._tasks = sorted(tasks, key=lambda task: -task.size)
        self._not_logs = [each for each in found if isinstance(each, Outcome)]
        # Taken now: a source that changes during its conversion must not pass for unchanged.
        self._modified_ns = {
            task.output: [path.stat().st_mtime_ns for path in source_files(task)] for task in tasks
        }
        self._total_bytes = sum(task.size for task in tasks)
        self._finished_bytes = 0
        self._running_bytes: dict[Path, float] = {}
        self._interrupts = Interrupts()
        self._interrupts.is_open = False

    def outcomes(self, jobs: int, scheduler: str | None) -> Iterator[Outcome]:
        """Yield each file's outcome. After Ctrl-C, raise once the workers have ended."""
        if not self._tasks:
            yield from self._not_logs
            return
        manifest = Manifest(self._output)
        for outcome in self._not_logs:
            manifest.record(outcome, None, [])
            yield outcome
        with interrupts_handled_by(self._interrupts.handle):
            for task, outcome in self._results(manifest, jobs, scheduler):
                manifest.record(outcome, task, self._modified_ns[task.output])
                self._running_bytes.pop(task.output, None)
                self._finished_bytes += task.size
                yield outcome
        if self._interrupts.arrived:
            raise KeyboardInterrupt

    def progress(self) -> float:
        done = self._finished_bytes + sum(list(self._running_bytes.values()))
        return done / max(self._total_bytes, 1)

    def _results(
        self, manifest: Manifest, jobs: int, scheduler: str | None
    ) -> Iterator[tuple[Task, Outcome]]:
        due = []
        for task in self._tasks:
            if outcome := manifest.unchanged(task, self._modified_ns[task.output]):
                yield task, outcome
            else:
                due.append(task)
        if scheduler and due:
            yield from run_on_cluster(due, scheduler, self._is_interrupted)
        else:
            yield from run_on_processes(due, jobs, self._is_interrupted, self._note_progress)

    def _is_interrupted(self) -> bool:
        return self._interrupts.arrived

    def _note_progress(self, task: Task, share: float) -> None:
        self._running_bytes[task.output] = share * task.size


def exit_code(outcomes: Iterable[Outcome]) -> int:
    """Return the exit code for several inputs together."""
    codes = {outcome.exit_code for outcome in outcomes if outcome.status != "skipped"}
    if EXIT_INTERRUPTED in codes:
        return EXIT_INTERRUPTED
    if not codes & {0, EXIT_DAMAGED}:
        return max(codes, default=1)
    return 0 if codes == {0} else EXIT_DAMAGED
