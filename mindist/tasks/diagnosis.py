"""What a reader of a fit must be told, in words."""

from collections.abc import Iterator, Mapping

from mindist.problem.errors import listing
from mindist.problem.support.guard import MISSED_DEADLINE
from mindist.problem.types import Record
from mindist.tasks.search import CONFIRMED

NOT_IDENTIFIED = "not identified"
_FEW_CLUSTERS = 20
_ROUGH = " These moments are rough, so their noise may hide a weak effect: if they are simulated, use more draws."


def doubts(fit: Record, problem: str, searched: float) -> Iterator[str]:
    """Warnings on the estimate itself, which all work that goes on from it repeats.

    `searched` is the objective that the search saw at the estimate.
    """
    if problem:
        likelihood = fit["estimator"]["kind"] == "Likelihood" and fit["objective"] < 0
        yield f"Not converged: {problem}." + " Check that loglikelihood does not give its negative." * likelihood
    if abs(fit["objective"] - searched) > 1e-6 * abs(searched) + 1e-12:
        yield (
            f"The model gave two answers at the estimate, with the objectives {searched:.7g} and "
            f"{fit['objective']:.7g}, so neither the search nor the errors can be trusted. Take random numbers from "
            "context.random(), and keep nothing from one evaluation for the next."
        )
    directions = fit["identification"]["open_directions"] if fit.get("identification") else []
    for direction in directions:
        yield _open_direction(direction) + _ROUGH * fit["state"]["rough"]
    search = fit["search"]
    rivals = [optimum for optimum in search["optima"] if optimum["rival"]]
    # Points along a ridge are not rivals; the warning on identification covers them.
    if rivals and not directions:
        place = listing(f"{name} = {value:.4g}" for name, value in rivals[0]["params"].items())
        count = "Another optimum fits" if len(rivals) == 1 else f"{len(rivals)} other optima fit"
        yield (
            f"{count} equally well, at {place}: objective {rivals[0]['objective']:.6g} against "
            f"{search['optima'][0]['objective']:.6g}. Standard errors describe only the best."
        )


def fit_warnings(fit: Record, starts: int | None) -> Iterator[str]:
    for name, status in fit["status"].items():
        if "bound" in status:
            yield f"{name} is {status}, so it has no standard error, and the others take it as known."
    if (clusters := fit["estimator"].get("clusters", _FEW_CLUSTERS)) < _FEW_CLUSTERS:
        yield f"With only {clusters} clusters, standard errors tend to be too small and tests to reject too often."
    search = fit["search"]
    tried = len(search["starts"])
    if fit["converged"] and fit["free"] and search["confirmed"] < (CONFIRMED if starts is None else min(tried, 2)):
        yield f"Only {search['confirmed']} of {tried} searches reached the best optimum unaided, so a better may exist."
    moments = fit.get("moments") or {}
    if moments.get("constant"):
        yield f"These moments are constant in the data: {listing(moments['constant'])}."
    if moments.get("collinear"):
        yield f"These moments are duplicates or combinations of each other: {listing(moments['collinear'])}."
    yield from failure_warnings(fit["failures"], fit["evaluations"])


def failure_warnings(failures: Record, evaluations: int) -> Iterator[str]:
    if failures["count"]:
        reason, count = next(iter(failures["reasons"].items()))
        yield f"{failures['count']:,} of {evaluations:,} evaluations failed; {count:,} of them with: {reason}"
    if MISSED_DEADLINE in failures["reasons"]:
        yield "Some evaluations missed their deadline, so this result may depend on the machine's speed."


def _open_direction(direction: Mapping[str, float]) -> str:
    if len(direction) == 1:
        return f"Not identified: {listing(direction)} has no effect on the fit. Fix it, or add a moment that it moves."
    move = listing(f"{name} by {step:+.3g}" for name, step in direction.items())
    return (
        f"Not identified: only a combination of {listing(direction)} is determined. Moving {move}, "
        "in that proportion, leaves the fit unchanged. Fix one of them, or add a moment."
    )
