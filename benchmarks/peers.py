"""mindist against optimagic, which must be installed: `pip install optimagic`."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import mindist as md
from benchmarks.engine import HERE, TARGET, WIDE, noisy_search_model, wide_moments
from benchmarks.measure import Row, at_least, at_most, in_turn, seconds
from mindist.problem.types import Array
from mindist.tasks.inputs import open_inputs
from mindist.tasks.specification import Specification

REPLICATIONS = 1000
_SETTINGS = noisy_search_model()
_INPUTS = open_inputs("endogenous-search", None, Specification.of({"values": _SETTINGS["values"]}))
_DATA = np.array(list(_SETTINGS["moments"].values()))


def _minimise(residuals: Any, start: Array, lower: Array, upper: Array, multistart: dict[str, Any] | None) -> Any:
    import optimagic as om

    bounds, criterion = om.Bounds(lower=lower, upper=upper), om.mark.least_squares(residuals)
    options = None if multistart is None else om.MultistartOptions(seed=0, **multistart)
    return om.minimize(criterion, start, "scipy_ls_trf", bounds=bounds, multistart=options)


def _errors(x: Array, target: Array = _DATA) -> Array:
    objective: Any = _INPUTS.model.objective
    moments = objective.model_moments(_INPUTS.space.params(x), _INPUTS.context)
    return np.array([moments[name] for name in _SETTINGS["moments"]]) / target - 1


def _refit(task: tuple[Array, int]) -> Array:
    start, index = task
    target = _DATA * (1 + 0.03 * np.random.default_rng(index).standard_normal(len(_DATA)))
    return np.asarray(
        least_squares(_errors, start, bounds=(_INPUTS.space.lower, _INPUTS.space.upper), args=(target,)).x
    )


def peer_job() -> None:
    space = _INPUTS.space
    estimate = _minimise(lambda x: _errors(x), space.start, space.lower, space.upper, {}).params
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(_refit, [(estimate, index) for index in range(REPLICATIONS)], chunksize=10))


def whole_job() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cov.json").write_text(json.dumps(_SETTINGS["moments_cov"]))
        ours = (
            f"mindist fit endogenous-search --set nodes=81 --weighting relative --workers 2 --bootstrap {REPLICATIONS}"
        )
        commands = [["-m", *ours.split(), "--moments-cov", f"{folder}/cov.json", "--store", folder], ["-m", __name__]]
        own, peer = (
            seconds(
                lambda c=c: subprocess.run([sys.executable, *c], check=True, capture_output=True), 1, time.perf_counter
            )
            for c in commands
        )
    yield at_least(
        "fit and 1,000 replications, speed over the peers'", peer / own, 3, f"({own:.0f} s against {peer:.0f} s)"
    )


def overhead() -> Iterator[Row]:
    calls = [0]

    def counted(p: Any) -> Array:
        calls[0] += 1
        return wide_moments(p)

    def evaluations(work: Any) -> int:
        calls[0] = 0
        work()
        return calls[0]

    def ours(**settings: Any) -> Any:
        return md.fit(md.MinimumDistance(WIDE, counted), moments=TARGET, weighting="identity", **HERE, **settings)

    def residuals(x: Array) -> Array:
        return counted(dict(enumerate(x))) - TARGET

    middle = dict.fromkeys(WIDE, 0.5)
    box = np.full(8, 0.1), np.full(8, -2.0), np.full(8, 2.0)
    for name, starts in (("a multi-start fit", None), ("a single search", 1)):
        fits = partial(ours, starts=starts), partial(_minimise, residuals, *box, None if starts else {})
        counts = [evaluations(fit) for fit in fits]
        bare = (lambda: [counted(middle) for _ in range(500)]), (lambda: [residuals(box[0]) for _ in range(500)])
        own, peer = np.subtract(*np.split(in_turn([*fits, *bare], 40) / [*counts, 500, 500], 2))
        detail = f"({own * 1e6:.0f} against {peer * 1e6:.0f} µs, over {counts[0]} and {counts[1]} evaluations)"
        yield at_most(f"overhead for each evaluation in {name}, over optimagic's", own / peer, 1, detail)


def run() -> Iterator[Row]:
    if find_spec("optimagic") is None:
        yield Row("peers", "skipped: optimagic is not installed")
        return
    yield from overhead()
    yield from whole_job()


if __name__ == "__main__":
    peer_job()
