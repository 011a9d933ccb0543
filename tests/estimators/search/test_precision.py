"""Functions with few good digits give the answers of the exact ones."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import mindist as md
from mindist.estimators.asking import drive
from mindist.estimators.search.noise_level import measure_noise_level
from mindist.estimators.space.parameter_map import ParameterMap
from tests.toys import fit

RNG = np.random.default_rng(0)
AGES = np.linspace(0, 4, 12)
X = np.c_[np.ones(600), RNG.normal(12, 2, 600), RNG.poisson(0.4, 600)]
Y = 1.0 * (X @ [-2, 0.2, -1] + RNG.logistic(size=600) > 0)
SHOCKS = RNG.standard_normal(4000)


def decay(p):
    return p["a"] * np.exp(-p["b"] * AGES) + p["c"]


def bisected(values, tolerance):
    """As an inner solver would give them."""
    low, high = np.full(len(values), -7.0), np.full(len(values), 13.0)
    while (high - low).max() > tolerance:
        above = (low + high) / 2 > values
        low, high = np.where(above, low, (low + high) / 2), np.where(above, (low + high) / 2, high)
    return low


SPOILED = {
    "float32": lambda values: values.astype(np.float32),
    "six digits": lambda values: np.array([float(f"{each:.6g}") for each in values]),
    "four decimals": lambda values: values.round(4),
    "a loose solver": lambda values: bisected(values, 1e-5),
    "a tight solver": lambda values: bisected(values, 1e-9),
}


@pytest.mark.parametrize("size", [0, 1e-10, 1e-7, 1e-3])
def test_noise_is_measured(size):
    space, rng = ParameterMap({name: md.Parameter(1) for name in "abc"}), np.random.default_rng(1)

    def function(x):
        return decay(space.params(x)) + size * rng.standard_normal(12)

    program = measure_noise_level(space, space.start, function(space.start), 4.0)
    assert drive(program, lambda points: list(map(function, points))) == pytest.approx(size * 12**0.5, rel=0.5, abs=0)


@pytest.mark.parametrize("starts", [1, None])
@pytest.mark.parametrize("spoil", SPOILED)
def test_moments(spoil, starts):
    parameters = {"a": md.Parameter(1, 0, 5), "b": md.Parameter(2, 0, 5), "c": md.Parameter(0, -2, 2)}
    target = decay({"a": 2, "b": 0.9, "c": 0.5}) + 0.02 * SHOCKS[:12]
    exact, spoiled = (
        fit(md.MinimumDistance(parameters, function), moments=target, moments_cov=np.full(12, 4e-4), starts=starts)
        for function in (decay, lambda p: SPOILED[spoil](decay(p)))
    )
    assert ((spoiled.params - exact.params) / exact.std_errors).abs().max() < 0.05
    assert spoiled.std_errors.tolist() == pytest.approx(exact.std_errors.tolist(), rel=0.01)
    assert (spoiled.warnings, len(spoiled.optima)) == ((), 1)
    assert "noisy" not in exact.summary()
    assert ("values are noisy" in spoiled.summary()) == (spoil == "four decimals")


@pytest.mark.parametrize("spoil", SPOILED)
@pytest.mark.parametrize("objective", ["likelihood", "gmm"])
def test_rows(objective, spoil):
    def model(change):
        def index(p):
            return change(X @ list(p.values())).astype(float)

        parameters = {name: md.Parameter(0) for name in "abc"}
        if objective == "gmm":
            return md.GMM(parameters, lambda p, data: X * (Y - expit(index(p)))[:, None])
        return md.Likelihood(parameters, lambda p, data: Y * index(p) - np.logaddexp(0, index(p)))

    exact, spoiled = (fit(model(change), pd.DataFrame({"y": Y})) for change in (np.asarray, SPOILED[spoil]))
    assert ((spoiled.params - exact.params) / exact.std_errors).abs().max() < 0.05
    assert spoiled.std_errors.tolist() == pytest.approx(exact.std_errors.tolist(), rel=0.02)
    assert (spoiled.warnings, len(spoiled.optima)) == ((), 1)


@pytest.mark.parametrize("starts", [1, None])
def test_errors_count_the_choices_that_flip_within_a_smooth_looking_moment(starts):
    """Mean earnings rise with the wage at every step, but mostly through those who begin to work."""

    def simulated(p):
        return [p["wage"] * np.mean(p["wage"] + 0.3 * SHOCKS > 1)]

    model = md.MinimumDistance({"wage": md.Parameter(1.2, 0.5, 2)}, simulated)
    result = fit(model, moments=[0.5], moments_cov=[4e-4], starts=starts)
    assert result.std_errors["wage"] == pytest.approx(0.02 / (0.5 + 0.3989 / 0.3), rel=0.1)
    assert result.warnings == ()


@pytest.mark.parametrize("seed", range(10))
def test_simulated_choices_tell_a_ridge_from_an_optimum(seed):
    shocks, cuts = np.random.default_rng(seed).standard_normal(2000), np.array([-1, 0, 0.5, 1.5])
    parameters = {"a": md.Parameter(0.3, -3, 3), "b": md.Parameter(0.8, 0.1, 3)}

    def undetermined(index):
        model = md.MinimumDistance(parameters, lambda p: (index(p)[:, None] < cuts).mean(axis=0))
        result = fit(model, moments=ndtr(cuts - 0.6), moments_cov=np.full(4, 2e-4), starts=1)
        assert result.converged
        return result.std_errors.isna().tolist()

    assert undetermined(lambda p: p["a"] + p["b"] * shocks) == [False, False]
    assert undetermined(lambda p: p["a"] + p["b"] + shocks) == [True, True]


@pytest.mark.parametrize("seed", range(4))
def test_the_hessian_of_a_dummy_that_fits_one_observation(seed):
    data = pd.DataFrame({"first": 1.0 * (np.arange(100) < 1), "y": np.random.default_rng(seed).normal(size=100)})
    parameters = {"a": md.Parameter(0), "b": md.Parameter(0)}
    model = md.Likelihood(parameters, lambda p, d: -0.5 * (d["y"] - p["a"] - p["b"] * d["first"]) ** 2)
    found = md.fit(model, data, covariance="hessian", store=None, workers=1)
    np.testing.assert_allclose(found.std_errors, np.sqrt([1 / 99, 100 / 99]), rtol=1e-4)
