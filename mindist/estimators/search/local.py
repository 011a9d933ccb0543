"""What every local solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from mindist.estimators.evaluator import Steps
from mindist.estimators.search.surface import Point, Surface
from mindist.estimators.units import Log
from mindist.problem.support.codec import Sparse
from mindist.problem.types import Array


@dataclass(frozen=True)
class Tolerance:
    """When a descent ends.

    Attributes:
        central: Whether differences are central, and every step gets a new Jacobian.
        gain: The share of the objective, promised by a full step, that is not worth taking.
        move: Likewise, the share of each parameter's size.
        jacobians: The most that are differenced.
    """

    central: bool
    gain: float
    move: float
    jacobians: int


LOOSE = Tolerance(central=False, gain=1e-5, move=1e-5, jacobians=30)
NORMAL = Tolerance(central=False, gain=1e-11, move=1e-8, jacobians=200)
TIGHT = Tolerance(central=True, gain=1e-18, move=1e-12, jacobians=1000)


class Stop(StrEnum):
    """Why a search ended short of an optimum. Runs store these words; only `CONVERGED` is false."""

    CONVERGED = ""
    BUDGET = "the budget of evaluations ran out"
    ITERATIONS = "the local search reached its limit of iterations"
    BLOCKED = "the model fails at the points that would fit better"
    OVERFLOW = "the objective's slopes overflow"
    ROUNDING = "the log likelihood is so large that rounding hides a standard error"
    WEIGHTS = "the weights did not settle in 200 rounds"
    FLAT = "the objective is flat: no parameter moves it"


class Local(NamedTuple):
    """Where a local search ended, and whether tiny differences see only noise there."""

    point: Point
    problem: Stop = Stop.CONVERGED
    rough: bool = False


Solver = Callable[[Surface, Point, Tolerance, bool], Steps[Local]]
"""`solver(surface, start, tolerance, rough)` descends within the bounds. `rough` is what is known already."""


@dataclass(frozen=True, eq=False)
class Searched:
    """A local search as a run stores it. It has no `x` if the model failed at its start.

    Attributes:
        initial: The objective at its start.
        weights: The root of the last weights, if they changed on the way.
    """

    x: Array | None
    objective: Sparse[float] = None
    rough: bool = False
    problem: Stop = Stop.CONVERGED
    initial: float | None = None
    weights: Sparse[Array] = None
    evaluations: int = 0

    @classmethod
    def of(cls, found: Local | None, log: Log) -> "Searched":
        if found is None:
            return cls(None, evaluations=len(log.x))
        point = found.point
        return cls(point.x, point.objective, bool(found.rough), found.problem, log.objective[0], None, len(log.x))
