"""A customer's choice of mechanism (eq. 8) and her value (eq. 7), given each type's three targets.

Units make rp = ε̄ = 1, and values are net of the holding's worth: W = V − pa. While no type changes its choice,
every value is a *curve* (k, l, m) in the holding a: k·U(a) + l·(a − 1) + m. Measuring U and a from a = 1 moves
each type's values by a constant, and keeps the digits of their small differences.
"""

import math
from typing import NamedTuple

import numpy as np

from mindist.models.mechanism_choice.economy import Economy
from mindist.tools import Array, Indices, kernel

AGENCY, BUY, SELL, NO_TRADE = range(4)
Curve = tuple[float, float, float]
_TIE = 1e-14


class Offers(NamedTuple):
    """What a dealer offers, by (`AGENCY`, `BUY` or `SELL`, type).

    Attributes:
        curves: The value of taking the offer, were there no bargaining.
        tie: Gains below it count as none. No trade is tangent to a principal trade at its target, so without it
            rounding would decide there.
    """

    targets: Array
    curves: Array
    tie: float


class Regime(NamedTuple):
    """Every type's best `offer` at one holding, whether it `trades`, and the curves that follow.

    Attributes:
        idle: The value of declining, given what the other types do.
        value: W.
    """

    offer: Indices
    trades: Indices
    idle: Array
    value: Array


@kernel
def utility(holding: float, sigma: float) -> float:
    log = math.log(holding)
    return log if sigma == 1 else math.expm1((1 - sigma) * log) / (1 - sigma)


@kernel
def height(curve: Array, enjoyed: float, holding: float) -> float:
    """`enjoyed` is U at the holding."""
    return float(curve[0] * enjoyed + curve[1] * (holding - 1) + curve[2])


@kernel
def offers_of(economy: Economy, targets: Array, values: Array) -> Offers:
    """From the values W at the targets. Agency's is Q, with (r + δ + β)Q = w + δQ̄ + β max W."""
    r, delta, beta, cost = economy.r, economy.delta, economy.beta, economy.theta / economy.r
    curves = np.zeros((3, len(economy.pi), 3))
    shocked, rate = delta / (r + beta), r + delta + beta
    curves[AGENCY, :, 0] = (economy.epsilon + shocked) / rate
    curves[AGENCY, :, 1] = -1 / (r + beta)
    curves[AGENCY, :, 2] = beta * (values[AGENCY] + shocked * (economy.pi * values[AGENCY]).sum()) / rate
    for offer, slope in ((BUY, cost), (SELL, -cost)):
        curves[offer, :, 1] = slope
        curves[offer, :, 2] = values[offer] - slope * (targets[offer] - 1)
    return Offers(targets, curves, _TIE * (np.abs(values).max() + 1 / r))


@kernel
def empty_regime(count: int) -> Regime:
    return Regime(np.empty(count, np.intp), np.empty(count, np.intp), np.empty((count, 3)), np.empty((count, 3)))


@kernel
def principal_side(targets: Array, kind: int, holding: float) -> int:
    """Between the two principal targets, agency is the only offer (footnote 8)."""
    return BUY if holding < targets[BUY, kind] else SELL if holding >= targets[SELL, kind] else AGENCY


@kernel
def choose(economy: Economy, offers: Offers, holding: float, regime: Regime) -> None:
    """Fill `regime`. All types trade at first, and those that gain nothing drop out, which only raises W̄."""
    enjoyed, curves = utility(holding, economy.sigma), offers.curves
    for kind in range(len(economy.pi)):
        side = principal_side(offers.targets, kind, holding)
        better = height(curves[side, kind], enjoyed, holding) > height(curves[AGENCY, kind], enjoyed, holding)
        regime.offer[kind], regime.trades[kind] = side if better else AGENCY, 1
    settled = False
    while not settled:
        _follow(economy, offers, regime)
        settled = True
        for kind in range(len(economy.pi)):
            taken = height(curves[regime.offer[kind], kind], enjoyed, holding)
            if regime.trades[kind] and taken - height(regime.idle[kind], enjoyed, holding) <= offers.tie:
                regime.trades[kind], settled = 0, False


@kernel
def exposure(economy: Economy, trades: Indices) -> tuple[Array, float]:
    """π/(r + δ + κ) for types that trade, π/(r + δ) for others, and 1 − δ × their sum, which divides W̄."""
    weights, leak = np.empty(len(trades)), 0.0
    for kind in range(len(trades)):
        leaving = economy.r + economy.kappa * trades[kind]
        weights[kind] = economy.pi[kind] / (leaving + economy.delta)
        leak += weights[kind] * leaving
    return weights, leak


@kernel
def _follow(economy: Economy, offers: Offers, regime: Regime) -> None:
    """Solve (r + δ + κ)W = w + δW̄ + κ × (the offer taken, or else W), one coefficient at a time."""
    weights, leak = exposure(economy, regime.trades)
    waiting = 1 / (economy.r + economy.delta)
    moving = economy.kappa / (economy.r + economy.delta + economy.kappa)
    for term in range(3):
        mean = 0.0
        for kind in range(len(weights)):
            flow = (economy.epsilon[kind], -1.0, 0.0)[term]
            regime.idle[kind, term], regime.value[kind, term] = flow, offers.curves[regime.offer[kind], kind, term]
            mean += weights[kind] * (flow + economy.kappa * regime.trades[kind] * regime.value[kind, term])
        shocked = economy.delta * mean / leak
        for kind in range(len(weights)):
            idle = regime.idle[kind, term] = (regime.idle[kind, term] + shocked) * waiting
            regime.value[kind, term] = idle + moving * regime.trades[kind] * (regime.value[kind, term] - idle)


@kernel
def decisions(economy: Economy, offers: Offers, holdings: Array) -> tuple[Indices, Array]:
    """By (holding, type): the choice, and its gain over W."""
    count = len(economy.pi)
    choices, gains = np.full((len(holdings), count), NO_TRADE), np.zeros((len(holdings), count))
    regime = empty_regime(count)
    for row, holding in enumerate(holdings):
        choose(economy, offers, holding, regime)
        enjoyed = utility(holding, economy.sigma)
        for kind in range(count):
            if regime.trades[kind]:
                choices[row, kind] = regime.offer[kind]
                taken = height(offers.curves[regime.offer[kind], kind], enjoyed, holding)
                gains[row, kind] = taken - height(regime.value[kind], enjoyed, holding)
    return choices, gains
