import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import mindist as md
from benchmarks import problems
from tests import toys
from tests.toys import fit


def solved(case, **settings):
    return case.solved(fit(case.model, moments=case.moments, weighting="identity", starts=case.starts, **settings))


def test_nist_problems_to_six_digits(public_data):
    assert sum(map(solved, problems.nist_local())) >= 53


@pytest.mark.parametrize("cases", [problems.rough, problems.noisy, problems.many_basins])
def test_hard_surfaces(cases):
    assert all(map(solved, itertools.islice(cases(), 0, None, 4)))


@pytest.mark.parametrize("sampler", ["sobol", "tpe", "cmaes"])
@pytest.mark.parametrize("method", ["least-squares", "quasi-newton", "nelder-mead"])
def test_every_sampler_and_method_escapes_a_false_optimum(sampler, method):
    case = next(each for each in problems.more_wild() if each.name == "Freudenstein-Roth")
    result = fit(
        case.model, moments=case.moments, weighting="identity", search=md.Search(sampler=sampler, method=method)
    )
    assert result.params.tolist() == pytest.approx([5, 4], rel=1e-6)


@given(st.integers(0, 10_000), st.integers(1, 5))
def test_bounded_linear_problems_against_an_exact_solver(seed, size):
    rng = np.random.default_rng(seed)
    slopes, target = rng.normal(size=(8, size)) * 10.0 ** rng.integers(-2, 3, size), rng.normal(size=8)
    lower, upper = -rng.random(size), rng.random(size)
    model = problems.least_squares(lambda b: slopes @ b, (lower + upper) / 2, lower, upper)
    result = fit(model, moments=target, weighting="identity", starts=1)
    assert result.converged
    assert result.params.tolist() == pytest.approx(
        lsq_linear(slopes, target, (lower, upper), "bvls").x, rel=1e-6, abs=1e-8
    )


@pytest.mark.parametrize("start", [1, -1])
def test_two_equally_good_optima_are_both_reported_and_the_start_breaks_the_tie(start):
    result = fit(toys.mean_model(start, -3, 3, lambda p: [p["t"] ** 2]), moments=[4.0])
    assert result.optima["t"].tolist() == pytest.approx([2 * start, -2 * start])
    assert (result.optima["found"] >= 1).all()
    assert "Another optimum fits equally well" in result.summary()


@pytest.mark.parametrize("starts", [1, 2, 7, 40])
def test_starts_is_exact_and_begins_at_the_declared_start(starts):
    calls = []
    model = toys.mean_model(0.25, function=lambda p: calls.append(1) or [np.sinh(p["t"])])
    result = fit(model, moments=[3.0], starts=starts)
    searches = result.to_dict()["search"]["starts"]
    assert len(searches) == starts
    assert searches[0]["start"] == {"t": 0.25}
    assert result.evaluations == len(calls)


def test_a_generous_budget_still_converges():
    result = fit(toys.gmm(), toys.normal_sample(), search=md.Search(budget=200))
    assert result.converged
    assert result.evaluations <= 200
    assert result.std_errors.notna().all()


def test_a_small_feasible_region_is_found():
    def narrow(p):
        if abs(p["t"] - 7) > 0.2:
            raise md.SolveError("no equilibrium")
        return [p["t"]]

    assert fit(toys.mean_model(function=narrow), moments=[7.1]).params["t"] == pytest.approx(7.1)
