"""One run: units of work that are done once, recorded, and found again after an interruption.

A task is a deterministic program over such units, so resuming is running it again: finished units
return their stored results, which also replays Optuna's asks and tells.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mindist.cluster.pool import Pool
from mindist.estimators.evaluator import Log
from mindist.problem.types import Record
from mindist.tasks.progress import Progress
from mindist.tracking.encoding import loads
from mindist.tracking.folder import Folder
from mindist.tracking.writer import Writer

Unit = Callable[[Any, Any, Log], Record]
"""`unit(job, task, log)` gives plain data. It must be a module's function, which workers import."""

_NUMBER = re.compile(r"-?\d*\.\d+(e[-+]?\d+)?|-?\d+e[-+]?\d+")


@dataclass(eq=False)
class Run:
    """With no writer nothing is stored, though `log` may collect the evaluations for a run around this one."""

    pool: Pool
    writer: Writer | None = None
    log: Log | None = None
    label: str = ""
    shown: bool = False
    written: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        self.evaluations: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()
        self._next: dict[str, int] = defaultdict(int)

    @property
    def folder(self) -> Folder | None:
        return self.writer.folder if self.writer else None

    def map(self, phase: str, unit: Unit, job: Any, tasks: Sequence[Any], ahead: int = 0) -> list[Record]:
        results: list[Record] = [{}] * len(tasks)
        self.each(phase, unit, job, tasks, results.__setitem__, ahead)
        return results

    def each(
        self,
        phase: str,
        unit: Unit,
        job: Any,
        tasks: Sequence[Any],
        take: Callable[[int, Record], None],
        ahead: int = 0,
    ) -> None:
        """Pass each task's position and result to `take`, in any order. Units are numbered on within a phase."""
        first, self._next[phase] = self._next[phase], self._next[phase] + len(tasks)
        waiting = []
        for position in range(len(tasks)):
            if (stored := self._stored(phase, first + position)) is None:
                waiting.append(position)
            else:
                take(position, stored)

        def done(index: int, reply: tuple[Record, Log]) -> None:
            self._keep(phase, first + waiting[index], *reply)
            take(waiting[index], reply[0])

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
        """Work on the pool that is not recorded piece by piece."""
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

    def once(self, phase: str, compute: Callable[[Log], Record]) -> Record:
        """A unit that the driver computes itself."""
        index, self._next[phase] = self._next[phase], self._next[phase] + 1
        if (result := self._stored(phase, index)) is None:
            result, log = _logged(lambda job, task, log: compute(log), True, None, None)
            self._keep(phase, index, result, log)
        return result

    def failure_record(self) -> Record:
        commonest = sorted(self.failures.items(), key=lambda entry: (-entry[1], entry[0]))
        return {"count": self.failures.total(), "reasons": dict(commonest[:10])}

    def _stored(self, phase: str, index: int) -> Record | None:
        text = self.writer.finished[phase].pop(index, None) if self.writer else None
        return None if text is None else self._counted(phase, loads(text))

    def _keep(self, phase: str, index: int, result: Record, log: Log) -> None:
        self._counted(phase, result)
        if self.writer:
            self.writer.add(phase, index, result, log)
        elif self.log is not None:
            self.log.extend(log)

    def _counted(self, phase: str, result: Record) -> Record:
        self.evaluations[phase] += result["evaluations"]
        if result["failures"]:
            self.failures.update(result["failures"])
        return result


def _logged(unit: Unit, keep: bool, job: Any, task: Any) -> tuple[Record, Log]:
    result = unit(job, task, log := Log())
    # Reasons that differ only in their numbers are one kind.
    failures = Counter(_NUMBER.sub("…", reason) for reason in log.failure if reason) if any(log.failure) else {}
    return {**result, "evaluations": len(log.x), "failures": dict(failures)}, log if keep else Log()
