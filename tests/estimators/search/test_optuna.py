"""The outer search as an Optuna study."""

import optuna
import pytest
from optuna.samplers import GridSampler, QMCSampler, RandomSampler, TPESampler

import mindist as md
from benchmarks.stand_in import stand_in
from tests import toys
from tests.processes import bits
from tests.toys import fit

DATA = toys.normal_sample()
TWO_BASINS = toys.mean_model(-1, -3, 3, lambda p: [p["t"] ** 2, 0.3 * p["t"]])


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("kind", [RandomSampler, TPESampler, QMCSampler])
def test_any_sampler_finds_the_same_optimum_on_any_workers(kind):
    settings = {"moments": [4, 0.6], "search": md.Search(sampler=kind(seed=1)), "starts": 14, "store": None}
    settings["weighting"] = "identity"
    alone = md.fit(TWO_BASINS, workers=1, **settings)
    assert alone.optima["t"].round().tolist() == [2, -2]
    with stand_in():
        assert bits(md.fit(TWO_BASINS, workers=7, **settings)) == bits(alone)


def test_the_starts_are_the_samplers():
    grid = GridSampler({"t": [-2.5, 0.5, 2.5]}, seed=0)
    result = fit(TWO_BASINS, moments=[4, 0.6], search=md.Search(sampler=grid), starts=4)
    assert sorted(each.user_attrs["start"]["t"] for each in result.study.trials[:4]) == [-2.5, -1, 0.5, 2.5]


def test_a_run_with_a_sampler_of_its_own_resumes():
    calls = []

    def moments(p):
        calls.append(1)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return [p["t"] ** 2, 0.3 * p["t"]]

    model = toys.mean_model(-1, -3, 3, moments)
    settings = {"moments": [4, 0.6], "starts": 16, "search": md.Search(sampler=TPESampler(seed=2)), "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        md.fit(model, **settings)
    with pytest.raises(md.InputError, match=r"more starts from its TPESampler.*sampler="):
        md.resume("last", model=model)
    with pytest.raises(md.InputError, match="began with the sampler TPESampler"):
        md.resume("last", model=model, sampler=RandomSampler())
    resumed = md.resume("last", model=model, sampler=TPESampler(seed=2))
    assert bits(resumed) == bits(md.fit(model, **settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"sampler": TPESampler}, "an instance"), ({"sampler": TPESampler(), "screen": 9}, "screen")],
)
def test_slips(settings, message):
    with pytest.raises(md.InputError, match=message):
        md.Search(**settings)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_the_study_of_a_stored_run():
    from optuna.visualization import matplotlib as plots

    parameters = {"strong": md.Parameter(0.3, -1, 1), "weak": md.Parameter(0.3, -1, 1)}
    model = md.MinimumDistance(parameters, lambda p: [30 * p["strong"], p["weak"], p["weak"]])
    result = md.fit(model, moments=[3, 0.2, 0.4], weighting="identity", workers=1)
    study = md.load(result.run_id).study
    assert [each.params for each in study.trials] == [each.params for each in result.study.trials]
    assert study.best_params == pytest.approx({"strong": 0.1, "weak": 0.3}, abs=1e-6)
    assert study.best_value == pytest.approx(result.objective)
    importance = optuna.importance.get_param_importances(
        study, evaluator=optuna.importance.PedAnovaImportanceEvaluator()
    )
    assert importance["strong"] > 0.7
    assert len(plots.plot_slice(study)) == 2
    assert plots.plot_optimization_history(study).has_data()
