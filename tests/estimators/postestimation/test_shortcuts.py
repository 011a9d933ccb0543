"""Replications on a surrogate, and those of a few steps, against full searches."""

import numpy as np
import pandas as pd
import pytest

import mindist as md
from tests import toys
from tests.toys import fit

DATA = toys.normal_sample()
AGES = np.linspace(0, 4, 12)


def decay(floor, unit=1.0):
    parameters = {"a": md.Parameter(1, 0, 5), "b": md.Parameter(2 * unit, 0, 5 * unit), "c": md.Parameter(0.5, 0, 2)}
    model = md.MinimumDistance(parameters, lambda p: p["a"] * np.exp(-p["b"] / unit * AGES) + p["c"])
    return fit(model, moments=2 * np.exp(-0.9 * AGES) + floor, moments_cov=np.full(12, 0.01), starts=1)


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("floor", [0.04, -0.02])
def test_the_fast_path_holds_where_a_bound_binds(floor, unit):
    result = decay(floor, unit)
    fast, full = (md.bootstrap(result, 60, fast=choice) for choice in (True, False))
    assert (result.params["c"] == 0) == (floor < 0)
    assert 10 < (fast.draws["c"] == 0).sum() == (full.draws["c"] == 0).sum() < 50
    assert ((fast.draws - full.draws).abs().max() < 0.02 * full.std_errors).all()
    assert fast.evaluations < 60 * 4


def test_one_step_needs_no_evaluation_and_is_the_linear_bootstrap():
    result = decay(0.5)
    one, three, full = (md.bootstrap(result, 200, **how) for how in ({"steps": 1}, {"steps": 3}, {"fast": False}))
    assert (one.evaluations, three.evaluations <= 400) == (0, True)
    assert one.std_errors.tolist() == pytest.approx(result.std_errors.tolist(), rel=0.12)
    gaps = [((each.draws - full.draws) / result.std_errors).abs().mean().max() for each in (one, three)]
    assert gaps[1] < gaps[0] / 3 < 0.1
    assert "3-step" in three.summary()


SKEWED = pd.DataFrame({"y": np.random.default_rng(0).standard_t(5, 800) + 1})
PENALISED = md.GMM(toys.normal_parameters(), toys.normal_conditions, penalty=lambda p: [0.01 * p["mu"]])


@pytest.mark.parametrize("model", [toys.gmm(), toys.likelihood(), toys.distance(), PENALISED])
def test_steps_serve_every_objective_even_when_it_is_misspecified(model):
    result = fit(model, SKEWED, starts=1)
    few, full = md.bootstrap(result, 40, steps=2), md.bootstrap(result, 40, fast=False)
    assert ((few.draws - full.draws).abs().median() < 0.15 * full.std_errors).all()
    assert few.evaluations < full.evaluations / 2
    assert (few.j_stat is None) == (full.j_stat is None)


def test_steps_go_with_studentising_and_the_command(cli, signs):
    cli("fit", "normal.py:model", "--data", "sample.csv", "--starts", 1, "--workers", 1)
    shown = cli("bootstrap", "last", "--replications", 20, "--steps", 1, "--studentise", "--workers", 1, "--json")
    assert shown["plan"]["steps"] == 1
    assert md.load(shown["run"]).conf_int(method="studentised").notna().all().all()
    assert "cannot go with" in cli("bootstrap", "last", "--steps", 1, "--full", status=2)
