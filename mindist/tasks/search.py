"""The global search: waves of loose local searches until the best optimum is confirmed, then a polish."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Exhausted, Log
from mindist.estimators.least_squares import LOOSE, TIGHT, Local
from mindist.estimators.local import OUT_OF_BUDGET, minimise
from mindist.estimators.optima import End, Optimum, distinct
from mindist.estimators.sample import DistanceSample
from mindist.estimators.trust_region import Effort
from mindist.problem.errors import SolveError
from mindist.problem.types import Array, Record
from mindist.tasks.run import Run
from mindist.tasks.screening import Screening
from mindist.tasks.specification import Specification

CONFIRMED = 3
_FIRST, _WAVE, _MOST = 5, 4, 64
_POLISHED = 4


class _Descent(NamedTuple):
    x: Array
    effort: Effort
    budget: int | None
    rough: bool = False


@dataclass(eq=False)
class GlobalSearch:
    """After `find`, `optima` holds the distinct optima of the first step's objective, the best first."""

    run: Run
    estimator: Estimator
    spec: Specification
    ends: list[End] = field(default_factory=list)
    optima: list[Optimum] = field(default_factory=list)
    searches: list[Record] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.screening = Screening(self.run, self.estimator, self.spec.search.sampler, self.spec.seed)

    @property
    def left(self) -> float:
        """What remains of the budget."""
        return (self.spec.search.budget or math.inf) - self.run.evaluations.total()

    def find(self, working: Array) -> tuple[End, Array | None]:
        """The estimate, and the root of GMM's last weights. The model is known to work at `working`."""
        self._explore(working)
        if not self.ends:
            if self.left > 0:
                raise SolveError(f"Every search failed at its start: {next(iter(self.run.failures), 'no reason')}.")
            return End(working, math.nan, problem=OUT_OF_BUDGET), None
        self._polish()
        best = self.optima[0].best
        if not self.estimator.reweighs:
            return best, None
        others = [optimum.best for optimum in self.optima[1:_POLISHED]]
        (result,) = self.run.map("reweigh", _reweigh, self.estimator, [(best, others, self._share(1, 0.8))])
        return _end(result) if result["x"] else End(best.x, math.nan, problem=OUT_OF_BUDGET), result.get("weights")

    @property
    def rivals(self) -> list[Optimum]:
        """Other optima that fit about as well as the best."""
        best, sample, weights = self.optima[0].best.objective, self.estimator.sample, self.estimator.first_weights
        margin = 1.0 if weights is None else max(0.01 * best, self._tolerance())
        if isinstance(sample, DistanceSample) and weights is not None:
            # A misfit of a thousandth of the data moments themselves is as good as none.
            margin = max(margin, 1e-6 * float(np.sum(weights.apply(sample.target) ** 2)))
        return [optimum for optimum in self.optima[1:] if optimum.best.objective <= best + margin]

    def record(self) -> Record:
        space = self.estimator.space
        rivals = self.rivals if self.optima else []
        optima = [
            {
                "params": dict(zip(space.names, optimum.best.x.tolist(), strict=True)),
                "objective": optimum.best.objective,
                "found": optimum.found,
                "rival": optimum in rivals,
            }
            for optimum in self.optima
        ]
        confirmed = self._confirmations()
        return {
            "screened": len(self.screening.points),
            "starts": self.searches,
            "optima": optima,
            "confirmed": confirmed,
        }

    def _explore(self, working: Array) -> None:
        space, wanted = self.estimator.space, self.spec.starts
        total = 1 if not len(space) else wanted or _MOST
        if total == 1:
            self._search_from([(working, False)] * (self.left > 0))
            return
        from mindist.tasks.starts import Starts

        starts = Starts(space, working, total)
        while (done := len(self.searches)) < total and self.left > 0:
            size, pulled = self._next_wave(done, total)
            order = self._candidates(size - (done == 0), total)
            if done and not order:
                break
            starts.tell(self._search_from(starts.ask(self.screening.points, order, pulled)))
            if wanted is None and self._may_stop():
                break

    def _next_wave(self, done: int, total: int) -> tuple[int, int]:
        """The number of searches, and how many of them begin near the best optimum."""
        if self.spec.starts is not None:
            # Starts that are not pulled depend on no other, so they all go at once.
            size = min(math.isqrt(total), total - done) if done else total - total // 4
            return size, size * (done > 0)
        size = min(max(_WAVE, done // 3) if done else _FIRST, total - done)
        # A budget is better spent on a few searches that end than on many that are cut short.
        size = int(min(size, max(1, self.left / self._typical_cost())))
        return size, size // 2 * (done > _FIRST)

    def _candidates(self, count: int, total: int) -> list[int]:
        """Screen again, a few times, if most points fail or all have been used."""
        usual = min(max(32 * len(self.estimator.space), 4 * (self.spec.starts or 0)), max(1024, 2 * total))
        for _ in range(8):
            if self.screening.available < count:
                self.screening.screen(int(min(self.spec.search.screen or usual, self.left / 4)))
        return self.screening.take(count)

    def _typical_cost(self) -> int:
        return 40 * (len(self.estimator.space) + 1)

    def _may_stop(self) -> bool:
        if self.left < self._typical_cost() or not self.optima:
            return bool(self.optima)
        best, done = self.optima[0], len(self.searches)
        others = [optimum for optimum in self.optima[1:] if not optimum.best.problem]
        if done <= _FIRST:
            return best.found > CONFIRMED and not others and not self.screening.other_basins(best.best.x, self.left)
        # Equal objectives at different points may be twins, or else a plateau, so they take longer to convince.
        tied = self._confirmations() if done > _FIRST + _WAVE else 0
        # The more optima there are, the likelier a better one is still hidden.
        return max(best.found, tied) >= CONFIRMED + sum(not self._is_tied(each) for each in others) // 3

    def _is_tied(self, optimum: Optimum) -> bool:
        return optimum.best.objective <= self.optima[0].best.objective + self._tolerance()

    def _confirmations(self) -> int:
        """The independent searches that reached the best objective, wherever: twins and ridges count."""
        return sum(optimum.found for optimum in self.optima if self._is_tied(optimum))

    def _search_from(self, points: list[tuple[Array, bool]]) -> list[Record]:
        names, budget = self.estimator.space.names, self._share(len(points), 0.6)
        tasks = [_Descent(x, LOOSE, budget) for x, _ in points]
        results = self.run.map("search", _descend, self.estimator, tasks)
        for (x, pulled), result in zip(points, results, strict=True):
            if result["x"] is not None:
                self.ends.append(_end(result, pulled, len(self.searches)))
            self.searches.append(
                {
                    "start": dict(zip(names, x.tolist(), strict=True)),
                    "params": dict(zip(names, result["x"] or (), strict=False)),
                    "pulled": pulled,
                    **{key: result.get(key) for key in ("initial", "objective", "evaluations")},
                }
            )
        self.optima = distinct(self.estimator.space, self.ends)
        return results

    def _polish(self) -> None:
        """Finish the best optimum and its rivals, whose loose searches may have stopped short of it."""
        chosen = [self.optima[0], *self.rivals][: _POLISHED if self.left == math.inf else 1]
        tasks = [_Descent(each.best.x, TIGHT, self._share(len(chosen), 0.8), each.best.rough) for each in chosen]
        for optimum, result in zip(chosen, self.run.map("polish", _descend, self.estimator, tasks), strict=True):
            ends = optimum.ends
            if result["x"] is None:
                result = {**vars(ends[0]), "problem": OUT_OF_BUDGET}
            self.ends = [end for end in self.ends if end not in ends] + [
                _end(result, end.pulled, end.number) for end in ends
            ]
        self.optima = distinct(self.estimator.space, self.ends)
        # Rounding must not choose between exact ties: the earliest start does, and so the declared one if it can.
        least = self.optima[0].best.objective
        tie = least + 1e-12 * abs(least) + 1e-16 * self._typical_objective()
        first = min(
            (each for each in self.optima if each.best.objective <= tie),
            key=lambda each: min(e.number for e in each.ends),
        )
        self.optima.sort(key=lambda each: each is not first)

    def _share(self, tasks: int, part: float) -> int | None:
        """Each task's budget. It is fixed in advance, so that the order of finishing does not matter."""
        return None if self.left == math.inf else max(int(self.left * part / max(tasks, 1)), int(self.left >= tasks))

    def _tolerance(self) -> float:
        """The difference below which two loose searches have reached one objective."""
        if self.estimator.first_weights is None:
            return 1e-3
        return 1e-4 * self.optima[0].best.objective + 1e-12 * self._typical_objective()

    def _typical_objective(self) -> float:
        """At a good start, the lower quartile. It sets the scale where the best objective is zero."""
        initial = sorted(each["initial"] for each in self.searches if each["initial"] is not None)
        return abs(float(initial[(len(initial) - 1) // 4]))


def _end(result: Record, pulled: bool = False, number: int = 0) -> End:
    x = np.array(result["x"], dtype=float)
    return End(x, result["objective"], result["rough"], pulled, result["problem"], number)


def _record(found: Local | None) -> Record:
    if found is None:
        return {"x": None}
    point = found.point
    return {"x": point.x.tolist(), "objective": point.objective, "rough": bool(found.rough), "problem": found.problem}


def _descend(estimator: Estimator, task: _Descent, log: Log) -> Record:
    evaluate = estimator.evaluator(log, task.budget)
    found = minimise(evaluate, task.x, estimator.method, task.effort, estimator.objective.step, task.rough)
    return {**_record(found), "initial": log.objective[0] if found else None}


def _reweigh(estimator: Estimator, task: tuple[End, list[End], int | None], log: Log) -> Record:
    """GMM's later steps. New weights can change which optimum is best, so the others get a try too."""
    best, others, budget = task
    evaluate = estimator.evaluator(log, budget)
    try:
        found, weights = estimator.reweigh(evaluate, Local(evaluate.require(best.x), rough=best.rough), TIGHT)
    except Exhausted:
        return {"x": None}
    for other in others:
        rival = minimise(evaluate, other.x, estimator.method, LOOSE, estimator.objective.step, other.rough)
        if rival is None or rival.point.objective >= found.point.objective * (1 - 1e-4) - 1e-20:
            continue
        if estimator.weighting in ("iterated", "cue"):
            found, weights = estimator.reweigh(evaluate, rival, TIGHT)
        else:
            step = estimator.objective.step
            found = minimise(evaluate, rival.point.x, estimator.method, TIGHT, step, rival.rough) or found
    return {**_record(found), "weights": weights.root.tolist()}
