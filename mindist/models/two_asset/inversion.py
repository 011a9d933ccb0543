"""The inner loop: each client's rates from her two intensities and her size (Lemmas 1 to 3).

Let z be the share of her high target that a client sells, α(z) = (1 + (1−z)^γ)^(−1/γ) that target over
the largest possible, x = ρq₂/Ā, and m = M/2^(1/γ). Lemma 1 is then α(z)z = mx for each client, with
m(1 + mean x/2) = mean α. Its Jacobian is diagonal with one border, so a Newton step on the whole system
is one pass over the clients and two sums.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from mindist import SolveError
from mindist.models.two_asset.economy import Rates
from mindist.tools import Array, Block, InnerLoop, Params, kernel

Shard = Callable[[Mapping[str, Array], int], InnerLoop]

_BLOCK = 4096
_ROUNDS = 60
_SETTLED = 1e-7
"""Newton's error is below the square of its last step, which at this size is near the rounding of one pass."""
_BELOW_ONE = 1 - 2.0**-53


class Inversion:
    """Clients, resident wherever the engine puts their blocks.

    Args:
        intensity: λ₁ and λ₂, in two rows.
        size: q₂.
        weight: Each client's weight in each market's mean cost.
    """

    def __init__(self, intensity: Array, size: Array, weight: Array, shard: Shard = InnerLoop) -> None:
        units = {"intensity": np.ascontiguousarray(intensity.T), "size": size, "weight": np.ascontiguousarray(weight.T)}
        self.loop = shard(units, _BLOCK)
        self.count, self.largest, self.mean = len(size), float(size.max()), float(size.mean())
        self._case: tuple[float, float] | None = None
        self._level = math.nan

    def mean_costs(self, p: Params) -> Array:
        """φ₁ and φ₂ (eq. 4.4)."""
        return np.asarray(self.loop.sum(_mean_costs, *self._solved(p)))

    def costs(self, p: Params) -> Array:
        """Each client's, with a row for each market."""
        return np.concatenate(self.loop.map(_costs, *self._solved(p))).T

    def rates(self, p: Params) -> Rates:
        rows = np.concatenate(self.loop.map(_rates, *self._solved(p))).T
        return Rates(rows[0], rows[1:])

    def least_supply(self, p: Params) -> float:
        """The Ā at which the largest trade is a whole holding. Only a larger one has an equilibrium."""
        self._case, level = None, 1 / self.largest
        for attempt in range(_ROUNDS):
            fixed, per_level, unsettled = self.loop.sum(_sweep, p["gamma"], 1.0, level, attempt == 0)
            if not unsettled:
                return float(p["rho"] * (self.largest * (fixed + per_level * level) / self.count - self.mean / 2))
        raise SolveError("the inversion of trade sizes did not converge")

    def require_feasible(self, p: Params) -> None:
        # α is at most one, which settles most cases without a pass over the clients.
        if p["Abar"] <= p["rho"] * (self.largest - self.mean / 2) and p["Abar"] <= (least := self.least_supply(p)):
            raise SolveError(f"no equilibrium has trades this large unless Abar exceeds {least:.10g}")

    def _solved(self, p: Params) -> tuple[float, ...]:
        """Leave Lemma 1's solution in the blocks, and give the arguments of the steps that read it.

        It does not involve η or r. Blocks that still hold it would get the same bits again, so they keep it.
        """
        case = p["gamma"], p["rho"] / p["Abar"] if p["Abar"] else math.inf
        if case != self._case or self.loop.sum(_lacks, case):
            self._case = None
            self.require_feasible(p)
            self._level, self._case = self._clearing_level(*case), case
        return self._level, p["gamma"], p["eta1"], p["eta2"], p["r"]

    def _clearing_level(self, gamma: float, scale: float) -> float:
        clearing, highest = 1 + scale * self.mean / 2, 1 / (scale * self.largest)
        level = min(1 / clearing, highest)
        for attempt in range(_ROUNDS):
            fixed, per_level, unsettled = self.loop.sum(_sweep, gamma, scale, level, attempt == 0).tolist()
            before, level = level, min(fixed / (self.count * clearing - per_level), highest)
            if not unsettled and abs(level - before) < _SETTLED * level:
                return level
        raise SolveError("the inversion of trade sizes did not converge")


def _lacks(block: Block, case: tuple[float, float]) -> bool:
    return block.state.get("case") != case


def _sweep(block: Block, gamma: float, scale: float, level: float, first: bool) -> Array:
    size = block.units["size"]
    if first:
        block.state["case"], block.state["line"] = (gamma, scale), np.empty((2, len(size)))
    return newton_pass(size, block.state["line"], gamma, scale, level, first)


def _mean_costs(block: Block, *solved: float) -> Array:
    return weighted_sums(_costs(block, *solved), block.units["weight"])


def _costs(block: Block, *solved: float) -> Array:
    return trade_costs(block.units["intensity"], block.state["line"], *solved)


def _rates(block: Block, *solved: float) -> Array:
    return client_rates(block.units["intensity"], block.state["line"], *solved)


