"""The objective as a solver sees it. Every evaluation is counted and logged, and a failure is survived."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from mindist.estimators.asking import Asking
from mindist.estimators.evaluator import Overflow, Request, Steps, Values
from mindist.estimators.moments import Names
from mindist.estimators.search.parameter_map import ParameterMap
from mindist.estimators.units import Log
from mindist.estimators.weights import Weights
from mindist.problem.errors import SolveError
from mindist.problem.types import Array

T = TypeVar("T")
V = TypeVar("V")


class Exhausted(Exception):
    """The budget of evaluations is spent."""


class Point(NamedTuple):
    """A successful evaluation. `residuals` are the terms of the objective that are squared, under `weights`."""

    x: Array
    objective: float
    residuals: Array
    values: Values
    weights: Weights | None


Measure = Callable[[Array, Values], Point]
"""From a model's values to the objective."""


class Minimand(Protocol):
    """What a local solver needs of a criterion."""

    @property
    def space(self) -> ParameterMap: ...

    @property
    def step(self) -> float | None: ...

    @property
    def method(self) -> str: ...

    @property
    def sum_of_squares(self) -> bool: ...

    @property
    def recorded(self) -> Names: ...

    def __call__(self, x: Array) -> Values | str: ...

    def terms(self, point: Point) -> Array:
        """What is differenced. The products of its Jacobian's columns stand in for the Hessian."""

    def pull(self, point: Point) -> Array:
        """The objective's derivative in each of the `terms`."""

    def magnitude(self, point: Point) -> float:
        """The length that the terms have by nature, however good the fit; zero if that is unknown."""

    def sampling_unit(self, point: Point) -> float:
        """The squared change in the terms that one standard error makes; zero if that is unknown."""


class Surface:
    """Methods that need the model are programs: call them with `yield from`. A point is `None` where it fails."""

    def __init__(self, criterion: Minimand, measure: Measure, log: Log, budget: int | None = None) -> None:
        self.criterion, self.space, self.log = criterion, criterion.space, log
        self._limit = sys.maxsize if budget is None else len(log.x) + budget
        self._last: Point | None = None
        self.best: Point | None = None
        self.remeasure(measure)
        if not log.parameters:
            log.parameters, log.moments = tuple(self.space.names), criterion.recorded

    def remeasure(self, measure: Measure) -> None:
        """Change the objective, as new weights do."""
        self._whole, self._brief = partial(_point, measure, True), partial(_point, measure, False)
        last = self._last and self._whole(self._last.x, self._last.values)
        self._last = None if isinstance(last, str) else last

    def at(self, x: Array) -> Steps[Point | None]:
        return (yield from self.each([x]))[0]

    def require(self, x: Array) -> Steps[Point]:
        if (point := (yield from self.at(x))) is None:
            raise SolveError(f"The model fails at {self.space.params(x)}: {self.log.failure[-1]}")
        return point

    def each(self, points: Sequence[Array], rows: bool = False) -> Steps[list[Point | None]]:
        """One batch. Without `rows`, only its last point keeps the values of single observations."""
        found: list[Point | None] = []
        if points and self._last is not None and points[0].tobytes() == self._last.x.tobytes():
            self.best = self.best or self._last
            found.append(self._last)
        if wanted := points[len(found) : len(found) + self._limit - len(self.log.x)]:
            requests = [Request(self.criterion, x.copy(), self._whole if rows else self._brief) for x in wanted[:-1]]
            requests.append(Request(self.criterion, wanted[-1].copy(), self._whole))
            found += map(self._logged, requests, (yield requests))
            self._last = found[-1] or self._last
        if len(found) < len(points):
            raise Exhausted
        return found

    def answering(self, program: Asking[Array, V | None, T], of: Callable[[Point], V], rows: bool = False) -> Steps[T]:
        """Run a program that asks for a function `of` the point, as a derivative does."""
        answers: Any = None
        while True:
            try:
                points = program.send(answers)
            except StopIteration as end:
                return cast(T, end.value)
            answers = [None if point is None else of(point) for point in (yield from self.each(points, rows))]

    def asking_terms(self, program: Asking[Array, Array | None, T]) -> Steps[T]:
        return self.answering(program, self.criterion.terms, rows=not self.criterion.sum_of_squares)

    def level(self, point: Point) -> float:
        """The size of the terms, against which a change in them is large or small."""
        return max(self.criterion.magnitude(point), length(self.criterion.terms(point)))

    def _logged(self, request: Request, answer: Point | str) -> Point | None:
        if isinstance(answer, str):
            self.log.add(request.x, None, math.nan, answer)
            return None
        self.log.add(answer.x, answer.values.record, answer.objective, None)
        if self.best is None or answer.objective < self.best.objective:
            self.best = answer
        return answer


def length(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def _point(measure: Measure, rows: bool, x: Array, values: Values) -> Point | str:
    point = measure(x, values)
    if not math.isfinite(point.objective):
        return Overflow("the objective is not finite")
    if rows or not len(values.rows):
        return point
    return point._replace(values=Values(values.gap, values.record, penalty=values.penalty))
