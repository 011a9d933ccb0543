"""The table of resampling schemes. A scheme picks the units of one draw."""

import numpy as np

from mindist.estimators.inference.resampling import Scheme, Units
from mindist.problem.types import Indices


def independent(units: Units, rng: np.random.Generator) -> Indices:
    return rng.integers(units.size, size=units.size)


def stratified(units: Units, rng: np.random.Generator) -> Indices:
    """Independent draws within each stratum, which keeps its size."""
    strata, sizes = units.strata, np.bincount(units.strata)
    first = np.cumsum(sizes) - sizes
    return np.argsort(strata, kind="stable")[first[strata] + rng.integers(sizes[strata])]


def moving_blocks(units: Units, rng: np.random.Generator) -> Indices:
    """Blocks of one length. They wrap around, so that every period is as likely (Politis and Romano 1992)."""
    starts = rng.integers(units.size, size=-(-units.size // units.block))
    return (starts[:, None] + np.arange(units.block)).ravel()[: units.size] % units.size


def stationary_blocks(units: Units, rng: np.random.Generator) -> Indices:
    """Blocks of geometric length (Politis and Romano 1994)."""
    count, periods = units.size, np.arange(units.size)
    began = np.maximum.accumulate(np.where(rng.random(count) < 1 / units.block, periods, 0))
    return np.asarray((rng.integers(count, size=count)[began] + periods - began) % count)


SCHEMES = {
    "iid": Scheme(independent, clusters=False, counts=True),
    "cluster": Scheme(independent, clusters=True, counts=True),
    "stratified": Scheme(stratified, strata=True, counts=True),
    "moving-block": Scheme(moving_blocks, blocks=True),
    "stationary": Scheme(stationary_blocks, blocks=True),
}
PARAMETRIC, SIMULATOR = FROM_THE_MODEL = "parametric", "simulator"
"""These draw no units: one draws data moments from their covariance, and the other data from the model."""
