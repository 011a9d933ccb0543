"""What a user does on a first try, and what they must then be told."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import mindist as md
from tests import toys
from tests.toys import fit

DATA = toys.normal_sample()
T = {"t": md.Parameter(0)}
BY_GROUP = md.Likelihood(T, lambda p, data: -0.5 * (data.groupby("group")["y"].mean() - p["t"]) ** 2)


def test_a_panel_likelihood_gives_one_value_for_each_cluster():
    result = fit(BY_GROUP, DATA, cluster_by="group", starts=1, bootstrap=200)
    error = DATA.groupby("group")["y"].mean().std(ddof=0) / np.sqrt(40)
    assert result.std_errors["t"] == pytest.approx(error, rel=1e-5)
    assert result.bootstrap.std_errors["t"] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("model", [BY_GROUP, md.GMM(T, lambda p, data: data["y"].diff().dropna() ** 2 - p["t"])])
def test_rows_that_a_model_joins_are_not_drawn_singly(model):
    with pytest.raises(md.InputError, match="joins the data's 400 rows"):
        fit(model, DATA, starts=1, bootstrap=10)
    with pytest.raises(md.InputError, match="joins the data's 400 rows"):
        md.bootstrap(fit(model, DATA, starts=1), 10)


def test_rows_that_a_model_skips_are():
    result = fit(md.GMM(T, lambda p, data: data.query("half == 1")["y"] - p["t"]), DATA, starts=1, bootstrap=20)
    assert result.bootstrap.warnings == ()


def test_draws_that_miss_the_estimate_are_flagged():
    walk = pd.DataFrame({"y": np.random.default_rng(0).normal(size=300).cumsum()})
    model = md.MinimumDistance(T, lambda p: [p["t"]], lambda data: [data["y"].autocorr()])
    result = fit(model, walk, starts=1, covariance_draws=30, bootstrap=30)
    assert "The draws of t centre more than a standard error from the estimate" in result.summary()


def test_a_model_that_ignores_the_draw_is_flagged():
    result = fit(md.GMM(T, lambda p, data: DATA["y"] - p["t"]), DATA, starts=1, bootstrap=12)
    assert "The draws of t do not vary" in result.summary()


def test_an_unseeded_simulator_is_flagged_in_all_that_follows():
    rng = np.random.default_rng(0)
    model = toys.mean_model(function=lambda p: [p["t"] + rng.normal(0, 0.1)])
    result = fit(model, DATA, starts=1, covariance_draws=30, bootstrap=4)
    assert "context.random()" in result.warnings[0]
    assert result.warnings[0] in result.bootstrap.warnings


def test_simulation_noise_that_cannot_be_measured_is_noted():
    shocks = np.random.default_rng(0).standard_normal(500)
    model = toys.mean_model(function=lambda p: [np.mean(p["t"] > shocks)])
    assert "simulation_ratio" in fit(model, moments=[0.6], moments_cov=[1e-4], starts=1).summary()


def test_few_clusters_are_flagged():
    assert "only 2 clusters" in fit(toys.likelihood(), DATA, cluster_by="half", starts=1).summary()


def test_the_delta_method_sees_through_a_simulated_function():
    shocks, result = np.random.default_rng(1).standard_normal(5000), fit(toys.likelihood(), DATA, starts=1)
    errors = result.transform(
        lambda p: {
            "simulated": np.mean(p["mu"] + p["sigma"] * shocks < 2),
            "exact": ndtr((2 - p["mu"]) / p["sigma"]),
            "cubic": p["mu"] ** 3,
            "constant": 1.0,
        }
    )["std_error"]
    assert errors["simulated"] == pytest.approx(errors["exact"], rel=0.1)
    assert errors["cubic"] == pytest.approx(3 * result.params["mu"] ** 2 * result.std_errors["mu"], rel=1e-5)
    assert errors["constant"] == 0


@pytest.mark.parametrize(
    "column",
    [
        lambda data: data["log_wage"],
        lambda data: data.log_wage,
        lambda data: data[["log_wage", "group"]].iloc[:, 0],
        lambda data: data.loc[:, "log_wage"],
        lambda data: data.groupby("group")["log_wage"].transform("mean"),
    ],
)
def test_an_undeclared_column_is_found_in_another_spelling(column):
    DATA.set_axis(["Log Wage", "GROUP", "half"], axis=1).to_csv("wages.csv", index=False)
    model = md.GMM(T, lambda p, data: column(data) - p["t"])
    result = fit(model, "wages.csv", starts=1, cluster_by="group", bootstrap=3)
    assert result.params["t"] == pytest.approx(DATA["y"].mean())
    assert "The column 'Log Wage' is read as 'log_wage'." in result.notes
    assert md.solve(model, data="wages.csv").moments.iloc[0] == pytest.approx(DATA["y"].mean())


def test_a_stored_run_keeps_its_spellings():
    DATA.rename(columns=str.upper).to_csv("upper.csv", index=False)
    run = md.fit(toys.gmm(), "upper.csv", starts=1, workers=1).run_id
    clean = fit(toys.gmm(), DATA, starts=1, bootstrap=4).bootstrap
    pd.testing.assert_frame_equal(md.bootstrap(run, 4, model=toys.gmm(), workers=1).draws, clean.draws)


def test_given_moments_are_found_in_another_spelling():
    names, values = ["first", "second", "third"], [1.0, 5.0, 13.5]
    cov = np.diag([0.01, 0.2, 3.0])
    clean = fit(toys.distance(), moments=dict(zip(names, values, strict=True)), moments_cov=cov, starts=1)
    spelled = pd.DataFrame(cov, ["First ", "SECOND", "third"], ["FIRST", "Second", "Third"]).iloc[::-1, ::-1]
    other = fit(
        toys.distance(), moments=pd.Series(values, ["First", "SECOND", "Th ird"]), moments_cov=spelled, starts=1
    )
    assert other.to_dict() == clean.to_dict()


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (toys.gmm(), {"cluster_by": ["group", "half", "y"]}, "a list of two"),
        (toys.gmm(), {"weights": ["group", "half"]}, "one column"),
        (toys.gmm(), {"start": {"mu": 1}}, "values="),
        (toys.gmm(), {"budget": 100}, r"md.Search\(budget="),
        (md.GMM(T, lambda p, data: [data["y"] - p["t"]] * 2), {}, "Transpose"),
        (md.GMM(T, residuals=lambda p, d: d["y"] - p["t"], instruments=lambda d: d["y"].shift()), {}, "row 1. A lag"),
        (md.GMM(T, lambda p, data: data["y"].shift() - p["t"]), {}, "A lag leaves"),
        (md.GMM({"beta": md.Parameter(0)}, lambda p, data: data["y"] - p["betta"]), {}, r"write p\['beta'\]"),
        (md.GMM({"beta": md.Parameter(0)}, lambda p, data: data["y"] - p.beta), {}, r"write p\['beta'\]"),
    ],
)
def test_the_message_names_the_remedy(model, settings, message):
    with pytest.raises(md.MindistError, match=message):
        fit(model, DATA, starts=1, **settings)


def test_a_negative_log_likelihood_is_suspected():
    model = md.Likelihood(T, lambda p, data: np.logaddexp(0, -p["t"] * data["y"]))
    assert "does not give its negative" in fit(model, DATA, starts=1).summary()


def test_results_have_the_usual_names():
    result = fit(md.GMM({"t": md.Parameter(0, None, None)}, lambda p, data: data["y"] - 1 - p["t"]), DATA, starts=1)
    assert result.nobs == 400
    assert result.pvalues["t"] == pytest.approx(result.wald_test({"t": 0}).pval)
