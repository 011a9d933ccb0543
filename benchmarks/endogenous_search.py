"""The solver against plain value iteration, which shares its kernel for meetings and its first guess."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, at_least, at_most, seconds
from mindist.models.endogenous_search import model
from mindist.models.endogenous_search.economy import Economy
from mindist.models.endogenous_search.equilibrium import Equilibrium, fixed_search_guess, restored, solve
from mindist.models.endogenous_search.meetings import expectations
from mindist.models.endogenous_search.moments import model_moments


def run() -> Iterator[Row]:
    paper = {name: each.start for name, each in model.parameters.items()}
    economy = Economy.of(paper, {name: each.default for name, each in model.options.items()})
    found, plain = solve(economy), list[Equilibrium]()
    ours = model_moments(found)
    slow, fast = seconds(lambda: plain.append(value_iteration(economy))), seconds(lambda: solve(economy), 20)
    detail = f"({1e3 * fast:.1f} ms in {found.iterations} steps against {slow:.1f} s in {plain[0].iterations:,})"
    yield at_least("endogenous-search: times faster than plain value iteration", slow / fast, 200, detail)
    gap = max(abs(value / ours[name] - 1) for name, value in model_moments(plain[0]).items())
    yield at_most("endogenous-search: largest relative gap in their moments", gap, 1e-4)
    yield Row(
        "endogenous-search: the eight moments, further", f"{1e3 * seconds(lambda: model_moments(found), 20):.1f} ms"
    )


def value_iteration(economy: Economy) -> Equilibrium:
    """Steps through time in M and φ, each as long as keeps masses positive, from M = 0 at the mean holding.

    It stops when neither moves by 1e-9 of its range in a step.
    """
    marginal, density = fixed_search_guess(economy)
    shape, eta, z = marginal.shape, economy.eta, economy.z[:, None, None]
    marginal, density = marginal - marginal.mean(), restored(economy, density)
    search, steps, change = np.broadcast_to(z, shape), 0, np.inf
    while change > 1e-9:
        mean_search = (search * density).sum()
        flat = marginal.reshape(-1, shape[2]), (search * density / mean_search).reshape(-1, shape[2])
        surplus, margin, after = (each.reshape(shape) for each in expectations(*flat, economy.step))
        shocked = [eta * (each.mean(axis=1, keepdims=True) - each) for each in (marginal, density)]
        drift = economy.marginal_utility - economy.r * marginal + shocked[0] + search * (margin - marginal)
        inflow = shocked[1] + 2 * (mean_search * after - search * density)
        period = 1 / (economy.r + eta + 2 * search.max())
        marginal, density, search = marginal + period * drift, density + period * inflow, z + surplus / 2
        change = period * max(np.abs(drift).max() / np.ptp(marginal), np.abs(inflow).max() / density.max())
        steps += 1
    return Equilibrium(economy, marginal, search, density, margin, steps)
