"""Runs of each format version, as they were first stored, must keep opening whole.

Their model has the moments (t, t), against (0, 1) with variances 1 and 1/3.
"""

import json
import shutil
from pathlib import Path

import pytest

import mindist as md
from mindist.tracking.encoding import dumps
from mindist.tracking.folder import Folder
from mindist.tracking.formats import stored_result
from mindist.tracking.manifest import FORMAT
from tests.tracking.stored import twice

STORED = Path(__file__).with_name("stored")
KINDS = {"fit", "bootstrap", "counterfactual", "sensitivity", "profile", "sweep", "montecarlo", "replicate"}


@pytest.fixture(params=range(1, FORMAT + 1))
def store(request):
    return Path(shutil.copytree(STORED / f"format{request.param}", "store"))


@pytest.fixture
def latest(store):
    """The last run of each kind."""
    headings = sorted(
        (json.loads(path.read_text()) for path in store.glob("runs/*/run.json")), key=lambda each: each["created"]
    )
    return {each["kind"]: md.load(each["id"], store) for each in headings}


def test_a_stored_fit_opens(latest):
    fit = latest["fit"]
    assert (fit.params["t"], fit.std_errors["t"], fit.j_stat.stat) == pytest.approx((0.75, 0.5, 0.75))
    assert len(fit.history()) == fit.evaluations
    assert fit.bootstrap.draws.shape == (8, 1)
    assert fit.bootstrap.conf_int(method="bca").shape == (1, 2)


def test_what_came_of_the_fit_opens(latest):
    def numbers(kind):
        return next(iter(latest[kind].tables.values())).select_dtypes("number").to_numpy().ravel()

    assert numbers("counterfactual")[:2] == pytest.approx([1.5, 1])
    assert numbers("sensitivity") == pytest.approx([0.25, 0.75])
    assert numbers("profile")[-2:] == pytest.approx([3, 1])


def test_every_kind_makes_its_reports(store, latest):
    assert set(latest) == KINDS
    assert set(md.runs(store)["status"]) == {"finished"}
    for kind, result in latest.items():
        assert result.run_id in result.summary()
        assert "\\toprule" in md.write_report(result, f"{kind}.tex").read_text()
        assert "<table" in md.write_report(result, f"{kind}.html").read_text()


def test_a_stored_bootstrap_goes_on_under_the_same_model(latest):
    earlier = latest["bootstrap"]
    more = md.bootstrap(earlier, 10, model=twice.model, store=None, workers=1)
    assert more.replications == 10
    assert more.draws[:8].equals(earlier.draws)


def test_a_later_format_is_refused(store):
    path = next(store.glob("runs/*/run.json"))
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": FORMAT + 1}))
    with pytest.raises(md.InputError, match="Upgrade"):
        md.load(path.parent.name, store)


def test_draws_are_kept_though_the_plan_has_gained_a_field(store, latest):
    path = store / "runs" / latest["bootstrap"].run_id / "result.json"
    stored = json.loads(path.read_text())
    del stored["plan"]["studentise"]
    stored["draws"][0] = [123.0]
    path.write_text(json.dumps(stored))
    more = md.bootstrap(md.load(path.parent.name, store), 10, model=twice.model, store=None, workers=1)
    assert more.draws["t"][0] == 123


def test_a_stored_record_is_written_back_with_all_that_it_held(store):
    def holds(new, old):
        if isinstance(old, dict):
            return all(key in new and holds(new[key], value) for key, value in old.items())
        return new == old

    for path in store.glob("runs/*/result.json"):
        assert holds(json.loads(dumps(stored_result(Folder(path.parent).result()))), json.loads(path.read_text()))


def test_a_warning_keeps_its_kind():
    fit = md.fit(twice.model, moments={"x": 4, "y": 5}, search=md.Search(budget=2), workers=1)
    assert [each.kind for each in md.load(fit.run_id)._record.warnings] == ["not_converged", "missing_errors"]


def test_a_fit_that_an_earlier_search_left_unfinished_is_searched_again(store, latest):
    path = store / "runs" / latest["fit"].run_id / "run.json"
    manifest, before = json.loads(path.read_text()), len(latest["fit"].history())
    path.write_text(json.dumps({**manifest, "status": "interrupted", "task": {"bootstrap": None}}))
    resumed = md.resume(path.parent.name, model=twice.model, store=store, workers=1)
    given = {name: manifest["settings"][name] for name in ("moments", "moments_cov", "starts")}
    assert {**resumed.to_dict(), "run": None} == md.fit(twice.model, **given, store=None, workers=1).to_dict()
    assert len(resumed.history()) == before + resumed.evaluations - 1
