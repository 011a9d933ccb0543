"""Labelled moments are matched by label, or refused."""

import numpy as np
import pandas as pd
import pytest

import mindist as md
from tests.toys import fit

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"sex": RNG.choice(["m", "f"], 400), "kind": RNG.choice(3, 400, p=[0.3, 0.15, 0.55])})
DATA["wage"] = 1 + 4 * DATA["sex"].eq("m") + 10 * DATA["kind"] + RNG.normal(size=400)
WAGES, SHARES = DATA.groupby("sex")["wage"].mean(), DATA["kind"].value_counts(normalize=True).sort_index()
CELLS = DATA.groupby(["sex", "kind"])["wage"].mean()
QUICK = {"covariance_draws": 200, "starts": 1}


def free(names):
    return {str(name): md.Parameter(0.1) for name in names}


def wages(p):
    return {"wage": pd.Series({"m": p["m"], "f": p["f"]})}


def mean_wages(data):
    return {"wage": data.groupby("sex")["wage"].mean()}


@pytest.mark.parametrize(
    "model_moments",
    [wages, lambda p: {"wage": {"M": p["m"], "F": p["f"]}}, lambda p: {"wage": np.array([p["f"], p["m"]])}],
)
def test_a_series_in_a_dict(model_moments):
    found = fit(md.MinimumDistance(free("fm"), model_moments, mean_wages), DATA, **QUICK)
    np.testing.assert_allclose(found.params, WAGES)
    np.testing.assert_allclose(found.std_errors, DATA.groupby("sex")["wage"].sem(), rtol=0.15)
    assert found.moments.attrs["labels"] == {"wage[0]": "f", "wage[1]": "m"}
    assert found.warnings == ()


@pytest.mark.parametrize(
    "given", [{"wage": WAGES}, {"wage": WAGES.to_dict()}, {"wage[f]": WAGES["f"], "wage[m]": WAGES["m"]}]
)
def test_given_moments_keep_their_labels_in_a_stored_run(given, tmp_path):
    model = md.MinimumDistance(free("fm"), wages)
    found = md.fit(model, moments=given, moments_cov={"wage[m]": 4.0, "wage[f]": 0.01}, store=tmp_path, workers=1)
    np.testing.assert_allclose(found.params, WAGES)
    np.testing.assert_allclose(found.std_errors, [0.1, 2], rtol=1e-6)
    draws = md.bootstrap(found.run_id, 100, model=model, store=tmp_path, workers=1)
    np.testing.assert_allclose(draws.std_errors, [0.1, 2], rtol=0.25)


@pytest.mark.parametrize("name", ["wage[1]", "wage[m]"])
def test_an_entry_is_selected_by_its_position_in_the_data_or_its_label(name):
    found = fit(md.MinimumDistance(free("fm"), wages, mean_wages), DATA, select=[name], fix=["f"], **QUICK)
    assert found.params["m"] == pytest.approx(WAGES["m"])


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("wrap", [np.array, pd.Series, lambda x: pd.Series(x[::-1], [2.0, 1.0, 0.0])])
@pytest.mark.parametrize("count", [lambda s: s, lambda s: s.to_dict()])
def test_value_counts(nested, wrap, count):
    def keyed(value):
        return {"share": value} if nested else value

    def shares(p):
        values = wrap([p["0"], p["1"], p["2"]])
        return keyed(values.rename(int) if isinstance(values, pd.Series) and not nested else values)

    model = md.MinimumDistance(free("012"), shares, lambda d: keyed(count(d["kind"].value_counts(normalize=True))))
    found = fit(model, DATA, **QUICK)
    np.testing.assert_allclose(found.params, SHARES)
    np.testing.assert_allclose(found.std_errors, np.sqrt(SHARES * (1 - SHARES) / 400), rtol=0.15)


@pytest.mark.parametrize("nested", [False, True])
def test_a_range_in_the_data_against_whole_numbers_in_the_model(nested):
    def keyed(value):
        return {"share": value} if nested else value

    model = md.MinimumDistance(
        free("012"),
        lambda p: keyed(pd.Series({2: p["2"], 0: p["0"], 1: p["1"]})),
        lambda d: keyed(pd.Series(np.bincount(d["kind"]) / len(d))),
    )
    np.testing.assert_allclose(fit(model, DATA, **QUICK).params, SHARES)


