"""The steady state: marginal values (eq. 4), search (eq. 5) and the distribution of traders (eqs. 6-7)."""

from dataclasses import dataclass

import numpy as np

from mindist import SolveError
from mindist.models.endogenous_search.economy import Economy
from mindist.models.endogenous_search.meetings import expectations
from mindist.tools import Array, anderson

TOLERANCE = 1e-10
_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Each array has the economy's axes (z, β, h).

    Attributes:
        marginal: M = ∂V/∂h.
        search: γ; a trader meets others at the rate 2γ.
        density: φ, which sums to one.
        margin: The mean marginal value after a meeting.
    """

    economy: Economy
    marginal: Array
    search: Array
    density: Array
    margin: Array
    iterations: int

    @property
    def partners(self) -> Array:
        """w = γφ/Γ, the law of the trader whom one meets."""
        return self.search * self.density / float((self.search * self.density).sum())

    @property
    def flat(self) -> tuple[Array, Array, float]:
        """M less its mean `level`, which keeps digits, and w, with a row for each (z, β); then that level."""
        partners, nodes = self.partners, self.marginal.shape[2]
        level = float((partners * self.marginal).sum())
        return (self.marginal - level).reshape(-1, nodes), partners.reshape(-1, nodes), level

    @property
    def targets(self) -> Array:
        """h*(z, β), where the expected surplus is least: its slope, the mean margin less M, crosses zero."""
        holdings = self.economy.holdings
        slopes = np.maximum.accumulate(self.margin - self.marginal, axis=2)
        return np.array([[np.interp(0, row, holdings) for row in rows] for rows in slopes])

    @property
    def edge_mass(self) -> float:
        return float(self.density[:, :, [0, -1]].sum())

    @property
    def value(self) -> Array:
        """V, from (r + η)V = u + ηE[V] + γ² − z²."""
        economy = self.economy
        flow = economy.utility + self.search**2 - economy.z[:, None, None] ** 2
        return _with_shocks(flow, np.full(flow.shape, economy.r + economy.eta), economy.eta)


def solve(economy: Economy) -> Equilibrium:
    """Iterate on M and w together, with Anderson's acceleration."""
    marginal, partners = fixed_search_guess(economy)
    shape, unit = marginal.shape, float(np.ptp(marginal))
    # The largest w is about one over the nodes, so this gives both halves of the iterate like sizes.
    weight = shape[2] / 10
    latest: list[Equilibrium] = []

    def update(x: Array) -> Array:
        both = x.reshape(2, *shape)
        latest[:] = [_improve(economy, both[0] * unit, both[1] / weight)]
        return np.concatenate([latest[0].marginal / unit, latest[0].partners * weight], axis=None)

    def is_concave(x: Array) -> bool:
        return bool((np.diff(x.reshape(2, *shape)[0]) < 0).all())

    start = np.concatenate([marginal / unit, partners * weight], axis=None)
    found = anderson(update, start, tolerance=TOLERANCE, iterations=_ITERATIONS, admissible=is_concave)
    if not found.converged:
        raise SolveError(f"the equilibrium did not converge in {found.iterations} steps: residual {found.residual:.1e}")
    last = latest[0]
    return Equilibrium(economy, last.marginal, last.search, last.density, last.margin, found.iterations)


def _improve(economy: Economy, marginal: Array, partners: Array) -> Equilibrium:
    shape, eta, r = marginal.shape, economy.eta, economy.r
    partners = partners / partners.sum()
    # Surplus ignores the level of M. Taking it out keeps digits where the price is far from zero.
    level = float((partners * marginal).sum())
    flat = (marginal - level).reshape(-1, shape[2]), partners.reshape(-1, shape[2])
    surplus, margin, after = (each.reshape(shape) for each in expectations(*flat, economy.step))
    search = economy.z[:, None, None] + np.maximum(surplus, 0) / 2
    margin += level

    rate = 2 * search + eta
    inflow = 2 * after / (partners / search).sum()
    density = restored(economy, _with_shocks(inflow, rate, eta))

    # The envelope of eq. 4: (r + η + γ)M = ∂u/∂h + ηE[M] + γ × margin.
    improved = _with_shocks(economy.marginal_utility + search * margin, r + eta + search, eta)
    # The level of M, the price, would converge at the slow rate r/(r + γ), so it is solved for apart.
    response = _with_shocks(np.full(shape, r), r + eta + search, eta)
    shift = (partners * (improved - marginal)).sum() / (partners * response).sum()
    return Equilibrium(economy, improved + shift * (1 - response), search, density, margin, 0)


def _with_shocks(flow: Array, rate: Array, eta: float) -> Array:
    """The x with rate × x = flow + ηE[x], where E is the mean over a fresh β: diagonal plus rank one."""
    inverse = 1 / rate
    mean = (flow * inverse).sum(axis=1, keepdims=True) / (rate.shape[1] - eta * inverse.sum(axis=1, keepdims=True))
    return np.asarray((flow + eta * mean) * inverse)


def restored(economy: Economy, density: Array) -> Array:
    """Flows conserve each type's mass and the mean holding without determining them, so both are imposed."""
    masses = economy.z_weights[:, None, None] / density.shape[1]
    within = density / density.sum(axis=2, keepdims=True)
    deviation = economy.holdings - (within @ economy.holdings)[:, :, None]
    density = masses * within
    tilt = (economy.s - (density @ economy.holdings).sum()) / (density * deviation**2).sum()
    return np.asarray(density * (1 + tilt * deviation))


def fixed_search_guess(economy: Economy) -> tuple[Array, Array]:
    """With γ = z, M is linear: M = P + (β − μ)/(ρ + η) − κ(h − s)/ρ, where ρ depends on z."""
    z, holdings = economy.z, economy.holdings
    met = z * economy.z_weights / (z @ economy.z_weights)
    rho = economy.r + z / 2
    for _ in range(10):
        rho = economy.r + z * (rho / (rho[:, None] + rho) @ met)
    rho, need = rho[:, None, None], (economy.beta - economy.beta.mean())[:, None]
    price = (economy.beta.mean() - economy.kappa * economy.s) / economy.r
    marginal = price + need / (rho + economy.eta) - economy.kappa * (holdings - economy.s) / rho
    target = economy.s + need * rho / (rho + economy.eta) / economy.kappa
    spread = max(float(target.std()) / 2, economy.step)
    density = np.exp(-0.5 * ((holdings - target) / spread) ** 2) + 1e-12
    return marginal, met[:, None, None] * density / density.sum(axis=2, keepdims=True) / len(economy.beta)
