from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mindist as md
from mindist.models.land_use import equilibrium
from mindist.models.land_use.cohort import distribution
from mindist.models.land_use.equilibrium import at_prices, solve
from mindist.models.land_use.likelihood import flows
from mindist.models.land_use.moments import moving_rate, summary
from mindist.problem.inner import InnerLoop
from tests.models.land_use import exhaustive
from tests.models.land_use.economies import THREE, TINY, economy
from tests.models.land_use.reference import CASES, CITIES, VALUES

TOLERANCES = {
    "prices": {"rel": 1e-3},
    "populations": {"rel": 1e-3},
    "high_education_share_by_city": {"rel": 1e-3},
    "moving_rate": {"rel": 3e-3},
    "moving_rate_by_age_30_to_65": {"rel": 3e-3},
    "mean_consumption": {"rel": 2e-4},
    "mean_income": {"rel": 2e-4},
    "consumption_by_age": {"rel": 4e-3},
    "newborn_value_by_education": {"abs": 3e-4},
}
PRICES = np.array([1.3, 1.8, 3.6, 8.0])


def agrees(ours, theirs):
    for name, value in theirs.items():
        assert ours[name] == pytest.approx(value, **TOLERANCES[name]), name


@pytest.mark.parametrize("rule", CASES)
def test_the_reference_case_through_the_command(cli, rule):
    pd.DataFrame(CITIES).to_csv("cities.csv", index=False)
    values = {**VALUES, "last_age_pays": rule}
    settings = [f"--set={name}={','.join(map(str, np.atleast_1d(value)))}" for name, value in values.items()]
    agrees(cli("solve", "land-use", "--data", "cities.csv", *settings, "--json")["statistics"], CASES[rule]["baseline"])


@pytest.mark.parametrize("rule", CASES)
def test_the_reference_deregulation(rule):
    values, case = {**VALUES, "last_age_pays": rule}, CASES[rule]
    ours = md.counterfactual("land-use", "deregulation", values, pd.DataFrame(CITIES), store=None, workers=1).values
    agrees(ours["deregulated"], case["deregulated"])
    for name, value in case["effect_percent"].items():
        assert ours["effect_percent"][name] == pytest.approx(value, abs=0.4 if name.endswith("age") else 0.02)


@pytest.mark.parametrize("rule", CASES)
def test_a_tiny_economy_agrees_with_exhaustive_search(rule):
    tiny = economy(THREE, **TINY, last_age_pays=rule)
    state = solve(tiny)
    _, moved, consumption, value = exhaustive.steady_life(tiny, state.price)
    assert state.population == pytest.approx(moved.sum(axis=1).mean(axis=0), rel=1e-3)
    assert flows(tiny, *distribution(tiny))[:, 0] == pytest.approx(moved[1:], abs=5e-4)
    assert state.life.consumption.sum(axis=(1, 2)) == pytest.approx(consumption, rel=2e-3)
    assert state.life.value == pytest.approx(value[0], abs=2e-5)


@pytest.mark.parametrize("rule", CASES)
def test_the_default_grid_is_fine_enough_where_housing_is_dear(rule):
    dear = {**CITIES, "wage": np.divide(CITIES["wage"], 3)}
    ours, fine = (summary(solve(economy(dear, last_age_pays=rule, nodes=nodes)), 0) for nodes in (0, 3000))
    agrees(ours, {name: fine[name] for name in TOLERANCES})


def test_identical_cities_move_at_the_logit_rate():
    same = economy({"city": range(71), "wage": 5, "amenity": 0, "alpha": 1, "land": 1 / 71}, nodes=20)
    odds = 70 * np.exp(-VALUES["tau"] / VALUES["theta"])
    assert moving_rate(solve(same)) == pytest.approx(odds / (1 + odds), rel=1e-12)


def test_owners_who_can_borrow_the_resale_value_are_renters():
    owners, renters = solve(economy(psi=1 - VALUES["delta"])), solve(economy(first_owner_age=70))
    assert owners.consumption == pytest.approx(renters.consumption, rel=1e-9)
    assert solve(economy()).consumption != pytest.approx(renters.consumption, rel=1e-3)


def test_the_unit_of_money_changes_no_choice():
    base = economy()
    scaled = at_prices(replace(base, wage=1000 * base.wage), 1000 * PRICES)
    assert scaled.residents == pytest.approx(at_prices(base, PRICES).residents, rel=1e-10)


@pytest.mark.parametrize("rule", CASES)
def test_each_group_spends_its_lifetime_income(rule):
    base = economy(last_age_pays=rule)
    life, cost = at_prices(base, PRICES).life, np.tile(base.rent(PRICES, PRICES), (9, 1, 1))
    cost[-1] = PRICES if rule == "full_price" else cost[-1]
    deficits = (life.consumption + life.residents * (cost - base.income)).sum(axis=2)
    assert base.p["R"] ** -np.arange(9.0) @ deficits == pytest.approx([0, 0], abs=1e-10)
    assert life.residents.sum(axis=2) == pytest.approx(1, rel=1e-12)


def test_the_slope_of_value_in_a_citys_utility_is_the_time_spent_there():
    base = economy(omega=1, cities={**CITIES, "amenity": 0})
    up, down = (at_prices(replace(base, amenity=step * np.eye(4)[2]), PRICES).life.value for step in (1e-4, -1e-4))
    there = at_prices(base, PRICES).life.residents[:, :, 2]
    assert (up - down) / 2e-4 == pytest.approx(base.p["beta"] ** np.arange(9) @ there, rel=1e-4)


def test_blocks_and_earlier_solutions_change_nothing():
    base = economy()
    first = solve(base)
    solve(replace(base, wage=2 * base.wage))
    assert solve(base).price.tolist() == first.price.tolist()
    assert solve(replace(base, loop=InnerLoop({"city": range(4)}, 1))).price == pytest.approx(first.price, rel=1e-9)


@pytest.mark.slow
def test_shards_give_the_same_bits():
    one, two = (md.solve("land-use", {"nodes": 30}, workers=count, shards=count).statistics for count in (1, 2))
    assert one["prices"] == two["prices"]


@pytest.mark.parametrize("values", [{"theta": 0.1}, {"N": 5}, {"N": 0.01, "A_h": 0.01}, {"tau": 0}, {"tau": 80}])
def test_hard_economies_clear(values):
    statistics = md.solve("land-use", {"nodes": 30, **values}, pd.DataFrame(CITIES)).statistics
    supplied = (np.array(statistics["populations"]) / CITIES["land"]) ** CITIES["alpha"] / values.get("A_h", 0.4851)
    assert statistics["prices"] == pytest.approx(supplied, rel=2e-8)


def test_an_unaffordable_city_is_empty():
    state = at_prices(economy(), np.array([1.3, 1.8, 3.6, 1e4]))
    assert state.population[3] == 0
    assert state.population.sum() == pytest.approx(1)


def test_a_group_that_can_afford_no_city_is_reported():
    with pytest.raises(md.SolveError, match="group 1 are insolvent"):
        solve(economy({**CITIES, "alpha": 0}, A_h=0.03))


def test_a_market_that_does_not_clear_is_reported(monkeypatch):
    monkeypatch.setattr(equilibrium, "_ATTEMPTS", [(1.0, 8, 2)])
    with pytest.raises(md.SolveError, match=r"did not clear: the price of \w is still"):
        solve(economy())
