"""The first-order solver, on textbook models whose solutions are known."""

import math

import numpy as np
import pytest
from pytest import approx

from mindist import InputError, SolveError
from mindist.linear import Equations

GROWTH = {"alpha": 0.36, "beta": 0.96, "rho": 0.9, "sigma": 0.02}
KEYNES = {"beta": 0.99, "kappa": 0.2, "phi": 1.5, "rho": 0.6}


def growth(lag, now, lead, shock, p):
    """Brock and Mirman (1972): K = αβ·exp(z)·K₋^α exactly."""
    return [
        1 / now.C - p["beta"] * p["alpha"] * np.exp(lead.z) * now.K ** (p["alpha"] - 1) / lead.C,
        now.C + now.K - np.exp(now.z) * lag.K ** p["alpha"],
        now.z - p["rho"] * lag.z - p["sigma"] * shock.e,
    ]


def growth_at_rest():
    capital = (GROWTH["alpha"] * GROWTH["beta"]) ** (1 / (1 - GROWTH["alpha"]))
    return {"C": capital ** GROWTH["alpha"] - capital, "K": capital, "z": 0.0}


def growth_solution():
    def definitions(lag, now, p):
        return {"Y": now.C + now.K, "growth": now.K / lag.K}

    model = Equations(growth, ["C", "K", "z"], ["e"], definitions=definitions)
    return model.linearise(growth_at_rest(), GROWTH).solve()


def keynes(lag, now, lead, shock, p):
    return {
        "demand": now.x - lead.x + p["phi"] * now.pi - lead.pi + now.v,
        "supply": now.pi - p["beta"] * lead.pi - p["kappa"] * now.x,
        "policy": now.v - p["rho"] * lag.v - shock.e,
    }


def around_zero(equations, variables, p=None):
    return Equations(equations, variables, ["e"]).linearise(dict.fromkeys(variables, 0.0), p or {})


def test_growth_responses_are_the_closed_form():
    alpha, rho, solution = GROWTH["alpha"], GROWTH["rho"], growth_solution()
    steps = np.arange(1, 21)
    capital = 100 * GROWTH["sigma"] * (rho**steps - alpha**steps) / (rho - alpha)
    found = solution.responses("e", 20, percent=True)
    assert solution.states == ("K", "z")
    for name in ("K", "C", "Y"):
        assert found[name].to_numpy() == approx(capital, rel=1e-11)
    assert found["growth"].to_numpy() == approx(np.diff(capital, prepend=0), rel=1e-10)
    assert solution.responses("e", 20)["K"].to_numpy() == approx(capital / 100 * growth_at_rest()["K"], rel=1e-11)


def test_autocovariances_are_sums_over_responses():
    solution, names = growth_solution(), ["K", "growth", "z"]
    path = solution.responses("e", 600, percent=True)[names].to_numpy()
    sums = [path[lag:].T @ path[: len(path) - lag] for lag in range(4)]
    assert solution.autocovariances(names, 3, percent=True) == approx(np.array(sums), rel=1e-10)


def test_simulation_is_stationary_from_its_first_period():
    solution, rng = growth_solution(), np.random.default_rng(0)
    draws = np.array([solution.simulate(2, rng)["K"] for _ in range(1000)])
    variance, next_one = solution.autocovariances(["K"], 1).ravel()
    assert draws.T @ draws / len(draws) == approx(np.array([[variance, next_one], [next_one, variance]]), rel=0.15)


def test_new_keynesian_impact_is_that_of_undetermined_coefficients():
    beta, kappa, phi, rho = KEYNES.values()
    scale = -1 / ((1 - beta * rho) * (1 - rho) + kappa * (phi - rho))
    impact = around_zero(keynes, ["x", "pi", "v"], KEYNES).solve().responses("e").loc[0]
    assert [impact["x"], impact["pi"]] == approx([(1 - beta * rho) * scale, kappa * scale], rel=1e-12)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"phi": 0.999}, "indeterminate: 2 stable roots for 1 predetermined"),
        ({"rho": 1.01}, "no stable solution: 0 stable roots for 1 predetermined"),
    ],
)
def test_failures_are_told_apart(change, reason):
    assert around_zero(keynes, ["x", "pi", "v"], {**KEYNES, "phi": 1.001}).roots.verdict == "unique"
    with pytest.raises(SolveError, match=reason):
        around_zero(keynes, ["x", "pi", "v"], {**KEYNES, **change}).solve()


