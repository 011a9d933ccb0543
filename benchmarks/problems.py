"""Problems with known optima, on which the search is measured."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import mindist as md
from mindist.problem.types import Array

PI = np.pi


@dataclass(frozen=True)
class Problem:
    name: str
    model: md.MinimumDistance
    moments: Array
    solved: Callable[[md.Fit], bool]
    starts: int | None = None
    best: float = 0.0


def least_squares(
    function: Callable[[Array], Any], start: Any, lower: Any = -np.inf, upper: Any = np.inf
) -> md.MinimumDistance:
    columns = np.broadcast_arrays(np.asarray(start, dtype=float), lower, upper)
    parameters = {f"b{index + 1}": md.Parameter(*row) for index, row in enumerate(zip(*columns, strict=True))}
    return md.MinimumDistance(parameters, lambda p: np.asarray(function(np.array(list(p.values())))))


def _reaches(best: float) -> Callable[[md.Fit], bool]:
    return lambda fit: fit.objective <= max(best * (1 + 1e-4), 1e-14)


def _near(truth: Any, relative: float = 0, absolute: float = 0) -> Callable[[md.Fit], bool]:
    return lambda fit: bool(np.allclose(fit.params, truth, relative, absolute))


def _nist() -> Iterator[tuple[str, dict[str, Any], Callable[[Array], Any], Array]]:
    folder = Path(os.environ["MINDIST_TEST_DATA"], "nist_strd")
    for name, case in json.loads((folder / "reference.json").read_text()).items():
        y, *x = np.loadtxt(folder / f"{name}.dat", skiprows=case["header_lines"]).T
        names = {**vars(np), "x": x[0], "x1": x[0], "x2": x[-1]}
        arguments = ", ".join(f"b{index + 1}" for index in range(len(case["certified"])))
        formula = eval(f"lambda {arguments}: {case['model']}", names)
        yield name, case, lambda b, formula=formula: formula(*b), y if case["response"] == "y" else np.log(y)


def nist_local() -> Iterator[Problem]:
    """Unbounded, from each of two starts, to six digits."""
    for name, case, function, y in _nist():
        for start in ("start1", "start2"):
            yield Problem(f"{name} {start}", least_squares(function, case[start]), y, _near(case["certified"], 1e-6), 1)


def nist_global() -> Iterator[Problem]:
    """In a box from a tenth to ten times the starts and the certified value, begun at its middle."""
    for name, case, function, y in _nist():
        values = np.array([case["start1"], case["start2"], case["certified"]])
        lower, upper = (
            np.minimum(values / 10, values * 10).min(axis=0),
            np.maximum(values / 10, values * 10).max(axis=0),
        )
        yield Problem(
            name, least_squares(function, (lower + upper) / 2, lower, upper), y, _reaches(case["certified_rss"])
        )


def _ordered_probit(seed: int) -> Callable[[Array], Array]:
    """The shares of four ordered choices in two groups, from 2,000 fixed draws: a step function."""
    noise = np.random.default_rng(seed).standard_normal((2, 1000))

    def shares(b: Array) -> Array:
        index = noise + np.array([[0.0], [b[0]]])
        choices = np.searchsorted(np.cumsum(b[1:]), index)
        return np.concatenate([np.bincount(group, minlength=4) for group in choices]) / 1000

    return shares


def rough() -> Iterator[Problem]:
    truth = np.array([0.6, -0.5, 0.8, 0.7])
    for seed in range(10):
        shares = _ordered_probit(seed)
        model = least_squares(shares, [0, 0, 1.5, 1.5], [-2, -2, 0.2, 0.2], [2, 2, 3, 3])
        yield Problem(f"probit {seed}", model, shares(truth), _near(truth, absolute=0.05))


def noisy() -> Iterator[Problem]:
    """Smooth moments under noise of 0.1% that is drawn afresh at each point, as a simulator's without common draws."""
    ages, truth = np.linspace(0, 4, 12), np.array([2.0, 0.9, 0.5])

    def profile(b: Array) -> Array:
        return np.asarray(b[0] * np.exp(-b[1] * ages) + b[2])

    for seed in range(10):

        def simulated(b: Array, seed: int = seed) -> Array:
            return profile(b) * (1 + 1e-3 * np.random.default_rng([seed, *b.view(np.uint32)]).standard_normal(12))

        yield Problem(f"decay {seed}", least_squares(simulated, [4, 3, 2], 0, 5), profile(truth), _near(truth, 0.02))


def _helical(b: Array) -> Sequence[float]:
    turn = np.arctan(b[1] / b[0]) / (2 * PI) + 0.5 * (b[0] < 0)
    return 10 * (b[2] - 10 * turn), 10 * (np.hypot(b[0], b[1]) - 1), b[2]


