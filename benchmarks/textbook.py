"""The examples of other people's models, from one start and with inference, each beside its peer."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import mindist as md
from benchmarks.measure import Row, at_most, in_turn

ONE: dict[str, Any] = {"starts": 1, "store": None, "workers": 1, "progress": False}


def _gaps(fit: md.Fit, estimates: Any, errors: Any, most: float, with_errors: bool = True) -> Iterator[Row]:
    yield at_most(
        "  largest gap to the peer's estimates, in errors", np.max(np.abs(fit.params - estimates) / errors), most
    )
    if with_errors:
        yield at_most("  largest relative gap to its errors", np.max(np.abs(fit.std_errors / errors - 1)), most)


def garch() -> Iterator[Row]:
    from arch import arch_model

    from examples import garch

    data, sums = garch.returns(), []

    def watched(p: Any, data: pd.DataFrame) -> Any:
        sums.append(garch.persistence(p))
        return garch.loglikelihood(p, data)

    fit = md.fit(replace(garch.model, loglikelihood=watched), data, **ONE)
    peer = arch_model(data["r"], dist="t").fit(disp="off")
    detail = f"(arch: {peer.optimization_result.nfev}, without its errors; ours has {fit.std_errors.count()} of 5)"
    yield at_most("GARCH, evaluations", fit.evaluations, 400, detail)
    yield at_most("  infeasible ones", sum(each > 1 for each in sums), 0)
    yield from _gaps(fit, peer.params.to_numpy(), peer.std_err.to_numpy(), 0.01, with_errors=False)


def ordered_probit() -> Iterator[Row]:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    from examples import ordered_probit

    data = ordered_probit.voters()
    peer = OrderedModel(data["PID"], data[ordered_probit.REGRESSORS]).fit(method="bfgs", gtol=1e-8, disp=False)
    # statsmodels estimates the first cut, and the log of each step from there.
    lift = np.eye(11)
    lift[5:, 5:] = np.tril(np.ones((6, 6))) * np.r_[1, np.exp(peer.params.iloc[6:])]
    estimates = np.r_[peer.params.iloc[:5], peer.model.transform_threshold_params(peer.params)[1:-1]]
    errors = np.sqrt(np.diag(lift @ peer.cov_params().to_numpy() @ lift.T))
    for name, model, most in (
        ("", replace(ordered_probit.model, derivative=None), 700),
        (" with derivatives", ordered_probit.model, 60),
    ):
        fit = md.fit(model, data, covariance="hessian", **ONE)
        detail = f"(statsmodels: {peer.mle_retvals['gcalls']} gradients)"
        yield at_most(f"ordered probit{name}, evaluations", fit.evaluations, most, detail)
        yield at_most("  failed ones", fit.to_dict()["failures"]["count"], 0)
        yield from _gaps(fit, estimates, errors, 0.01)


def blp() -> Iterator[Row]:
    import pyblp

    from examples import blp

    pyblp.options.verbose = False
    traits, demographics = ["one", "prices", "sugar", "mushy"], ["income", "income_squared", "age", "child"]
    tastes = [f"nodes{index}" for index in range(4)] + demographics
    cells = tuple(np.array([(traits.index(a), tastes.index(b)) for a, b in (key.split(":") for key in blp.START)]).T)
    start = np.zeros((4, 8))
    start[cells] = list(blp.START.values())

    def theirs() -> Any:
        products = (
            pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
            pyblp.Formulation("1 + prices + sugar + mushy"),
        )
        problem = pyblp.Problem(products, blp.products, pyblp.Formulation(" + ".join(["0", *demographics])), blp.agents)
        return problem.solve(
            start[:, :4], start[:, 4:], method="1s", optimization=pyblp.Optimization("bfgs", {"gtol": 1e-5})
        )

    def ours() -> md.Fit:
        return md.fit(blp.model, blp.products, weighting="2sls", **ONE)

    fit, peer = ours(), theirs()
    yield at_most("BLP, evaluations", fit.evaluations, 80, f"(pyblp: {peer.cumulative_objective_evaluations})")
    estimates = np.r_[np.c_[peer.sigma, peer.pi][cells], peer.beta.ravel()]
    yield from _gaps(fit, estimates, np.r_[np.c_[peer.sigma_se, peer.pi_se][cells], peer.beta_se.ravel()], 1e-4)
    own, other = in_turn([ours, theirs], 1, time.perf_counter)
    yield at_most("  time over pyblp's", own / other, 1, f"({own:.1f} s against {other:.1f} s)")


def wide_logit() -> Iterator[Row]:
    import jax.numpy as jnp
    from statsmodels.api import Logit

    def loglikelihood(p: Any, data: pd.DataFrame) -> Any:
        index = data.to_numpy()[:, :-1] @ p["beta"]
        return data["y"].to_numpy() * index - jnp.logaddexp(0, index)

    rng = np.random.default_rng(0)
    x = np.c_[np.ones(10_000), rng.standard_normal((10_000, 299))]
    data = pd.DataFrame(x).assign(y=1.0 * (x @ rng.normal(0, 0.1, 300) > rng.logistic(size=10_000)))
    fit = md.fit(md.Likelihood({"beta": md.Vector(np.zeros(300))}, loglikelihood, derivative="jax"), data, **ONE)
    peer = Logit(data["y"], x).fit(disp=False, cov_type="HC0")
    yield at_most("a logit of 300 parameters in JAX, evaluations", fit.evaluations, 60)
    yield from _gaps(fit, peer.params.to_numpy(), peer.bse.to_numpy(), 1e-4)


def buses() -> Iterator[Row]:
    from examples import buses

    data = pd.read_csv(Path(os.environ["MINDIST_TEST_DATA"], "rust_bus", "bus_groups_1_4.csv")).query(
        "group == 4 and period > 0"
    )

    def steps() -> tuple[int, md.Fit]:
        with patch.object(buses, "newton_step", wraps=buses.newton_step) as counter:
            fit = md.fit(buses.model, data, covariance="outer-product", **ONE)
        return counter.call_count, fit

    warm, fit = steps()
    with patch.object(md.Context, "warm", None):
        cold, _ = steps()
    yield at_most(
        "Rust's buses, inner iterations over those from cold starts", warm / cold, 0.5, f"({warm} against {cold})"
    )
    # Rust's Table IX, with the errors of the outer product.
    yield from _gaps(fit, [10.074942, 2.293093], [1.581529, 0.638278], 0.01)


def run() -> Iterator[Row]:
    needs = {garch: ["arch"], ordered_probit: ["statsmodels"], blp: ["pyblp"], wide_logit: ["jax", "statsmodels"]}
    for part, packages in needs.items():
        yield from part() if all(map(find_spec, packages)) else [Row(part.__name__, f"skipped: needs {packages}")]
    yield from buses() if "MINDIST_TEST_DATA" in os.environ else [Row("buses", "skipped: needs MINDIST_TEST_DATA")]
