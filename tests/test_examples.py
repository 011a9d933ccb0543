"""The examples reach their published answers, and their peers'."""

import pytest

from benchmarks import textbook

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("example", "package"),
    [
        ("garch", "arch"),
        ("ordered_probit", "statsmodels"),
        ("blp", "pyblp"),
        ("wide_logit", "statsmodels"),
        ("buses", ""),
    ],
)
def test_example(example, package, request):
    pytest.importorskip(package) if package else request.getfixturevalue("public_data")
    rows = [row for row in getattr(textbook, example)() if "time over" not in row.name]
    assert rows
    assert [row for row in rows if not row.met] == []
