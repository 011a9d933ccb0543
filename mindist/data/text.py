"""Delimited text as a grid of cells, whatever its encoding and separator."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from mindist.data.notices import warn
from mindist.problem import limits
from mindist.problem.errors import InputError

COMPRESSED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",")
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*")


def decode(path: Path) -> str:
    with COMPRESSED.get(path.suffix.lower(), open)(path, "rb") as file:
        pieces, size = [], 0
        while piece := file.read(2**26):
            pieces.append(piece)
            limits.require_within(f"bytes in {path.name}", size := size + len(piece), limits.FILE_BYTES)
    raw = b"".join(pieces)
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is not text in any known encoding. Save it as UTF-8 CSV.") from None
    return _legacy_text(raw, path)


def _legacy_text(raw: bytes, path: Path) -> str:
    """Text that is not UTF-8 throughout, and has no mark of what it is."""
    mixed = raw.decode("utf-8", "surrogateescape")
    if len(re.findall("[\udc80-\udcff]", mixed)) < len(re.findall("[^\0-\x7f\udc80-\udcff]", mixed)):
        return re.sub(
            "[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), mixed
        )
    # Western text has its accents one or two at a time; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{4}|([\x80-\x9f].){3}", raw):
        with suppress(UnicodeDecodeError):
            return raw.decode("cp1252")
    from charset_normalizer import from_bytes

    if (guess := from_bytes(raw).best()) is None:
        raise InputError(f"{path} is not text in any known encoding. Save it as UTF-8 CSV.")
    message = (
        f"{path} is not UTF-8, so its encoding was guessed ({guess.encoding}). If names look wrong, save it as UTF-8."
    )
    warn(message)
    return str(guess)


def read_cells(path: Path) -> tuple[pd.DataFrame, str]:
    """The cells as text under their header, and the separator."""
    text = unicodedata.normalize("NFC", decode(path)).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?[^\n]*\n', text)
    text = text[declared.end() :] if declared else text
    head = text[:2_000_000]
    try:
        separator = declared[1] if declared else _separator(head)
        rows = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        sample = [(row, rows.line_num) for row in islice(rows, 200)]
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None
    header, lines = sample[header_row([row for row, _ in sample], path)]
    body = text.split("\n", lines)[lines:]
    width = max(len(row) for row, _ in sample)
    try:
        cells = pd.read_csv(
            io.StringIO(f"{separator.join(map(str, range(width)))}\n" + "\n" * (lines - 1) + "".join(body)),
            sep=separator,
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
            index_col=False,
        )
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise InputError(
            f"{path} cannot be read as a table: {reason}. Check that line's quotes and separators."
        ) from None
    return with_header(cells, header, path), separator


def header_row(rows: list[list[str]], path: Path) -> int:
    """The first row that is about as full as the data's, which passes over a title or comments."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError(f"{path} is empty.")
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    for index, (row, count) in enumerate(zip(rows, filled, strict=True)):
        unnamed_index = count == usual - 1 and not row[0].strip() if count else False
        if (count >= usual or unnamed_index) and not (row[0].startswith("# ") and count > 0):
            if all(_NUMBER.fullmatch(cell) for cell in row if cell.strip()) and not unnamed_index:
                raise InputError(f"{path} starts with numbers. Put the columns' names in its first row.")
            return index
    raise InputError(f"{path} has no row of column names.")


def with_header(cells: pd.DataFrame, header: list[str], path: Path) -> pd.DataFrame:
    """Name the columns, and drop rows and unnamed columns that are wholly empty."""
    cells = cells.fillna("").apply(lambda column: column.str.strip()) if len(cells) else cells
    used = cells.ne("")
    names = [name.strip() for name in header] + [""] * (cells.shape[1] - len(header))
    if len(names) > len(header) and (spill := used.iloc[:, len(header) :].any(axis=1)).any():
        raise InputError(f"Row {spill.argmax() + 1} of {path} has more cells than the header has names.")
    keep = [index for index, name in enumerate(names) if name or used.iloc[:, index].any()]
    cells = cells.iloc[used.any(axis=1).to_numpy(), keep].reset_index(drop=True)
    return cells.set_axis([names[index] or f"column{index + 1}" for index in keep], axis=1)


def _separator(head: str) -> str:
    """The candidate that splits most rows into the same number of cells; commas may be decimal, so they come last."""

    def regular_rows(separator: str) -> int:
        rows = islice(csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True), 200)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0)

    counts = {separator: regular_rows(separator) for separator in _SEPARATORS}
    best = max(counts, key=counts.__getitem__)
    lines = [line for line in head.split("\n", 200)[:200] if line.strip()]
    if best == "," and lines and "," not in lines[0] and all(map(_NUMBER.fullmatch, lines[1:])):
        return ";"
    return best if counts[best] else ","
