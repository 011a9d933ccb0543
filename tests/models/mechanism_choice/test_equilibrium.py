import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mindist as md
from benchmarks.mechanism_choice import on_grid
from mindist.models.mechanism_choice import equilibrium as module
from mindist.models.mechanism_choice import model
from mindist.models.mechanism_choice.choices import AGENCY, BUY, SELL
from mindist.models.mechanism_choice.economy import economy_of
from mindist.models.mechanism_choice.moments import measures
from tests.models.mechanism_choice.reference import CASES, DECOMPOSITIONS

PAPER = {name: each.start for name, each in model.parameters.items()}
OPTIONS = {name: each.default for name, each in model.options.items()}
UNEVEN = {"epsilon": (3.0, 0.2, 1.0, 0.5), "pi": (0.1, 0.2, 0.3, 0.4), "alpha": 0.7, "A": 2.5}


def equilibrium(**values):
    return module.solve(economy_of({**PAPER, **values}, {**OPTIONS, **values}))


def experiment(name, **values):
    return md.counterfactual(model, name, values, store=None, workers=1)


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name, cli):
    values, expected = CASES[name]
    flags = [f"--set={key}={','.join(map(str, np.atleast_1d(value)))}" for key, value in values.items()]
    ours = cli("solve", "mechanism-choice", *flags, "--json")["statistics"]
    for key, value in expected.items():
        found = [ours[key][i] for i in (0, 19, 11)] if np.size(ours[key]) == 20 else ours[key]
        assert found == (None if value is None else pytest.approx(value, rel=1e-8, abs=1e-10)), key


@pytest.mark.parametrize("name", DECOMPOSITIONS)
def test_reference_decompositions(name):
    assert dict(experiment(name).values) == pytest.approx(DECOMPOSITIONS[name], rel=1e-6)


def test_any_change_is_decomposed_into_subsamples_that_add_up():
    result = experiment("composition", after="theta=3e-5, beta=0.06,alpha=0.8")
    samples, totals = result.tables["Subsamples, by the choice in the other economy"], result.tables["Liquidity"]
    assert samples.loc[("agency", "no trade"), "weight before"] > 0
    for when in ("before", "after"):
        mean = (samples[f"weight {when}"] * samples[f"cost {when}"]).loc["principal"].sum()
        assert mean == pytest.approx(totals.loc["cost_principal_bp", when])
    assert totals["after"].to_dict() == pytest.approx(
        measures(equilibrium(theta=3e-5, beta=0.06, alpha=0.8)), nan_ok=True
    )
    assert np.isnan(experiment("composition", after="A=1").values["composition_effect_agency_pct"])


def closed_form(economy, persistence):
    tastes = economy.taste * (1 + persistence * (economy.epsilon - 1))
    rent = (economy.pi @ tastes ** (1 / economy.sigma) / economy.A) ** economy.sigma
    targets = (tastes / rent) ** (1 / economy.sigma)
    return tastes, rent, targets, np.outer(economy.pi, economy.pi) * np.abs(targets[:, None] - targets)


@pytest.mark.parametrize("values", [{}, UNEVEN])
def test_lagos_rocheteau_limit(values):
    found = equilibrium(theta=0, beta=0.05, **values)
    e, ours = found.economy, measures(found)
    tastes, rent, targets, moves = closed_form(e, (e.r + e.kappa) / (e.r + e.kappa + e.delta))
    worth = -tastes[:, None] / targets - rent * targets
    fees = e.eta / (e.r + e.kappa) * e.pi @ (np.diag(worth)[:, None] - worth) @ e.pi
    np.testing.assert_allclose(found.targets, [targets] * 3, rtol=1e-11)
    assert ours["price"] == pytest.approx(rent / e.r, rel=1e-11)
    assert ours["turnover"] == pytest.approx(moves.sum() / e.A * e.alpha * e.delta / (e.alpha + e.delta), rel=1e-10)
    assert ours["cost_principal_bp"] == pytest.approx(1e4 * fees / moves.sum() / ours["price"], rel=1e-8)
    assert np.isnan(ours["cost_agency_bp"])


@pytest.mark.parametrize("theta", [5e-4, 0.5])
def test_agency_only_limit(theta):
    found = equilibrium(theta=theta)
    e, ours = found.economy, measures(found)
    r, alpha, beta, delta, kappa = e.r, e.alpha, e.beta, e.delta, e.kappa
    delay = (r + beta) * (r + delta + beta + kappa) / ((r + delta + beta) * (r + beta + kappa))
    *_, targets, moves = closed_form(e, delay * (r + kappa) / (r + kappa + delta))
    rate = alpha * beta / (alpha + beta) * (1 - alpha * beta / ((alpha + delta) * (beta + delta)))
    np.testing.assert_allclose(found.targets[AGENCY], targets, rtol=1e-11)
    assert ours["turnover"] == pytest.approx(moves.sum() * rate, rel=1e-10)
    assert ours["mass_waiting_for_execution"] == pytest.approx(alpha / (alpha + beta))
    assert np.isnan(ours["cost_principal_bp"])
    assert np.isnan(found.targets[SELL]).all() == (theta == 0.5)


