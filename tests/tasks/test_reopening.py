"""A built-in's code changes with mindist's. Its stored runs go on for as long as it gives the same numbers."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import mindist as md
from mindist.models import mechanism_choice

HERE = {"workers": 1, "progress": False}
NAME = "mechanism-choice"


def edit(name, change):
    for path in Path("mindist-runs/runs").glob(f"*/{name}"):
        change(data := json.loads(path.read_text()))
        path.write_text(json.dumps(data))


def as_if_from_other_code(**changes):
    edit(
        "run.json", lambda run: (run["model"]["digests"]["files"].update({"moments.py": "other"}), run.update(changes))
    )


def shift_the_moments(monkeypatch):
    model = mechanism_choice.model

    def shifted(p, context):
        return {name: 1.0001 * value for name, value in model.objective.model_moments(p, context).items()}

    monkeypatch.setattr(
        mechanism_choice, "model", replace(model, objective=replace(model.objective, model_moments=shifted))
    )


def test_a_fit_goes_on_only_if_its_moments_come_back(monkeypatch):
    fit = md.fit(NAME, starts=1, **HERE)
    as_if_from_other_code()
    assert md.sensitivity(fit.run_id, **HERE).to_dict()["tables"] == md.sensitivity(fit, **HERE).to_dict()["tables"]
    shift_the_moments(monkeypatch)
    with pytest.raises(md.InputError, match="no longer gives the numbers"):
        md.sensitivity(fit.run_id, **HERE)


@pytest.mark.parametrize(
    "begin",
    [
        lambda: md.fit(NAME, starts=1, **HERE),
        lambda: md.sweep(NAME, over={"seed": [1]}, starts=1, **HERE),
        lambda: md.sensitivity(md.fit(NAME, starts=1, **HERE), **HERE),
    ],
    ids=["fit", "sweep", "sensitivity"],
)
def test_so_does_an_interrupted_run(begin, monkeypatch):
    first = begin()
    as_if_from_other_code()
    manifest = Path("mindist-runs/runs", first.run_id, "run.json")
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "status": "interrupted"}))
    with monkeypatch.context() as patch, pytest.raises(md.InputError, match="no longer gives the numbers"):
        shift_the_moments(patch)
        md.resume(first.run_id, **HERE)
    assert md.resume(first.run_id, **HERE).summary() == first.summary()


def test_stages_are_held_to_their_stored_values():
    fit = md.fit("dealer-relationships", stages=["effect"], **HERE)
    as_if_from_other_code()
    assert md.bootstrap(fit.run_id, 2, **HERE).replications == 2
    edit("result.json", lambda run: [each["values"].update(gone=1.0) for each in run.get("stages", {}).values()])
    with pytest.raises(md.InputError, match="no longer gives the numbers"):
        md.bootstrap(fit.run_id, 2, **HERE)
