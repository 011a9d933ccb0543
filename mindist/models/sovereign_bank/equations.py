"""The model's equations, written once. The calibration, the steady state and the Jacobians all call them.

Numbers are the paper's. K, b, d and R dated t are chosen in t; b and d are nominal stocks over the price
level. Each function gives left side less right side.
"""

from typing import Any, NamedTuple

import numpy as np

from mindist.tools import Params

Period = Any
"""One period's variables, as attributes: numbers, or the terms that record the equations."""


class Economy(NamedTuple):
    """Parameters, and the reading of the paper.

    Attributes:
        printed: Appendix A.2 to the letter, which breaks Walras' law.
        face_value: Debt in the tax rule as in (20), not at market value as in (A.18).
    """

    p: Params
    printed: bool = False
    face_value: bool = False


def equations(lag: Period, now: Period, lead: Period, shock: Period, economy: Economy) -> dict[str, Any]:
    p = economy.p
    discount, liquidity = p["beta"] * now.Cn / lead.Cn, liquidity_value(lead, p)
    nominal_discount = discount / lead.pi
    loan_payoff = liquidity * (1 - p["tau_S"]) * lead.r + (1 - p["delta"]) * lead.q
    bonds = surviving_bonds(lag, now, p)
    phi_n, qb, Qn, Qi = bond_market(now, p)
    return {
        "production": now.Y - np.exp(now.z) * lag.K ** p["alpha"] * now.H ** (1 - p["alpha"]),
        "(1)": now.w - (1 - p["alpha"]) * now.Y / now.H,
        "(2)": now.r - p["alpha"] * now.Y / lag.K,
        "(A.7)": (1 - p["tau_H"]) * now.w - p["mu"] / (1 - p["chi"]) * now.Cn,
        "(A.8)": now.q - discount * loan_payoff,
        "(A.9)": now.Qn - nominal_discount * bond_payoff(lead, economy),
        "(A.10)": 1 - nominal_discount * liquidity * now.R,
        "(A.11)": now.rho * now.Ci - p["chi"] / (1 - p["chi"]) * now.Cn,
        "(A.15)": now.rho - now.q / replacement_cost(now, p),
        **budgets(lag, now, bonds, economy),
        "(A.26)": now.K - (1 - p["delta"]) * lag.K - now.I,
        "(16)": now.phi_n - phi_n,
        "(26)": now.qb - qb,
        "(9)": now.Qn - Qn,
        "(10)": now.Qi - Qi,
        "(19)": now.b - bonds - now.Bg,
        "(20)": now.T - p["psi_T1"] - p["psi_T2"] * (now.Psi / p["Psi_bar"] - 1),
        "debt ratio": now.Psi - debt_ratio(now, bonds, economy),
        "(21)": now.R - p["psi_R"] * now.pi ** p["psi_pi"],
        "(22)": now.d - lag.d / now.pi - p["psi_D"] * (1 - now.phi_i / p["phi_i_bar"]),
        "(28)": now.z - p["rho_a"] * lag.z - p["sigma_a"] * shock.tfp,
        "(29)": now.Delta - p["rho_Delta"] * lag.Delta - p["sigma_Delta"] * shock.haircut,
    }


def budgets(lag: Period, now: Period, bonds: Any, economy: Economy) -> dict[str, Any]:
    """The banks' budget, the government's, and the market for goods. `bonds` are the surviving ones."""
    p = economy.p
    rents, due, sold = now.r * lag.K, payments_due(lag, now), p["eta"] * now.phi_i * bonds
    income = (1 - p["tau_S"]) * rents + due - now.T
    taxes = now.T + p["tau_H"] * now.w * now.H + p["tau_S"] * rents
    search_costs = (now.Qn - now.Qi) * (now.Bg + sold)
    spent = now.Cn + now.Ci + now.I + p["G"] + search_costs
    if economy.printed:
        # (A.24) charges for loans sold within the household, and for the bonds that banks fail to sell.
        spent = spent + (now.q - 1) * now.I + now.Qn * (1 - now.phi_i) * p["eta"] * bonds
    return {
        "(A.13)": now.Ci + (1 - p["theta"] * now.q) * now.I - p["eta"] * income - now.Qi * sold,
        "(18)": p["G"] + due - taxes - now.d - now.Qi * now.Bg,
        "(A.24)": now.Y - spent,
    }


def bond_payoff(now: Period, economy: Economy) -> Any:
    """ζ₂ of (25). The print drops the bonds that banks fail to sell, which (5) keeps."""
    p = economy.p
    sold = p["eta"] * now.phi_i
    kept = 1 - p["eta"] if economy.printed else 1 - sold
    return liquidity_value(now, p) + (1 - now.Delta) * p["lambda"] * (sold * now.rho * now.Qi + kept * now.Qn)


def bond_market(now: Period, p: Params) -> tuple[Any, Any, Any, Any]:
    """φn (16), the bargained price (26), and buyers' and sellers' effective prices (9, 10), from φi and ρ."""
    phi_n = p["xi"] * (now.phi_i / p["xi"]) ** (p["gamma"] / (p["gamma"] - 1))
    buying = p["kappa_n"] / phi_n
    qb = (now.phi_i - (1 - p["omega"])) / ((1 - p["omega"]) * (1 + now.phi_i * (now.rho - 1))) * buying
    return phi_n, qb, qb + buying, qb - p["kappa_i"] / now.phi_i


def liquidity_value(now: Period, p: Params) -> Any:
    """What a unit of cash is worth to the household, whose banks value it at ρ."""
    return p["eta"] * now.rho + (1 - p["eta"])


def replacement_cost(now: Period, p: Params) -> Any:
    """(8)."""
    return (1 - p["theta"] * now.q) / (1 - p["theta"])


def surviving_bonds(lag: Period, now: Period, p: Params) -> Any:
    return (1 - now.Delta) * p["lambda"] * lag.b / now.pi


def payments_due(lag: Period, now: Period) -> Any:
    """Coupons, and liquid assets with their interest."""
    return (lag.b + lag.R * lag.d) / now.pi


def debt_ratio(now: Period, bonds: Any, economy: Economy) -> Any:
    """Ψ, over a quarter's output."""
    return (bonds if economy.face_value else now.qb * bonds) / now.Y


def definitions(lag: Period, now: Period, p: Params) -> dict[str, Any]:
    """What is reported but feeds back into nothing. Ni is (12)."""
    loans = ((1 - p["tau_S"]) * now.r + (1 - p["delta"]) * replacement_cost(now, p)) * lag.K
    return {
        "C": now.Cn + now.Ci,
        "spread": (now.Qn - now.Qi) / now.qb,
        "liq": now.d / (now.q * now.K + now.qb * now.b + now.d),
        "Ni": p["eta"] * (loans + payments_due(lag, now) + now.Qi * surviving_bonds(lag, now, p)),
        "b_real": lag.b / now.pi,
    }