@pytest.mark.parametrize(
    "values", [{"theta": 2e-4}, {"theta": 2e-4, "beta": 0.09}, {"theta": 1e-3, "beta": 0.09}, {**UNEVEN, "theta": 1e-3}]
)
def test_against_value_iteration_that_assumes_no_policy_shape(values):
    found = equilibrium(**{"I": 4, "r": 0.01, **values})
    grid, ours = np.linspace(0.98 * found.holdings.min(), 1.02 * found.holdings.max(), 8001), measures(found)
    plain = on_grid(found.economy, grid, found.price, np.zeros((4, len(grid))))
    assert plain["demand"] == pytest.approx(found.economy.A, rel=1e-4)
    for name in plain.keys() & ours.keys():
        assert ours[name] == pytest.approx(plain[name], rel=2e-3, abs=1e-9, nan_ok=True), name


def test_fees_at_a_threshold_differ_by_the_inventory_cost():
    found, holdings = equilibrium(), np.linspace(0.96, 1, 40_001)
    contracts = found.contracts_at(holdings)
    (i,) = np.flatnonzero(np.diff(contracts.choice[:, 12]))
    assert contracts.choice[i : i + 2, 12].tolist() == [BUY, AGENCY]
    principal = contracts.fee[i, 12] - PAPER["theta"] * contracts.size[i, 12]
    assert principal == pytest.approx(contracts.fee[i + 1, 12] / (1 + PAPER["r"] / PAPER["beta"]), rel=1e-4)


def test_scaling_of_supply_tastes_and_time():
    base, faster = measures(equilibrium()), {name: 3 * PAPER[name] for name in ("r", "alpha", "delta", "beta")}
    larger = equilibrium(A=4, epsilon=tuple(np.linspace(0, 7, 20)))
    assert measures(larger) == pytest.approx({**base, "price": base["price"] * 7 / 4**2})
    flows = {name: 3 * value for name, value in base.items() if name.startswith("turnover")}
    assert measures(equilibrium(**faster)) == pytest.approx({**base, **flows, "price": base["price"] / 3})


@settings(max_examples=200)
@given(st.tuples(*[st.floats(0, 1)] * len(PAPER)), st.integers(2, 25))
def test_the_whole_search_box_solves(unit, types):
    box = {name: (each.lower or 1e-7, each.upper) for name, each in model.parameters.items()}
    values = {name: low * (high / low) ** u for (name, (low, high)), u in zip(box.items(), unit, strict=True)}
    found = equilibrium(**values, I=types)
    masses, targets = found.searching + found.waiting, found.targets[AGENCY]
    np.testing.assert_allclose(masses.sum(axis=0), 1 / types)
    assert masses.min() >= 0
    assert masses.sum(axis=1) @ found.holdings == pytest.approx(values["A"])
    executed = values["beta"] * (found.waiting * np.abs(targets - found.holdings[:, None])).sum()
    assert measures(found)["turnover_agency"] == pytest.approx(executed / values["A"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"eta": 1}, "eta"),
        ({"theta": -1e-5}, "theta"),
        ({"delta": 0}, "delta must be positive"),
        ({"pi": "0.5,0.6"}, "sum to one"),
        ({"epsilon": "1,1"}, "two different"),
        ({"I": 3, "epsilon": "1,2"}, "I gives 3, epsilon gives 2"),
    ],
)
def test_bad_values_are_refused_by_name(values, message):
    with pytest.raises(md.InputError, match=message):
        md.solve(model, values)


@pytest.mark.parametrize(
    ("after", "message"), [("", "Name the"), ("bta=1", "'beta'"), ("eta=2", "eta"), ("r", "number")]
)
def test_bad_changes_are_refused(after, message):
    with pytest.raises(md.InputError, match=message):
        experiment("composition", after=after)


def test_no_steady_state_is_an_error(monkeypatch):
    with pytest.raises(md.SolveError, match="no type trades"):
        equilibrium(epsilon=(1, 1 + 1e-9))
    monkeypatch.setattr(module, "TOLERANCE", -1)
    with pytest.raises(md.SolveError, match="residual"):
        equilibrium()
