import subprocess
import sys
from pathlib import Path

import pytest

import mindist as md
from tests import toys

TOYS = f"{toys.__file__}:whole"


@pytest.fixture
def sample():
    toys.normal_sample().to_csv("sample.csv", index=False)


def test_every_command_on_a_users_model(cli):
    assert "endogenous-search" in cli("models")
    assert "Multiply the outcome" in cli("models", TOYS)
    assert cli("solve", TOYS, "--set", "sigma=3", "--json")["statistics"] == {"variance": 9}
    assert "500 rows" in cli("simulate", TOYS, "--set", "n=500", "--out", "sample.parquet")
    fit = cli("fit", TOYS, "--data", "sample.parquet", "--starts", 2, "--bootstrap", 10, "--json")
    assert fit["params"] == md.load(fit["run"][:6]).params.to_dict()
    assert fit["converged"] is True
    assert set(fit["std_errors"]) == {"mu", "sigma"} <= set(fit["bootstrap"]["std_errors"])
    more = cli("bootstrap", "last", "--replications", 20, "--interval", "bca", "--json")
    assert (more["replications"], more["fit"]) == (20, fit["run"])
    assert more["conf_int_bca"]["mu"] == md.load("last").conf_int(method="bca").loc["mu"].tolist()
    assert cli("counterfactual", "last", "scale", "--json")["values"]["mean"] == 2 * fit["params"]["mu"]
    assert cli("counterfactual", TOYS, "scale", "--set", "factor=4", "--json")["values"]["mean"] == 2
    assert "miss" in cli("replicate", TOYS)
    assert "E6" in cli("sensitivity", fit["run"])
    assert "objective" in cli("profile", fit["run"], "mu", "--grid", 5)
    page = Path(cli("report", fit["run"], "--json")["report"]).read_text()
    assert all(part in page for part in ("Bootstrap distributions", "Profile objectives", "E6", "Provenance"))
    cli("report", fit["run"], more["run"], "--out", "both.md")
    assert more["run"] in Path("both.md").read_text()
    assert len(cli("runs", "--json")["runs"]) == 8


def test_flags_from_a_file(cli, sample):
    Path("specs").mkdir()
    Path("specs/a.toml").write_text('data = "../sample.csv"\nweighting = "identity"\nstarts = 1\n[fix]\nsigma = 2\n')
    fit = cli("fit", TOYS, "--config", "specs/a.toml", "--weighting", "cue", "--json")
    assert (fit["params"]["sigma"], fit["std_errors"]["sigma"], fit["estimator"]["weighting"]) == (2, None, "cue")


def test_moments_from_files(cli):
    Path("model.py").write_text("from tests import toys\nprint('chatter')\nmodel = toys.distance()\n")
    Path("moments.csv").write_text("moment,value\nthird,13\nfirst,1\nsecond,5\n")
    Path("cov.json").write_text('{"first": 0.01, "second": 0.1, "third": 1}')
    fit = cli("fit", "model.py", "--moments", "moments.csv", "--moments-cov", "cov.json", "--starts", 1, "--json")
    assert fit["params"] == pytest.approx({"mu": 1, "sigma": 2})


def test_not_converged_is_status_one(cli, sample):
    assert cli("fit", TOYS, "--data", "sample.csv", "--budget", 3, "--json", status=1)["converged"] is False


BROKEN = """
import mindist as md
parameters = {"t": md.Parameter(1, 0, 2)}
short = md.MinimumDistance(parameters, lambda p: [p["t"]], lambda data: [1.0, 2.0])
column = md.GMM(parameters, lambda p, data: data["wage"] - p["t"])
plain = md.GMM(parameters, lambda p, data: data["y"] - p["t"])
slip = md.GMM(parameters, lambda p, data: data["y"] - p["tt"])
"""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([TOYS, "--data", "absent.csv"], "no file absent.csv"),
        ([TOYS], "needs data"),
        ([TOYS, "--data", "text.csv"], "holds text, such as 'oops', in row 2"),
        (["broken.py:plain", "--data", "text.csv"], "the text 'oops' among numbers, in row 2"),
        (["broken.py:plain", "--data", "holes.csv"], "missing values: y"),
        (["broken.py:column", "--data", "sample.csv"], "column that the data lacks: 'wage'"),
        (["broken.py:short", "--data", "sample.csv"], "gave 1 moments, and the data has 2"),
        (["broken.py:absent"], "no model named 'absent'"),
        (["absent.py:model"], "no model file"),
        (["endogenous_search"], "Did you mean 'endogenous-search'"),
        ([TOYS, "--data", "sample.csv", "--set", "sigm=2"], "Did you mean 'sigma'"),
        ([TOYS, "--data", "sample.csv", "--set", "sigma=20"], "outside its bounds [0.1, 10]"),
        ([TOYS, "--data", "sample.csv", "--set", "sigma"], "NAME=VALUE"),
        ([TOYS, "--data", "sample.csv", "--cluster-by", "firm"], "Unknown column"),
        ([TOYS, "--data", "sample.csv", "--bootstrap", 10**9], "limit"),
        ([TOYS, "--start", 3], "Unrecognized arguments"),
    ],
)
def test_bad_input_gets_one_message_and_starts_nothing(cli, sample, arguments, message, monkeypatch):
    monkeypatch.setattr("mindist.cluster.runtime.connect", pytest.fail)
    Path("broken.py").write_text(BROKEN)
    Path("text.csv").write_text("y\n1.5\noops\n2.5\n3\n")
    Path("holes.csv").write_text("y,x\n1.5,1\n,2\n2.5,3\n")
    error = cli("fit", *arguments, "--workers", 2, status=2)
    assert message in error
    assert error.count("\n") == 1
    assert not Path("mindist-runs").exists()


def test_the_users_own_exception_comes_with_its_traceback(cli, sample):
    Path("broken.py").write_text(BROKEN)
    error = cli("fit", "broken.py:slip", "--data", "sample.csv", status=2)
    assert 'broken.py", line 7' in error
    assert "conditions raised KeyError: 'tt'" in error


def test_help_imports_nothing_heavy():
    code = "import sys, mindist, mindist.cli.main; print(sorted({'numpy', 'pandas', 'ray', 'rich'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_public_surface_is_whole_and_documented():
    assert all(getattr(md, name).__doc__ for name in md.__all__)
    assert sorted(md.__all__) == sorted(" ".join(md._HOMES.values()).split())