@kernel
def newton_pass(size: Array, line: Array, gamma: float, scale: float, level: float, first: bool) -> Array:
    """Linearise each client's equation at the level m, and leave her z in `line` as an intercept and a slope in m.

    Returns:
        The intercept and the slope of the sum of α in m, and the number of clients whose z still moves.
    """
    count, widest = len(size), 2 ** (1 / gamma)
    sold, odds, inverse = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        least = level * scale * size[i]
        # The first guess is exact for the smallest trades and for the largest.
        guess = least * (1 + (widest - 1) / (1 + gamma * least) ** 2) if first else line[0, i] + line[1, i] * level
        sold[i] = min(max(guess, least), least * widest, _BELOW_ONE)
    # One function to a loop lets the processor overlap the calls.
    for i in range(count):
        odds[i] = math.log(1 - sold[i])
    for i in range(count):
        odds[i] = math.exp(gamma * odds[i])
    for i in range(count):
        inverse[i] = math.log(1 + odds[i])
    for i in range(count):
        inverse[i] = math.exp(inverse[i] / gamma)
    fixed = per_level = unsettled = 0.0
    for i in range(count):
        z, relative = sold[i], scale * size[i]
        growth = odds[i] / ((1 + odds[i]) * (1 - z))
        damping = 1 / (1 + growth * z)
        line[0, i], line[1, i] = z * z * growth * damping, relative * inverse[i] * damping
        fixed += damping / inverse[i]
        per_level += growth * relative * damping
        unsettled += abs(line[0, i] + line[1, i] * level - z) > z * (_SETTLED * (1 - z) + 2e-15)
    return np.array([fixed, per_level, unsettled])


@kernel
def lemma_two(
    odds: float, rise: float, lambda1: float, lambda2: float, eta1: float, eta2: float, r: float
) -> tuple[float, float]:
    """χ₀ and (1−Σ)(χ₁(1−η₁) + χ₂(1−η₂)), from `odds` = e^(−t) and `rise` = 1 − e^(−t).

    This form of eqs. A.6 and A.7 allows an intensity of zero, and stays finite as Σ nears one.
    """
    share = 1 / (1 + odds)
    sigma, rest, kept = rise * share, 2 * odds * share, lambda1 * (1 - eta1) + lambda2 * (1 - eta2)
    linear = 2 * (rest * kept + sigma * (lambda1 + lambda2)) - rest * r
    constant = 2 * kept * rest * rest * r
    root = math.sqrt(linear * linear + 4 * constant)
    meetings = (linear + root) / 2 if linear > 0 else 2 * constant / (root - linear)
    return (rest * r + meetings) / sigma, meetings


@kernel
def tilts(line: Array, level: float, gamma: float) -> tuple[Array, Array, Array, Array]:
    """z, t, e^(−t) and 1 − e^(−t) at the level m."""
    sold = np.minimum(line[0] + line[1] * level, _BELOW_ONE)
    tilt = -gamma * np.log1p(-sold)
    odds = np.exp(-tilt)
    rise = 1 - odds
    for i in range(len(tilt)):
        if tilt[i] < 0.1:
            rise[i] = -math.expm1(-tilt[i])
    return sold, tilt, odds, rise


@kernel
def trade_costs(intensity: Array, line: Array, level: float, gamma: float, eta1: float, eta2: float, r: float) -> Array:
    """Half the log of ask over bid (Appendix D), with a column for each market."""
    sold, _, odds, rise = tilts(line, level, gamma)
    spread = np.empty((len(sold), 2))
    for i in range(len(sold)):
        shock, _ = lemma_two(odds[i], rise[i], intensity[i, 0], intensity[i, 1], eta1, eta2, r)
        secant = (rise[i] - sold[i]) / ((gamma - 1) * sold[i])
        markdown = 2 * r * odds[i] * (1 - secant) / rise[i]
        spread[i, 0] = 2 * eta1 * r * secant / (shock - eta1 * markdown)
        spread[i, 1] = 2 * eta2 * r * secant / (shock - eta2 * markdown)
    return np.asarray(np.log1p(spread) / 2)


@kernel
def client_rates(
    intensity: Array, line: Array, level: float, gamma: float, eta1: float, eta2: float, r: float
) -> Array:
    """A row (χ₀, ln χ₁, ln χ₂) for each client."""
    _, tilt, odds, rise = tilts(line, level, gamma)
    rates = np.empty((len(tilt), 3))
    for i in range(len(tilt)):
        lambda1, lambda2 = intensity[i, 0], intensity[i, 1]
        rates[i, 0], meetings = lemma_two(odds[i], rise[i], lambda1, lambda2, eta1, eta2, r)
        per_trade = tilt[i] + math.log(meetings * (1 + odds[i]) / (2 * (lambda1 * (1 - eta1) + lambda2 * (1 - eta2))))
        rates[i, 1], rates[i, 2] = per_trade + np.log(lambda1), per_trade + np.log(lambda2)
    return rates


@kernel
def weighted_sums(values: Array, weight: Array) -> Array:
    first = second = 0.0
    for i in range(len(values)):
        first += values[i, 0] * weight[i, 0]
        second += values[i, 1] * weight[i, 1]
    return np.array([first, second])
