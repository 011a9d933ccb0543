"""Evaluating the objective: every attempt is counted and logged, and a failure is survived."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mindist.estimators.moments import Names
from mindist.estimators.sample import Sample, Values
from mindist.problem.calling import location
from mindist.problem.errors import MindistError, ModelError, SolveError
from mindist.problem.types import Array

Weigh = Callable[[Values], Array]
Compute = Callable[[Array], Values | str]


class Exhausted(Exception):
    """The budget of evaluations is spent."""


class Point(NamedTuple):
    """A successful evaluation. A likelihood's `residuals` are its penalty alone."""

    x: Array
    objective: float
    residuals: Array
    values: Values


@dataclass
class Log:
    """Every evaluation of one unit of work. A failure has no moments, and a reason."""

    parameters: Names = ()
    moments: Names = ()
    x: list[Array] = field(default_factory=list)
    record: list[Array | None] = field(default_factory=list)
    objective: list[float] = field(default_factory=list)
    failure: list[str | None] = field(default_factory=list)

    def add(self, x: Array, record: Array | None, objective: float, failure: str | None) -> None:
        self.x.append(x)
        self.record.append(record)
        self.objective.append(objective)
        self.failure.append(failure)

    def extend(self, other: "Log") -> None:
        if not self.parameters and not self.moments:
            self.parameters, self.moments = other.parameters, other.moments
        if (other.parameters, other.moments) == (self.parameters, self.moments):
            self.x += other.x
            self.record += other.record
            self.objective += other.objective
            self.failure += other.failure


@dataclass(frozen=True)
class Attempt:
    """A sample's values, or the reason that there are none."""

    sample: Sample

    def __call__(self, x: Array) -> Values | str:
        try:
            return self.sample(x)
        except MindistError as error:
            return reason_for(error, quote=not (self.sample.sees_data and self.sample.context.tables))


def reason_for(error: MindistError, quote: bool) -> str:
    """A failure as a run records it. An exception's text may hold data, so it is kept only with `quote`."""
    if not isinstance(error, ModelError):
        return str(error)[:300]
    cause = error.__cause__ or error
    where = f"{type(cause).__name__} at {location(cause)}"
    return f"{where}: {cause}"[:300] if quote else where


class Evaluator:
    """The objective on one sample. `weigh` makes residuals of the gap; a likelihood has none."""

    def __init__(
        self, sample: Sample, weigh: Weigh | None, log: Log, compute: Compute, budget: int | None = None
    ) -> None:
        self.sample, self.space, self.log = sample, sample.space, log
        self._weigh, self._compute = weigh, compute
        self._limit = math.inf if budget is None else len(log.x) + budget
        self._last: Point | None = None
        self.best: Point | None = None
        if not log.parameters:
            log.parameters, log.moments = tuple(self.space.names), sample.recorded

    @property
    def least_squares(self) -> bool:
        return self._weigh is not None

    @np.errstate(all="ignore")
    def reweigh(self, weigh: Weigh) -> None:
        self._weigh = weigh
        self._last = self._last and self._point(self._last.x, self._last.values)

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Point | None:
        if self._last is not None and x.tobytes() == self._last.x.tobytes():
            self.best = self.best or self._last
            return self._last
        if len(self.log.x) >= self._limit:
            raise Exhausted
        x = x.copy()
        values = self._compute(x)
        point = None if isinstance(values, str) else self._point(x, values)
        if point is None:
            self.log.add(x, None, math.nan, values if isinstance(values, str) else "the objective is not finite")
        else:
            self.log.add(x, point.values.record, point.objective, None)
        self._last = point or self._last
        if point and (self.best is None or point.objective < self.best.objective):
            self.best = point
        return point

    def require(self, x: Array) -> Point:
        if (point := self(x)) is None:
            raise SolveError(f"The model fails at {self.space.params(x)}: {self.log.failure[-1]}")
        return point

    def _point(self, x: Array, values: Values) -> Point | None:
        if self._weigh is None:
            residuals, base = values.penalty, -float(values.gap[0])
        else:
            residuals, base = self._weigh(values), 0.0
            if len(values.penalty):
                residuals = np.concatenate([residuals, values.penalty])
        objective = base + float(residuals.dot(residuals))
        return Point(x, objective, residuals, values) if math.isfinite(objective) else None
