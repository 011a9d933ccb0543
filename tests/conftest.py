import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

import mindist as md
from mindist.cli.main import main
from tests import toys
from tests.processes import bits, write_project

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets with published answers."""
    if not os.environ.get("MINDIST_TEST_DATA"):
        pytest.skip("MINDIST_TEST_DATA does not name the folder of public data")
    return Path(os.environ["MINDIST_TEST_DATA"])


@pytest.fixture
def cli(capsys):
    """Run the command in this process. It gives standard output, parsed with --json, or else standard error."""

    def run(*arguments, status=0):
        code = main([str(each) for each in arguments])
        out, err = capsys.readouterr()
        assert code == status, err
        if not out:
            return err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in arguments else out

    return run


@pytest.fixture
def signs():
    """Write a user's project, and give the folder where its model leaves signs of life."""
    return write_project(toys.normal_sample())


@pytest.fixture
def undisturbed(signs):
    return bits(md.fit("normal.py:model", "sample.csv", starts=6, bootstrap=60, workers=1, store="calm"))
