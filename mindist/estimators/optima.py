"""Sorting the ends of local searches into distinct optima."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mindist.estimators.space import Space
from mindist.problem.types import Array


@dataclass(frozen=True, eq=False)
class End:
    """Where one local search stopped. A `pulled` one began near the best so far, so it confirms nothing."""

    x: Array
    objective: float
    rough: bool = False
    pulled: bool = False
    problem: str = ""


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


def same_place(space: Space, one: End, other: End) -> bool:
    distance, extent = np.abs(one.x - other.x), space.extent(one.x)
    near = np.maximum(0.02 * np.maximum(np.abs(one.x), np.abs(other.x)), 1e-4 * extent)
    return bool((distance <= (np.maximum(near, 0.05 * extent) if one.rough or other.rough else near)).all())


def distinct(space: Space, ends: Sequence[End]) -> list[Optimum]:
    """Optima told apart by their parameters, the best first."""
    optima: list[Optimum] = []
    for end in sorted(ends, key=lambda end: end.objective):
        home = next((optimum for optimum in optima if same_place(space, optimum.best, end)), None)
        if home is None:
            optima.append(home := Optimum())
        home.ends.append(end)
    return optima


def confirmations(optima: Sequence[Optimum], tolerance: float) -> int:
    """The independent searches that reached the best objective, wherever: twins and ridges count."""
    return sum(optimum.found for optimum in optima if optimum.best.objective <= optima[0].best.objective + tolerance)


def promising_order(points: Array, objectives: Array) -> list[int]:
    """Screened points of the unit cube, in the order in which to search from them.

    Those lower than all their nearest neighbours likely lie in basins of their own (Törn and Viitanen
    1992). They alternate with the lowest of the rest.
    """
    ranked = [int(index) for index in np.argsort(objectives, kind="stable") if np.isfinite(objectives[index])]
    neighbours = min(2 * points.shape[1], len(points) - 1)
    heights = np.where(np.isfinite(objectives), objectives, np.inf)

    def is_pit(index: int) -> bool:
        nearest = np.argsort(((points - points[index]) ** 2).sum(axis=1), kind="stable")[: neighbours + 1]
        return bool(heights[index] <= heights[nearest].min())

    pits = {index: None for index in ranked if is_pit(index)}
    rest = [index for index in ranked if index not in pits]
    turns = {index: 2 * turn for turn, index in enumerate(pits)} | {
        index: 2 * turn + 1 for turn, index in enumerate(rest)
    }
    return sorted(ranked, key=turns.__getitem__)
