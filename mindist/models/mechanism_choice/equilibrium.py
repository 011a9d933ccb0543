"""The steady state: the distribution of customers (eqs. 11-15), the price (eq. 16) and fees (eqs. 3 and 5)."""

from dataclasses import dataclass

import numpy as np

from mindist import SolveError
from mindist.models.mechanism_choice.choices import AGENCY, NO_TRADE, Offers, decisions
from mindist.models.mechanism_choice.economy import Economy
from mindist.models.mechanism_choice.targets import REACH, TOLERANCE, find_offers
from mindist.tools import Array, Indices

_UNREACHED = 1e-13


@dataclass(frozen=True, eq=False)
class Contracts:
    """What a meeting leads to, by (holding, type).

    Attributes:
        size: The quantity traded; for agency, its mean over the types that she may have at execution.
        fee: Over the price. Agency's is the amount paid at execution.
    """

    choice: Indices
    size: Array
    fee: Array


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Customers hold only targets, so masses are by (target, type), with targets in the order of `holdings`.

    Attributes:
        offers: At rp = ε̄. Holdings at any other price are a multiple of those, so no price is searched for.
        scale: That multiple at the price which clears the market.
        searching: Masses waiting for a dealer; `waiting` are those waiting for execution.
    """

    economy: Economy
    offers: Offers
    scale: float
    contracts: Contracts
    searching: Array
    waiting: Array
    rounds: int

    @property
    def price(self) -> float:
        return float(self.economy.taste / self.economy.r * np.float64(self.scale) ** -self.economy.sigma)

    @property
    def holdings(self) -> Array:
        return self.scale * self.offers.targets.ravel()

    @property
    def targets(self) -> Array:
        """By (`AGENCY`, `BUY` or `SELL`, type); missing where no holding is large enough to sell on principal."""
        targets = self.offers.targets
        return np.where(targets < 0.999 * REACH * targets[AGENCY].max(), self.scale * targets, np.nan)

    def contracts_at(self, holdings: Array) -> Contracts:
        units = holdings / self.scale
        return _contracts(self.economy, self.offers, self.scale, units, *decisions(self.economy, self.offers, units))


def solve(economy: Economy) -> Equilibrium:
    try:
        offers, rounds, move = find_offers(economy)
        if not move <= TOLERANCE:
            raise SolveError(f"the targets did not converge in {rounds} rounds: residual {move:.1e}")
        units = offers.targets.ravel()
        choice, gain = decisions(economy, offers, units)
        if (choice == NO_TRADE).all(axis=1).any():
            raise SolveError("at some holding no type trades, so the steady state is not unique")
        searching, waiting = _distribution(economy, choice)
    except np.linalg.LinAlgError:
        raise SolveError("the equations of the steady state are singular") from None
    scale = economy.A / float(units @ (searching + waiting).sum(axis=1))
    contracts = _contracts(economy, offers, scale, units, choice, gain)
    return Equilibrium(economy, offers, scale, contracts, searching, waiting, rounds)


def _contracts(economy: Economy, offers: Offers, scale: float, units: Array, choice: Indices, gain: Array) -> Contracts:
    agency, r, beta = choice == AGENCY, economy.r, economy.beta
    size = np.abs(offers.targets[choice % NO_TRADE, np.arange(len(economy.pi))] - units[:, None]) * (choice != NO_TRADE)
    unshocked = beta / (beta + economy.delta)
    shocked = np.abs(offers.targets[AGENCY] - units[:, None]) @ economy.pi
    size = np.where(agency, unshocked * size + (1 - unshocked) * shocked[:, None], size)
    bargained = economy.eta * gain * r
    fee = np.where(agency, bargained * (r + beta) / beta, bargained + economy.theta * size)
    return Contracts(choice, scale * size, scale * fee)


def _distribution(economy: Economy, choice: Indices) -> tuple[Array, Array]:
    """From the masses that a unit inflow to each target sustains, and the chain of one trade to the next."""
    pi, alpha, delta, beta = economy.pi, economy.alpha, economy.delta, economy.beta
    count, rows = len(pi), np.arange(len(choice))
    leaving = alpha * (choice != NO_TRADE)
    stay = 1 / (delta + leaving)
    own = stay[rows, rows % count]
    searching = delta * pi * stay * (own / ((leaving * stay) @ pi))[:, None]
    searching[rows, rows % count] += own
    signing = alpha * searching * (choice == AGENCY)
    waiting = (signing + delta / beta * pi * signing.sum(axis=1, keepdims=True)) / (delta + beta)
    principal = (alpha * searching * (choice == side) for side in range(AGENCY + 1, NO_TRADE))
    # Adding one to every entry of the singular balance equations makes the inflows sum to one.
    inflow = np.linalg.solve(np.eye(len(rows)) - np.hstack([beta * waiting, *principal]).T + 1, np.ones(len(rows)))
    inflow[inflow < _UNREACHED] = 0
    inflow /= inflow @ (searching + waiting).sum(axis=1)
    return inflow[:, None] * searching, inflow[:, None] * waiting
