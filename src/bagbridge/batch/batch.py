"""Plans a batch, runs it, and keeps its manifest."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from bagbridge.bag.metadata import custom_data_of, read_metadata
from bagbridge.bag.options import DRY_RUN
from bagbridge.batch import resuming
from bagbridge.batch.manifest import Manifest
from bagbridge.batch.naming import bag_paths
from bagbridge.batch.planning import flight_warning, origins_of_tiles, room_warning
from bagbridge.batch.task import Outcome, Task, failure, rejection
from bagbridge.formats.entries import Entry, Rejected
from bagbridge.formats.inputs import release_inputs
from bagbridge.formats.search import Found
from bagbridge.formats.table import idle_options, options_in_effect
from bagbridge.options import Options
from bagbridge.pipeline.convert import Watcher, check_bag_options, suffix_hint
from bagbridge.pipeline.estimate import plan_warning
from bagbridge.pipeline.interrupts import Interrupts, interrupts_handled_by
from bagbridge.pipeline.provenance import Difference
from bagbridge.pipeline.summary import Summary
from bagbridge.support.errors import BagbridgeError, InputError, OutputError
from bagbridge.support.text import printable

HAS_BAG = {"converted", "damaged", "unchanged"}


class Batch:
    """Gives each log that a search has found a bag in `output`, the largest first."""

    def __init__(
        self,
        inputs: Sequence[Path],
        found: Sequence[Found],
        output: Path,
        options: Options,
        warn: Callable[[str], None],
    ) -> None:
        """`warn` gets what concerns the whole batch, and what cannot wait for an outcome."""
        check_bag_options(options)
        if read_metadata(output) is not None:
            raise OutputError(
                f"{output}: is a bag, not a folder for bags. Choose another -o, or pass --merge."
            )
        if hint := suffix_hint(output, options, "a folder of bags"):
            warn(hint)
        self._output, self._options, self._warn = output, options, warn
        self._manifest = Manifest(output)
        self._rejected = [each for each in found if isinstance(each, Rejected)]
        logs = [each for each in found if isinstance(each, Entry) and not _is_result(each, output)]
        bags = bag_paths(inputs, [log.path for log in logs], output, cache(self._source_of))
        self._logs = dict(zip(bags, logs, strict=True))
        self._states: dict[Path, dict[str, Any]] = {}
        self._packed_state = cache(resuming.packed_state)
        self._done_bytes: dict[Path, float] = {}
        self._total_bytes = sum(log.size for log in logs)
        self._interrupts = Interrupts()

    def outcomes(self, jobs: int, scheduler: str | None) -> Iterator[Outcome]:
        """Yield each file's outcome. After Ctrl-C, raise once the workers have ended."""
        is_recorded = bool(self._logs) and not self._options[DRY_RUN]
        tasks = self._tasks()
        if is_recorded:
            self._manifest.begin()
        for outcome in map(rejection, self._rejected):
            if is_recorded:
                self._manifest.record(outcome)
            yield outcome
        summaries: list[Summary] = []
        with interrupts_handled_by(self._interrupts.handle):
            for task, outcome in self._results(tasks, jobs, scheduler):
                if is_recorded:
                    self._record(task.output, outcome, is_local=not scheduler)
                if outcome.summary:
                    summaries.append(outcome.summary)
                self._done_bytes[task.output] = task.size
                yield outcome
        if not is_recorded and (warning := plan_warning(summaries, self._output, self._options)):
            self._warn(warning)
        if warning := flight_warning(summaries, self._options):
            self._warn(warning)
        if self._interrupts.arrived:
            raise KeyboardInterrupt

    def progress(self) -> float:
        return sum(list(self._done_bytes.values())) / max(self._total_bytes, 1)

    def _source_of(self, bag: Path) -> str | None:
        if (source := self._manifest.state_of(bag).get("input")) and bag.exists():
            return printable(Path(str(source)).name)
        return custom_data_of(read_metadata(bag)).get("source_name")

    def _tasks(self) -> list[Task]:
        formats = {log.format for log in self._logs.values()}
        for line in idle_options(self._options, formats) if formats else ():
            self._warn(line)
        extra = origins_of_tiles(self._logs, self._options, self._warn)
        # An archive's members keep their order, so that a worker unpacks its stream only once.
        groups: dict[Path, list[Task]] = defaultdict(list)
        for bag, log in self._logs.items():
            given = options_in_effect(self._options, [log.format]) | extra.get(bag, {})
            group = log.packed.container.path if log.packed else log.path
            groups[group].append(Task(log.path, bag, log.size, given))
        ordered = sorted(groups.values(), key=lambda group: -sum(task.size for task in group))
        return [task for group in ordered for task in group]

    def _results(
        self, tasks: Sequence[Task], jobs: int, scheduler: str | None
    ) -> Iterator[tuple[Task, Outcome]]:
        due: list[Task] = []
        blocked: list[tuple[Task, Difference]] = []
        for task in tasks:
            verdict = self._resume(task)
            if isinstance(verdict, Task):
                due.append(verdict)
            elif isinstance(verdict, Outcome):
                yield task, verdict
            else:
                blocked.append((task, verdict))
        has_other_recordings = not all(difference.is_same_recording for _, difference in blocked)
        for task, difference in blocked:
            error = difference.error(task.output, endangers_others=has_other_recordings)
            yield task, failure(task.input, error)
        if not self._options[DRY_RUN]:
            pairs = [(self._logs[task.output], task) for task in due]
            if warning := room_warning(pairs, self._output, self._options):
                self._warn(warning)
        release_inputs()
        self._interrupts.is_open = False  # from here on, workers have to be waited for
        piped = [task for task in due if self._is_piped(task)]
        yield from self._run_here(piped)
        yield from self._run_on_workers([t for t in due if not self._is_piped(t)], jobs, scheduler)

    def _resume(self, task: Task) -> resuming.Verdict:
        log = self._logs[task.output]
        try:
            # Taken now: a source that changes during its conversion must not pass for unchanged.
            state = self._states[task.output] = resuming.source_state(log, task)
            state |= self._packed_state(log.packed.container) if log.packed else {}
            return resuming.resume(log, task, state, self._manifest.state_of(task.output))
        except BagbridgeError as error:
            return failure(task.input, error)
        except OSError as error:
            return failure(task.input, InputError(f"{error.filename}: {error.strerror}."))

    def _is_piped(self, task: Task) -> bool:
        packed = self._logs[task.output].packed
        return packed is not None and not packed.container.is_plain

    def _run_here(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Convert what came through a pipe, which no other process can read again."""
        for task in tasks:
            if not self._interrupts.arrived:
                watcher = Watcher()
                outcome = task.perform(watcher)
                self._interrupts.arrived |= watcher.interrupts.arrived
                yield task, outcome

    def _run_on_workers(
        self, tasks: Sequence[Task], jobs: int, scheduler: str | None
    ) -> Iterator[tuple[Task, Outcome]]:
        if scheduler and tasks:
            from bagbridge.batch.cluster import run_on_cluster

            yield from run_on_cluster(tasks, scheduler, self._is_interrupted, self._warn)
        elif tasks:
            from bagbridge.batch.processes import run_on_processes

            yield from run_on_processes(tasks, jobs, self._is_interrupted, self._note)

    def _record(self, bag: Path, outcome: Outcome, *, is_local: bool) -> None:
        state = self._states[bag] if outcome.status in HAS_BAG else None
        if state and outcome.status != "unchanged":
            with suppress(OSError, InputError):
                state |= resuming.bag_state(bag)
                state |= resuming.content_state(self._logs[bag], state) if is_local else {}
        self._manifest.record(outcome, bag, state)

    def _is_interrupted(self) -> bool:
        return self._interrupts.arrived

    def _note(self, task: Task, news: float | str) -> None:
        if isinstance(news, str):
            self._warn(f"{task.input}: {news}")
        else:
            self._done_bytes[task.output] = news * task.size


def _is_result(entry: Entry, output: Path) -> bool:
    """Say whether a search for bags has found one that an earlier run made."""
    real = os.path.realpath
    return entry.format.is_bag and Path(real(entry.path)).is_relative_to(real(output))
