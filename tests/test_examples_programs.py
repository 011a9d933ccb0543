"""The Fortran model against its closed form, and the life-cycle model against a slow twin."""

import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

import mindist as md

EXAMPLES = Path(__file__).parents[1] / "examples"
fortran = pytest.mark.skipif(shutil.which("gfortran") is None, reason="gfortran is not installed")


@pytest.fixture(scope="module")
def job_search(tmp_path_factory):
    folder = shutil.copytree(EXAMPLES / "job_search", tmp_path_factory.mktemp("fortran") / "job_search")
    subprocess.run(["gfortran", "-O2", "-o", "job_search", "job_search.f90"], cwd=folder, check=True)
    return folder / "job_search.toml"


def closed_form(benefit, arrival, top_wage, discount=0.99):
    """The reservation wage solves w = benefit + k (top_wage - w)²."""
    k = discount * arrival / (1 - discount) / (2 * top_wage)
    width = (np.sqrt(1 + 4 * k * (top_wage - benefit)) - 1) / (2 * k)
    hazard = arrival * width / top_wage
    return np.array([1 / hazard, (1 - hazard) ** 12, top_wage - width / 2, width / np.sqrt(12)])


@fortran
def test_the_fortran_model_has_the_closed_forms_estimates_and_errors(job_search):
    given, names = tomllib.loads(job_search.read_text()), ["benefit", "arrival", "top_wage"]
    data, variances = (np.array(list(given[key].values())) for key in ("moments", "moments_cov"))
    twin = least_squares(
        lambda x: (closed_form(*x) - data) / np.sqrt(variances), [1000, 0.5, 4000], "3-point", x_scale="jac", ftol=1e-14
    )
    errors = np.sqrt(np.diag(np.linalg.inv(twin.jac.T @ twin.jac)))
    fit = md.fit(job_search, starts=1, workers=1, store=None)
    assert fit.converged and not fit.warnings
    assert np.abs((fit.params[names] - twin.x) / errors).max() < 1e-3
    np.testing.assert_allclose(fit.std_errors[names], errors, rtol=1e-3)


@fortran
def test_what_gfortran_itself_writes():
    Path("odd.f90").write_text(
        """program odd
          real(8) :: x
          character(9) :: name
          open (10, file="parameters.txt")
          read (10, *) name, x
          if (x < 0) error stop "x is negative"
          open (11, file="moments.txt")
          write (11, "(a, d26.17, /, a, es26.17, /, a, f8.1)") "d", x, "tiny", x * 1d-150, "narrow", x
        end program"""
    )
    subprocess.run(["gfortran", "-o", "odd", "odd.f90"], check=True)
    model = md.MinimumDistance({"x": md.Parameter(1 / 3)}, md.Program("./odd"))
    assert dict(md.solve(model).moments) == {"d": 1 / 3, "tiny": 1 / 3 * 1e-150, "narrow": 0.3}
    for x, message in ((1e20, r"narrow\*{8}"), (-1, 'ERROR STOP x is negative"$')):
        with pytest.raises(md.SolveError, match=message):
            md.solve(model, {"x": x})


def searched_policies(m, beta, rho):
    """Value functions by backward induction, with a search for the best consumption: no Euler equation."""
    cash, policies = np.geomspace(0.2, 150, 400), []
    nodes, weights = np.polynomial.hermite.hermgauss(9)
    nodes, weights = nodes * np.sqrt(2), weights / np.sqrt(np.pi)
    # The value is held as the consumption that has that utility, which is nearly linear in cash.
    equivalent = cash
    for year in range(m.LIFE - 2, -1, -1):
        sds = (m.SD_PERMANENT, m.SD_TRANSITORY) if year + 1 < m.WORKING else (0, 0)
        permanent, transitory = (np.exp(sd * nodes - sd**2 / 2) for sd in sds)
        growth, later = m.GROWTH[year] * permanent[:, None], CubicSpline(cash, equivalent)

        def value(c, growth=growth, later=later, transitory=transitory):
            then = growth * later(m.INTEREST * (cash - c)[:, None, None] / growth + transitory)
            return (c ** (1 - rho) + beta * then ** (1 - rho) @ weights @ weights) / (1 - rho)

        low, high = 1e-3 * cash, cash
        for _ in range(30):
            left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
            rising = value(left) < value(right)
            low, high = np.where(rising, left, low), np.where(rising, high, right)
        equivalent = (value(high) * (1 - rho)) ** (1 / (1 - rho))
        policies.insert(0, high)
    return cash, policies


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "rho"), [(0.96, 2.0), (0.9, 5.0)])
def test_the_life_cycle_solver_agrees_with_a_search(beta, rho):
    example = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "life_cycle.py")))
    (grids, consumption), (cash, policies) = example.solve(beta, rho), searched_policies(example, beta, rho)
    usual = cash < 20
    for year, policy in enumerate(policies):
        np.testing.assert_allclose(np.interp(cash, grids[year], consumption[year])[usual], policy[usual], rtol=5e-3)


@pytest.mark.slow
def test_a_life_cycle_fit_recovers_the_truth():
    model, truth = f"{EXAMPLES / 'life_cycle.py'}:model", {"beta": 0.96, "rho": 2}
    fit = md.fit(model, md.simulate(model, truth), starts=2, workers=1, store=None)
    assert fit.converged and "Standard errors include the noise of the simulation." in fit.notes
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3 * fit.std_errors[name] < 0.25 * value
