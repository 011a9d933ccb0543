"""Whether searches from afar find a better optimum of a bootstrap's draw than the one next to the estimate."""

from dataclasses import dataclass
from typing import NamedTuple

from mindist.estimators.postestimation.estimate import Estimate
from mindist.estimators.postestimation.replications import Replicator
from mindist.estimators.requests import Steps
from mindist.estimators.search.local import LOOSE, End, Searched
from mindist.estimators.search.optima import Hill, hill_between
from mindist.estimators.search.solvers import explore
from mindist.estimators.units import Log, Runner
from mindist.problem.errors import MindistError
from mindist.problem.support.randomness import generator
from mindist.problem.types import Array

_DRAWS, _STARTS = 3, 4


@dataclass(frozen=True)
class Audit:
    """Of `draws` replications that were searched from afar, `better` had a better optimum there."""

    draws: int
    better: int
    evaluations: int


class _Start(NamedTuple):
    draw: int
    x: Array


def audit(runner: Runner, job: Replicator) -> Audit:
    if (fit := job.fit) is None:
        return Audit(0, 0, 0)
    draws, before = range(min(_DRAWS, job.plan.replications)), runner.spent
    starts = [_Start(draw, x) for draw in draws for x in (fit.x, *_far_points(fit, job.plan.seed, draw))]
    ends = [each.end for each in runner.map("audit", _search, job, starts, Searched)]
    lower = [
        (start.draw, (far, near))
        for start, far in zip(starts, ends, strict=True)
        if far and (near := ends[start.draw * (_STARTS + 1)])
        if far.objective < near.objective - 1e-2 * near.unit - 5 * near.resolution
    ]
    hills = runner.map("audit", _hill, job, lower, Hill)
    better = {draw for (draw, _), each in zip(lower, hills, strict=True) if each.hill}
    return Audit(len(draws), len(better), runner.spent - before)


def _far_points(fit: Estimate, seed: int, draw: int) -> list[Array]:
    search, space, rng = fit.estimation.search, fit.criterion.space, generator(seed, "audit", draw)
    known = [each.params for each in search.optima[1:3]] + [each.start for each in search.starts[1:]]
    return [
        *(space.vector(fit.params | each) for each in known),
        *(space.from_unit(rng.random(len(space))) for _ in range(_STARTS)),
    ][:_STARTS]


def _search(job: Replicator, start: _Start, log: Log) -> Steps[Searched]:
    assert job.fit is not None
    try:
        surface = job.problem(job.fit, job.sample(start.draw), start.draw).surface(log)
    except MindistError:
        return Searched()
    return Searched((yield from explore(surface, start.x, LOOSE, None)))


def _hill(job: Replicator, task: tuple[int, tuple[End, End]], log: Log) -> Steps[Hill]:
    assert job.fit is not None
    return hill_between(job.problem(job.fit, job.sample(task[0]), task[0]), task[1], log)
