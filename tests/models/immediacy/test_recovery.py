import numpy as np
import pandas as pd
import pytest

import mindist as md
from mindist import trades

HERE = {"store": None, "workers": 1}


def through_the_pipeline(folder, seed, form="enhanced", **market):
    made = trades.simulate(folder, market, format=form, seed=seed)
    trades.clean(folder / "raw", folder / "clean.parquet", workers=1)
    trades.select(
        folder / "clean.parquet", folder / "sample.parquet", rules="immediacy", bonds=folder / "bonds.csv", workers=1
    )
    trades.measure(folder / "sample.parquet", folder / "tables", bonds=folder / "bonds.csv", workers=1)
    return folder / "tables", made


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return through_the_pipeline(
        tmp_path_factory.mktemp("market"), 0, sigma=60, treatment_effect=-30, bonds=40, customer_trades=200
    )


@pytest.fixture(scope="module")
def fit(market):
    return md.fit("immediacy", market[0], starts=1, **HERE)


def test_raw_files_give_the_planted_agency_trades_sigma_and_treatment_effect(market, fit):
    assert pd.read_parquet(market[0] / "trades.parquet")["agency_step"].gt(0).sum() == market[1]["agency_trades"]
    assert abs(fit.params["sigma"] - 60) < 3 * fit.std_errors["sigma"] < 20
    each = fit.stages["instruments"].tables["each instrument"]
    assert list(abs(each.loc["sigma"] - 60) < 3 * each.loc["sigma (s.e.)"]) == [True] * 5
    assert fit.stages["robustness"].values["odd_lots"] == pytest.approx(-30, abs=12)
    treatment = fit.stages["treatment"].values
    assert [treatment["principal_effect"], treatment["principal_effect_within_bonds"]] == pytest.approx(
        [-30, -30], abs=9
    )
    assert treatment["agency_effect"] == pytest.approx(0, abs=1.5)
    assert any("simulated" in note for note in fit.notes)


def test_the_crisis_regression_is_least_squares_on_dummies(market, fit):
    rows = pd.read_parquet(market[0] / "trades.parquet").dropna(subset="principal_cost")
    rows = rows[rows["date"].between("2020-01-03", "2020-06-30")]
    periods = [rows["date"].between("2020-03-05", "2020-03-23"), rows["date"] > "2020-03-23"]
    x = np.column_stack([*periods, rows["quantity"] >= 1e5, rows["quantity"] >= 1e6, pd.get_dummies(rows["cusip_id"])])
    values = fit.stages["costs"].values
    expected = np.linalg.lstsq(x.astype(float), rows["principal_cost"])[0][:2]
    assert [values["principal_crisis"], values["principal_intervention"]] == pytest.approx(expected, rel=1e-5)


def test_bonds_that_are_unlisted_or_unrated_are_counted(market):
    tables = {name: pd.read_parquet(market[0] / f"{name}.parquet") for name in ("daily", "trades", "bonds")}
    tables["bonds"].loc[5, "rating"] = None
    fit = md.fit("immediacy", {**tables, "bonds": tables["bonds"][2:]}, stages=["treatment"], **HERE)
    assert fit.warnings[0].startswith("2 of 40 traded bonds are not in the bonds table")
    assert fit.warnings[1].startswith("1 of 40 traded bonds lack a rating")
    assert fit.stages["treatment"].values["principal_effect"] == pytest.approx(-30, abs=9)


def test_the_treatment_shows_in_the_demand_shocks_of_eligible_bonds(fit):
    shocks = fit.tables["changes since the base day, in basis points"]
    gap = shocks["demand_shock_eligible"] - shocks["demand_shock_ineligible"]
    assert gap["2020-03-23":"2020-04-09"].mean() - gap[:"2020-03-20"].mean() == pytest.approx(-30, abs=15)


def test_replicate_gives_verdicts_only_on_observed_data(market):
    path = market[0] / "daily.parquet"
    simulated, observed = (md.replicate("immediacy", data=data, **HERE) for data in (path, pd.read_parquet(path)))
    verdicts = [each.tables["replication"]["verdict"] for each in (simulated, observed)]
    assert [(each["sigma_binary"], each["high_frequency_days"]) for each in verdicts] == [
        ("not comparable", "match"),
        ("miss", "match"),
    ]
    assert "need the licensed" in simulated.summary()


@pytest.mark.slow
def test_estimates_are_unbiased_across_markets_and_formats(tmp_path):
    found = []
    for seed in range(12):
        tables, _ = through_the_pipeline(tmp_path / str(seed), seed, ("enhanced", "standard", "finra")[seed % 3])
        stages = md.fit("immediacy", tables, stages=["instruments", "treatment"], **HERE).to_dict()["stages"]
        found.append({**stages["instruments"]["values"], "effect": stages["treatment"]["values"]["principal_effect"]})
    found = pd.DataFrame(found)
    assert (abs(found.mean() - [*[100] * 5, -50]) < 3 * found.sem()).all()
