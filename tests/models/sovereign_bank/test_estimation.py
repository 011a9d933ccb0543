"""Recovery from series and from responses, and the checks on series."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mindist as md

NAME = "sovereign-bank"
HERE = {"store": None, "workers": 1, "progress": False}
TRUTH = {"rho_a": 0.7, "rho_Delta": 0.5, "psi_T2": 0.4, "sigma_a": 0.015, "sigma_Delta": 0.02}


def fit(data=None, **settings):
    return md.fit(NAME, data, **{"starts": 1, **HERE, **settings})


def quick_fit(data, **settings):
    return fit(data, covariance_draws=100, **settings)


@pytest.fixture(scope="module")
def series():
    quarters = pd.period_range("1990Q1", periods=80, freq="Q").astype(str)
    return md.simulate(NAME, {"quarters": 80}).assign(quarter=quarters)


@pytest.mark.parametrize("differences", [False, True])
def test_recovery_from_series(differences):
    found = quick_fit(md.simulate(NAME, {**TRUTH, "quarters": 8000}), values={"differences": differences})
    assert found.converged
    for name, truth in TRUTH.items():
        assert abs(found.params[name] - truth) < 3.5 * found.std_errors[name] < 0.15 * truth


def test_the_block_bootstrap_agrees_with_the_sandwich():
    found = quick_fit(md.simulate(NAME, {**TRUTH, "quarters": 1000}))
    draws = md.bootstrap(found, 60, workers=1, progress=False)
    assert "block" in str(draws.summary())
    assert draws.std_errors[list(TRUTH)].to_numpy() == approx(found.std_errors[list(TRUTH)].to_numpy(), rel=0.4)


def test_recovery_from_responses():
    truth = {**TRUTH, "psi_D": 0.1, "liq": 0.2}
    irf = md.solve(NAME, truth, workers=1).statistics["irf"]
    paths = {"tfp": irf["tfp"], "haircut": irf["haircut_rho_0.5"]}
    moments = {f"{s}_{name}_{t}": paths[s][name][t] for s in paths for name in ("Y", "qb", "d") for t in range(8)}
    found = fit(moments=moments, weighting="identity", free=["psi_D", "liq"])
    assert found.params[list(truth)].to_dict() == approx(truth, rel=1e-5)


def test_a_vector_without_a_solution_is_a_failed_evaluation(series):
    found = quick_fit(series, starts=4, values={"psi_T2": 2.9})
    assert any("no stable solution: 5 stable roots" in warning for warning in found.warnings)
    assert found.params["psi_T2"] < 1


def test_dated_rows_may_come_in_any_order(series):
    assert quick_fit(series.iloc[::-1]).params.equals(quick_fit(series.drop(columns="quarter")).params)


def test_years_with_decimal_commas_order_the_rows_and_unused_columns_are_named(series):
    series.assign(quarter=1990 + np.arange(80) / 4, gdp=1.5)[::-1].to_csv("a.csv", sep=";", decimal=",", index=False)
    found = quick_fit("a.csv")
    assert found.params.equals(quick_fit(series).params)
    assert any(each.endswith("are not used: gdp.") for each in found.warnings)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(index=5), "skip the quarter after 1991Q1"),
        (lambda table: pd.concat([table, table.tail(1)]), "repeat a quarter"),
        (lambda table: table.assign(R=1.0), "'R' .* is constant"),
        (lambda table: table.drop(columns="T").assign(t=np.arange(80)), "'T' .* counts periods"),
        (lambda table: table.head(8), "8 quarters"),
        (lambda table: table[["quarter"]].assign(gdp=table["Y"]), "none of the model's variables"),
        (lambda table: table.assign(Y=table["Y"].shift()), "'Y' .* is empty"),
    ],
)
def test_bad_series(series, spoil, message):
    with pytest.raises(md.InputError, match=message):
        fit(spoil(series))


def test_a_trend_is_flagged_and_differences_remove_it(series):
    trending, changes = series.assign(Y=series["Y"] + 0.5 * np.arange(80)), {"differences": True}
    assert any("Y has a trend" in each for each in quick_fit(trending, values={"differences": False}).warnings)
    with_trend, without = (quick_fit(each, values=changes).params.to_dict() for each in (trending, series))
    assert with_trend == approx(without, rel=1e-5)
