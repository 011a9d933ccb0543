"""The reference cases, the verdicts, and identities that the equations do not state."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import mindist as md
from mindist.models.sovereign_bank import model
from mindist.models.sovereign_bank.economy import CALIBRATED, CHOSEN
from mindist.models.sovereign_bank.equations import Economy, bond_market, equations
from mindist.models.sovereign_bank.equilibrium import Equilibrium
from tests.models.sovereign_bank.reference import CASES, DETERMINACY, PERIODS

DEFAULTS = {name: each.start for name, each in model.parameters.items()}
OPTIONS = {name: each.default for name, each in model.options.items()}
POLICY = {"psi_pi": 0.5, "psi_D": 0.1, "tau_S": 0.1, "tau_H": 0.2, "gamma": 0.3, "phi_n": 0.7}


def equilibrium(**values):
    return Equilibrium.unchecked({**DEFAULTS, **values}, {**OPTIONS, **values})


def in_percent(found):
    solution = found.system().solve()
    return [solution.responses(shock, 12, percent=True) for shock in solution.shocks]


@pytest.mark.parametrize("given", [CHOSEN, [*CHOSEN, *CALIBRATED]], ids=["targets", "parameters"])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_cases(case, given):
    values = {**case["options"], **{name: case["parameters"][name] for name in given}}
    ours = md.solve(model, values | (case["targets"] if given is CHOSEN else {}), workers=1).statistics
    assert ours["parameters"] == approx(case["parameters"], rel=1e-8)
    assert ours["steady_state"] == approx(case["steady_state"], rel=1e-7, abs=1e-10)
    assert ours["steady_state_resource_gap_over_Y"] == approx(case["gap"], abs=1e-10)
    assert ours["eigenvalues"]["nonzero_finite_moduli"] == approx(case["moduli"], abs=1e-6)
    for shock, paths in case["irf"].items():
        for name, path in paths.items():
            assert np.array(ours["irf"][shock][name])[PERIODS] == approx(path, abs=1e-7), (shock, name)


@pytest.mark.parametrize("case", DETERMINACY)
def test_determinacy_cases(case):
    base = CASES[case["base"]]
    system = equilibrium(**{**base["options"], **base["parameters"], **case["change"]}).system()
    assert system.roots[:3] == (case["verdict"], case["stable_including_zero"], 6)
    assert {name: system.steady_state[name] for name in case["steady_state"]} == approx(case["steady_state"], rel=1e-7)


def test_an_active_interest_rule_with_a_liquidity_rule_can_be_unstable():
    assert equilibrium(psi_pi=1.5).system().roots.verdict == "unique"
    assert equilibrium(psi_pi=1.5, psi_D=0.2, phi_i=0.5, liq=0.2).system().roots[:2] == ("no stable solution", 5)


@pytest.mark.parametrize("system", ["consistent", "printed"])
@pytest.mark.parametrize("shock", ["tfp", "haircut"])
def test_walras_law(system, shock):
    """The workers' budget is none of the equations. The printed system misses it by its two leaks."""
    found = equilibrium(system=system, **POLICY)
    p, solution = found.economy.p, found.system().solve()
    step = 1e-4
    path = step * solution.responses(shock, 12).reindex(range(-2, 12), fill_value=0)
    path += list(solution.steady_state.values())
    now, lag = SimpleNamespace(**path), SimpleNamespace(**path.shift())
    bonds = (1 - now.Delta) * p["lambda"] * lag.b / now.pi
    income = (1 - p["tau_S"]) * now.r * lag.K + (lag.b + lag.R * lag.d) / now.pi - now.T
    spent = now.Cn + p["theta"] * now.q * now.I + now.Qn * (now.Bg + p["eta"] * now.phi_i * bonds) + now.d
    left = (1 - p["eta"]) * income + (1 - p["tau_H"]) * now.w * now.H - spent
    leaks = (now.q - 1) * now.I + now.Qn * (1 - now.phi_i) * p["eta"] * bonds
    assert (left - leaks * (system == "printed")).abs().max() < 1e-10 < 1e-3 * spent.diff().abs().max()


