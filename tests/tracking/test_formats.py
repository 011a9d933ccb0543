"""A run of each format version, as it was first stored, must keep opening whole."""

import json
import shutil
from pathlib import Path

import pytest

import mindist as md
from mindist.tracking.folder import FORMAT

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_run_opens(version):
    store = shutil.copytree(STORED / f"format{version}", "store")
    fit = md.load("last", store)
    # Moments (t, t) against (0, 1), with variances 1 and 1/3.
    assert (fit.params["t"], fit.std_errors["t"], fit.j_stat.stat) == pytest.approx((0.75, 0.5, 0.75))
    assert len(fit.history()) == fit.evaluations
    assert fit.bootstrap.draws.shape == (8, 1)
    assert fit.bootstrap.conf_int(method="bca").shape == (1, 2)
    assert "0.75" in fit.summary()
    assert md.write_report(fit, "table.tex").exists()
    assert md.runs(store)["status"].tolist() == ["finished"] * 2


def test_a_later_format_is_refused():
    store = Path(shutil.copytree(STORED / "format1", "store"))
    path = next(store.glob("runs/*/run.json"))
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": FORMAT + 1}))
    with pytest.raises(md.InputError, match="Upgrade"):
        md.load(path.parent.name, store)
