"""numba's disk cache must be reused, and must not outlive an edit to any kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mindist.cluster.runtime import PACKAGE

HEAD = "from mindist.tools import kernel\n"
CALL = "import sys; sys.path.append('site-packages'); from {}.outer import outer as f"
CALL += "; print(f(), sum(f.stats.cache_hits.values()))"


@pytest.mark.parametrize("folder", ["mindist", "mine", "site-packages/theirs"])
def test_an_edit_to_a_kernel_in_another_file_is_seen(tmp_path, folder):
    shutil.copytree(PACKAGE, "mindist", ignore=shutil.ignore_patterns("__pycache__"))
    (home := Path(folder)).mkdir(parents=True, exist_ok=True)
    (home / "outer.py").write_text(f"{HEAD}from .inner import inner\n@kernel\ndef outer():\n    return inner()\n")

    def result_and_cache_hits(value):
        (home / "inner.py").write_text(f"{HEAD}@kernel\ndef inner():\n    return {value}\n")
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", "-c", CALL.format(home.name)], env=env, text=True).split()

    assert [result_and_cache_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_a_kernel_that_has_no_file_compiles():
    scope = {"__name__": "notebook"}
    exec(f"{HEAD}@kernel\ndef ratio(a, b):\n    return a / b\n", scope)
    assert scope["ratio"](1.0, 0.0) == float("inf")
