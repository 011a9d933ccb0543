"""Solvers and derivatives only ask for points, so anything may answer them."""

import numpy as np
import pytest
from scipy import optimize

import mindist as md
from mindist.estimators.asking import drive, together
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.differences import differences
from mindist.estimators.search.local import NORMAL
from mindist.estimators.search.solvers import SOLVERS, minimise
from mindist.estimators.space.parameter_map import ParameterMap
from mindist.estimators.units import Log
from mindist.problem.specification import Specification
from mindist.tasks.inputs.specification import changed
from mindist.tasks.phases.fitting import open_inputs
from tests import toys


def counting_down(count):
    total = 0
    for number in range(count, 0, -1):
        total += sum((yield [number] * count))
    return total


def test_programs_run_together_share_their_batches():
    batches = []
    program = together([counting_down(count) for count in (2, 0, 3)])
    assert drive(program, lambda asked: batches.append(asked) or [10 * each for each in asked]) == [60, 0, 180]
    assert batches == [[2, 2, 3, 3, 3], [1, 1, 2, 2, 2], [1, 1, 1]]


def test_a_jacobian_is_one_batch():
    space = ParameterMap({name: md.Parameter(1) for name in "abc"})
    batches = []
    program = differences(space, space.start, np.exp(space.start), dict.fromkeys(range(3), 1e-5), central=True)
    found = drive(program, lambda points: batches.append(len(points)) or list(map(np.exp, points)))
    assert batches == [6]
    assert np.array([first for first, _ in found]) == pytest.approx(np.e * np.eye(3))


@pytest.mark.parametrize("method", SOLVERS)
def test_a_solver_calls_no_model(method):
    """Replaying the answers leads it to the same end."""
    calls, told = [], []
    model = toys.mean_model(function=lambda p: calls.append(1) or [np.sinh(p["t"])])
    spec = changed(Specification(), moments=[3.0], search=md.Search(method=method))
    criterion, _ = open_inputs(model, None, spec).criterion()

    def answer(requests):
        told.append([each.model(each.x, each.whole) for each in requests])
        return told[-1]

    def solved(answer):
        with np.errstate(all="ignore"):
            surface = criterion.surface(Log())
            return drive(minimise(surface, criterion.space.start, NORMAL, Derivatives(surface, None)), answer).point.x

    first, spent = solved(answer), len(calls)
    assert first == pytest.approx([np.arcsinh(3)], rel=1e-5)
    assert solved(lambda requests: told.pop(0)).tolist() == first.tolist()
    assert len(calls) == spent


@pytest.mark.parametrize("size", [2, 4])
def test_the_simplex_takes_scipys_steps(size):
    ours, theirs = [], []

    def residuals(x, seen):
        seen.append(list(x))
        return np.r_[10 * (x[1:] - x[:-1] ** 2), 0.3 - x]

    parameters = {f"x{index}": md.Parameter(0.001, -0.5, 0.5) for index in range(size)}
    model = md.MinimumDistance(parameters, lambda p: residuals(np.array(list(p.values())), ours))
    search = md.Search(method="nelder-mead")
    toys.fit(model, moments=np.zeros(2 * size - 1), weighting="identity", starts=1, search=search)
    options = {"initial_simplex": 0.001 + np.vstack([np.zeros(size), -5e-4 * np.eye(size)]), "adaptive": size > 2}
    optimize.minimize(
        lambda x: np.sum(residuals(x, theirs) ** 2),
        np.full(size, 0.001),
        method="Nelder-Mead",
        bounds=[(-0.5, 0.5)] * size,
        options={**options, "xatol": 0, "maxfev": 50},
    )
    first = next(index for index, x in enumerate(ours) if x == pytest.approx(theirs[1], abs=1e-12)) - 1
    assert np.array(ours[first : first + 50]) == pytest.approx(np.array(theirs), abs=1e-12)
