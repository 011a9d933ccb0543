import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import mindist as md
from mindist.models.immediacy.shocks import implied

HERE = {"store": None, "workers": 1}
SIGMA = 80


def market(seed):
    """Appendix 2.D.1's supply and demand, day by day."""
    rng, dates = np.random.default_rng(seed), pd.bdate_range("2020-01-02", "2020-07-31")
    level = np.interp(np.arange(len(dates)), [40, 60, 95, 115], [0, 0.8, 0.8, 0.4])
    volume = level + rng.normal(0, 0.15, len(dates))
    number = volume + rng.normal(0, 0.08, len(dates))
    theta = 90 + rng.normal(0, 5, len(dates))
    ratio = (0.6 + 0.005 * theta - volume + rng.normal(0, 0.05, len(dates))) / (1 + 0.005 * SIGMA)
    columns = {"principal_cost": 10 + theta - SIGMA * ratio, "agency_cost": 10, "agency_share": 1 / (1 + np.exp(ratio))}
    columns |= {"customer_volume": np.exp(20 + volume), "customer_trades": np.exp(9 + number)}
    return pd.DataFrame({"date": dates, **columns, "y": theta - SIGMA * ratio, "q": ratio, "theta": theta})


def fitted(daily, instrument, **settings):
    fit = md.fit("immediacy", daily, values={"instrument": instrument}, starts=1, **HERE, **settings)
    return fit, fit.stages["instruments"].tables["each instrument"][instrument]


@pytest.mark.parametrize(
    ("instrument", "periods"),
    [("binary", ["01-15", "02-14", "06-01", "06-30"]), ("second-binary", ["05-01", "05-15", "06-15", "06-30"])],
)
def test_a_binary_instrument_gives_the_ratio_of_differences_and_its_error(instrument, periods):
    days = market(0).set_index("date")[["y", "q"]]
    a, b = (days.loc[f"2020-{first}" : f"2020-{last}"] for first, last in (periods[:2], periods[2:]))
    change = b.mean() - a.mean()
    sigma = -change["y"] / change["q"]
    pooled = ((len(a) - 1) * a.cov() + (len(b) - 1) * b.cov()) / (len(a) + len(b) - 2)
    error = np.sqrt((1 / len(a) + 1 / len(b)) * (np.array([1, sigma]) @ pooled @ [1, sigma])) / abs(change["q"])
    fit, found = fitted(market(0).sample(frac=1, random_state=0), instrument)
    assert [fit.params["sigma"], found["sigma"], found["sigma (s.e.)"]] == pytest.approx([sigma, sigma, error])


@pytest.mark.parametrize(
    ("instrument", "names"),
    [
        ("volume", ["customer_volume"]),
        ("number", ["customer_trades"]),
        ("both", ["customer_volume", "customer_trades"]),
    ],
)
def test_high_frequency_instruments_give_textbook_two_stage_least_squares(instrument, names):
    days = market(1).set_index("date")
    closed = pd.to_datetime([f"2020-{day}" for day in ("01-20", "02-17", "05-22", "05-25", "07-02", "07-03")])
    days = pd.concat([days["2020-01-03":"2020-02-29"], days["2020-04-15":]]).drop(closed)

    def projected(values, on):
        return on @ np.linalg.pinv(on) @ np.asarray(values)

    seasons = np.column_stack([pd.get_dummies(days.index.month), pd.get_dummies(days.index.day_of_week)]).astype(float)
    controls = np.column_stack([np.ones(113), days.index.month > 3])
    z = np.column_stack([controls, np.log(days[names]) - projected(np.log(days[names]), seasons)])
    x = np.column_stack([controls, days["q"]])
    influence = np.linalg.pinv(projected(x, z))
    beta = influence @ days["y"]
    errors = days["y"].to_numpy() - x @ beta
    usual, robust = (
        np.sum(influence[2] ** 2) * (errors @ errors) / 110,
        np.sum((influence[2] * errors) ** 2) * 113 / 110,
    )
    fit, found = fitted(market(1), instrument, covariance="robust")
    assert [fit.params["sigma"], found["sigma"], found["constant"], found["days"]] == pytest.approx(
        [-beta[2], -beta[2], beta[0], 113]
    )
    assert [found["sigma (s.e.)"] ** 2, fit.std_errors["sigma"] ** 2] == pytest.approx(
        [max(usual, robust), robust * 110 / 113], rel=1e-5
    )
    short, long = (np.sum((days["q"] - projected(days["q"], on)) ** 2) for on in (controls, z))
    assert found["first-stage F"] == pytest.approx((short - long) / len(names) / (long / (113 - z.shape[1])))
    if instrument == "both":
        assert found["Sargan"] == pytest.approx(113 * errors @ projected(errors, z) / (errors @ errors))


def test_shocks_are_the_true_ones_and_the_surplus_is_the_area_under_demand():
    days = market(2)
    series = days.assign(premium=days["y"], log_ratio=days["q"], agency=days["agency_share"])
    changes = implied(series, SIGMA, pd.Timestamp("2020-01-04"))
    assert list(changes["demand_shock"]) == pytest.approx(list(days["theta"][2:] - days["theta"][2]))
    assert list(changes["demand_shock"] + changes["supply_lower_bound"]) == pytest.approx(list(changes["premium"]))

    def area(day):
        return quad(lambda x: day.theta - SIGMA * np.log(x / (1 - x)) - day.y, 0, 1 - day.agency_share)[0]

    assert changes["surplus"].iloc[58] == pytest.approx(area(days.iloc[60]) - area(days.iloc[2]))


def test_a_time_of_day_moves_no_day_out_of_its_period():
    closing = market(0).assign(date=lambda days: days["date"] + pd.Timedelta(hours=17))
    assert fitted(closing, "binary")[0].params.equals(fitted(market(0), "binary")[0].params)


def test_days_without_an_instrument_are_counted():
    days = market(0)
    days.loc[5, "customer_volume"] = np.nan
    fit, found = fitted(days, "volume")
    assert (found["days"], fit.warnings[0][:37]) == (112, "1 of 152 days have no customer_volume")


def test_the_bootstrap_draws_blocks_of_the_instruments_days():
    fit, found = fitted(market(3), "both", bootstrap=60)
    assert "moving-block" in fit.bootstrap.summary()
    assert fit.bootstrap.std_errors["sigma"] == pytest.approx(found["sigma (s.e.)"], rel=0.35)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"early": "2019-01-01,2019-02-01"}, "0 usable days"),
        ({"late": "2020-06-01"}, "a first and a last day"),
        ({"announcement": "March"}, "YYYY-MM-DD"),
        ({"share": "number"}, "agency_share_number"),
    ],
)
def test_dates_and_columns_that_cannot_serve_are_named(values, message):
    with pytest.raises(md.InputError, match=message):
        md.fit("immediacy", market(0), values=values, **HERE)


@pytest.mark.slow
@pytest.mark.parametrize("instrument", ["binary", "both"])
def test_intervals_cover(instrument):
    fits = [fitted(market(seed), instrument)[0] for seed in range(150)]
    covered = np.mean([abs(fit.params["sigma"] - SIGMA) < 1.96 * fit.std_errors["sigma"] for fit in fits])
    assert 0.89 < covered < 0.995
