"""Problems solved, and evaluations spent, with default settings; then the same under the other settings."""

import os
from collections.abc import Callable, Iterator
from statistics import median

import mindist as md
from benchmarks import problems
from benchmarks.measure import Row, at_least, at_most

SETS = {
    "NIST local": (problems.nist_local, 53, 95),
    "NIST global": (problems.nist_global, 27, 592),
    "rough simulated moments": (problems.rough, 10, 749),
    "Moré-Wild": (problems.more_wild, None, None),
    "many basins": (problems.many_basins, None, None),
    "noisy simulator": (problems.noisy, None, None),
}
OTHERS = (
    md.Search(sampler="tpe"),
    md.Search(sampler="cmaes"),
    md.Search(method="quasi-newton"),
    md.Search(method="nelder-mead"),
)


def score(
    cases: Callable[[], Iterator[problems.Problem]], search: md.Search, seed: int = 0
) -> tuple[int, list[str], float]:
    """The number of problems, those missed, and the median evaluations, those for inference included."""
    missed, costs = [], []
    for case in cases():
        settings = {
            "starts": case.starts,
            "seed": seed,
            "search": search,
            "store": None,
            "workers": 1,
            "progress": False,
        }
        fit = md.fit(case.model, moments=case.moments, weighting="identity", **settings)
        costs.append(fit.evaluations)
        missed += [] if case.solved(fit) else [case.name]
    return len(costs), missed, median(costs)


def run() -> Iterator[Row]:
    for name, (cases, solved, most) in SETS.items():
        if name.startswith("NIST") and "MINDIST_TEST_DATA" not in os.environ:
            yield Row(name, "skipped: MINDIST_TEST_DATA does not name the folder of public data")
            continue
        count, missed, cost = score(cases, md.Search())
        detail = f"of {count}" + (f" (missed {', '.join(missed)})" if missed else "")
        yield (
            at_least(f"{name}, solved", count - len(missed), solved, detail)
            if solved
            else Row(name, f"{count - len(missed)} {detail}")
        )
        yield (
            at_most(f"{name}, median evaluations", cost, most)
            if most
            else Row(f"{name}, median evaluations", f"{cost:g}")
        )
        if name != "NIST local":
            others = [score(cases, md.Search(), seed) for seed in (1, 2, 3)]
            yield Row(
                f"{name}, seeds 1 to 3", "; ".join(f"{count - len(missed)}, {cost:g}" for _, missed, cost in others)
            )
        for search in OTHERS if name in ("NIST global", "rough simulated moments") else ():
            _, missed, cost = score(cases, search)
            yield Row(f"{name}, {search.method or search.sampler}", f"{count - len(missed)}, {cost:g}")
