"""The objective as a solver sees it. Every evaluation is counted and logged, and a failure is survived."""

import math
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import attrgetter
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from mindist.estimators.asking import Asking, delegated
from mindist.estimators.journal import Summary
from mindist.estimators.moments import Names
from mindist.estimators.requests import Answer, Overflow, Request, Steps, Values
from mindist.estimators.search.parameter_map import ParameterMap
from mindist.estimators.units import Log
from mindist.estimators.weights import Weights
from mindist.problem.errors import SolveError
from mindist.problem.support.codec import decode, encode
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

    def __call__(self, x: Array, whole: bool) -> Answer: ...

    def terms(self, point: Point) -> Array:
        """What is differenced. The products of its Jacobian's columns stand in for the Hessian."""

    def count(self, point: Point) -> int:
        """The number of `terms`."""

    def condensed(self, point: Point, jacobian: Array) -> Array:
        """The terms' Jacobian, or a matrix of few rows whose columns have the same products."""

    def pull(self, point: Point) -> Array:
        """The objective's derivative in each row of that matrix."""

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
        self._restored: Point | None = None
        self._ahead: Callable[[], Iterable[Request]] | None = None
        self.best: Point | None = None
        self.remeasure(measure)
        self._name_columns(log)

    def remeasure(self, measure: Measure, whole: bool = False) -> None:
        """Change the objective, as new weights do. It may need `whole` evaluations."""
        self._measure, self._whole = measure, whole
        last = self._last and measure(self._last.x, self._last.values)
        self._last = last if last and math.isfinite(last.objective) else None

    def at(self, x: Array) -> Steps[Point | None]:
        """A whole point, from which a solver can go on."""
        if self._last is not None and x.tobytes() == self._last.x.tobytes():
            self.best, self._ahead = self.best or self._last, None
            return self._last
        (point,) = yield from self._ask(self.whole([x]))
        self._last = point or self._last
        return point

    def require(self, x: Array) -> Steps[Point]:
        if (point := (yield from self.at(x))) is None:
            raise SolveError(f"The model fails at {self.space.params(x)}: {self.log.failure[-1]}")
        return point

    def each(self, points: Sequence[Array]) -> Steps[list[Point | None]]:
        """One batch, of which only objectives and residuals are needed."""
        return self._ask(self.brief(points))

    def objectives(self, program: Asking[Array, float | None, T]) -> Steps[T]:
        """Run a program that asks for the objective."""
        return delegated(program, partial(self._told, self.brief, attrgetter("objective")))

    def terms(self, program: Asking[Array, Array | None, T], of: Callable[[Point], Array] | None = None) -> Steps[T]:
        """Run a program that asks for the terms, or for more `of` each point. It must be part of a `summary`."""
        return delegated(program, partial(self._told, self.for_terms, of or self.criterion.terms))

    def summary(self, kind: type[T], point: Point, work: Callable[[Point], Steps[T]]) -> Steps[T]:
        """What `work` makes of the terms at `point` and others, as a dataclass.

        Where the terms are observations' rows, which no run may store, the journal keeps this in their place.
        """
        if self.criterion.sum_of_squares:
            return (yield from work(point))
        journal, first = self.log.journal, len(self.log.x)
        key = f"{kind.__name__} {first} {zlib.crc32(point.x.tobytes())}"
        if known := journal.summaries.get(key):
            yield from self.each(known.points)
        else:
            result = yield from work(point if len(point.values.rows) else (yield from self._with_rows(point)))
            journal.notes.append(known := Summary(key, self.log.x[first:], encode(result)))
        return decode(kind, known.result)

    def expect(self, requests: Callable[[], Iterable[Request]]) -> None:
        """Name what is likely to be asked after the next batch. It is called only if some worker is idle."""
        self._ahead = requests

    def whole(self, points: Iterable[Array]) -> list[Request]:
        """The requests that `at` makes."""
        return [Request(self.criterion, x.copy(), True, False, self._keep) for x in points]

    def brief(self, points: Iterable[Array]) -> list[Request]:
        """Those that `each` makes."""
        return [Request(self.criterion, x.copy(), self._whole, False, self._keep) for x in points]

    def for_terms(self, points: Iterable[Array]) -> list[Request]:
        """Those that `terms` makes."""
        if self.criterion.sum_of_squares:
            return self.brief(points)
        return [Request(self.criterion, x.copy(), True, True, self._keep) for x in points]

    def level(self, point: Point) -> float:
        """The size of the terms, against which a change in them is large or small."""
        return max(self.criterion.magnitude(point), length(point.residuals))

    def _ask(self, requests: list[Request]) -> Steps[list[Point | None]]:
        wanted, points = requests[: self._limit - len(self.log.x)], []
        if wanted:
            if self._ahead is not None:
                wanted[0], self._ahead = Request(*wanted[0][:-1], self._ahead), None
            for request, answer in zip(wanted, (yield wanted), strict=True):
                points.append(point := self._logged(self.log, request.x, answer))
                if point and (self.best is None or point.objective < self.best.objective):
                    self.best = point
        if len(wanted) < len(requests):
            raise Exhausted
        return points

    def _told(
        self, requests: Callable[[list[Array]], list[Request]], of: Callable[[Point], V], points: list[Array]
    ) -> Steps[list[V | None]]:
        return [None if point is None else of(point) for point in (yield from self._ask(requests(points)))]

    def _with_rows(self, point: Point) -> Steps[Point]:
        """A point that came from the journal, evaluated again. It has been counted already."""
        if self._restored is None or self._restored.x is not point.x:
            (answer,) = yield self.for_terms([point.x])
            if isinstance(answer, str):
                raise SolveError(f"The model fails at {self.space.params(point.x)}, where it worked before: {answer}")
            self._restored = point._replace(values=answer)
        return self._restored

    def _logged(self, log: Log, x: Array, answer: Answer) -> Point | None:
        if not isinstance(answer, str):
            if math.isfinite((point := self._measure(x, answer)).objective):
                log.add(x, answer.record, point.objective, None)
                return point
            answer = Overflow("the objective is not finite")
        log.add(x, None, math.nan, answer)
        return None

    def _keep(self, log: Log, x: Array, answer: Answer) -> None:
        self._name_columns(log)
        self._logged(log, x, answer)

    def _name_columns(self, log: Log) -> None:
        if not log.parameters:
            log.parameters, log.moments = tuple(self.space.names), self.criterion.recorded


def length(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def column_norms(matrix: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(matrix.T, matrix.T)))
