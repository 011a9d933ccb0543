"""The target holdings (eqs. 4 and 6), by policy iteration with no grid."""

import numpy as np

from mindist.models.mechanism_choice.choices import (
    AGENCY,
    BUY,
    SELL,
    Curve,
    Offers,
    Regime,
    choose,
    empty_regime,
    exposure,
    height,
    offers_of,
    principal_side,
    utility,
)
from mindist.models.mechanism_choice.economy import Economy
from mindist.tools import Array, kernel

TOLERANCE = 1e-10
REACH = 64.0
"""Targets are sought up to this multiple of the largest agency target. With a large θ, a seller's is infinite."""
ROUNDS = 60
_SHORTEST = 1e-9


@kernel
def find_offers(economy: Economy) -> tuple[Offers, int, float]:
    """The offers, the rounds taken, and the last relative move of a target. It starts from Lagos-Rocheteau."""
    persistence = (economy.r + economy.kappa) / (economy.r + economy.kappa + economy.delta)
    targets = np.ones((3, 1)) * (1 + persistence * (economy.epsilon - 1)) ** (1 / economy.sigma)
    values, rounds, move = np.zeros(targets.shape), 0, np.inf
    while True:
        values, settled = _valued(economy, targets, values)
        offers = offers_of(economy, targets, values)
        if rounds == ROUNDS or (settled and not move > TOLERANCE):
            return offers, rounds, move if settled else np.inf
        targets, values = _best(economy, offers)
        rounds, move = rounds + 1, np.abs(targets / offers.targets - 1).max()


@kernel
def _valued(economy: Economy, targets: Array, values: Array) -> tuple[Array, bool]:
    """W at the targets, by Newton's method. The system is linear while choices stay, so it ends when they do."""
    count, r, delta, beta, kappa = len(economy.pi), economy.r, economy.delta, economy.beta, economy.kappa
    regime, before = empty_regime(count), np.full((3 * count, count), -1)
    for _ in range(ROUNDS):
        offers, settled = offers_of(economy, targets, values), True
        system, excess = np.eye(3 * count), np.empty(3 * count)
        for row in range(3 * count):
            offer, own = divmod(row, count)
            holding = targets[offer, own]
            choose(economy, offers, holding, regime)
            excess[row] = height(regime.value[own], utility(holding, economy.sigma), holding) - values[offer, own]
            weights, leak = exposure(economy, regime.trades)
            waiting = 0.0
            for kind in range(count):
                choice = regime.offer[kind] if regime.trades[kind] else -2
                settled &= choice == before[row, kind]
                before[row, kind] = choice
                # How W at this target responds to the offer that this type takes there.
                response = kappa * weights[own] / economy.pi[own] * (delta * weights[kind] / leak + (kind == own))
                if choice == AGENCY:
                    response *= beta / (r + delta + beta)
                    waiting += response * delta / (r + beta)
                if regime.trades[kind]:
                    system[row, choice * count + kind] -= response
            for kind in range(count):
                system[row, AGENCY * count + kind] -= waiting * economy.pi[kind]
        if settled or not np.isfinite(excess).all():
            return values, settled
        values = values + np.linalg.solve(system, excess).reshape(3, count)
    return values, False


@kernel
def _best(economy: Economy, offers: Offers) -> tuple[Array, Array]:
    """The maximisers of W, W − θpa and W + θpa, and W there. W is not concave, so every piece is searched."""
    count, sigma, cost = len(economy.pi), economy.sigma, economy.theta / economy.r
    targets, values = np.full((3, count), np.nan), np.full((3, count), np.nan)
    best, rising = np.full((3, count), -np.inf), np.ones((3, count), np.bool_)
    regime, start = empty_regime(count), offers.targets.min() / 2
    last = min(2 * offers.targets.max(), REACH * offers.targets[AGENCY].max())
    while start < last:
        choose(economy, offers, start, regime)
        end = min(max(_piece_end(sigma, offers, regime, start, last), start * (1 + _SHORTEST)), last)
        steepest, flattest = start**-sigma, end**-sigma
        for offer, tilt in ((AGENCY, 0.0), (BUY, -cost), (SELL, cost)):
            for kind in range(count):
                curve = regime.value[kind]
                flat = -(curve[1] + tilt) / curve[0]
                rose = rising[offer, kind] or flat < steepest
                rising[offer, kind] = flat < flattest and end < last
                if rose and not rising[offer, kind]:
                    peak = end if flat < flattest else max(flat ** (-1 / sigma), start)
                    value = height(curve, utility(peak, sigma), peak)
                    if value + tilt * (peak - 1) > best[offer, kind]:
                        best[offer, kind] = value + tilt * (peak - 1)
                        targets[offer, kind], values[offer, kind] = peak, value
        start = end
    return targets, values


@kernel
def _piece_end(sigma: float, offers: Offers, regime: Regime, start: float, end: float) -> float:
    """The next holding at which some type's offers or choice change."""
    for target in offers.targets[BUY:].ravel():
        if start < target < end:
            end = target
    enjoyed, steepest, flattest = utility(end, sigma), start**-sigma, end**-sigma
    for kind in range(len(regime.offer)):
        offer, side = regime.offer[kind], principal_side(offers.targets, kind, start)
        taken, other = offers.curves[offer, kind], offers.curves[side if offer == AGENCY else AGENCY, kind]
        declined = _gap(taken, regime.idle[kind], -1.0 if regime.trades[kind] else 1.0, 2 * offers.tie)
        for gap in (_gap(other, taken, 1.0, offers.tie), declined):
            crosses = gap[0] * enjoyed + gap[1] * (end - 1) + gap[2] > 0
            if not crosses and gap[0] > 0 and flattest < -gap[1] / gap[0] < steepest:
                peak = (-gap[1] / gap[0]) ** (-1 / sigma)
                crosses = gap[0] * utility(peak, sigma) + gap[1] * (peak - 1) + gap[2] > 0
            if crosses:
                end = _first_root(sigma, gap, start, end)
                enjoyed, flattest = utility(end, sigma), end**-sigma
    return end


@kernel
def _gap(one: Array, other: Array, sign: float, margin: float) -> Curve:
    """The margin puts a piece's end just past the switch, so that the next piece has the new choice."""
    return sign * (one[0] - other[0]), sign * (one[1] - other[1]), sign * (one[2] - other[2]) - margin


@kernel
def _first_root(sigma: float, gap: Curve, start: float, end: float) -> float:
    """Newton's method cannot overshoot from the left of a concave curve, or from the right of a convex one."""
    holding = start if gap[0] > 0 else end
    for _ in range(100):
        excess = gap[0] * utility(holding, sigma) + gap[1] * (holding - 1) + gap[2]
        before, holding = holding, min(max(holding - excess / (gap[0] * holding**-sigma + gap[1]), start), end)
        if not abs(holding - before) > 1e-11 * before:
            break
    return holding
