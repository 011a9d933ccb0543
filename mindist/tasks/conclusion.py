"""All that is computed at the estimate: fitted moments, identification, errors, and the model's statistics."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Evaluator, Exhausted, Log, Point, reason_for
from mindist.estimators.inference import Inference, Slopes, infer, linearise
from mindist.estimators.optima import End
from mindist.estimators.sample import DistanceSample, LikelihoodSample
from mindist.estimators.weighting import Weights, collinear
from mindist.problem.calling import call
from mindist.problem.context import model_of, take_warnings
from mindist.problem.errors import MindistError, SolveError
from mindist.problem.outputs import Outcome, plain
from mindist.problem.types import Array, Record
from mindist.tasks.derived import derived_errors
from mindist.tasks.noise import Noise
from mindist.tasks.sampling import Population


class Final(NamedTuple):
    """`weights` is the root of GMM's last weights. `lack` says why there can be no standard errors."""

    end: End
    weights: Array | None
    noise: Noise
    lack: str
    budget: int | None
    population: Population | None


def conclude(estimator: Estimator, final: Final, log: Log) -> Record:
    x, context = final.end.x, estimator.context
    weights = estimator.first_weights if final.weights is None else Weights(np.array(final.weights))
    evaluate = estimator.evaluator(log, final.budget, weights)
    result: Record = {"reasons": {}, "warnings": [], "state": {}}
    take_warnings(context)
    try:
        point = evaluate.require(x)
        result["objective"], result["moments"] = point.objective, _moments(estimator, point)
        result["warnings"] += take_warnings(context)
        if len(x):
            slopes = linearise(estimator, evaluate, point, weights, final.end.rough)
            _identify(result, estimator, slopes)
            _infer(result, estimator, evaluate, slopes, final)
        else:
            result["reasons"] = dict.fromkeys(("std_errors", "j_stat"), "every parameter is fixed")
    except (Exhausted, SolveError) as error:
        reason = str(error) or "the budget of evaluations ran out"
        result["reasons"] = dict.fromkeys(("std_errors", "j_stat"), reason)
    _describe(result, estimator, final)
    return result


def _moments(estimator: Estimator, point: Point) -> Record | None:
    sample, count = estimator.sample, len(estimator.layout.names)
    if isinstance(sample, LikelihoodSample):
        return None
    record = point.values.record
    data = np.zeros(len(record))
    if isinstance(sample, DistanceSample):
        kept = len(record) if estimator.layout.keep_units else count
        data[:kept] = sample.target[:kept]
    return {"names": list(sample.recorded), "data": data.tolist(), "model": record.tolist(), "aggregate": count}


def _identify(result: Record, estimator: Estimator, slopes: Slopes) -> None:
    names, whole = estimator.space.names, slopes.whole
    result["identification"] = {
        "singular_values": whole.values.tolist(),
        "rank": whole.rank,
        "undetermined": [name for name, unknown in zip(names, whole.undetermined, strict=True) if unknown],
        "open_directions": whole.open_directions(names),
    }
    if slopes.weights is not None:
        count = len(estimator.layout.names)
        influence = np.where(slopes.missing[:, None], np.nan, slopes.influence[:, :count])
        # Andrews, Gentzkow and Shapiro's Λ is the response to a data moment, which enters the gap negatively.
        result["sensitivity"] = (-influence if isinstance(estimator.sample, DistanceSample) else influence).tolist()
        if len(slopes.gap) == count and not len(slopes.penalty):
            result["state"]["slopes"] = slopes.gap.tolist()


def _infer(result: Record, estimator: Estimator, evaluate: Evaluator, slopes: Slopes, final: Final) -> None:
    noise = final.noise
    if final.lack:
        found = Inference(reasons=dict.fromkeys(("std_errors", "j_stat"), final.lack))
    elif noise.cov is not None:
        found = Inference(noise.cov, reasons={"j_stat": "moments for each unit have no fixed covariance"})
    else:
        # The same object, not a copy from another process, tells `infer` that optimal weights are efficient.
        same = noise.gap_cov is not None and np.array_equal(noise.gap_cov, np.asarray(estimator.moments_cov))
        found = infer(estimator, evaluate, slopes, estimator.moments_cov if same else noise.gap_cov)
    result["reasons"] |= found.reasons
    result["cov"] = plain(found.cov)
    if found.j_stat is not None and noise.draws < 10 * found.j_stat[1]:
        result["reasons"]["j_stat"] = f"{noise.draws} draws are too few to invert the moments' covariance"
    elif found.j_stat is not None:
        stat, df = found.j_stat
        result["j_stat"] = {"stat": stat, "df": df, "pval": float(chdtrc(df, stat))}
    if found.gap_cov is not None:
        names, variances = np.array(estimator.layout.names), np.diag(found.gap_cov)
        result["moments"]["std_errors"] = np.sqrt(np.maximum(variances, 0)).tolist()
        result["moments"]["constant"] = names[variances <= 0].tolist()
        result["moments"]["collinear"] = names[collinear(found.gap_cov)].tolist()
        if found.gap_cov is not estimator.moments_cov:
            result["state"]["gap_cov"] = found.gap_cov.tolist()


def _describe(result: Record, estimator: Estimator, final: Final) -> None:
    """The model's own numbers. A slip in them must not cost the estimate."""
    space, context, x = estimator.space, estimator.context, final.end.x
    statistics = model_of(context).statistics
    take_warnings(context)
    try:
        if statistics is not None:
            result["outcome"] = Outcome.of(call("statistics", statistics, context, space.params(x))).record()
        result["warnings"] += take_warnings(context)
        result["derived"] = derived_errors(context, space, x, result, final.population, final.noise.derived or {})
    except MindistError as error:
        result["warnings"].append(f"The model's statistics are missing: {reason_for(error, quote=False)}")
