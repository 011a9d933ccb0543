"""What a fit may call converged, an optimum, or separated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mindist as md
from mindist.estimators.search.local import Local
from mindist.estimators.search.solvers import SOLVERS
from tests import toys
from tests.toys import fit

RNG = np.random.default_rng(0)
Z, GROUP = RNG.normal(size=300), np.arange(300) < 20
COUNTS = RNG.poisson(np.exp(0.3 * Z))
MEANS = {"poisson": np.exp, "logit": expit}


def regression(objective, family, x, y, **bounds):
    """The arguments of its fit."""
    parameters = {name: md.Parameter(0, *bounds.get(name, ())) for name in "abc"[: x.shape[1]]}

    def loglikelihood(p, data):
        index = x @ list(p.values())
        return y * index - (np.exp(index) if family == "poisson" else np.logaddexp(0, index))

    def mean(p):
        return MEANS[family](x @ list(p.values()))

    if objective == "distance":
        cov = x.T @ x * np.var(y) / len(y) ** 2
        return {
            "model": md.MinimumDistance(parameters, lambda p: mean(p) @ x / len(y)),
            "moments": y @ x / len(y),
            "moments_cov": cov,
        }
    models = {
        "likelihood": md.Likelihood(parameters, loglikelihood),
        "gmm": md.GMM(parameters, lambda p, data: x * (y - mean(p))[:, None]),
    }
    return {"model": models[objective], "data": pd.DataFrame({"y": y})}


OBJECTIVES = pytest.mark.parametrize("objective", ["likelihood", "gmm", "distance"])


@OBJECTIVES
@pytest.mark.parametrize("starts", [1, None])
@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize("unit", [1, -1e6])
def test_a_group_of_zeros_is_named_and_the_other_errors_survive(objective, family, unit, starts):
    x, y = np.c_[np.ones(300), Z, unit * GROUP], ~GROUP * (COUNTS if family == "poisson" else COUNTS > 0) * 1.0
    result = fit(**regression(objective, family, x, y), starts=starts)
    rest = fit(**regression("likelihood", family, x[~GROUP, :2], y[~GROUP]), starts=1)
    assert not result.converged
    assert f"c runs to {'minus ' * (unit > 0)}infinity" in result.warnings[0]
    assert result.std_errors.isna().tolist() == [False, False, True]
    assert result.params[:2].tolist() == pytest.approx(rest.params.tolist(), abs=1e-3)
    assert np.isnan(result.transform(lambda p: p["c"] * unit)["std_error"].iloc[0])
    if objective != "distance":
        assert result.std_errors[:2].tolist() == pytest.approx(rest.std_errors.tolist(), rel=1e-2)


@OBJECTIVES
def test_so_is_a_base_group_of_zeros(objective):
    result = fit(**regression(objective, "poisson", np.c_[np.ones(300), Z, ~GROUP], 1.0 * ~GROUP * COUNTS))
    assert "a runs to minus infinity, c runs to infinity" in result.warnings[0]
    assert result.std_errors.isna().tolist() == [True, False, True]


@OBJECTIVES
def test_and_complete_separation(objective):
    result = fit(**regression(objective, "logit", np.c_[np.ones(300), Z], 1.0 * (Z > 0.3)))
    assert "b runs to infinity" in result.warnings[0]
    assert result.std_errors.isna().all()


@OBJECTIVES
def test_with_a_bound_in_the_way_it_ends_there(objective):
    x = np.c_[np.ones(300), Z, GROUP]
    result = fit(**regression(objective, "poisson", x, 1.0 * ~GROUP * COUNTS, c=(-20, 20)))
    assert result.params["c"] == -20
    assert np.isnan(result.std_errors["c"])


@pytest.mark.parametrize("model", [toys.distance, toys.gmm, toys.likelihood])
def test_a_solver_that_gives_up_is_not_believed(model, monkeypatch):
    def lazy(surface, start, tolerance, derivatives):
        yield from ()
        return Local(start)

    monkeypatch.setitem(SOLVERS, "lazy", lazy)
    result = fit(model(), toys.normal_sample(), starts=1, search=md.Search(method="lazy"))
    assert not result.converged
    assert "still improves the fit" in result.warnings[0]


def test_a_worse_optimum_behind_a_hill_is_listed():
    model = toys.mean_model(1, -3, 3, lambda p: [p["t"] ** 2, 0.3 * p["t"]])
    result = fit(model, moments=[4, 0.6], moments_cov=[0.01, 0.01])
    assert result.optima["t"].round().tolist() == [2, -2]
    assert result.warnings == ()


def test_a_missing_error_has_its_reason_among_the_warnings():
    result = fit(toys.mean_model(), moments=[1.0])
    assert result.warnings == ("No standard errors: they need moments_cov (--moments-cov) or the data.",)


def test_an_overflow_far_from_the_estimate_is_only_noted():
    model = toys.mean_model(0.5, -10, 3000, lambda p: [np.exp(p["t"])])
    result = fit(model, moments=[2.0], moments_cov=[0.01])
    assert result.warnings == ()
    assert any("evaluations failed" in note for note in result.notes)