def test_the_right_count_of_roots_is_not_enough():
    system = around_zero(lambda lag, now, lead, shock, p: [now.a - 2 * lag.a - shock.e, lead.b - now.b / 2], ["a", "b"])
    with pytest.raises(SolveError, match="rank condition"):
        system.solve()


def test_dependent_equations_are_singular():
    def twice(lag, now, lead, shock, p):
        return [now.a + now.b - lag.a / 2 - shock.e, 3 * now.a + 3 * now.b - 1.5 * lag.a]

    assert around_zero(twice, ["a", "b"]).roots.verdict == "singular"


def test_a_random_walk_has_responses_but_no_variance():
    solution = around_zero(lambda lag, now, lead, shock, p: [now.a - lag.a - shock.e], ["a"]).solve()
    assert solution.responses("e", 3)["a"].tolist() == approx([1, 1, 1])
    with pytest.raises(SolveError, match="unit root"):
        solution.autocovariances(["a"])


def test_a_model_without_states():
    solution = around_zero(lambda lag, now, lead, shock, p: [now.a - lead.a / 2 - 3 * shock.e], ["a"]).solve()
    assert solution.autocovariances(["a"], 1).ravel() == approx([9, 0])
    assert len(solution.simulate(5, np.random.default_rng(0))) == 5


@pytest.mark.parametrize("level", [1e-9, 1e9])
def test_units_do_not_matter(level):
    def decay(lag, now, lead, shock, p):
        return [np.log(now.a / level) - np.log(lag.a / level) / 2 - shock.e, now.b - lead.a * now.a]

    solution = Equations(decay, ["a", "b"], ["e"]).linearise({"a": level, "b": level**2}, {}).solve()
    assert solution.responses("e", 2)["b"].to_numpy() / level**2 == approx([1.5, 0.75])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sqrt(x) * np.log(x) - np.exp(-x),
        lambda x: 2**x + x**x + (1 - x) ** 2 + (+x) ** 0,
        lambda x: np.float64(3) / x - x / (1 + x * x),
    ],
)
def test_derivatives_are_those_of_differences(function):
    def equations(lag, now, lead, shock, p):
        return [now.x - 1.7 - shock.e, now.y - function(now.x)]

    solution = Equations(equations, ["x", "y"], ["e"]).linearise({"x": 1.7, "y": function(1.7)}, {}).solve()
    assert solution.impact[1, 0] == approx((function(1.7 + 1e-6) - function(1.7 - 1e-6)) / 2e-6, rel=1e-8)


@pytest.mark.parametrize("function", [abs, math.exp, lambda x: max(x, 0), lambda x: np.maximum(x, 0), lambda x: x or 1])
def test_what_cannot_be_recorded_is_refused(function):
    with pytest.raises(InputError, match="recorded once"):
        Equations(lambda lag, now, lead, shock, p: [function(now.a)], ["a"], ["e"])


def test_slips_are_named():
    model = Equations(growth, ["C", "K", "z"], ["e"])
    with pytest.raises(InputError, match="3 equations for 4 variables"):
        Equations(growth, ["C", "K", "z", "Y"], ["e"])
    with pytest.raises(InputError, match="p lacks sigma"):
        model.linearise(growth_at_rest(), {"alpha": 0.36, "beta": 0.96, "rho": 0.9})
    with pytest.raises(SolveError, match="equation 2 does not hold"):
        model.linearise({**growth_at_rest(), "C": 0.5}, GROWTH)
    with pytest.raises(SolveError, match="equation 1, 2 is not finite"):
        model.linearise({**growth_at_rest(), "K": -1.0}, GROWTH)
