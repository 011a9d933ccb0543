"""Sorting the ends of local searches into distinct optima."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Protocol

import numpy as np
from scipy.spatial import distance

from mindist.estimators.evaluator import Steps
from mindist.estimators.search.local import Local, Stop
from mindist.estimators.search.parameter_map import ParameterMap
from mindist.estimators.search.surface import Minimand, Surface
from mindist.estimators.units import Log
from mindist.problem.types import Array

_ROWS = 128
"""Points whose distances to all others are held at once."""


@dataclass(frozen=True, eq=False)
class End:
    """Where one local search stopped. A `pulled` one began near the best so far, so it confirms nothing."""

    x: Array
    objective: float
    rough: bool = False
    pulled: bool = False
    problem: Stop = Stop.CONVERGED
    number: int = 0


@dataclass(eq=False)
class Optimum:
    """The searches that reached one point, the best first."""

    ends: list[End] = field(default_factory=list)

    @property
    def best(self) -> End:
        return self.ends[0]

    @property
    def found(self) -> int:
        return sum(not end.pulled for end in self.ends)


class Searchable(Minimand, Protocol):
    """What the global search needs of a criterion."""

    @property
    def reweighs(self) -> bool: ...

    @property
    def negligible_misfit(self) -> float: ...

    def surface(self, log: Log, budget: int | None = None) -> Surface: ...

    def later_steps(self, surface: Surface, best: End, others: Sequence[End]) -> Steps[Local]: ...


def same_place(space: ParameterMap, one: End, other: End) -> bool:
    apart, extent = np.abs(one.x - other.x), space.extent(one.x)
    near = np.maximum(0.02 * np.maximum(np.abs(one.x), np.abs(other.x)), 1e-4 * extent)
    return bool((apart <= (np.maximum(near, 0.05 * extent) if one.rough or other.rough else near)).all())


def distinct(space: ParameterMap, ends: Sequence[End]) -> list[Optimum]:
    """Optima told apart by their parameters, the best first."""
    optima: list[Optimum] = []
    for end in sorted(ends, key=lambda end: end.objective):
        home = next((optimum for optimum in optima if same_place(space, optimum.best, end)), None)
        if home is None:
            optima.append(home := Optimum())
        home.ends.append(end)
    return optima


def basin_minima(points: Array, objectives: Array) -> list[int]:
    """Screened points lower than all their nearest neighbours, which likely lie in basins of their own (Törn and
    Viitanen 1992). They come lowest first, from the lower half."""
    neighbours, found = min(2 * points.shape[1], len(points) - 1), []
    lower = _ranked(objectives)[: (len(points) + 1) // 2]
    for first in range(0, len(lower), _ROWS):
        rows = np.array(lower[first : first + _ROWS])
        distances = distance.cdist(points[rows], points, "sqeuclidean")
        nearest = np.argpartition(distances, neighbours, axis=1)[:, : neighbours + 1]
        found += rows[objectives[rows] <= objectives[nearest].min(axis=1)].tolist()
    return found


def promising_order(apart: list[int], objectives: Array) -> list[int]:
    """Screened points in the order in which to search from them: two of those `apart`, then the lowest of the
    rest, in turn."""
    turns = dict(zip(apart, count(0.0, 0.5)))
    turns |= dict(zip([index for index in _ranked(objectives) if index not in turns], count(0.75)))
    return sorted(turns, key=turns.__getitem__)


def _ranked(objectives: Array) -> list[int]:
    order = np.argsort(objectives, kind="stable")
    return list(order[np.isfinite(objectives[order])].tolist())
