"""The one reader, and writer, of tables."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from mindist.data.cells import as_typed
from mindist.data.footers import without_footer
from mindist.data.text import COMPRESSED, header_row, read_cells, with_header
from mindist.problem import limits
from mindist.problem.errors import InputError, MindistError, listing
from mindist.problem.support.names import fold

TEXT = (".csv", ".tsv", ".txt", ".tab")
SHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
BINARY = {".parquet": "parquet", ".pq": "parquet", ".feather": "feather", ".arrow": "feather", ".dta": "stata"}


def kind_of(path: Path) -> str:
    """The file's extension, under any compression."""
    return (Path(path.stem).suffix if path.suffix.lower() in COMPRESSED else path.suffix).lower()


def is_table(path: Path) -> bool:
    return path.is_file() and kind_of(path) in (*TEXT, *SHEETS, *BINARY) and not path.name.startswith((".", "~"))


def require_file(path: Path) -> None:
    if not path.exists() or path.is_dir():
        raise InputError(f"There is no file {path}. Check the name; the working folder is {Path.cwd()}.")
    limits.require_within(f"bytes in {path.name}", path.stat().st_size, limits.FILE_BYTES)


def read_table(path: Path, text: Collection[str] = (), footer: bool = False) -> pd.DataFrame:
    """The table in a file. Columns named in `text` are identifiers, and keep their spelling.

    `footer` keeps a last row of totals, which among moments is one more moment.
    """
    require_file(path)
    kind = kind_of(path)
    try:
        if kind in BINARY:
            options = {"convert_categoricals": False} if kind == ".dta" else {}
            table = getattr(pd, f"read_{BINARY[kind]}")(path, **options)
            table = table.reset_index(drop=table.index.names == [None])
            # Stata's small types would overflow, or lose digits, in a model's arithmetic.
            wide = {"i": "int64", "f": "float64"}
            table = table.astype(
                {name: wide[t.kind] for name, t in table.dtypes.items() if t.kind in wide and kind == ".dta"}
            )
        else:
            cells, separator = (_read_sheet(path), ",") if kind in SHEETS else read_cells(path)
            if (repeated := cells.columns[cells.columns.duplicated()]).size:
                raise InputError(f"{path} has these columns twice: {listing(repeated)}. Rename one of each.")
            cells = cells if footer else without_footer(cells, separator, str(path))
            folded = set(map(fold, text))
            table = as_typed(cells, [name for name in cells if fold(name) in folded], separator, str(path))
    except MindistError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as a {kind or 'text'} file: {error}") from None
    if table.empty:
        raise InputError(f"{path} has no rows of data.")
    return table


def _read_sheet(path: Path) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_path(path)
    sheets = {name: rows for name in book.sheet_names if len(rows := book.get_sheet_by_name(name).to_python()) > 1}
    tables = {name: rows for name, rows in sheets.items() if len(rows[0]) > 1} or sheets
    if len(tables) != 1:
        raise InputError(f"{path} must have one sheet of data; it has: {listing(tables)}. Save one by itself.")

    def spelled(cell: Any) -> str:
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else str(cell)

    grid = [[spelled(cell) for cell in row] for row in next(iter(tables.values()))]
    first = header_row(grid[:200], path)
    return with_header(pd.DataFrame(grid[first + 1 :], columns=range(len(grid[0])), dtype="str"), grid[first], path)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write by the file's extension. A failure leaves nothing under the final name."""
    kind = kind_of(path)
    if kind not in (*TEXT, *BINARY):
        raise InputError(f"Cannot write {path.name}. Use one of: {listing((*TEXT, *BINARY))}.")
    partial = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if kind in TEXT:
            table.to_csv(partial, index=False, sep="\t" if kind in (".tsv", ".tab") else ",")
        elif kind == ".dta":
            table.to_stata(partial, write_index=False, version=118)
        else:
            getattr(table.reset_index(drop=True), f"to_{BINARY[kind]}")(partial)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        if partial.exists():
            partial.unlink()
