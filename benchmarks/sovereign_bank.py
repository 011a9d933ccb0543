"""The sovereign-bank model's solution, against the QZ decomposition that it cannot do without."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from scipy.linalg import lapack, qz

from benchmarks.measure import Row, at_most, seconds
from mindist.models.sovereign_bank import model
from mindist.models.sovereign_bank.economy import CALIBRATED
from mindist.models.sovereign_bank.equilibrium import Equilibrium, solve

_CALLS, _ROUNDS = 100, 15


def run() -> Iterator[Row]:
    p = {name: each.start for name, each in model.parameters.items()}
    options: dict[str, Any] = {name: each.default for name, each in model.options.items()}
    found = Equilibrium.of(p, options)
    given = {**options, **{name: found.economy.p[name] for name in CALIBRATED}}
    pencil = found.system().pencil()
    works: dict[str, Callable[[], Any]] = {
        "qz": lambda: qz(*pencil, check_finite=False),
        "from targets": lambda: solve(p, options),
        "at given parameters": lambda: solve(p, given),
        "calibration": lambda: Equilibrium.of(p, options),
        "Jacobians": found.system,
        "dgges": lambda: lapack.dgges(lambda *_: 0, *pencil),
    }
    # Taking turns spreads any disturbance over all of them.
    rounds = [{name: _microseconds(work) for name, work in works.items()} for _ in range(_ROUNDS)]
    cost = {name: min(each[name] for each in rounds) for name in works}
    for route in ("from targets", "at given parameters"):
        detail = f"({cost[route]:.0f} µs against {cost['qz']:.0f} µs, order {len(pencil[0])})"
        yield at_most(f"steady state and solution {route}, over a bare QZ", cost[route] / cost["qz"], 5, detail)
    yield Row("parts", ", ".join(f"{name} {cost[name]:.0f} µs" for name in ("calibration", "Jacobians", "dgges")))


def _microseconds(work: Callable[[], Any]) -> float:
    return 1e6 * seconds(lambda: deque((work() for _ in range(_CALLS)), maxlen=0)) / _CALLS
