"""However a run is cut short, `resume` ends it with the bits of an undisturbed one."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mindist as md
from tests import toys
from tests.processes import FIT, bits, ended, run, started, wait_for

HERE = ["--workers", 1]


def parts():
    return sorted(Path().glob("mindist-runs/runs/*/units/[0-9]*.parquet"), key=os.path.getmtime)


def interrupt(signs, *arguments):
    (signs / "slow").touch()
    with started(*arguments, *HERE) as driver:
        wait_for(parts)
        driver.send_signal(signal.SIGINT)
        assert "mindist resume" in ended(driver, 130)
    (signs / "slow").unlink()


@pytest.mark.parametrize("kills", [5, pytest.param(40, marks=pytest.mark.slow)])
def test_sigkill_at_random_moments(signs, undisturbed, kills):
    rng, arguments, landed = random.Random(0), FIT, 0
    (signs / "slow").touch()
    while landed < kills:
        with started(*arguments, *HERE) as driver:
            wait_for(lambda: driver.poll() is not None or "running" in md.runs()["status"].tolist())
            time.sleep(rng.uniform(0, 3))
            driver.kill()
            killed = driver.wait() == -signal.SIGKILL
        landed, arguments = landed + killed, ["resume", "last"]
        if not killed:
            assert bits(md.load("last")) == undisturbed
            shutil.rmtree("mindist-runs")
            arguments = FIT
    (signs / "slow").unlink()
    assert bits(md.resume("last", workers=1)) == undisturbed


def test_ctrl_c_then_a_half_written_file(signs, undisturbed):
    interrupt(signs, *FIT)
    with pytest.raises(md.InputError, match="interrupted, not finished"):
        md.load(md.runs()["run"].iloc[-1])
    last = parts()[-1]
    last.write_bytes(last.read_bytes()[:100])
    last.with_name(".000099.parquet.1").write_bytes(b"PAR1")
    assert bits(md.resume("last", workers=1)) == undisturbed


def test_finished_units_are_not_redone():
    calls, limit = [], [400]

    def conditions(p, data):
        calls.append(1)
        if len(calls) == limit[0]:
            raise KeyboardInterrupt
        return toys.normal_conditions(p, data)

    model, data = md.GMM(toys.normal_parameters(), conditions), toys.normal_sample()
    with pytest.raises(KeyboardInterrupt):
        md.fit(model, data, starts=20, workers=1)
    with pytest.raises(md.InputError, match="model="):
        md.resume("last")
    with pytest.raises(md.InputError, match="code has changed"):
        md.resume("last", model=toys.gmm(), data=data)
    resumed = md.resume("last", model=model, data=data, workers=1)
    assert resumed.evaluations < len(calls) < resumed.evaluations + 60


@pytest.mark.parametrize(
    "arguments",
    [
        ["sweep", *FIT[1:6], "--over", "weighting=identity,cue", "--by", "half", "--bootstrap", 8],
        ["montecarlo", "normal.py:model", "--samples", 30, "--starts", 1],
    ],
)
def test_a_study_resumes(signs, cli, arguments):
    calm = cli(*arguments, *HERE, "--store", "calm", "--json")
    interrupt(signs, *arguments)
    resumed = cli("resume", "last", *HERE, "--json")
    assert (resumed["tables"], resumed["values"]) == (calm["tables"], calm["values"])
    assert set(md.runs()["status"]) == {"finished"}


def test_changed_code_or_data_is_refused_by_name(signs):
    interrupt(signs, *FIT)
    for name, old, new, message in [
        ("shapes.py", "e * e * e", "e**3", "shapes.py"),
        ("sample.csv", "1.2", "1.3", "sample.csv"),
    ]:
        before = Path(name).read_text()
        Path(name).write_text(before.replace(old, new))
        with pytest.raises(md.InputError, match=f"has changed.*{message}"):
            md.resume("last")
        Path(name).write_text(before)
    Path("shapes.py").write_text("# A comment changes nothing.\n" + Path("shapes.py").read_text())
    assert md.resume("last", workers=1).converged


def test_two_processes_cannot_write_one_run(signs):
    (signs / "slow").touch()
    (signs / "gate").touch()
    with started(*FIT, *HERE):
        wait_for(lambda: "running" in md.runs()["status"].tolist())
        with pytest.raises(md.RunError, match="Another process is writing"):
            md.resume("last")


def test_a_full_disk(signs, undisturbed):
    if subprocess.run(
        ["sh", "-c", "unshare --mount --map-root-user mount -t tmpfs tmpfs signs"], check=False
    ).returncode:
        pytest.skip("a small file system cannot be mounted here")
    Path("small").mkdir()
    # The mount lives in a namespace of its own, so the store is copied out before that ends.
    script = 'mount -t tmpfs -o size=96k tmpfs small && "$@"; status=$?; cp -r small mindist-runs; exit $status'
    prefix = ["unshare", "--mount", "--map-root-user", "sh", "-c", script, sys.executable]
    message = run(*FIT, *HERE, "--store", "small", prefix=prefix, status=1)
    assert "No space left" in message
    assert "Traceback" not in message
    assert bits(md.resume("last", workers=1)) == undisturbed
