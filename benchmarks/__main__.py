"""`python -m benchmarks [NAME ...]` runs each module here that has a `run()`, which yields rows.

`NAME.PART` runs one of a module's functions alone.
"""

import sys
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits


def main(names: list[str]) -> int:
    everything = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))
    missed = 0
    for name in names or everything:
        module, _, part = name.partition(".")
        if run := getattr(import_module(f"benchmarks.{module}"), part or "run", None):
            print(name, flush=True)
            with threadpool_limits(1):
                for row in run():
                    verdict = "" if row.met is None else f"  [{row.target}: {'met' if row.met else 'MISSED'}]"
                    print(f"  {row.name}: {row.measured}{verdict}", flush=True)
                    missed += row.met is not None and not row.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
