"""Kernels for one age of the household's problem (eqs. 1.2 to 1.11), over a block of cities.

The state is net worth z: bonds, and the resale value of a home. Every household then has the budget
c + z′/R = z + y − cost, whatever city it comes from. Let u_k(z) be the value of living in city k,
S = Σ exp(u_k/θ), and s_k = exp(u_k/θ)/S its `share`. For a household from j, with d_j = κ + (1 − κ)s_j,

    V(z, j) = θ log(S d_j),    π(j | z, j) = s_j/d_j,    π(k | z, j) = κ s_k/d_j.

So cities meet only in sums over cities, and the work is linear in their number.
Arrays have the axes (group, city, node), or those of them that apply.
"""

import numpy as np

from mindist.tools import Array, kernel


@kernel
def _between(t: float, width: float, left: float, right: float, left_slope: float, right_slope: float) -> float:
    """A cubic Hermite polynomial. Slopes are held to three secants, which keeps it monotone near log 0."""
    rise = right - left
    first, second = min(left_slope * width, 3 * rise), min(right_slope * width, 3 * rise)
    return left + t * (first + t * (3 * rise - 2 * first - second + t * (first + second - 2 * rise)))


@kernel
def _save(
    z: Array, value: Array, slope: Array, net: float, limit: float, beta: float, gross: float, u: Array, c: Array
) -> None:
    """Fill u and c with the best of log c + βV(z′) over z′ ≥ `limit`, by endogenous grid points.

    The choice of city makes V non-concave, so every point that meets the first-order conditions is valued,
    and the best is kept.
    """
    nodes = len(z)
    u[:], c[:] = -np.inf, 1.0
    cell = 0
    while cell < nodes - 1 and (value[cell] == -np.inf or z[cell + 1] <= limit):
        cell += 1
    if cell == nodes - 1:
        return
    low, discount, patience = max(limit, z[cell]), 1 / gross, 1 / (beta * gross)
    width = z[cell + 1] - z[cell]
    t = (low - z[cell]) / width
    # `start` is the net worth from which saving `low` meets the Euler equation.
    start = patience * ((1 - t) / slope[cell] + t / slope[cell + 1]) + low * discount - net
    future = beta * _between(t, width, value[cell], value[cell + 1], slope[cell], slope[cell + 1])
    node = 0
    while node < nodes and z[node] <= start:
        spent = z[node] + net - low * discount
        if spent > 0:
            u[node], c[node] = np.log(spent) + future, spent
        node += 1
    for i in range(cell, nodes - 1):
        high = z[i + 1]
        end = patience / slope[i + 1] + high * discount - net
        while node > 0 and z[node - 1] > start:
            node -= 1
        while node < nodes and z[node] <= end:
            if z[node] > start:
                saved = low + (high - low) * (z[node] - start) / (end - start)
                spent, width = z[node] + net - saved * discount, high - z[i]
                future = _between((saved - z[i]) / width, width, value[i], value[i + 1], slope[i], slope[i + 1])
                total = np.log(spent) + beta * future
                if total > u[node]:
                    u[node], c[node] = total, spent
            node += 1
        low, start = high, end
    for node in range(np.searchsorted(z, start, side="right"), nodes):
        spent = z[node] + net - low * discount
        total = np.log(spent) + beta * value[-1]
        if total > u[node]:
            u[node], c[node] = total, spent


@kernel
def choose(
    grid: Array,
    net: Array,
    limit: Array,
    bonus: Array,
    tastes: tuple[float, float, float, float],
    later: tuple[Array, Array, Array],
    last: bool,
    weight: Array,
    consumption: Array,
) -> Array:
    """Fill `consumption`, and `weight` with exp(u_k/θ) over its largest value in the block.

    Args:
        net: Income less the cost of housing. `bonus` is ωχ.
        tastes: β, R, θ and κ.
        later: The next age's shares and consumption, and its sums over all cities: log S and Σ s_k/c_k.

    Returns:
        The largest u_k/θ, and the block's sums of `weight` and of `weight`/c.
    """
    beta, gross, theta, kappa = tastes
    share, spent, sums = later
    groups, cities, nodes = weight.shape
    value, slope = np.empty(nodes), np.empty(nodes)
    partial = np.zeros((3, groups, nodes))
    for g in range(groups):
        z, peak = grid[g], partial[0, g]
        peak[:] = -np.inf
        for k in range(cities):
            u, c = weight[g, k], consumption[g, k]
            if last:
                for i in range(nodes):
                    cash = z[i] + net[g, k]
                    u[i], c[i] = (np.log(cash), cash) if cash > 0 else (-np.inf, 1.0)
            else:
                for i in range(nodes):
                    home = (1 - kappa) * share[g, k, i]
                    value[i] = theta * (sums[0, g, i] + np.log(kappa + home))
                    slope[i] = (kappa * sums[1, g, i] + home / spent[g, k, i]) / (kappa + home)
                _save(z, value, slope, net[g, k], limit[k], beta, gross, u, c)
            for i in range(nodes):
                u[i] = (u[i] + bonus[k]) / theta
                peak[i] = max(peak[i], u[i])
        for k in range(cities):
            for i in range(nodes):
                odds = np.exp(weight[g, k, i] - peak[i]) if weight[g, k, i] > -np.inf else 0.0
                weight[g, k, i] = odds
                partial[1, g, i] += odds
                partial[2, g, i] += odds / consumption[g, k, i]
    return partial


