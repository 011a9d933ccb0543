from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import mindist as md
from mindist.models.endogenous_search import meetings, model
from mindist.models.endogenous_search.economy import Economy
from mindist.models.endogenous_search.equilibrium import solve
from tests.models.endogenous_search.reference import CASES
from tests.toys import fit

PAPER = {name: each.start for name, each in model.parameters.items()}
OPTIONS = {name: each.default for name, each in model.options.items()}


def equilibrium(**values):
    return solve(Economy.of({**PAPER, **values}, {**OPTIONS, **values}))


def moments(**values):
    return md.solve(model, {"nodes": 81, **values}).moments


@pytest.mark.parametrize("case", CASES)
def test_reference_values(case):
    solved = md.solve("endogenous-search", case["values"])
    ours = {**solved.moments, **solved.statistics}
    for name, value in case["on_grid"].items():
        assert ours[name] == pytest.approx(value, rel=1e-6), name
        assert ours[name] == pytest.approx(case["limit"][name], rel=case["limit_tolerance"][name]), name
    found = equilibrium(**case["values"])
    for name in ("search", "marginal"):
        policy = [np.interp(case["holdings"], found.economy.holdings, row) for row in getattr(found, name)[0, :2]]
        np.testing.assert_allclose(policy, case[name], rtol=1e-6)


def test_fit_to_the_published_moments():
    result = fit("endogenous-search", values={"nodes": 81}, weighting="relative", starts=2)
    assert result.converged
    assert result.objective == pytest.approx(0.010748, abs=1e-6)
    assert "published data moments" in result.summary()


def test_only_the_price_depends_on_mean_need_and_supply():
    base, moved = moments(), moments(mu_beta=0.05, s=2.0)
    assert moved["mean_price"] == pytest.approx((0.05 - 0.008 * 2) / 0.005)
    assert moved.drop("mean_price").tolist() == pytest.approx(base.drop("mean_price").tolist(), rel=1e-6)


def test_scaling_of_quantities():
    ratio = moments(sigma_beta=0.015 / 2, kappa=0.008 / 4) / moments()
    expected = {"sd_price": 0.5, "sd_holdings": 2, "mean_trade_size": 2}
    for name in ratio.index.drop("mean_price"):
        assert ratio[name] == pytest.approx(expected.get(name, 1), rel=1e-6), name


def test_mean_value_is_mean_utility_less_the_cost_of_search():
    def gap(nodes):
        found = equilibrium(nodes=nodes)
        flow = found.economy.utility - (found.search - found.economy.z[:, None, None]) ** 2
        return (found.density * (PAPER["r"] * found.value - flow)).sum() / (found.density * flow).sum()

    assert abs(gap(161)) < 1e-3
    assert gap(81) / gap(161) == pytest.approx(4, rel=0.15)


def test_closed_form_where_surplus_is_too_small_to_move_search():
    # Scaling utility down leaves quantities as they are, and takes γ − z to zero with the surplus.
    tiny = {name: PAPER[name] * 1e-7 for name in ("mu_beta", "sigma_beta", "kappa")}
    found = equilibrium(**tiny, z_types=1, nodes=401)
    economy = found.economy
    rho = economy.r + economy.z[0] / 2
    need = (economy.beta[:, None] - PAPER["mu_beta"] * 1e-7) / (rho + economy.eta)
    linear = 0.968e-7 + need - economy.kappa * (economy.holdings - economy.s) / rho
    np.testing.assert_allclose(found.marginal[0, :, 170:231], linear[:, 170:231], rtol=1e-4)
    deviation = np.sqrt((found.density * (economy.holdings - economy.s) ** 2).sum())
    assert deviation == pytest.approx(0.015 * rho / (0.008 * (rho + economy.eta)), rel=1e-3)


@given(st.tuples(*[st.floats(0, 1)] * 6))
def test_the_whole_search_box_solves_to_a_symmetric_equilibrium(unit):
    free = {name: each for name, each in model.parameters.items() if not each.fixed}
    values = {
        name: each.lower * (each.upper / each.lower) ** u for (name, each), u in zip(free.items(), unit, strict=True)
    }
    found = equilibrium(**values, nodes=41)
    np.testing.assert_allclose(found.density, found.density[:, ::-1, ::-1], atol=1e-6)
    assert found.density.sum() == pytest.approx(1)
    assert (found.density @ found.economy.holdings).sum() == pytest.approx(PAPER["s"])
    assert (found.search >= found.economy.z[:, None, None]).all()


def test_surplus_against_direct_maximisation():
    found = equilibrium(nodes=21, beta_types=2)
    grid, marginal, partners = found.economy.holdings, found.marginal.reshape(4, 21), found.partners.reshape(4, 21)
    fine = np.linspace(grid[0], grid[-1], 20 * 500 + 1)
    slopes = [np.interp(fine, grid, row) for row in marginal]
    values = [np.concatenate([[0], np.cumsum((m[1:] + m[:-1]) / 2 * np.diff(fine))]) for m in slopes]

    def surplus(other, j, h=grid[6]):
        def loss(kept):
            return -np.interp(kept, fine, values[1]) - np.interp(h + grid[j] - kept, fine, values[other])

        bounds = max(grid[0], h + grid[j] - grid[-1]), min(grid[-1], h + grid[j] - grid[0])
        return loss(h) - minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-9}).fun

    expected = sum(partners[other, j] * surplus(other, j) for other in range(4) for j in range(21))
    assert meetings.expectations(marginal, partners, found.economy.step)[0][1, 6] == pytest.approx(expected, rel=1e-5)


def test_an_economy_that_cannot_be_solved_gives_its_residual():
    economy = Economy.of(PAPER, {**OPTIONS, "nodes": 21})
    with pytest.raises(md.SolveError, match="residual"), np.errstate(all="ignore"):
        solve(replace(economy, marginal_utility=economy.marginal_utility * np.nan))


def test_parameters_outside_their_range_are_refused_by_name():
    with pytest.raises(md.InputError, match="kappa must be positive"):
        md.solve(model, {"kappa": 0})
