"""DuckDB, held to this machine and to one thread, on which sums always come out the same."""

from pathlib import Path
from typing import Any

from mindist.problem.errors import InputError

MEMORY = "2GB"


def connect(scratch: Path | None = None) -> Any:
    """With `scratch`, tables live in that folder, and queries spill into it once they outgrow `MEMORY`."""
    try:
        import duckdb
    except ImportError:
        raise InputError("Measuring trades needs DuckDB. Install it with: pip install 'mindist[trades]'") from None
    settings: dict[str, Any] = {"threads": 1, "autoinstall_known_extensions": False, "autoload_known_extensions": False}
    if scratch is None:
        database = duckdb.connect(config={**settings, "temp_directory": ""})
    else:
        database = duckdb.connect(scratch / "work.duckdb", config={**settings, "memory_limit": MEMORY})
    database.execute("SET enable_progress_bar = false")
    return database


def files_view(database: Any, name: str, folder: Path) -> None:
    """A view of the Parquet files `name-*.parquet` that the partitions wrote."""
    pattern = "".join(f"[{letter}]" if letter in "*?[" else letter for letter in str(folder))
    database.read_parquet(f"{pattern}/{name}-*.parquet", hive_partitioning=False).create_view(name)
