"""The grid-free solver against value iteration on a grid, inside a bisection on the price."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.measure import Row, at_least, at_most, seconds
from mindist.models.mechanism_choice import model
from mindist.models.mechanism_choice.economy import Economy, economy_of
from mindist.models.mechanism_choice.equilibrium import solve
from mindist.models.mechanism_choice.moments import measures, ratio
from mindist.problem.support.kernels import kernel
from mindist.problem.types import Array, Indices

_CALLS = 100


def run() -> Iterator[Row]:
    paper = {name: each.start for name, each in model.parameters.items()}
    economy = economy_of(paper, {name: each.default for name, each in model.options.items()})
    ours, plain = measures(solve(economy)), dict[str, float]()
    on_grid(economy, np.linspace(0.85, 1.15, 21), ours["price"], np.zeros((len(economy.pi), 21)))
    slow = seconds(lambda: plain.update(_bisected(economy, np.linspace(0.85, 1.15, 1001))))
    fast = seconds(lambda: [measures(solve(economy)) for _ in range(_CALLS)], 5) / _CALLS
    detail = f"({1e3 * fast:.2f} ms against {slow:.1f} s for {plain['sweeps']:,.0f} sweeps)"
    yield at_least("mechanism-choice: times faster than plain value iteration", slow / fast, 5000, detail)
    gap = max(abs(plain[name] / ours[name] - 1) for name in plain.keys() & ours.keys())
    yield at_most("mechanism-choice: largest relative gap between the two", gap, 0.01)


def _bisected(economy: Economy, grid: Array) -> dict[str, float]:
    """To six digits, from 5% on each side of the frictionless price. Each iteration starts from the last values."""
    low, high = economy.taste / economy.r * np.array([0.95, 1.05])
    values, sweeps = np.zeros((len(economy.pi), len(grid))), 0.0
    while high / low - 1 > 1e-6:
        price = (low + high) / 2
        found = on_grid(economy, grid, price, values)
        low, high = (price, high) if found["demand"] > economy.A else (low, price)
        sweeps += found["sweeps"]
    return {**found, "price": price, "sweeps": sweeps}


def on_grid(economy: Economy, grid: Array, price: float, values: Array) -> dict[str, float]:
    """Demand and the moments at one price, assuming no shape of the policies. `values` is W, iterated in place."""
    r, alpha, beta, sigma, count = economy.r, economy.alpha, economy.beta, economy.sigma, len(economy.pi)
    enjoyed = np.log(grid) if sigma == 1 else (grid ** (1 - sigma) - 1) / (1 - sigma)
    flow = economy.taste * economy.epsilon[:, None] * enjoyed - r * price * (grid - 1)
    sweeps, principal, moves, agency = _iterate(economy, flow, economy.theta * price * (grid[1] - grid[0]), values)
    best = values.argmax(axis=1)
    held = np.unique(np.concatenate([best, moves[moves != np.arange(len(grid))]]))
    signs, moves = (agency > principal)[:, held], np.searchsorted(held, moves[:, held])
    # States are (waiting for execution, type, holding).
    states, kinds = np.arange(2 * count * len(held)).reshape(2, count, -1), np.arange(count)[:, None]
    jumps = [
        (states[0], np.where(signs, states[1], states[0, kinds, moves]), alpha),
        (states[1], states[0, kinds, np.searchsorted(held, best)[:, None]].repeat(len(held), axis=1), beta),
        *((states, states[:, [kind] * count], economy.delta * economy.pi[kind]) for kind in range(count)),
    ]
    origins, ends = (np.concatenate([np.ravel(jump[end]) for jump in jumps]) for end in (0, 1))
    rates = np.concatenate([np.full(jump[0].size, jump[2]) for jump in jumps])
    inflows = sparse.csr_array((rates, (ends, origins)), shape=(states.size, states.size))
    balance = sparse.vstack([(inflows - sparse.diags_array(inflows.sum(axis=0)))[1:], np.ones((1, states.size))])
    searching, waiting = spsolve(balance.tocsc(), np.arange(states.size) == states.size - 1).reshape(states.shape)

    sizes = np.abs(grid[held][moves] - grid[held]) * ~signs
    volumes = alpha * (searching * sizes).sum(), beta * (waiting * np.abs(grid[best, None] - grid[held])).sum()
    gains = alpha * searching * economy.eta * (np.maximum(principal, agency) - values)[:, held] / price
    fees = gains[~signs].sum() + economy.theta * volumes[0], gains[signs].sum() * (r + beta) / beta
    return {
        "sweeps": sweeps,
        "demand": (searching + waiting).sum(axis=0) @ grid[held],
        "turnover_principal": volumes[0] / economy.A,
        "turnover_agency": volumes[1] / economy.A,
        "cost_principal_bp": 1e4 * ratio(fees[0], volumes[0]),
        "cost_agency_bp": 1e4 * ratio(fees[1], volumes[1]),
    }


@kernel
def _iterate(economy: Economy, flow: Array, toll: float, values: Array) -> tuple[int, Array, Indices, Array]:
    """Eq. 7 until W moves by under 1e-9."""
    (count, nodes), pi, r, delta = flow.shape, economy.pi, economy.r, economy.delta
    beta, kappa, sweeps, change = economy.beta, economy.kappa, 0, np.inf
    principal, moves, agency = np.empty(flow.shape), np.empty(flow.shape, np.intp), np.empty(flow.shape)
    mean_flow, waiting, searching = pi @ flow, 1 / (r + delta + beta), 1 / (r + delta + kappa)
    while change > 1e-9:
        best, sweeps, change = np.empty(count), sweeps + 1, 0.0
        for i in range(count):
            best[i] = _principal(values[i], toll, principal[i], moves[i])
        shocked, mean = delta * (mean_flow + beta * (pi @ best)) / (r + beta), mean_flow.copy()
        for i in range(count):
            executed, weight = beta * best[i], kappa * pi[i]
            for a in range(nodes):
                agency[i, a] = (flow[i, a] + shocked[a] + executed) * waiting
                mean[a] += weight * max(principal[i, a], agency[i, a])
        mean *= delta / (r + kappa)
        for i in range(count):
            for a in range(nodes):
                value = (flow[i, a] + mean[a] + kappa * max(principal[i, a], agency[i, a])) * searching
                change, values[i, a] = max(change, abs(value - values[i, a])), value
    return sweeps, principal, moves, agency


@kernel
def _principal(values: Array, toll: float, principal: Array, moves: Indices) -> float:
    """Fill in the best principal trade from each node, at `toll` a node, in a pass each way. Gives max W."""
    reach, target, best = -np.inf, 0, -np.inf
    for a in range(len(values)):
        reach, best = reach - toll, max(best, values[a])
        if values[a] >= reach:
            reach, target = values[a], a
        principal[a], moves[a] = reach, target
    for a in range(len(values) - 2, -1, -1):
        reach -= toll
        if principal[a] >= reach:
            reach, target = principal[a], moves[a]
        principal[a], moves[a] = reach, target
    return best