@kernel
def combined(partials: Array) -> Array:
    """log S and Σ s_k/c_k, from what `choose` gave for each block."""
    blocks, _, groups, nodes = partials.shape
    sums = np.empty((2, groups, nodes))
    for g in range(groups):
        for i in range(nodes):
            peak, total, slope = -1e300, 0.0, 0.0
            for block in range(blocks):
                peak = max(peak, partials[block, 0, g, i])
            for block in range(blocks):
                scale = np.exp(partials[block, 0, g, i] - peak)
                total += scale * partials[block, 1, g, i]
                slope += scale * partials[block, 2, g, i]
            sums[0, g, i], sums[1, g, i] = peak + np.log(total), slope / max(total, 1.0)
    return sums


@kernel
def normalise(weight: Array, peak: Array, log_sum: Array) -> None:
    """Turn a block's weights into shares of all cities."""
    groups, cities, nodes = weight.shape
    factor = np.empty(nodes)
    for g in range(groups):
        for i in range(nodes):
            factor[i] = np.exp(peak[g, i] - log_sum[g, i]) if peak[g, i] > -np.inf else 0.0
        for k in range(cities):
            for i in range(nodes):
                weight[g, k, i] *= factor[i]


@kernel
def leavers(mass: Array, share: Array, kappa: float) -> Array:
    """κ Σ_j m_j/d_j over the block: the mass that chooses among all cities as if it had no home."""
    groups, cities, nodes = mass.shape
    pool = np.zeros((groups, nodes))
    for g in range(groups):
        for k in range(cities):
            for i in range(nodes):
                pool[g, i] += kappa * mass[g, k, i] / (kappa + (1 - kappa) * share[g, k, i])
    return pool


@kernel
def settle(
    grid: Array,
    net: Array,
    gross: float,
    kappa: float,
    pool: Array,
    now: tuple[Array, Array, Array],
    following: Array,
    tally: Array,
) -> None:
    """Let one age choose its cities, and fill `following`, the next age's mass, by splitting between nodes.

    Args:
        pool: `leavers`, summed over all cities.
        now: The age's mass by city of origin, its shares and its consumption.
        tally: Filled with each city's residents, their consumption, and those of them who stayed.
    """
    mass, share, consumption = now
    groups, cities, nodes = mass.shape
    following[:] = 0.0
    for g in range(groups):
        z = grid[g]
        for k in range(cities):
            cell, residents, spent, stayers = 0, 0.0, 0.0, 0.0
            for i in range(nodes):
                if share[g, k, i] == 0 or (pool[g, i] == 0 and mass[g, k, i] == 0):
                    continue
                stay = mass[g, k, i] * share[g, k, i] / (kappa + (1 - kappa) * share[g, k, i])
                here = share[g, k, i] * pool[g, i] + (1 - kappa) * stay
                residents, spent, stayers = residents + here, spent + here * consumption[g, k, i], stayers + stay
                saved = gross * (z[i] + net[g, k] - consumption[g, k, i])
                while cell < nodes - 2 and z[cell + 1] <= saved:
                    cell += 1
                while cell > 0 and z[cell] > saved:
                    cell -= 1
                upper = min(max((saved - z[cell]) / (z[cell + 1] - z[cell]), 0.0), 1.0)
                # Rounding must not leak mass to the node under a limit, where no city may be affordable.
                upper = 1.0 if upper > 1 - 1e-9 else upper
                following[g, k, cell] += here * (1 - upper)
                following[g, k, cell + 1] += here * upper
            tally[0, g, k], tally[1, g, k], tally[2, g, k] = residents, spent, stayers
