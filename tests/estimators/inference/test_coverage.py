"""A quick version of the coverage study in benchmarks/. Its bands are three binomial deviations wide."""

import numpy as np
import pytest

from benchmarks.coverage import CASES, shares


def margin(samples):
    return 3 * np.sqrt(0.95 * 0.05 / samples)


@pytest.mark.parametrize("name", CASES)
def test_analytic_intervals_and_j(name):
    samples = 60 if name == "simulated moments" else 400
    for kind, share in shares(CASES[name], samples, None).items():
        assert share == pytest.approx(0.05 if kind.startswith("J") else 0.95, abs=margin(samples)), kind


def test_bootstrap_intervals_and_j():
    for kind, share in shares(CASES["clustered"], 80, 39).items():
        assert share == pytest.approx(0.05 if kind.startswith("J") else 0.95, abs=margin(80)), kind
