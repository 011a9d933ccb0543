"""`trades`: cleaning, filtering, measuring and simulating TRACE files. None of it is recorded as a run."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from mindist.cluster.pool import Compute
from mindist.data.trades import cleaning, filtering, measuring
from mindist.data.trades.bonds import read_bonds
from mindist.data.trades.files.reading import Files
from mindist.data.trades.files.records import Spread
from mindist.data.trades.simulation.market import Market
from mindist.data.trades.simulation.simulator import write_market
from mindist.data.trades.tally import Tally
from mindist.problem.errors import require_count
from mindist.problem.support.randomness import generator
from mindist.problem.types import Record
from mindist.tasks.run import Run
from mindist.tasks.session import Venue, open_session

Location = str | os.PathLike[str]


def clean(
    files: Files,
    out: Location,
    *,
    keep: str | Iterable[str] = (),
    skip_bad_dates: bool = False,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
) -> Tally:
    """Write one row for each trade that raw TRACE messages leave standing.

    Args:
        files: Files, archives or folders, in any mix of layouts.
        out: A Parquet or CSV file.
        keep: Any of `affiliates`, `delayed`, `orphan-corrections` and `surplus-buys`, which otherwise go.
        skip_bad_dates: Remove and count rows with an impossible date, rather than refuse their file.
        workers: 1 stays in this process, and more use Ray. By default Ray starts when that pays.
        address: A running Ray cluster, whose nodes must see the folder of `out`.
    """
    with _spreading(workers, address, progress) as spread:
        return cleaning.clean(files, Path(out).expanduser(), _names(keep), skip_bad_dates, spread)


def select(
    files: Files,
    out: Location,
    *,
    rules: str | Iterable[str],
    bonds: pd.DataFrame | Location | None = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
) -> Tally:
    """Write the cleaned trades that pass some filters.

    Args:
        rules: Filters by name, or a paper's set of them: `immediacy` or `dealer-relationships`.
        bonds: The bonds' characteristics, or their file.
    """
    table = None if bonds is None else read_bonds(bonds)
    with _spreading(workers, address, progress) as spread:
        return filtering.filter_trades(files, Path(out).expanduser(), _names(rules), table, spread)


def measure(
    files: Files,
    out: Location,
    *,
    bonds: pd.DataFrame | Location | None = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = True,
) -> Tally:
    """Match cleaned trades, and write costs, daily series and dealers' relationships to the folder `out`.

    That folder is the data of the models `immediacy` and `dealer-relationships`.

    Args:
        bonds: The bonds' characteristics, or their file, to be put in the folder too.
    """
    table = None if bonds is None else read_bonds(bonds)
    with _spreading(workers, address, progress) as spread:
        return measuring.measure(files, Path(out).expanduser(), table, spread)


def simulate(
    out: Location, values: Mapping[str, Any] | None = None, *, format: str = "enhanced", seed: int = 0
) -> Record:
    """Write raw messages under `out/raw`, and `out/bonds.csv`. Give their counts and what was planted.

    Args:
        values: Settings of the market, such as `sigma`, `bonds` or `first_day`.
        format: `enhanced` or `standard` as from WRDS; `finra` or `academic` as daily files.
    """
    require_count("seed", seed, 0)
    market = Market.of(values or {})
    truth, messages = write_market(market, generator(seed, "trades"), Path(out).expanduser(), format)
    planted = {name: getattr(market, name) for name in ("sigma", "treatment_effect", "relationship_effect")}
    counts = {
        "messages": len(messages),
        "trades": len(truth.trades),
        "agency_trades": int(truth.trades["step"].gt(0).sum()),
    }
    return {"out": str(out), **counts, **planted}


@contextmanager
def _spreading(workers: int | None, address: str | None, progress: bool) -> Iterator[Spread]:
    with open_session(Venue(compute=Compute(workers, address))) as session:
        yield Run(session.pool, shown=progress).spread


def _names(given: str | Iterable[str]) -> list[str]:
    texts = [given] if isinstance(given, str) else given
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]
