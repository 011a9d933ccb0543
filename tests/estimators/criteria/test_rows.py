"""A model's rows meet their own clusters, weights and instruments, whatever it sorts or drops."""

import numpy as np
import pandas as pd
import pytest

import mindist as md
from tests.toys import fit

RNG = np.random.default_rng(0)
PANEL = pd.DataFrame({"firm": np.tile(RNG.permutation(60), 5), "year": np.repeat(np.arange(5), 60)})
PANEL["z"] = RNG.normal(size=60)[PANEL["firm"]] + RNG.normal(size=300)
PANEL["x"] = PANEL["z"] + RNG.normal(size=300)
PANEL["y"] = 2 * PANEL["x"] + 2 * RNG.normal(size=60)[PANEL["firm"]] + RNG.normal(size=300)
PANEL["n"] = RNG.integers(1, 6, 300)
SORTED = PANEL.sort_values(["firm", "year"], ignore_index=True)
B = {"b": md.Parameter(0)}
DESIGNS = [{"cluster_by": "firm"}, {"frequency": "n"}, {"weights": "n"}, {"cluster_by": ["firm", "year"]}]


def by_firm(data):
    return data.sort_values(["firm", "year"])


def error(p, data):
    return data["y"] - p["b"] * data["x"]


def models(arrange, finish=lambda rows: rows):
    return {
        "conditions": md.GMM(B, lambda p, d: finish(error(p, d := arrange(d)) * d["z"])),
        "columns": md.GMM(B, lambda p, d: {k: finish(error(p, (e := arrange(d))) * e[k]) for k in "xz"}),
        "instruments": md.GMM(
            B, residuals=lambda p, d: finish(error(p, arrange(d))), instruments=lambda d: d[["x", "z"]]
        ),
        "array of instruments": md.GMM(
            B, residuals=lambda p, d: finish(error(p, arrange(d))), instruments=lambda d: d[["x", "z"]].to_numpy()
        ),
        "likelihood": md.Likelihood(B, lambda p, d: finish(-0.5 * error(p, arrange(d)) ** 2)),
    }


PLAIN = models(lambda data: data)


def assert_same(found, right):
    np.testing.assert_allclose(found.params, right.params, rtol=1e-6)
    np.testing.assert_allclose(found.std_errors, right.std_errors, rtol=1e-5)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", PLAIN)
@pytest.mark.parametrize(
    ("arrange", "right"),
    [
        (by_firm, PANEL),
        (lambda data: data.set_index(["year", "firm"]).sort_index(level=1), PANEL),
        (lambda data: by_firm(data).query("year > 0"), PANEL.query("year > 0")),
        (lambda data: data[data["year"] < 4], PANEL.query("year < 4")),
    ],
)
def test_labelled_rows(design, kind, arrange, right):
    found = fit(models(arrange)[kind], PANEL, starts=1, **design)
    assert_same(found, fit(PLAIN[kind], right, starts=1, **design))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", PLAIN)
@pytest.mark.parametrize("finish", [np.asarray, lambda rows: rows.reset_index(drop=True)])
def test_sorted_rows_without_labels_are_refused_unless_the_data_was_in_that_order(design, kind, finish):
    model = models(by_firm, finish)[kind]
    with pytest.raises(md.InputError, match="another order"):
        fit(model, PANEL, starts=1, **design)
    assert_same(fit(model, SORTED, starts=1, **design), fit(PLAIN[kind], PANEL, starts=1, **design))


def test_labels_that_were_counted_anew_are_not_believed():
    model = models(lambda data: by_firm(data).reset_index(drop=True).query("year > 0"))["conditions"]
    with pytest.raises(md.InputError, match="keeps the data's index"):
        fit(model, PANEL, cluster_by="firm", starts=1)


def test_sorted_rows_that_depend_on_each_other_are_warned_of():
    model = md.GMM(
        B, lambda p, d: ((e := by_firm(d))["y"] - e["y"].mean() - p["b"] * e["x"]).to_numpy() * e["x"].to_numpy()
    )
    assert "another order" in fit(model, PANEL, cluster_by="firm", starts=1).warnings[0]
    assert fit(model, SORTED, cluster_by="firm", starts=1).warnings == ()


def test_a_model_that_sorts_finds_its_draws_in_order():
    draws = [
        fit(model["instruments"], SORTED, starts=1, bootstrap=30).bootstrap.draws
        for model in (models(by_firm, np.asarray), PLAIN)
    ]
    np.testing.assert_allclose(*draws, rtol=1e-4)


def test_columns_in_different_orders():
    model = md.GMM(B, lambda p, d: {"x": error(p, d) * d["x"], "z": by_firm(d.assign(e=error(p, d))).eval("e * z")})
    assert_same(fit(model, PANEL, starts=1), fit(PLAIN["columns"], PANEL, starts=1))


def test_lags_within_the_model_and_their_bootstrap():
    def lagged(data):
        data = by_firm(data)
        return data.assign(x=data.groupby("firm")["x"].shift(), z=data.groupby("firm")["z"].shift())

    model = md.GMM(B, residuals=lambda p, d: error(p, lagged(d)).dropna(), instruments=lambda d: lagged(d)[["x", "z"]])
    found, right = (
        fit(each, data, cluster_by="firm", starts=1, bootstrap=20)
        for each, data in ((model, PANEL), (PLAIN["instruments"], lagged(PANEL).dropna()))
    )
    assert_same(found, right)
    np.testing.assert_allclose(found.bootstrap.draws, right.bootstrap.draws, atol=1e-3)