def test_responses_solve_the_equations_under_both_policy_rules():
    found = equilibrium(**POLICY)
    solution, step = found.system().solve(), 1e-4
    p = {**found.economy.p, "Psi_bar": found.steady["Psi"], "phi_i_bar": found.steady["phi_i"]}
    path = step * solution.responses("haircut", 12).reindex(range(-1, 12), fill_value=0)
    path += list(solution.steady_state.values())
    lag, now, lead = (SimpleNamespace(**path.shift(by)) for by in (1, 0, -1))
    residuals = equations(lag, now, lead, SimpleNamespace(tfp=0, haircut=step * (path.index == 0)), Economy(p))
    assert max(each.loc[0:].abs().max() for each in residuals.values()) < 1e-9
    assert path["R"].std() > 1e-8


@pytest.mark.parametrize("system", ["consistent", "printed"])
def test_solving_a_calibration_returns_its_targets(system):
    rng = np.random.default_rng(0)
    for _ in range(20):
        moved = ("H", "KY", "IY", "GY", "CiCn", "phi_i", "phi_n", "spread", "liq", "ki_over_kn", "gamma")
        t = {name: DEFAULTS[name] * rng.uniform(0.8, 1.2) for name in moved}
        p = equilibrium(system=system, **t).economy.p
        deep = {name: p[name] for name in (*CHOSEN, *CALIBRATED)}
        s = SimpleNamespace(**equilibrium(system=system, **deep).system().steady_state)
        back = [s.H, s.K / s.Y, s.I / s.Y, p["G"] / s.Y, s.Ci / s.Cn, s.phi_i, s.phi_n, s.spread, s.liq]
        assert back == approx(list(t.values())[:9], rel=1e-8)
        assert p["beta"] * (p["eta"] * s.rho + 1 - p["eta"]) * s.R == approx(1)
        assert s.Bg == approx((1 - p["lambda"]) * s.b)


def test_identities_along_responses():
    found = equilibrium(gamma=0.3)
    for path in in_percent(found):
        assert path["Cn"].to_numpy() == approx(path["w"].to_numpy())
        assert path["phi_n"].to_numpy() == approx(-0.3 / 0.7 * path["phi_i"].to_numpy())
        assert path["pi"].cumsum().to_numpy() == approx(-path["d"].to_numpy())
    assert found.system().solve().responses("haircut", 600, percent=True)["pi"].sum() == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "powers", [{"G": 1, "psi_T1": 1, "psi_T2": 1, "psi_D": 1, "mu": -1}, {"kappa_n": 1, "xi": 1 - POLICY["gamma"]}]
)
def test_scales_that_leave_responses_alone(powers):
    found = equilibrium(**POLICY)
    p = found.economy.p
    scaled = equilibrium(**{**p, **{name: p[name] * 1.2**power for name, power in powers.items()}})
    assert scaled.steady != approx(found.steady)
    for before, after in zip(in_percent(found), in_percent(scaled), strict=True):
        assert after.to_numpy() == approx(before.to_numpy(), abs=1e-8)


@pytest.mark.parametrize("rho", [1.01, 1.5, 10])
def test_the_price_rises_with_saleability_beyond_the_papers_bounds(rho):
    p = equilibrium().economy.p
    prices = bond_market(SimpleNamespace(phi_i=np.linspace(1 - p["omega"], 1, 500), rho=rho), p)[1]
    assert (np.diff(prices) > 0).all()


@pytest.mark.parametrize(
    ("values", "condition"),
    [
        ({"phi_i": 1.2}, "phi_i must lie strictly between 0 and 1"),
        ({"q": 0.9}, "q must exceed 1"),
        ({"q": 1.2}, "theta, must be positive"),
        ({"psi_R": 1.02}, "psi_R must be below 1"),
        ({"liq": 0.6}, "stock of bonds, b, must be positive"),
        ({"GY": 0.9}, "Cn, must be positive"),
        ({"KY": 100}, "alpha, must be below 1"),
        ({"spread": 0.3}, "gain from selling"),
        ({"kappa_n": 1e-5}, "phi_i, must be below 1"),
        ({"mu": "high"}, "mu must be a number"),
        (DETERMINACY[-1]["change"], "d, must be positive; it comes to -3.942.*indeterminate: 7 stable roots for 6"),
    ],
)
def test_bad_targets_name_the_condition(values, condition):
    with pytest.raises(md.InputError, match=condition):
        md.solve(model, values, workers=1)


@pytest.mark.parametrize(
    ("values", "reason"), [({"psi_T2": 0}, "no stable solution: 5 stable"), ({"psi_D": 0.5}, "indeterminate: 7 stable")]
)
def test_solve_gives_the_verdict(values, reason):
    with pytest.raises(md.SolveError, match=reason):
        md.solve(model, values, workers=1)
