"""The same answers in any units, against analytic twins."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mindist as md
from benchmarks import regressions
from tests.toys import fit

RNG = np.random.default_rng(0)
YEAR = RNG.integers(2000, 2020, 1000).astype(float)
WORKS = pd.DataFrame({"year": YEAR, "y": 1.0 * (RNG.random(1000) < expit(0.1 * (YEAR - 2010)))})


def trend(degree):
    def loglikelihood(p, data):
        index = np.polynomial.polynomial.polyval(data["year"].to_numpy(), list(p.values()))
        return data["y"].to_numpy() * index - np.logaddexp(0, index)

    return md.Likelihood({f"b{power}": md.Parameter(0) for power in range(degree + 1)}, loglikelihood)


def chance_in(year):
    return lambda p: expit(np.polynomial.polynomial.polyval(year, [p[name] for name in sorted(p)]))


@pytest.mark.parametrize("seed", range(3 * len(regressions.KINDS)))
def test_regressions_in_awkward_units(seed):
    assert regressions.faults(regressions.drawn(seed)) == []


@pytest.mark.parametrize("seed", range(100, 100 + len(regressions.KINDS)))
def test_one_start_is_enough_for_them(seed):
    case = regressions.drawn(seed)
    assert regressions.faults(case._replace(arguments={**case.arguments, "starts": 1})) == []


@pytest.mark.slow
def test_a_thousand_of_them():
    assert {seed: found for seed in range(1000) if (found := regressions.faults(regressions.drawn(seed)))} == {}


@pytest.mark.parametrize("degree", [1, 2])
def test_a_trend_in_calendar_years_is_one_in_centred_years(degree):
    raw, centred = (fit(trend(degree), WORKS.assign(year=YEAR - shift)) for shift in (0, 2010))
    assert raw.warnings == ()
    assert raw.objective == pytest.approx(centred.objective, abs=1e-6)
    assert raw.std_errors.iloc[-1] == pytest.approx(centred.std_errors.iloc[-1], rel=1e-3)
    pd.testing.assert_frame_equal(raw.transform(chance_in(2015)), centred.transform(chance_in(5)), rtol=1e-3)
    nothing = dict.fromkeys(raw.params.index, 0)
    assert raw.wald_test(nothing).stat == pytest.approx(centred.wald_test(nothing).stat, rel=1e-2)


def test_so_are_its_bootstrap_and_its_counterfactual():
    def run(shift):
        model = md.Model(trend(1), experiments={"later": lambda p: {"chance": chance_in(2025 - shift)(p)}})
        result = fit(model, WORKS.assign(year=YEAR - shift), starts=1, bootstrap=12)
        return next(iter(md.counterfactual(result, "later").tables.values()))

    pd.testing.assert_frame_equal(run(0), run(2010), rtol=1e-3)


@pytest.mark.parametrize("starts", [1, None])
@pytest.mark.parametrize(("centre", "width"), [(2000, 1e-3), (1e9, 1), (0, 1e-12), (0, 1e9)])
def test_a_narrow_optimum_anywhere(centre, width, starts):
    ages = np.linspace(-3, 3, 7)

    def shares(p):
        return expit((p["t"] - centre) / width - ages)

    model = md.MinimumDistance({"t": md.Parameter(centre)}, shares)
    target = shares({"t": centre + width})
    result = fit(model, moments=target, moments_cov=np.full(7, 1e-4), starts=starts, bootstrap=40)
    assert result.warnings == ()
    assert (result.params["t"] - centre) / width == pytest.approx(1, abs=1e-4)
    assert result.std_errors["t"] / width == pytest.approx(1e-2 / np.linalg.norm(target * (1 - target)), rel=1e-3)
    assert result.bootstrap.std_errors["t"] == pytest.approx(result.std_errors["t"], rel=0.3)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (0, 1)])
def test_a_rate_that_matters_only_once_its_level_has_left_zero(bounds):
    dollars = np.linspace(0, 3e9, 12)
    parameters = {"level": md.Parameter(0), "rate": md.Parameter(0, *bounds)}
    model = md.MinimumDistance(parameters, lambda p: p["level"] * np.exp(-p["rate"] * dollars))
    result = fit(model, moments=5e4 * np.exp(-1e-9 * dollars), moments_cov=np.ones(12))
    assert result.params.tolist() == pytest.approx([5e4, 1e-9], rel=1e-6)
    assert (result.warnings, len(result.optima)) == ((), 1)


def test_a_dummy_for_one_cluster_leaves_a_regression_identified():
    state = np.arange(250) // 10
    x = np.c_[np.ones(250), RNG.normal(size=250), state == 0]
    y = x[:, 1] + RNG.normal(size=250)
    model = md.GMM(
        {name: md.Parameter(0) for name in "abc"},
        residuals=lambda p, data: y - x @ list(p.values()),
        instruments=lambda data: x,
    )
    result = fit(model, pd.DataFrame({"state": state}), cluster_by="state")
    shares = np.linalg.pinv(x)[1] * (y - x @ np.linalg.pinv(x) @ y)
    assert result.std_errors["b"] == pytest.approx(np.linalg.norm(np.bincount(state, shares)), rel=1e-5)
    assert result.j_stat is None