def test_instruments_that_are_lagged_by_a_slice_stay_lagged():
    model = md.GMM(B, residuals=lambda p, d: error(p, d).iloc[1:], instruments=lambda d: d[["x", "z"]].iloc[:-1])
    bare = md.GMM(B, residuals=lambda p, d: error(p, d).values[1:], instruments=lambda d: d[["x", "z"]].values[:-1])
    assert_same(fit(model, SORTED, starts=1), fit(bare, SORTED, starts=1))


@pytest.mark.parametrize("finish", [lambda rows: rows, np.asarray, lambda rows: rows.rename_axis(None)])
def test_a_row_for_each_cluster(finish):
    model = md.Likelihood(B, lambda p, d: finish((-0.5 * error(p, d) ** 2).groupby(d["firm"]).sum()))
    data = PANEL.assign(w=1.0 + PANEL["firm"] % 7)
    for design in ({}, {"weights": "w"}):
        assert_same(*(fit(each, data, cluster_by="firm", starts=1, **design) for each in (model, PLAIN["likelihood"])))


def test_a_row_for_each_group_within_the_clusters():
    model = md.Likelihood(B, lambda p, d: (-0.5 * error(p, d) ** 2).groupby(d["firm"]).sum())
    data = PANEL.assign(state=PANEL["firm"] % 20)
    assert_same(*(fit(each, data, cluster_by="state", starts=1) for each in (model, PLAIN["likelihood"])))


def test_models_that_hold_their_own_arrays_or_draws_are_left_alone():
    x, y, shocks = PANEL["x"].to_numpy(), PANEL["y"].to_numpy(), RNG.normal(0, 1e-9, 300)
    right = fit(PLAIN["likelihood"], PANEL, cluster_by="firm", starts=1)
    for function in (lambda p, d: -0.5 * (y - p["b"] * x) ** 2, lambda p, d: -0.5 * (error(p, d) + shocks) ** 2):
        assert_same(found := fit(md.Likelihood(B, function), PANEL, cluster_by="firm", starts=1), right)
        assert found.warnings == ()


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "UInt16", "int8[pyarrow]", "float16", "Sparse[int8]"])
def test_small_types_do_not_overflow(dtype):
    age = np.arange(20, 60)
    model = md.GMM(B, lambda p, data: (30 - data["age"]) * data["age"] ** 3 - p["b"])
    found = fit(model, pd.DataFrame({"age": age}).astype(dtype), starts=1)
    assert found.params["b"] == pytest.approx(((30 - age) * age**3).mean())


def test_a_model_that_needs_its_small_types_gets_them():
    def conditions(p, data):
        assert data["y"].dtype == np.float32
        return data["y"].astype(float) - p["b"]

    found = fit(md.GMM(B, conditions), PANEL.astype("float32"), starts=1, bootstrap=5)
    assert found.params["b"] == pytest.approx(PANEL["y"].mean(), rel=1e-5)
    assert "Small number types" in found.warnings[0]


@pytest.mark.parametrize("read", [lambda year: year, lambda year: year.dt.year])
def test_a_stata_year_is_a_number_unless_the_model_needs_a_date(read):
    years = pd.DataFrame({"year": pd.to_datetime(["2010", "2011", "2015"])})
    years.to_stata("years.dta", convert_dates={"year": "ty"}, write_index=False)
    model = md.GMM(B, lambda p, data: read(data["year"]).to_numpy(float) - p["b"])
    assert fit(model, "years.dta", starts=1).params["b"] == pytest.approx(2012)


def test_what_the_reader_warns_of_is_stored(tmp_path):
    (tmp_path / "data.csv").write_text("firm,y\na,1\nb,2\nc,6\nTotal,9\n")
    with pytest.warns(UserWarning, match="left out"):
        found = md.fit(md.GMM(B, lambda p, d: d["y"] - p["b"]), tmp_path / "data.csv", store=tmp_path, workers=1)
    assert "left out" in md.load(found.run_id, store=tmp_path).warnings[0]


def wide(data, column):
    return data.pivot(index="firm", columns="year", values=column).to_numpy().ravel()


BY_FIRM = PANEL.sample(frac=1, random_state=0).sort_values("firm", ignore_index=True)
FIRM_WEIGHTS = PANEL.assign(n=1 + PANEL["firm"] % 7)


@pytest.mark.parametrize(
    ("rows", "data", "design"),
    [
        (lambda data: wide(data, "y"), PANEL, {}),
        (lambda data: by_firm(data)["y"].to_numpy(), BY_FIRM, {"cluster_by": "firm"}),
        (lambda data: data.groupby("firm", sort=False)["y"].mean().to_numpy(), FIRM_WEIGHTS, {"cluster_by": "firm"}),
    ],
)
def test_other_orders_that_would_meet_the_wrong_weights(rows, data, design):
    with pytest.raises(md.InputError, match="another order"):
        fit(md.GMM(B, lambda p, data: rows(data) - p["b"]), data, weights="n", starts=1, **design)


@pytest.mark.parametrize(
    "rows",
    [
        lambda data: data.reset_index(drop=True)["y"],
        lambda data: data.sort_index()["y"],
        lambda data: data.groupby("firm", as_index=False)["y"].mean()["y"],
    ],
)
def test_labels_that_count_from_zero(rows):
    found = fit(md.GMM(B, lambda p, data: rows(data) - p["b"]), by_firm(PANEL), cluster_by="firm", starts=1)
    assert found.std_errors["b"] == pytest.approx(PANEL.groupby("firm")["y"].mean().std(ddof=0) / 60**0.5)


def test_single_precision_keeps_its_decimals():
    data = pd.DataFrame({"rate": np.float32([0.1, 0.2, 0.3, 0.2])})
    assert fit(md.GMM(B, lambda p, d: (d["rate"] <= 0.2) - p["b"]), data, starts=1).params["b"] == pytest.approx(0.75)
