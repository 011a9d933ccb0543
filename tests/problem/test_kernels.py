"""numba's disk cache must be reused, and must not outlive an edit to any kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from mindist.cluster.runtime import PACKAGE

HEAD = "from mindist.problem.kernels import kernel\n"
CALL = "from mindist.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def test_an_edit_to_a_kernel_in_another_file_is_seen(tmp_path):
    shutil.copytree(PACKAGE, "mindist", ignore=shutil.ignore_patterns("__pycache__"))
    Path("mindist/outer.py").write_text(
        f"{HEAD}from mindist.inner import inner\n@kernel\ndef outer():\n    return inner()\n"
    )

    def result_and_cache_hits(value):
        Path("mindist/inner.py").write_text(f"{HEAD}@kernel\ndef inner():\n    return {value}\n")
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", "-c", CALL], env=env, text=True).split()

    assert [result_and_cache_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
