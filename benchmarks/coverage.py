"""How often nominal 95% intervals cover, and J rejects at 5%, over simulated samples of well-behaved problems.

Each problem estimates a mean from two series that share it, so it has one overidentifying restriction.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import mindist as md
from benchmarks.measure import Row
from mindist.estimators.inference.intervals import INTERVALS
from mindist.problem.types import Array

TRUTH = 0.5
PARAMETERS = {"t": md.Parameter(0.3)}
SAMPLES, REPLICATIONS = 1000, 99
FEW_REPLICATIONS = 39
"""For studentised minimum distance, where each draw needs draws of its own."""


def _pair(first: Array, second: Array, **more: Any) -> pd.DataFrame:
    return pd.DataFrame({"y": np.exp(TRUTH) + first, "z": TRUTH + 0.3 * first + second, **more})


def independent(rng: np.random.Generator) -> pd.DataFrame:
    return _pair((rng.gamma(4, size=400) - 4) / 2, rng.standard_normal(400))


def clustered(rng: np.random.Generator) -> pd.DataFrame:
    firm = np.repeat(np.arange(150), rng.integers(2, 7, 150))
    first, second = rng.standard_normal((2, 150))[:, firm] + rng.standard_normal((2, len(firm)))
    return _pair(first, second, firm=firm)


def serial(rng: np.random.Generator) -> pd.DataFrame:
    first, second = lfilter([1], [1, -0.4], rng.standard_normal((2, 1050)))[:, 50:]
    return _pair(first, second)


def conditions(p: Mapping[str, float], data: pd.DataFrame) -> Array:
    return np.asarray(data.to_numpy()[:, :2] - [np.exp(p["t"]), p["t"]])


def simulated_means(p: Mapping[str, float], context: md.Context) -> Array:
    first, second = context.cached(_mean_shocks)
    return np.array([np.exp(p["t"]) + first, p["t"] + 0.3 * first + second])


def _mean_shocks(context: md.Context) -> tuple[float, float]:
    """As many simulated observations as real ones."""
    rng = context.random()
    return (rng.gamma(4, size=400).mean() - 4) / 2, rng.standard_normal(400).mean()


class Case(NamedTuple):
    model: Any
    simulate: Callable[[np.random.Generator], pd.DataFrame]
    settings: dict[str, Any]


BY_GMM = md.GMM(PARAMETERS, conditions)
CASES = {
    "iid": Case(BY_GMM, independent, {"weighting": "identity"}),
    "clustered": Case(BY_GMM, clustered, {"weighting": "identity", "cluster_by": "firm"}),
    "time series": Case(BY_GMM, serial, {"weighting": "identity", "covariance": "hac"}),
    "simulated moments": Case(
        md.MinimumDistance(PARAMETERS, simulated_means, lambda data: data.to_numpy().mean(axis=0)),
        independent,
        {"weighting": "optimal", "covariance_draws": 300},
    ),
}


def outcomes(case: Case, index: int, replications: int | None) -> dict[str, bool]:
    """Whether each interval covers, and each test rejects, in one sample."""
    data = case.simulate(np.random.default_rng([20, index]))
    fit = md.fit(case.model, data, starts=1, seed=index, store=None, workers=1, **case.settings)
    ends, tests = {"analytic": fit.conf_int()}, {"J": fit.j_stat}
    if case.model is BY_GMM:
        efficient = md.fit(BY_GMM, data, starts=1, store=None, workers=1, **{**case.settings, "weighting": "two-step"})
        ends["analytic, two-step"], tests["J, two-step"] = efficient.conf_int(), efficient.j_stat
    if replications:
        draws = md.bootstrap(fit, replications, studentise=case.model is BY_GMM, workers=1)
        own = draws if case.model is BY_GMM else md.bootstrap(fit, FEW_REPLICATIONS, studentise=True, workers=1)
        ends |= {method: (own if method == "studentised" else draws).conf_int(method=method) for method in INTERVALS}
        tests["J, bootstrap"] = draws.j_stat
    covers = {name: bool(each.iloc[0, 0] <= TRUTH <= each.iloc[0, 1]) for name, each in ends.items()}
    return covers | {name: test is not None and test.pval <= 0.05 for name, test in tests.items()}


def shares(case: Case, samples: int, replications: int | None) -> pd.Series:
    return pd.DataFrame([outcomes(case, index, replications) for index in range(samples)]).mean()


def few_steps() -> Iterator[Row]:
    """Percentile intervals and the J test of the k-step bootstrap."""
    for name, case in CASES.items():
        rows = []
        for index in range(SAMPLES):
            data = case.simulate(np.random.default_rng([20, index]))
            fit = md.fit(case.model, data, starts=1, seed=index, store=None, workers=1, **case.settings)
            for steps in (1, 2):
                draws = md.bootstrap(fit, REPLICATIONS, steps=steps, workers=1)
                (lower, upper), test = draws.conf_int().iloc[0], draws.j_stat
                rows.append((steps, lower <= TRUTH <= upper, test is not None and test.pval <= 0.05))
        for steps, (covers, rejects) in (100 * pd.DataFrame(rows).groupby(0).mean()).iterrows():
            yield Row(f"{name}, {steps}-step", f"{covers:.1f}%; J {rejects:.1f}%", "93-97%", 93 <= covers <= 97)


def run() -> Iterator[Row]:
    yield from few_steps()
    for name, case in CASES.items():
        for kind, share in (100 * shares(case, SAMPLES, REPLICATIONS)).round(1).items():
            low, high = (3, 7) if kind.startswith("J") else (93, 97)
            yield Row(f"{name}, {kind}", f"{share}%", f"{low}-{high}%", low <= share <= high)
