"""Estimates that others have published, or computed with other programs."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit

import mindist as md
from tests.toys import fit

REGRESSORS = ["Intercept", "exper", "expersq", "educ"]
INSTRUMENTS = ["Intercept", "exper", "expersq", "motheduc", "fatheduc"]


def reference(public_data, name):
    return json.loads((public_data / name / "reference.json").read_text())


@pytest.fixture
def mroz(public_data):
    data = pd.read_csv(public_data / "mroz/mroz.csv").dropna(subset="lwage").assign(Intercept=1.0)
    return data, reference(public_data, "mroz")["computed"]["parents"]


def wage_errors(p, data):
    return data["lwage"].to_numpy() - data[REGRESSORS].to_numpy() @ [p[name] for name in REGRESSORS]


COEFFICIENTS = {name: md.Parameter(0) for name in REGRESSORS}
BY_CONDITIONS = md.GMM(COEFFICIENTS, lambda p, data: data[INSTRUMENTS].to_numpy() * wage_errors(p, data)[:, None])
BY_INSTRUMENTS = md.GMM(COEFFICIENTS, residuals=wage_errors, instruments=lambda data: data[INSTRUMENTS])


def two_stage_weights(data):
    z = data[INSTRUMENTS].to_numpy()
    return np.linalg.inv(z.T @ z)


def test_two_stage_least_squares(mroz):
    data, known = mroz
    result = fit(BY_CONDITIONS, data, weighting=two_stage_weights(data))
    assert result.params.to_dict() == pytest.approx(known["2sls_hc0"]["coef"], rel=1e-6)
    assert result.std_errors.to_dict() == pytest.approx(known["2sls_hc0"]["se"], rel=1e-6)


def test_homoskedastic_errors_and_sargan(mroz):
    data, known = mroz
    result, known = fit(BY_INSTRUMENTS, data, covariance="homoskedastic"), known["2sls_classical"]
    assert result.params.to_dict() == pytest.approx(known["coef"], rel=1e-6)
    assert (result.std_errors * np.sqrt(428 / 424)).to_dict() == pytest.approx(known["se"], rel=1e-6)
    assert result.j_stat.stat == pytest.approx(known["sargan"], rel=1e-6)


@pytest.mark.parametrize(("weighting", "key"), [("two-step", "gmm_two_step"), ("iterated", "gmm_iterated")])
def test_efficient_gmm(mroz, weighting, key):
    data, known = mroz
    by_conditions = fit(BY_CONDITIONS, data, weighting=weighting, initial_weighting=two_stage_weights(data))
    for result in (by_conditions, fit(BY_INSTRUMENTS, data, weighting=weighting)):
        assert result.params.to_dict() == pytest.approx(known[key]["coef"], rel=1e-6)
        assert result.std_errors.to_dict() == pytest.approx(known[key]["se"], rel=1e-6)
        assert result.j_stat == pytest.approx((known[key]["J"], 1, known[key]["J_p"]), rel=1e-6)


def test_continuously_updated_gmm(mroz):
    data, known = mroz
    result = fit(BY_CONDITIONS, data, weighting="cue")
    assert result.params.to_dict() == pytest.approx(known["gmm_cue"]["coef"], rel=1e-4)
    assert result.j_stat.stat == pytest.approx(known["gmm_cue"]["J"], rel=1e-7)


def test_halls_euler_equation(public_data):
    series = pd.read_csv(public_data / "hall_euler/hall.csv")[["consrat", "ewr"]]
    data = series.shift([0, 1, 2]).dropna().assign(one=1.0)

    def conditions(p, data):
        errors = p["delta"] * data["ewr_0"] * data["consrat_0"] ** (p["alpha"] - 1) - 1
        return data[["one", "consrat_1", "consrat_2", "ewr_1", "ewr_2"]].mul(errors, axis=0)

    model = md.GMM({"alpha": md.Parameter(0.5), "delta": md.Parameter(0.5)}, conditions)
    result = fit(model, data, weighting="iterated")
    assert result.j_stat.stat == pytest.approx(11.8103, abs=5e-5)
    assert result.params.tolist() == pytest.approx([-0.34432, 0.991566], abs=1e-5)
    assert result.std_errors.tolist() == pytest.approx([2.21458, 0.0042362], rel=1e-5)


def bus_choices(p, data, discount=0.9999, states=90):
    """Rust's nested fixed point, by Newton's method."""
    jumps = np.bincount(data["increment"].astype(int)) / len(data)
    moves = np.zeros((states, states))
    for jump, chance in enumerate(jumps):
        np.add.at(moves, (np.arange(states), np.minimum(np.arange(states) + jump, states - 1)), chance)
    cost, expected = 0.001 * p["theta11"] * np.arange(states), np.zeros(states)
    for _ in range(100):
        keep, renew = discount * expected - cost, discount * expected[0] - p["RC"]
        kept = np.exp(log_expit(keep - renew))
        slope = moves * kept
        slope[:, 0] += moves @ (1 - kept)
        step = np.linalg.solve(np.eye(states) - discount * slope, moves @ np.logaddexp(keep, renew) - expected)
        expected += step
        if np.ptp(step) < 1e-11:
            break
    advantage = (discount * (expected - expected[0]) - cost + p["RC"])[data["state"]]
    return log_expit(np.where(data["replace"] == 1, -advantage, advantage))


def test_rusts_buses(public_data):
    data = pd.read_csv(public_data / "rust_bus/bus_groups_1_4.csv").query("group == 4 and period > 0")
    model = md.Likelihood({"RC": md.Parameter(5, 0, 30), "theta11": md.Parameter(5, 0, 20)}, bus_choices)
    result = fit(model, data, covariance="outer-product")
    assert result.converged
    assert result.params.tolist() == pytest.approx([10.075, 2.293], abs=5e-4)
    assert result.std_errors.tolist() == pytest.approx([1.582, 0.638], abs=5e-4)
    assert result.objective == pytest.approx(163.584, abs=5e-4)