def _watson(b: Array) -> Array:
    t, polynomial = np.arange(1, 30) / 29, np.polynomial.Polynomial(b)
    return np.concatenate([polynomial.deriv()(t) - polynomial(t) ** 2 - 1, [b[0], b[1] - b[0] ** 2 - 1]])


def _chebyquad(b: Array) -> Array:
    integrals = [0 if degree % 2 else -1 / (degree**2 - 1) for degree in range(1, len(b) + 1)]
    return np.asarray(np.polynomial.chebyshev.chebvander(2 * b - 1, len(b)).mean(axis=0)[1:] - integrals)


def more_wild() -> Iterator[Problem]:
    """The functions of Moré and Wild (2009) that need no table of data, unbounded, from the standard starts."""
    ten, fifths = np.arange(1, 11), np.arange(1, 21) / 5
    cases: dict[str, tuple[Callable[[Array], Any], Any, float]] = {
        "linear, full rank": (lambda b: np.append(b, np.zeros(36)) - 2 * b.sum() / 45 - 1, np.ones(9), 36),
        "linear, rank one": (lambda b: np.arange(1, 36) * (np.arange(1, 8) @ b) - 1, np.ones(7), 8.380282),
        "Rosenbrock": (lambda b: [10 * (b[1] - b[0] ** 2), 1 - b[0]], [-1.2, 1], 0),
        "helical valley": (_helical, [-1, 0, 0], 0),
        "Powell singular": (
            lambda b: [b[0] + 10 * b[1], 5**0.5 * (b[2] - b[3]), (b[1] - 2 * b[2]) ** 2, 10**0.5 * (b[0] - b[3]) ** 2],
            [3, -1, 0, 1],
            0,
        ),
        "Freudenstein-Roth": (
            lambda b: [b[0] - 13 + ((5 - b[1]) * b[1] - 2) * b[1], b[0] - 29 + ((1 + b[1]) * b[1] - 14) * b[1]],
            [0.5, -2],
            0,
        ),
        "Watson 6": (_watson, np.full(6, 0.5), 2.287670e-3),
        "Watson 9": (_watson, np.full(9, 0.5), 1.399760e-6),
        "Box": (
            lambda b: np.exp(-ten * b[0] / 10) - np.exp(-ten * b[1] / 10) - b[2] * (np.exp(-ten / 10) - np.exp(-ten)),
            [0, 10, 20],
            0,
        ),
        "Jennrich-Sampson": (lambda b: 2 + 2 * ten - np.exp(ten * b[0]) - np.exp(ten * b[1]), [0.3, 0.4], 124.3622),
        "Brown-Dennis": (
            lambda b: (
                (b[0] + fifths * b[1] - np.exp(fifths)) ** 2 + (b[2] + b[3] * np.sin(fifths) - np.cos(fifths)) ** 2
            ),
            [25, 5, -5, -1],
            85822.20,
        ),
        "Chebyquad 6": (_chebyquad, np.arange(1, 7) / 7, 0),
        "Chebyquad 8": (_chebyquad, np.arange(1, 9) / 9, 3.516874e-3),
        "Brown almost-linear": (lambda b: np.append(b[:-1] + b.sum() - 11, b.prod() - 1), np.full(10, 0.5), 0),
        "cube 5": (lambda b: np.append(b[0] - 1, 10 * (b[1:] - b[:-1] ** 3)), np.full(5, 0.5), 0),
    }
    for name, (function, start, best) in cases.items():
        count = len(function(np.asarray(start, dtype=float)))
        yield Problem(name, least_squares(function, start), np.zeros(count), _reaches(best), best=best)


def many_basins() -> Iterator[Problem]:
    """A damped cycle whose frequency has many false optima, and a broad basin that hides a narrow, deeper one."""
    rng, times = np.random.default_rng(0), np.linspace(0, 6, 40)

    def cycle(b: Array) -> Array:
        return np.asarray(b[0] * np.exp(-b[1] * times) * np.cos(b[2] * times + b[3]))

    for index in range(10):
        lower, upper = np.array([0.2, 0, 0.5, -1.5]), np.array([3, 0.6, 15, 1.5])
        model = least_squares(cycle, (lower + upper) / 2, lower, upper)
        yield Problem(f"cycle {index}", model, cycle(rng.uniform(lower, upper)), _reaches(0))
    for index in range(10):
        hidden = rng.uniform(0.6, 0.9, 2 + index % 2) * rng.choice([-1, 1], 2 + index % 2)

        def trap(b: Array, hidden: Array = hidden) -> Array:
            return np.append(b, 0.5) * (1 - np.exp(-np.sum((b - hidden) ** 2) / 0.08))

        yield Problem(
            f"trap {index}", least_squares(trap, 0 * hidden, -1, 1), np.zeros(len(hidden) + 1), _reaches(1e-10)
        )