def test_an_order_that_follows_the_sample_is_refused_and_a_chosen_one_is_not():
    def model(arrange):
        return md.MinimumDistance(free("mf"), lambda p: [p["m"], p["f"]], lambda d: arrange(d["sex"].value_counts()))

    men_first = DATA.assign(sex=np.where(np.arange(400) < 210, "m", "f"))
    with pytest.raises(md.InputError, match="depends on the sample"):
        fit(model(lambda counts: counts), men_first, **QUICK)
    np.testing.assert_allclose(fit(model(lambda counts: counts[["m", "f"]]), men_first, **QUICK).params, [210, 190])


def cells(p):
    index = pd.MultiIndex.from_product([[2, 0, 1], ["m", "f"]], names=["kind", "sex"])
    return pd.Series([p[f"{sex}{kind}"] for kind, sex in index], index)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("theirs", [lambda s: s, lambda s: s.unstack()])
@pytest.mark.parametrize("ours", [lambda s: s, lambda s: s.swaplevel(), lambda s: s.unstack(), lambda s: s.unstack().T])
def test_tables_and_levels(nested, theirs, ours):
    def keyed(value):
        return {"wage": value} if nested else value

    model = md.MinimumDistance(
        free(f"{sex}{kind}" for sex, kind in CELLS.index),
        lambda p: keyed(ours(cells(p))),
        lambda d: keyed(theirs(d.groupby(["sex", "kind"])["wage"].mean())),
    )
    np.testing.assert_allclose(fit(model, DATA, covariance_draws=20, starts=1).params, CELLS)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["men", "women"], "labels wage with men, women, and not with f, m"),
        (["m", "x"], r"lacks the moments wage\['x'\]"),
    ],
)
def test_labels_that_differ_are_refused(labels, message):
    model = md.MinimumDistance(free("fm"), lambda p: {"wage": pd.Series([p["m"], p["f"]], labels)}, mean_wages)
    with pytest.raises(md.InputError, match=message):
        fit(model, DATA, **QUICK)


def test_moments_for_each_unit():
    firms = pd.DataFrame({"firm": [f"f{i}" for i in RNG.permutation(40)], "x": RNG.uniform(1, 5, 40)})
    firms["y"] = 2 * firms["x"] + RNG.normal(0, 0.1, 40)
    model = md.MinimumDistance(
        {"b": md.Parameter(1)},
        lambda p, context: {"y": p["b"] * context.data.set_index("firm")["x"]},
        lambda data: {"y": data.groupby("firm")["y"].mean()},
        per_unit=["y"],
    )
    found, x = fit(model, firms, weighting="identity", starts=1), firms["x"]
    assert found.params["b"] == pytest.approx(x @ firms["y"] / (x @ x))
    errors = firms["y"] - found.params["b"] * x
    assert found.std_errors["b"] == pytest.approx(np.linalg.norm(x * errors) / (x @ x), rel=0.2)
    assert found.warnings == ()


def test_a_function_of_the_estimates_may_change_its_order():
    found = fit(md.MinimumDistance(free("fm"), wages, mean_wages), DATA, **QUICK)
    gaps = found.transform(lambda p: (pd.Series(p) - WAGES).sort_values())
    np.testing.assert_allclose(gaps["std_error"][["f", "m"]], found.std_errors, rtol=1e-4)


@pytest.mark.parametrize("hide", [lambda y: np.ma.masked_less(y, 0), lambda y: {"mean": np.ma.masked_less(y, 0)}])
def test_what_is_masked_is_missing(hide):
    model = md.GMM({"t": md.Parameter(0)}, lambda p, data: hide(data["y"].to_numpy() + 0 * p["t"]))
    with pytest.raises(md.MindistError, match="not finite"):
        fit(model, pd.DataFrame({"y": [-99.0, 1, 2, 3]}), starts=1)


def test_labels_that_depend_on_the_sample_go_by_position():
    def by_quantile(data):
        return data.groupby(pd.qcut(data["wage"], 2))["wage"].mean()

    model = md.MinimumDistance(free("ab"), lambda p: {"k": [p["a"], p["b"]]}, lambda d: {"k": by_quantile(d)})
    np.testing.assert_allclose(fit(model, DATA, covariance_draws=20, starts=1).params, by_quantile(DATA))


def test_a_range_with_steps_has_labels():
    model = md.MinimumDistance(free("ab"), lambda p: pd.Series([p["a"], p["b"]], [20, 30]))
    np.testing.assert_allclose(fit(model, moments=pd.Series([2.0, 1.0], range(30, 10, -10))).params, [1, 2])
