"""Errors, tests and sensitivity against their formulas, written out the slow way."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mindist as md
from tests import toys
from tests.toys import fit

DATA = toys.normal_sample()
SLOPES = np.array([[1.0, 0.2], [0.5, 1.0], [2.0, -1.0], [0.3, 0.7]])
COV = 0.01 * (np.diag([1.0, 2, 3, 4]) + 0.5)
TARGET = np.array([1.3, 1.4, 1.2, 0.9])
LINEAR = md.MinimumDistance(
    {"a": md.Parameter(0), "b": md.Parameter(0), "c": md.Parameter(0, fixed=True)},
    lambda p: SLOPES @ [p["a"], p["b"]] + p["c"] * np.arange(4),
)


def influence(weight, slopes=SLOPES):
    return np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight)


@pytest.mark.parametrize("weighting", ["identity", "relative", "diagonal", "optimal"])
def test_sandwich_and_j_of_a_linear_model(weighting):
    diagonal = {"identity": np.ones(4), "relative": TARGET**-2, "diagonal": 1 / np.diag(COV)}
    lever = influence(np.diag(diagonal[weighting]) if weighting in diagonal else np.linalg.inv(COV))
    result = fit(LINEAR, moments=TARGET, moments_cov=COV, weighting=weighting, starts=1)
    assert result.params[:2].tolist() == pytest.approx(lever @ TARGET)
    np.testing.assert_allclose(result.cov.iloc[:2, :2], lever @ COV @ lever.T, rtol=1e-7)
    gap = TARGET - SLOPES @ influence(np.linalg.inv(COV)) @ TARGET
    j = gap @ np.linalg.solve(COV, gap)
    assert result.j_stat == pytest.approx((j, 2, stats.chi2.sf(j, 2)))


def test_moments_without_a_covariance_say_why_there_are_no_errors():
    result = fit(LINEAR, moments=TARGET)
    assert result.std_errors.isna().all()
    assert result.j_stat is None
    assert "they need moments_cov" in result.summary()
    with pytest.raises(md.InputError, match="needs the data, or the moments' covariance"):
        md.bootstrap(result)


def test_homoskedastic_distance_is_least_squares():
    result = fit(LINEAR, moments=TARGET, weighting="identity", covariance="homoskedastic", starts=1)
    variance = np.linalg.lstsq(SLOPES, TARGET)[1][0] / 2
    np.testing.assert_allclose(result.cov.iloc[:2, :2], variance * np.linalg.inv(SLOPES.T @ SLOPES), rtol=1e-7)


def test_newey_west():
    y = np.convolve(np.random.default_rng(0).normal(size=300), [1, 0.8, 0.5], "valid")
    e = y - y.mean()
    total = sum(max(1 - abs(s - t) / 5, 0) * e[s] * e[t] for s in range(len(e)) for t in range(len(e)))
    result = fit(md.GMM({"t": md.Parameter(0)}, lambda p, d: d["y"] - p["t"]), pd.DataFrame({"y": y}), lags=4)
    assert result.std_errors["t"] == pytest.approx(np.sqrt(total) / len(y))


def test_petersens_clustered_errors(public_data):
    (path,) = (public_data / "petersen").glob("*.csv")
    data = pd.read_csv(path)
    model = md.GMM(
        {"a": md.Parameter(0), "b": md.Parameter(0)},
        residuals=lambda p, d: d["y"] - p["a"] - p["b"] * d["x"],
        instruments=lambda d: np.column_stack([np.ones(len(d)), d["x"]]),
    )
    result = fit(model, data, cluster_by=data.columns[0], starts=1)
    # Petersen's figure has Stata's small-sample factor for a regression.
    assert result.std_errors["b"] * np.sqrt(500 / 499 * 4999 / 4998) == pytest.approx(0.0506, abs=5e-5)


def test_three_covariances_of_a_likelihood():
    y = np.random.default_rng(0).exponential(size=500)
    z, n = (y - y.mean()) / y.std(), len(y)
    scores, bread = np.column_stack([z, z**2 - 1]) / y.std(), np.diag([1, 0.5]) * y.var() / n
    meat = scores.T @ scores
    for kind, expected in {
        "hessian": bread,
        "outer-product": np.linalg.inv(meat),
        "robust": bread @ meat @ bread,
    }.items():
        result = fit(toys.likelihood(), pd.DataFrame({"y": y}), covariance=kind, starts=1)
        assert result.params.tolist() == pytest.approx([y.mean(), y.std()], rel=1e-7)
        np.testing.assert_allclose(result.cov, expected, rtol=2e-4, atol=2e-8)


def test_wald_tests_and_the_delta_method():
    result = fit(toys.gmm(), DATA, starts=1)
    (mu, sigma), cov = result.params, result.cov.to_numpy()
    gradient, gap = np.array([1 / sigma, -mu / sigma**2]), np.array([mu - 1, sigma - 2])
    ratio = result.transform(lambda p: p["mu"] / p["sigma"]).iloc[0]
    assert ratio["std_error"] == pytest.approx(np.sqrt(gradient @ cov @ gradient), rel=1e-5)
    assert result.wald_test({"mu": 1, "sigma": 2})[:2] == pytest.approx((gap @ np.linalg.solve(cov, gap), 2))
    with pytest.raises(md.InputError, match="repeat"):
        result.wald_test(lambda p: [p["mu"], 2 * p["mu"]])


def test_a_derived_number_that_reads_the_data_gets_no_false_error():
    model = md.Model(toys.gmm(), derived=lambda p, context: {"spread": context.data["y"].std(), "twice": 2 * p["mu"]})
    result = fit(model, DATA, starts=1, bootstrap=40)
    assert result.derived["std_error"].isna().to_dict() == {"spread": True, "twice": False}
    assert result.bootstrap.std_errors["spread"] == pytest.approx(2 / np.sqrt(800), rel=0.3)


def test_sensitivity_against_refits():
    weight = np.diag(1 / np.diag(COV))
    base = fit(LINEAR, moments=TARGET, moments_cov=COV, starts=1)
    tables = md.sensitivity(base).tables

    def table(part):
        return next(each for title, each in tables.items() if part in title)

    def variances(weight=weight, cov=COV, slopes=SLOPES):
        return np.diag(influence(weight, slopes) @ cov @ influence(weight, slopes).T)

    moved = fit(LINEAR, moments=TARGET + np.eye(4)[2], moments_cov=COV, starts=1).params - base.params
    assert table("in a moment").loc["m3"].tolist() == pytest.approx(moved[:2].tolist())
    moved = fit(LINEAR, moments=TARGET, moments_cov=COV, fix={"c": 1}, starts=1).params - base.params
    assert table("fixed parameter").loc["c"].tolist() == pytest.approx(moved[:2].tolist())
    bump, best = 1 + 1e-6 * np.diag([1.0, 0, 0, 0]), variances(np.linalg.inv(COV))
    expected = {
        "E2": (variances(np.linalg.inv(COV * bump), COV * bump) / best - 1) * 1e6,
        "E3": (variances(cov=COV * bump) / variances() - 1) * 1e6,
        "E4": variances(weight[1:, 1:], COV[1:, 1:], SLOPES[1:]) / variances() - 1,
        "E5": variances(np.linalg.inv(COV[1:, 1:]), COV[1:, 1:], SLOPES[1:]) / best - 1,
        "E6": (variances(weight * bump) / variances() - 1) * 1e6,
    }
    for name, row in expected.items():
        assert table(name).loc["m1"].tolist() == pytest.approx(row, rel=1e-4), name


def test_the_profile_of_an_efficient_objective_is_the_squared_t():
    result = fit(LINEAR, moments=TARGET, moments_cov=COV, weighting="optimal", starts=1)
    tables = md.profile(result, grid=7).tables
    assert (tables["a"]["objective"] - result.objective).tolist() == pytest.approx([9, 4, 1, 0, 1, 4, 9], abs=1e-6)
    assert json.dumps(md.profile(result, "c", grid=[-1, 0, 1]).to_dict(), allow_nan=False)


@pytest.mark.parametrize("model", [toys.distance, toys.gmm, toys.likelihood])
def test_a_fit_with_nothing_free_has_converged(model):
    result = fit(model(), toys.normal_sample(), fix=["mu", "sigma"])
    assert result.converged
    assert result.warnings == ()
