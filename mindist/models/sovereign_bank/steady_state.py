"""The steady state: from targets, with the parameters that they imply, or at given parameters.

Inflation is zero in both, since (22) holds the stock of liquid assets still.
"""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from mindist import SolveError
from mindist.models.sovereign_bank.equations import (
    Economy,
    Period,
    bond_market,
    bond_payoff,
    budgets,
    debt_ratio,
    liquidity_value,
    surviving_bonds,
)
from mindist.tools import Params

VARIABLES = (
    *("Y", "H", "w", "r", "Cn", "Ci", "I", "K", "q", "rho", "phi_i", "phi_n"),
    *("qb", "Qn", "Qi", "b", "Bg", "d", "R", "pi", "T", "Psi", "z", "Delta"),
)


class Infeasible(SolveError):
    """A condition fails. The text has no number in it, so that a search can count like failures together."""

    def __init__(self, condition: str, value: float | None = None) -> None:
        super().__init__(condition)
        self.value = value


def calibrate(targets: Economy) -> tuple[dict[str, float], dict[str, float]]:
    """The parameters that meet the targets, and their steady state, in closed form."""
    t = targets.p
    p = {**t, "eta": t["share"] / (1 + t["share"]), "delta": t["IY"] / t["KY"]}
    economy = targets._replace(p=p)
    s = _at_rest(p)
    s.q, s.H, s.phi_i, s.phi_n = t["q"], t["H"], t["phi_i"], t["phi_n"]
    p["theta"] = (s.rho - s.q) / (s.q * (s.rho - 1))
    _require(p["theta"] > 0, "the saleable share of loans, theta, must be positive: q must be below rho", p["theta"])
    _require(p["delta"] <= 1, "depreciation, delta = IY/KY, must be at most 1", p["delta"])
    s.r = _rental_rate(s, p)
    p["alpha"] = s.r * t["KY"]
    _require(p["alpha"] < 1, "the capital share, alpha, must be below 1", p["alpha"])
    _produce(s, p)
    p["G"] = t["GY"] * s.Y
    p["chi"] = s.rho * t["CiCn"] / (1 + s.rho * t["CiCn"])
    p["xi"] = s.phi_i ** p["gamma"] * s.phi_n ** (1 - p["gamma"])

    buyers_part = t["spread"] / (1 + t["ki_over_kn"] * s.phi_n / s.phi_i)

    def pricing(qb: float) -> list[float]:
        s.qb, s.Qn, s.Qi = qb, (1 + buyers_part) * qb, (1 + buyers_part - t["spread"]) * qb
        return [s.Qn - p["beta"] * bond_payoff(s, economy)]

    _solve_affine(pricing, 1)
    p["kappa_n"] = buyers_part * s.qb * s.phi_n
    p["kappa_i"] = t["ki_over_kn"] * p["kappa_n"]
    p["omega"] = 1 - s.phi_i * buyers_part / (1 + s.phi_i * (s.rho - 1) + buyers_part)

    def stocks(b: float, d: float, T: float, Cn: float) -> list[float]:
        s.b, s.Bg, s.d, s.T, s.Cn, s.Ci = b, (1 - p["lambda"]) * b, d, T, Cn, t["CiCn"] * Cn
        return [*budgets(s, s, surviving_bonds(s, s, p), economy).values(), d - t["liq"] * (s.q * s.K + s.qb * b + d)]

    _solve_affine(stocks, 4)
    _require(s.Cn > 0, "consumption, Cn, must be positive", s.Cn)
    p["psi_T1"], p["mu"] = s.T, (1 - p["tau_H"]) * s.w * (1 - p["chi"]) / s.Cn
    return p, _listed(s, economy)


