"""land-use: the equilibrium against the paper's iteration, its growth with the cities, and two shards against one."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

import mindist as md
from benchmarks.measure import Row, at_least, at_most, in_turn
from mindist.models.land_use import model
from mindist.models.land_use.calibration import Inputs, assemble, given_households
from mindist.models.land_use.economy import Economy, block_size
from mindist.models.land_use.equilibrium import TOLERANCE, at_prices, solve
from mindist.models.land_use.simulator import draw_country
from mindist.problem import inner
from mindist.problem.inner import Block, InnerLoop
from mindist.problem.types import Array, Params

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


@contextmanager
def unsharded() -> Iterator[None]:
    token = inner.TEAM.set(None)
    try:
        yield
    finally:
        inner.TEAM.reset(token)


def half_the_work(block: Block, price: Array, solutions: int) -> None:
    """What one of two shards would do if it never had to wait for the other."""
    if "economy" not in block.state:
        block.state["economy"] = economy(len(price))
    with unsharded():
        for _ in range(solutions // 2):
            at_prices(block.state["economy"], price)


def timed_equilibrium(p: Params) -> dict[str, Any]:
    """Runs on the first of two shards, so that Ray's start-up is not counted."""
    whole, split = economy(SIZES[-1]), economy(SIZES[-1])
    alone, found = unsharded()(partial(solve, whole)), solve(split)
    apart = partial(InnerLoop({"core": [0, 1]}, 1).map, half_the_work, found.price, found.evaluations)
    apart()
    equal = np.array_equal(alone().price, found.price)
    one, two, free = in_turn([alone, partial(solve, split), apart], 12, time.perf_counter)
    return {"one": one, "two": two, "free": free * found.evaluations / (found.evaluations // 2 * 2), "equal": equal}


def against_the_paper() -> Iterator[Row]:
    solve(economy(4))
    ratios = []
    for seed in range(3):
        cities = economy(SIZES[0], seed)
        iterations, weight = min((damped(cities, weight), weight) for weight in WEIGHTS)
        ours, theirs = in_turn([partial(solve, cities), partial(damped, cities, weight)], 8)
        ratios.append(theirs / ours)
        detail = f"{solve(cities).evaluations} solutions in {ours:.2f} s; the paper's at its best weight, {weight}"
        yield Row(f"economy {seed}", f"{detail}: {iterations} in {theirs:.2f} s")
    yield at_least("equilibrium against the damped iteration", min(ratios), 5, "times faster, at worst")


def growth() -> Iterator[Row]:
    economies = [economy(size) for size in SIZES]
    counts = [solve(each).evaluations for each in economies]
    times = in_turn([partial(solve, each) for each in economies], 4)
    for size, took, count in zip(SIZES, times, counts, strict=True):
        yield Row(f"{size} cities", f"{took:.2f} s, {count} solutions")
    yield at_most("exponent of time in the number of cities", np.polyfit(np.log(SIZES), np.log(times), 1)[0], 1.15)


def shards() -> Iterator[Row]:
    timed = md.Model(parameters=model.parameters, statistics=timed_equilibrium)
    one, two, free, equal = md.solve(timed, workers=2, shards=2).statistics.values()
    detail = f"times faster: {two:.2f} s against {one:.2f} s by the wall clock"
    yield at_least(f"two shards against one, {SIZES[-1]} cities", one / two, 1.5, detail)
    yield Row("this machine's limit: two processes that never wait for each other", f"{one / free:.3g} times faster")
    yield Row("the shards' prices", "equal" if equal else "unequal", "equal", equal)


def run() -> Iterator[Row]:
    for part in (against_the_paper, growth, shards):
        yield from part()
