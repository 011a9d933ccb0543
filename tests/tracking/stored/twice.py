"""The model behind the stored runs, which hold its digest: leave its code as it is.

For a new format, run `python tests/tracking/stored/twice.py`.
"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

import mindist as md
from mindist.tracking.manifest import FORMAT


def model_moments(p):
    return {"x": p["t"], "y": p["t"]}


def data_moments(data):
    return data.mean()


def simulate(p, context):
    return pd.DataFrame(context.random().normal(p["t"], 1, (20, 2)), columns=["x", "y"])


def doubled(p):
    return {"doubled": 2 * p["t"]}


model = md.Model(
    md.MinimumDistance({"t": md.Parameter(0.5, -3, 3)}, model_moments, data_moments),
    simulate=simulate,
    experiments={"double": doubled},
    published=(md.Published("doubled", "1.0"),),
    replicate=doubled,
)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as store:
        here = {"store": store, "workers": 1}
        given = {"moments": {"x": 0, "y": 1}, "moments_cov": {"x": 1, "y": 1 / 3}, "starts": 2, **here}
        md.replicate(model, **here)
        md.montecarlo(model, samples=2, starts=1, covariance_draws=20, **here)
        md.sweep(model, over={"weighting": ["identity"]}, **given)
        fit = md.fit(model, bootstrap=8, **given)
        md.sensitivity(fit, **here)
        md.profile(fit, "t", grid=[0, 1], **here)
        md.counterfactual(fit, "double", **here)
        target = Path(__file__).with_name(f"format{FORMAT}") / "runs"
        shutil.copytree(Path(store, "runs"), target, ignore=shutil.ignore_patterns(".*", "*lock"))
