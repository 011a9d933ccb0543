"""The closed forms and their inversion, against reference values, brute force and identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import mindist as md
from mindist.models.two_asset import inversion, moments
from mindist.models.two_asset.economy import PAPER, Rates
from mindist.models.two_asset.equilibrium import solve
from mindist.models.two_asset.moments import Sample
from mindist.models.two_asset.welfare import losses
from tests.models.two_asset import brute_force, reference
from tests.models.two_asset.markets import table_of

RATES = Rates.of(np.array(reference.CHI))


def close(expected, rel=1e-10):
    return approx(expected, rel=rel, abs=1e-300)


@pytest.mark.parametrize("name", reference.SINGLE)
def test_one_client_forward_and_back(name):
    chi, values = reference.SINGLE[name]
    expected = dict(zip(reference.SINGLE_COLUMNS, values, strict=True))
    found = solve(Rates.of(np.array([chi])), PAPER)
    ours = [found.size[1], *found.intensity, found.markup[0], found.markdown[0], *found.cost]
    assert np.ravel([*ours, np.exp(PAPER["gamma"] * found.log_low)]) == close(values)
    table = table_of([chi]).assign(**expected)[["lambda1", "lambda2", "q2"]]
    solved = md.solve("two-asset", {"per_client": True}, table)
    assert solved.statistics["recovered_chi"][0] == close(chi, 1e-8)
    assert solved.statistics["one_minus_Sigma"] == close([expected["one_minus_Sigma"]], 1e-8)
    assert solved.moments[["phi1", "phi2"]].tolist() == close([expected["cost1"], expected["cost2"]], 1e-8)


def test_solve_needs_only_intensities_and_corporate_sizes(cli):
    table_of(reference.CHI)[["lambda1", "lambda2", "q2"]].to_csv("clients.csv", index=False)
    solved = cli("solve", "two-asset", "--data", "clients.csv", "--json")
    ours = solved["moments"] | solved["statistics"]
    assert {name: ours[name] for name in reference.MARKET} == close(reference.MARKET)
    for market, expected in reference.WELFARE.items():
        assert ours["welfare"][market] == approx(expected, abs=1e-10)
    assert "recovered_chi" not in ours


@pytest.mark.parametrize("case", reference.EVALUATIONS)
def test_the_objective_at_other_parameters(case):
    table = table_of(reference.CHI).assign(q1=reference.OBSERVED_Q1)
    sample = Sample(table)
    data, model = sample.data_moments() | {"volume1": reference.OBSERVED_VOLUME1}, sample.model_moments(case["params"])
    objective = sum(np.sum(weight * (model[key] - data[key]) ** 2) for key, weight in moments.weights(data).items())
    assert [model["phi1"], model["phi2"], objective] == close([case["phi1"], case["phi2"], case["objective"]], 1e-8)
    welfare = md.solve("two-asset", case["params"], table).statistics["welfare"]
    assert {name: each["total"] for name, each in welfare.items()} == approx(case["welfare_total"], abs=1e-10)


def test_rates_recovered_at_other_parameters():
    recovered = Sample(table_of(reference.CHI)).inversion.rates(reference.EVALUATIONS[1]["params"])
    assert close(np.array(reference.CHI_ELSEWHERE), 1e-8) == recovered.chi.T


def test_value_iteration_on_a_grid_agrees():
    p = {"gamma": 3.0, "eta1": 0.2, "eta2": 0.6, "Abar": 1.0, "rho": 2.0, "r": 0.3}
    chi = np.array([[1.0, 1.5, 0.5], [0.4, 0.3, 1.0], [2.0, 0.2, 0.1]])
    slow, found = brute_force.market(chi, p), solve(Rates.of(chi), p)
    assert found.intensity[0] == close(slow["lambda1"])
    assert found.size[0] == approx(slow["q1"], abs=2 * np.diff(brute_force.GRID)[0])
    assert found.cost[1] == close(slow["cost2"], 5e-3)
    assert losses(Rates.of(chi), p)["total"] == approx(slow["loss"], abs=2e-3)


@given(st.integers(0, 10**6), st.sampled_from([1.01, 1.5, 2, 10, 42.296, 500]), st.integers(1, 40))
def test_inversion_undoes_the_forward_map(seed, gamma, count):
    rng = np.random.default_rng(seed)
    p = {**PAPER, "gamma": gamma, "eta1": rng.uniform(0, 0.99), "eta2": rng.uniform(0, 0.99)}
    chi = 10 ** rng.uniform([-4, -5, -5], [1, min(1.5 * gamma, 15), 1], (count, 3))
    table = table_of(chi, p)
    recovered = Sample(table).inversion
    assert close(chi, 1e-8) == recovered.rates(p).chi.T
    assert recovered.costs(p) == close(table[["cost1", "cost2"]].to_numpy().T, 1e-8)


def test_identities_of_the_equilibrium():
    found, chi = solve(RATES, PAPER), RATES.chi
    misaligned = np.exp(found.log_misaligned)
    assert misaligned == close([2 * brute_force.masses(each)[0, 1] for each in chi.T], 1e-4)
    assert np.exp([found.log_high, found.log_low]).mean() / found.demand == close(1)
    assert found.size[0] == close(PAPER["rho"] * found.size[1])
    assert found.intensity[0] / found.intensity[1] == close(chi[1] / chi[2])
    assert (found.intensity.sum(axis=0) < chi[0] / 2).all()
    assert found.markup[1] / found.markup[0] == close(PAPER["eta2"] / PAPER["eta1"])
    assert found.markdown[1] / found.markdown[0] == close(PAPER["eta2"] / PAPER["eta1"])


def test_the_recovered_sigma_ignores_shares_discounting_and_intensities():
    table, other = table_of(reference.CHI), {**PAPER, "eta1": 0.7, "eta2": 0.1, "r": 0.02}
    rates = Sample(table.assign(lambda1=table["lambda2"] * 3, lambda2=0.1)).inversion.rates(other)
    assert solve(rates, other).tilt == close(solve(RATES, PAPER).tilt)


def test_units_of_size_and_of_time_change_nothing():
    table = table_of(reference.CHI)
    p = {**PAPER, "Abar": PAPER["Abar"] * 1e-6, "r": PAPER["r"] * 250}
    scaled = Sample(table * [250, 250, 1e-6, 1e-6, 1, 1]).inversion
    assert scaled.rates(p).chi == close(250 * RATES.chi)
    assert scaled.costs(p) == close(solve(RATES, PAPER).cost)
    assert losses(scaled.rates(p), p) == approx(losses(RATES, PAPER), abs=1e-12)


def test_without_discounting_or_rents_the_loss_is_a_power_of_demand():
    p = {**PAPER, "r": 1e-18, "eta1": 0, "eta2": 0, "gamma": 5}
    assert losses(RATES, p)["total"] == close((solve(RATES, p).demand ** 5 - 2**-4) / (1 - 2**-4))


@pytest.mark.parametrize("gamma", [1.01, 1.5, 42.296, 500])
def test_just_above_the_least_supply_there_is_an_equilibrium_and_below_it_none(gamma):
    table = table_of(reference.CHI)
    clients = Sample(table).inversion
    least = clients.least_supply({**PAPER, "gamma": gamma})
    p = {**PAPER, "gamma": gamma, "Abar": least * (1 + 1e-7)}
    found = solve(rates := clients.rates(p), p)
    assert found.size[1] == close(table["q2"].to_numpy())
    assert found.intensity[0] == close(table["lambda1"].to_numpy())
    assert np.exp(found.log_low).min() < 1e-6
    assert 0 <= losses(rates, p)["total"] < 1
    with pytest.raises(md.SolveError, match="Abar exceeds"):
        clients.rates({**p, "Abar": least * (1 - 1e-7)})


def test_rates_too_large_for_a_double_still_give_losses(cli):
    table_of(reference.CHI).to_csv("clients.csv", index=False)
    solved = cli("solve", "two-asset", "--data", "clients.csv", "--set", "gamma=2000", "--json")
    assert 0 <= solved["statistics"]["welfare"]["joint"]["total"] < 1e-6


def test_blocks_add_up_to_one_market(monkeypatch):
    monkeypatch.setattr(inversion, "_BLOCK", 5)
    clients = Sample(table_of(reference.CHI)).inversion
    assert len(clients.loop.blocks) == 3
    assert clients.rates(PAPER).chi == close(RATES.chi, 1e-8)
    assert clients.mean_costs(PAPER) == close([reference.MARKET["phi1"], reference.MARKET["phi2"]])


def test_earlier_evaluations_change_no_bit():
    table, other = table_of(reference.CHI), {**PAPER, "eta1": 0.3, "r": 0.01}
    expected, used = Sample(table).inversion.costs(other).tolist(), Sample(table).inversion
    for disturb in (dict, used.least_supply, lambda p: used.costs({**p, "gamma": 5}), lambda _: used.loop.map(forget)):
        used.costs(PAPER)
        disturb(PAPER)
        assert used.costs(other).tolist() == expected


def forget(block):
    block.state.clear()
