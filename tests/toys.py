"""Small models whose answers are known in closed form."""

from functools import partial

import numpy as np
import pandas as pd

import mindist as md

fit = partial(md.fit, store=None, workers=1)


def normal_sample(n=400, seed=0, mu=1.0, sigma=2.0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"y": rng.normal(mu, sigma, n), "group": np.arange(n) // 10, "half": np.arange(n) % 2})


def normal_parameters(**changes):
    return {"mu": md.Parameter(0.5, -5, 5), "sigma": md.Parameter(1, 0.1, 10), **changes}


def normal_moments(p):
    mu, variance = p["mu"], p["sigma"] ** 2
    return {"first": mu, "second": mu**2 + variance, "third": mu**3 + 3 * mu * variance}


def raw_moments(data):
    y = data["y"].to_numpy()
    return {"first": y.mean(), "second": (y * y).mean(), "third": (y * y * y).mean()}


def normal_conditions(p, data):
    e = data["y"].to_numpy() - p["mu"]
    return {"first": e, "second": e * e - p["sigma"] ** 2, "third": e * e * e}


def normal_loglikelihood(p, data):
    return -np.log(p["sigma"]) - 0.5 * ((data["y"].to_numpy() - p["mu"]) / p["sigma"]) ** 2


def distance(**changes):
    return md.MinimumDistance(normal_parameters(**changes), normal_moments, raw_moments)


def gmm(**changes):
    return md.GMM(normal_parameters(**changes), normal_conditions)


def likelihood(**changes):
    return md.Likelihood(normal_parameters(**changes), normal_loglikelihood)


def mean_model(start=0.5, lower=-10, upper=10, function=lambda p: [p["t"]]):
    return md.MinimumDistance({"t": md.Parameter(start, lower, upper)}, function, lambda data: [data["y"].mean()])


def simulate_normal(p, context):
    return pd.DataFrame({"y": context.random().normal(p["mu"], p["sigma"], context.options["n"])})


def scaled_up(p, context):
    """Multiply the outcome."""
    return {"mean": context.options["factor"] * p["mu"], "ratio": p["mu"] / p["sigma"]}


whole = md.Model(
    gmm(),
    name="normal",
    options={"n": md.Option(300, "observations", lower=10), "factor": md.Option(2.0)},
    tables={"sample": md.Table({"y": md.Column("the outcome")})},
    simulate=simulate_normal,
    derived=lambda p: {"variance": p["sigma"] ** 2},
    experiments={"scale": scaled_up},
    published=[md.Published("mu", "0.5", "Table 1"), md.Published("sigma", "2.0", "Table 1")],
    replicate=dict,
)


def constrained(function=normal_loglikelihood):
    limit = md.Constraint(lambda p: p["mu"] + p["sigma"], upper=2.5)
    return md.Likelihood(normal_parameters(), function, constraints=[limit])


def from_a_fixed_point(p, data, context):
    """The last digits of its mean depend on where the iteration starts."""
    mean = context.warm or 0.0
    while abs(change := (p["mu"] - mean) / 2) > 1e-13:
        mean += change
    context.keep(mean)
    return normal_loglikelihood({**p, "mu": mean}, data)


def warm(function=from_a_fixed_point):
    return md.Likelihood(normal_parameters(), function)


def normal_scores(p, data):
    z = (data["y"].to_numpy() - p["mu"]) / p["sigma"]
    return np.c_[z, z * z - 1] / p["sigma"]


def differentiated(function=normal_loglikelihood):
    return md.Likelihood(normal_parameters(), function, derivative=normal_scores)
