import numpy as np
import pandas as pd
import pytest

from mindist.problem.errors import InputError
from mindist.tools import regress


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 4)), columns=["w", "z1", "z2", "u"])
    table["firm"], table["year"] = rng.integers(12, size=400), rng.integers(7, size=400)
    table["x"] = table.eval("z1 + z2 / 2 + u + firm / 5") + rng.normal(size=400)
    return table.assign(y=table.eval("1 + 2 * x - w + firm / 3 - year / 2 + u * (1 + w**2)"), intercept=1.0)


def textbook(y, x, z=None, clusters=None):
    """Estimates and standard errors by explicit inverses."""
    names, y, x = x.columns, y.to_numpy(), x.to_numpy()
    fitted = x if z is None else z.to_numpy() @ np.linalg.lstsq(z, x)[0]
    bread = np.linalg.inv(fitted.T @ fitted)
    params = bread @ fitted.T @ y
    scores = pd.DataFrame(fitted * (y - x @ params)[:, None])
    sums = scores.groupby(np.arange(len(y)) if clusters is None else clusters).sum().to_numpy()
    factor = len(sums) / (len(sums) - 1) * (len(y) - 1) / (len(y) - len(names))
    return pd.DataFrame(
        {"estimate": params, "std_error": np.diag(factor * bread @ sums.T @ sums @ bread) ** 0.5}, names
    )


def test_least_squares_follows_the_textbook(data):
    ours = regress(data["y"], data[["x"]])
    pd.testing.assert_frame_equal(ours.table(), textbook(data["y"], data[["intercept", "x"]]))
    assert ours.r_squared == pytest.approx(data["y"].corr(data["x"]) ** 2)


def test_through_the_origin(data):
    x, y = data["x"], data["y"]
    ours = regress(y, data[["x"]], intercept=False)
    assert ours.params.to_dict() == pytest.approx({"x": x @ y / (x @ x)})
    assert ours.r_squared == pytest.approx((x @ y) ** 2 / (x @ x) / (y @ y))


def test_two_stages_follow_the_textbook(data):
    z = data[["intercept", "w", "z1"]]
    ours = regress(data["y"], data[["w"]], endogenous=data[["x"]], instruments=data[["z1"]])
    pd.testing.assert_frame_equal(ours.table(), textbook(data["y"], data[["intercept", "w", "x"]], z))
    slope, error = textbook(data["x"], z).loc["z1"]
    assert ours.first_stage["x"] == pytest.approx((slope / error) ** 2)


def test_fixed_effects_equal_dummies(data):
    dummies = pd.get_dummies(data[["firm", "year"]], columns=["firm", "year"], dtype=float).drop(columns="year_0")
    theirs = textbook(data["y"], data[["x"]].join(dummies), clusters=data["firm"])
    ours = regress(data["y"], data[["x"]], effects=data[["firm", "year"]], clusters=[data["firm"]])
    pd.testing.assert_frame_equal(ours.table(), theirs[:1])
    assert ours.effects["firm"].tolist() == pytest.approx(theirs["estimate"].filter(like="firm").tolist())
    assert ours.effects["year"].tolist() == pytest.approx([0, *theirs["estimate"].filter(like="year")])


def test_two_way_clusters_add_and_subtract(data):
    def cov(*clusters):
        return regress(data["y"], data[["x"]], clusters=clusters).cov

    firm, year = data["firm"], data["year"]
    assert cov(firm, year) == pytest.approx(cov(firm) + cov(year) - cov(firm * 100 + year))


def test_what_cannot_be_estimated_is_named(data):
    with pytest.raises(InputError, match="twice cannot be told"):
        regress(data["y"], {"x": data["x"], "twice": 2 * data["x"]})
    with pytest.raises(InputError, match="size cannot be told"):
        regress(data["y"], {"size": data["firm"] ** 2}, effects=data[["firm"]])
    with pytest.raises(InputError, match="firm, sector cannot be told apart"):
        regress(data["y"], data[["x"]], effects={"firm": data["firm"], "sector": data["firm"] // 3})
    with pytest.raises(InputError, match="missing or infinite values in x"):
        regress(data["y"], {"x": data["x"].where(data["x"] > 0)})
    with pytest.raises(InputError, match="clusters need a value"):
        regress(data["y"], data[["x"]], clusters=[data["firm"].where(data["x"] > 0)])
