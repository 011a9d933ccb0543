"""One run: units of work that are done once, recorded, and found again after an interruption.

A task is a deterministic program over such units, so resuming is running it again: finished units
return their stored results, which also replays Optuna's asks and tells.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from mindist.cluster.pool import Pool
from mindist.estimators.evaluator import evaluate
from mindist.estimators.postestimation.estimate import Failures
from mindist.estimators.units import Log, Unit
from mindist.report.export import readable_files
from mindist.tasks.execution.progress import Progress
from mindist.tracking.folder import Folder
from mindist.tracking.formats import StoredUnit
from mindist.tracking.records import Record
from mindist.tracking.writer import Writer

J = TypeVar("J")
K = TypeVar("K")
T = TypeVar("T")
R = TypeVar("R", bound=Record)


@dataclass(eq=False)
class Run:
    """A `Runner`. With no writer nothing is stored, though `log` may collect evaluations for an outer run."""

    pool: Pool
    writer: Writer | None = None
    log: Log | None = None
    label: str = ""
    shown: bool = False
    written: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        self.evaluations: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()
        self._overflows = 0
        self.numbered: dict[str, int] = defaultdict(int)

    @property
    def folder(self) -> Folder | None:
        return self.writer.folder if self.writer else None

    @property
    def spent(self) -> int:
        return self.evaluations.total()

    @property
    def first_failure(self) -> str | None:
        return next(iter(self.failures), None)

    def map(
        self, phase: str, unit: Unit[J, K, T], job: J, tasks: Sequence[K], kind: type[T], ahead: int = 0
    ) -> list[T]:
        results: list[Any] = [None] * len(tasks)
        self.each(phase, unit, job, tasks, kind, results.__setitem__, ahead)
        return results

    def each(
        self,
        phase: str,
        unit: Unit[J, K, T],
        job: J,
        tasks: Sequence[K],
        kind: type[T],
        take: Callable[[int, T], None],
        ahead: int = 0,
    ) -> None:
        """Pass each task's position and result to `take`, in any order. Units are numbered on within a phase."""
        first, self.numbered[phase] = self.numbered[phase], self.numbered[phase] + len(tasks)
        waiting = []
        for position in range(len(tasks)):
            if (stored := self._stored(phase, first + position)) is None:
                waiting.append(position)
            else:
                take(position, stored.result(kind))

        def done(index: int, reply: tuple[StoredUnit, Log]) -> None:
            self._keep(phase, first + waiting[index], *reply)
            take(waiting[index], reply[0].result(kind))

        logged = partial(_logged, unit, self.writer is not None or self.log is not None)
        self.spread(phase, logged, job, [tasks[position] for position in waiting], done, ahead, len(tasks))

    def spread(
        self,
        phase: str,
        function: Callable[[Any, Any], Any],
        job: Any,
        tasks: Sequence[Any],
        take: Callable[[int, Any], None],
        ahead: int = 0,
        total: int | None = None,
    ) -> None:
        total = total or len(tasks)
        progress = Progress(f"{self.label} {phase}".strip(), total, total - len(tasks), self.shown)

        def done(index: int, result: Any) -> None:
            take(index, result)
            progress.done += 1

        def tick() -> None:
            progress.show()
            if self.writer and self.writer.flush_if_due():
                self.written()

        try:
            self.pool.map(job, function, tasks, done, tick, ahead)
        finally:
            progress.close()

    def once(self, phase: str, compute: Callable[[Log], T], kind: type[T]) -> T:
        index, self.numbered[phase] = self.numbered[phase], self.numbered[phase] + 1
        if (unit := self._stored(phase, index)) is None:
            unit = StoredUnit.of(compute(log := Log()), log)
            self._keep(phase, index, unit, log)
        return unit.result(kind)

    def failure_record(self) -> Failures:
        commonest = sorted(self.failures.items(), key=lambda entry: (-entry[1], entry[0]))
        return Failures(self.failures.total(), dict(commonest[:10]), self._overflows)

    def finish(self, record: R) -> R:
        """The record under this run's id, stored if the run is."""
        record = replace(record, run=self.folder.id if self.folder else None)
        if self.writer:
            self.writer.finish(record, readable_files(record))
        return record

    def _stored(self, phase: str, index: int) -> StoredUnit | None:
        if unit := self.writer.found(phase, index) if self.writer else None:
            self._count(phase, unit)
        return unit

    def _keep(self, phase: str, index: int, unit: StoredUnit, log: Log) -> None:
        self._count(phase, unit)
        if self.writer:
            self.writer.add(phase, index, unit, log)
        elif self.log is not None:
            self.log.extend(log)

    def _count(self, phase: str, unit: StoredUnit) -> None:
        evaluations, failures, overflows = unit.cost
        self._overflows += overflows
        self.evaluations[phase] += evaluations
        if failures:
            self.failures.update(failures)


def _logged(unit: Unit[J, K, T], keep: bool, job: J, task: K) -> tuple[StoredUnit, Log]:
    result = unit(job, task, log := Log())
    return StoredUnit.of(evaluate(result) if isinstance(result, Generator) else result, log), log if keep else Log()