def steady_state(economy: Economy) -> dict[str, float]:
    """At given parameters. It takes one root in φi; the rest is in closed form."""
    p = economy.p
    s = _at_rest(p)
    s.q = s.rho / (1 - p["theta"] + p["theta"] * s.rho)
    s.r, s.T, s.H = _rental_rate(s, p), p["psi_T1"], 1.0
    _produce(s, p)
    s.Cn = (1 - p["tau_H"]) * s.w * (1 - p["chi"]) / p["mu"]
    s.Ci = s.Cn * p["chi"] / ((1 - p["chi"]) * s.rho)

    def pricing(phi_i: float) -> Any:
        s.phi_i = phi_i
        s.phi_n, s.qb, s.Qn, s.Qi = bond_market(s, p)
        return s.Qn - p["beta"] * bond_payoff(s, economy)

    worthless = 1 - p["omega"]
    try:
        _require(pricing(worthless) < 0, "the bond price, qb, must be positive")
        _require(pricing(1.0) > 0, "the probability of a sale, phi_i, must be below 1")
        pricing(brentq(pricing, worthless, 1.0, xtol=1e-16))
    except (OverflowError, ZeroDivisionError):
        raise Infeasible("gamma must be far enough below 1 for a finite phi_n", p["gamma"]) from None

    def stocks(H: float, b: float, d: float) -> list[float]:
        s.H, s.b, s.Bg, s.d = H, b, (1 - p["lambda"]) * b, d
        _produce(s, p)
        return list(budgets(s, s, surviving_bonds(s, s, p), economy).values())

    _solve_affine(stocks, 3)
    _require(s.H > 0, "hours, H, must be positive", s.H)
    return _listed(s, economy)


def require_interior(s: Params) -> None:
    """The equations also solve outside the equilibrium of section 3, where they mean nothing."""
    _require(s["qb"] > 0, "the bond price, qb, must be positive", s["qb"])
    _require(s["b"] > 0, "the stock of bonds, b, must be positive", s["b"])
    _require(s["d"] > 0, "the stock of liquid assets, d, must be positive", s["d"])
    _require(s["phi_n"] < 1, "the probability of a purchase, phi_n, must be below 1", s["phi_n"])
    gain = s["rho"] * s["Qi"] - s["Qn"]
    _require(gain > 0, "banks' gain from selling a bond, rho·Qi − Qn, must be positive", gain)


def _require(holds: bool, condition: str, value: float | None = None) -> None:
    if not holds:
        raise Infeasible(condition, value)


def _at_rest(p: Params) -> Period:
    """ρ follows from (A.10)."""
    patience = p["beta"] * p["psi_R"]
    _require(patience < 1, "beta·psi_R must be below 1, or banks are not constrained", patience)
    return SimpleNamespace(pi=1.0, z=0.0, Delta=0.0, R=p["psi_R"], rho=1 + (1 / patience - 1) / p["eta"])


def _rental_rate(s: Period, p: Params) -> Any:
    """From (A.8)."""
    return s.q * (1 / p["beta"] - 1 + p["delta"]) / (liquidity_value(s, p) * (1 - p["tau_S"]))


def _produce(s: Period, p: Params) -> None:
    capital_output = p["alpha"] / s.r
    try:
        per_hour = capital_output ** (p["alpha"] / (1 - p["alpha"]))
    except OverflowError:
        raise Infeasible("the capital share, alpha, must be far enough below 1 for finite output", p["alpha"]) from None
    s.Y, s.w = per_hour * s.H, (1 - p["alpha"]) * per_hour
    s.K = capital_output * s.Y
    s.I = p["delta"] * s.K


def _solve_affine(residuals: Callable[..., list[float]], count: int) -> None:
    """Find the zero of an affine function, and leave with a last call there."""
    values = np.array([residuals(*point) for point in _corners(count)])
    *_, zero, failed = lapack.dgesv((values[0] - values[1:]).T, values[0])
    _require(not failed, "the budgets must determine the stocks")
    residuals(*zero.tolist())


@cache
def _corners(count: int) -> list[list[float]]:
    """The origin, then each unit vector."""
    return list(np.eye(count + 1, count, -1).tolist())


def _listed(s: Period, economy: Economy) -> dict[str, float]:
    s.Psi = debt_ratio(s, surviving_bonds(s, s, economy.p), economy)
    return {name: getattr(s, name) for name in VARIABLES}
