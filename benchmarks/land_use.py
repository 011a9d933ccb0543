"""land-use: the equilibrium against the paper's iteration, its growth with the cities, and two shards against one."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import mindist as md
from benchmarks.measure import Row, at_least, at_most, seconds
from mindist.models.land_use import model
from mindist.models.land_use.calibration import Inputs, assemble, given_households
from mindist.models.land_use.economy import Economy, block_size
from mindist.models.land_use.equilibrium import TOLERANCE, at_prices, solve
from mindist.models.land_use.simulator import draw_country
from mindist.problem.inner import InnerLoop
from mindist.problem.types import Params

SIZES = (71, 225, 450, 900)
WEIGHTS = (0.2, 0.3, 0.4, 0.5)
_MOST = 200


def economy(cities: int, seed: int = 0) -> Economy:
    options = {name: each.default for name, each in model.options.items()} | {"city_count": cities}
    found = Inputs(draw_country(np.random.default_rng(seed), options).cities, *given_households(options), [])
    loop = InnerLoop({"city": np.arange(cities)}, block_size(cities))
    return assemble({name: each.start for name, each in model.parameters.items()}, options, found, loop)


def damped(economy: Economy, weight: float) -> int:
    """Appendix 1.A, whose weight falls when the error grows twice running: its iterations, or `_MOST` if it fails."""
    price, errors = np.full(len(economy.cities), 1 / economy.p["A_h"]), [np.inf, np.inf]
    for iteration in range(1, _MOST):
        gap = at_prices(economy, price).gap
        if np.abs(gap).max() < TOLERANCE:
            return iteration
        change = price * np.expm1(gap)
        errors.append(np.abs(change).max())
        if errors[-1] > errors[-2] > errors[-3]:
            weight, errors = 0.8 * weight, [np.inf, np.inf]
        price = price + weight * change
    return _MOST


def timed_equilibrium(p: Params) -> dict[str, float]:
    """Runs on a worker, so that Ray's start-up is not counted."""
    large = economy(SIZES[-1])
    price = solve(large).price
    return {"seconds": seconds(partial(solve, large), 3, time.perf_counter), "price": float(price.sum())}


def run() -> Iterator[Row]:
    solve(economy(4))
    ratios = []
    for seed in range(3):
        cities = economy(SIZES[0], seed)
        iterations, weight = min((damped(cities, weight), weight) for weight in WEIGHTS)
        ours, theirs = seconds(partial(solve, cities), 3), seconds(partial(damped, cities, weight))
        ratios.append(theirs / ours)
        detail = f"{solve(cities).evaluations} solutions in {ours:.2f} s; the paper's at its best weight, {weight}"
        yield Row(f"economy {seed}", f"{detail}: {iterations} in {theirs:.2f} s")
    yield at_least("equilibrium against the damped iteration", min(ratios), 5, "times faster, at worst")

    times = []
    for size in SIZES:
        evaluations = solve(cities := economy(size)).evaluations
        times.append(seconds(partial(solve, cities), 2))
        yield Row(f"{size} cities", f"{times[-1]:.2f} s, {evaluations} solutions")
    yield at_most("exponent of time in the number of cities", np.polyfit(np.log(SIZES), np.log(times), 1)[0], 1.15)

    timed = md.Model(parameters=model.parameters, statistics=timed_equilibrium)
    one, two = (md.solve(timed, workers=shards, shards=shards).statistics for shards in (1, 2))
    detail = f"times faster: {two['seconds']:.2f} s against {one['seconds']:.2f} s by the wall clock"
    yield at_least(f"two shards against one, {SIZES[-1]} cities", one["seconds"] / two["seconds"], 1.5, detail)
    yield Row(
        "their prices", "equal" if one["price"] == two["price"] else "unequal", "equal", one["price"] == two["price"]
    )
