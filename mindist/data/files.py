"""The one reader, and writer, of tables."""

import os
import tempfile
import zipfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import IO

import pandas as pd

from mindist.data.cells import NO_ROLES, Roles, among, as_typed
from mindist.data.footers import without_footer
from mindist.data.formats import COMPRESSED, kind_of, refuse_unread, split_part
from mindist.data.headers import Grid, check_header
from mindist.data.publishers import from_eurostat, without_missing_marks
from mindist.data.sheets import chosen, read_sheet
from mindist.data.statistical import READSTAT, read_rds, read_sas_or_spss, read_stata
from mindist.data.text import read_text
from mindist.problem import limits
from mindist.problem.errors import InputError, MindistError, listing

TEXT = (".csv", ".tsv", ".txt", ".tab")
SHEETS = (".xlsx", ".xlsm", ".xls", ".ods", ".xlsb")
BINARY = {".parquet": "parquet", ".pq": "parquet", ".feather": "feather", ".arrow": "feather", ".dta": "stata"}
_NOT_TEXT = (*SHEETS, *BINARY, *READSTAT, ".rds", ".zip")
_ORIGINALS = (*READSTAT, ".rds", ".zip", ".dat", ".raw", ".prn", ".asc")
"""Formats that often lie in a folder beside a copy that was converted for use."""


def tables_among(paths: Collection[Path]) -> list[Path]:
    """The files that hold tables. Downloads count only where no converted file is among them."""
    files = [path for path in paths if path.is_file() and not path.name.startswith((".", "~"))]
    converted = [path for path in files if kind_of(path) in (*TEXT, *SHEETS, *BINARY)]
    return converted or [path for path in files if kind_of(path) in _ORIGINALS]


def require_file(path: Path) -> None:
    if not path.exists() or path.is_dir():
        raise InputError(f"There is no file {path}. Check the name; the working folder is {Path.cwd()}.")
    limits.require_within(f"bytes in {path.name}", path.stat().st_size, limits.FILE_BYTES)


def read_table(path: Path, text: Collection[str] = (), roles: Roles = NO_ROLES) -> pd.DataFrame:
    """The observations in a file. Columns named in `text` are identifiers or dates, and keep their spelling."""
    found = read_content(path, text, roles)
    if isinstance(found, pd.DataFrame):
        return found
    found.cells = without_footer(found.cells, found.separator, str(path), totals=True)
    check_header(found.cells, str(path))
    return typed(found, text, replace(roles, percents=True), str(path))


def read_content(path: Path, text: Collection[str] = (), roles: Roles = NO_ROLES) -> pd.DataFrame | Grid:
    """The table of a format that knows its columns' types, or else its cells."""
    file, part = split_part(path)
    require_file(file)
    try:
        found = _content(file, part, text, roles, str(path))
    except MindistError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as a {kind_of(file) or 'text'} file: {error}") from None
    table = found.cells if isinstance(found, Grid) else found
    if isinstance(found, Grid) and (repeated := table.columns[table.columns.duplicated()]).size:
        check_header(table, str(path))
        raise InputError(f"{path} has these columns twice: {listing(repeated)}. Rename one of each.")
    if table.empty:
        raise InputError(f"{path} has no rows of data.")
    return found


def typed(grid: Grid, text: Collection[str], roles: Roles, where: str) -> pd.DataFrame:
    if grid.cells.empty:
        raise InputError(f"{where} has no rows of data.")
    names = [name for name in grid.cells if among(name, text)]
    exact = None if grid.exact is None else grid.exact.reindex(grid.cells.index, fill_value=False)
    return without_missing_marks(as_typed(grid.cells, names, grid.separator, where, roles, exact), grid.title, where)


def _content(path: Path, part: str | None, text: Collection[str], roles: Roles, where: str) -> pd.DataFrame | Grid:
    kind = kind_of(path)
    refuse_unread(path, where, as_text=kind not in _NOT_TEXT)
    if kind not in _NOT_TEXT:
        return from_eurostat(read_text(path, where), where)
    if kind == ".zip" or path.suffix.lower() in COMPRESSED:
        with tempfile.TemporaryDirectory() as folder:
            return _content(_unpacked(path, part, Path(folder), where), None, text, roles, where)
    if kind in SHEETS:
        return read_sheet(path, part, where)
    if kind in READSTAT:
        return read_sas_or_spss(path, kind, where)
    if kind == ".rds":
        return read_rds(path, where)
    if kind == ".dta":
        return read_stata(path, text, roles, where)
    table = getattr(pd, f"read_{BINARY[kind]}")(path)
    return table.reset_index(drop=table.index.names == [None])


def _unpacked(path: Path, part: str | None, folder: Path, where: str) -> Path:
    """The compressed file, or the one that is meant in an archive, as a file in `folder`."""

    def copied(stream: IO[bytes], name: str) -> Path:
        with stream, (folder / name).open("wb") as copy:
            while piece := stream.read(2**26):
                limits.require_within(f"bytes in {name}", copy.tell() + len(piece), limits.FILE_BYTES)
                copy.write(piece)
        return folder / name

    if path.suffix.lower() in COMPRESSED:
        return copied(COMPRESSED[path.suffix.lower()](path, "rb"), path.stem)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
        name = chosen(names, part, "file", where)
        if kind_of(Path(name)) == ".zip":
            raise InputError(f"{where} holds another archive, {name}. Unpack it, and name the file inside.")
        return copied(archive.open(name), Path(name).name)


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
