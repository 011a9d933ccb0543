"""mindist against optimagic, which must be installed: `pip install optimagic`."""

import json
import os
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
from benchmarks.measure import Row, at_least, at_most, in_turn
from mindist.problem.types import Array
from mindist.tasks.inputs.specification import read_specification
from mindist.tasks.phases.fitting import open_inputs

REPLICATIONS = 1000
_SETTINGS = noisy_search_model()
_INPUTS = open_inputs("endogenous-search", None, read_specification({"values": _SETTINGS["values"]}))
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
    space, began = _INPUTS.space, time.perf_counter()
    found = _minimise(lambda x: _errors(x), space.start, space.lower, space.upper, {})
    searched = time.perf_counter() - began
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(_refit, [(found.params, index) for index in range(REPLICATIONS)], chunksize=10))
    print(json.dumps({"objective": found.fun, "searched": searched}))


def _timed(*arguments: str) -> tuple[float, Any]:
    """A module's wall time and the JSON that it prints. Each process has one thread, as suits two on two cores."""
    env, began = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}, time.perf_counter()
    done = subprocess.run([sys.executable, "-m", *arguments], check=True, capture_output=True, env=env)
    return time.perf_counter() - began, json.loads(done.stdout)


def whole_job() -> Iterator[Row]:
    _errors(_INPUTS.space.start)  # Neither side pays for compiling.
    ours = f"mindist fit endogenous-search --set nodes=81 --weighting relative --workers 2 --bootstrap {REPLICATIONS}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cov.json").write_text(json.dumps(_SETTINGS["moments_cov"]))
        own, fit = _timed(*ours.split(), "--moments-cov", f"{folder}/cov.json", "--store", folder, "--json")
    peer, found = _timed(__name__)
    detail = f"({own:.0f} s against {peer:.0f} s, of which optimagic's search took {found['searched']:.0f})"
    yield at_least("fit and 1,000 replications, speed over the peers'", peer / own, 3, detail)
    yield Row("the objectives, ours and optimagic's", f"{fit['objective']:.8f} and {found['objective']:.8f}")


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
