import numpy as np
import pandas as pd
import pytest

import mindist as md
from mindist import trades

HERE = {"store": None, "workers": 1}
MARKET = {"first_day": "2012-01-03", "last_day": "2012-03-30", "bonds": 30, "dealers": 12, "customer_trades": 180}


def through_the_pipeline(folder, seed, **market):
    trades.simulate(folder, MARKET | market, format="academic", seed=seed)
    trades.clean(folder / "raw", folder / "clean.parquet", workers=1)
    sample = {"rules": "dealer-relationships", "bonds": folder / "bonds.csv", "workers": 1}
    trades.select(folder / "clean.parquet", folder / "sample.parquet", **sample)
    trades.measure(folder / "sample.parquet", folder / "tables", bonds=folder / "bonds.csv", workers=1)
    return folder / "tables"


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return through_the_pipeline(tmp_path_factory.mktemp("market"), 0, relationship_effect=-40)


def test_raw_academic_files_give_the_planted_effect(tables):
    record = md.fit("dealer-relationships", tables, **HERE).to_dict()
    stages = record["stages"]
    assert stages["effect"]["values"]["relationship_effect"] == pytest.approx(-40, rel=0.15)
    assert stages["costs"]["values"]["strength_pooled"] == pytest.approx(-40, rel=0.15)
    assert (
        stages["persistence"]["values"]["chance_of_trading_again"]
        > stages["persistence"]["values"]["chance_of_trading"]
    )
    weighted = pd.read_parquet(tables / "relationships.parquet").dropna()
    assert stages["measures"]["values"]["mean_share"] == pytest.approx(
        weighted["share"].repeat(weighted["trades"]).mean()
    )
    assert any("simulated" in note for note in record["notes"])
    assert weighted["dealer"].iloc[0] not in str(record)


def test_replicate_judges_the_model_but_not_simulated_estimates(tables):
    result = md.replicate("dealer-relationships", data={"bond_months": tables / "bond_months.parquet"}, **HERE)
    verdicts = result.tables["replication"]["verdict"]
    assert verdicts.value_counts().to_dict() == {"not comparable": 22, "holds": 3, "does not hold": 3}
    assert "need the licensed" in result.summary()


def test_without_data_only_replicate_simulates_a_market():
    # The simulator refuses a market this crowded.
    crowded = {"bonds": 2}
    assert md.solve("dealer-relationships", crowded).statistics["quantity"] == pytest.approx(1 / 3)
    assert md.counterfactual("dealer-relationships", "relationships", crowded, **HERE).values["cooperation"]
    small = {"bonds": 5, "dealers": 4, "customer_trades": 20, "last_day": "2011-01-14"}
    table = md.replicate("dealer-relationships", small, **HERE).tables["the same estimators on simulated data"]
    assert table.loc["dealers", "simulated data"] == 4


@pytest.mark.slow
def test_the_effect_is_unbiased_across_markets(tmp_path):
    folders = (through_the_pipeline(tmp_path / str(seed), seed, last_day="2012-06-29") for seed in range(10))
    fits = [md.fit("dealer-relationships", each, stages=["effect"], **HERE).to_dict() for each in folders]
    effects = np.array([fit["stages"]["effect"]["values"]["relationship_effect"] for fit in fits])
    assert abs(effects.mean() + 15) < 3 * effects.std(ddof=1) / np.sqrt(len(effects))
