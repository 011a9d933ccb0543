"""A delimited TRACE file as blocks of text cells, checked against its header and its trailer."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
from pyarrow import csv as arrow_csv

from mindist.data.trades.files.layouts import CODES, DATES, NAMES, Layout, count_known, layout_of
from mindist.problem.errors import InputError

BLOCK_BYTES = 24 * 2**20
TEXT = pa.dictionary(pa.int32(), pa.string())
"""Text with few distinct values, each of which is then read once."""

_HEAD_BYTES = 2**16
_STAMP = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d[-/]?[01]\d[-/]?[0-3]\d|\d\d/\d\d/\d{4})(?:[ T|]?[0-2]\d:?[0-5]\d:?[0-5]\d)?"
)
_TRAILER = re.compile(r"^0\d{5,}$|count|total|record|rows|trailer|end of", re.IGNORECASE)


class Delimited:
    """One file. Once `blocks` is exhausted, `trailer` holds its trailer's lines, if any."""

    def __init__(self, stream: IO[bytes], where: str, raw: bool) -> None:
        self.where, self.trailer = where, list[str]()
        self._read = _as_utf8(stream)
        self._rest = self._read(_HEAD_BYTES)
        if b"\n" not in self._rest:
            whole, self._rest = self._read, self._rest.replace(b"\r", b"\n")
            self._read = lambda size: whole(size).replace(b"\r", b"\n")
        header, self.separator, self._rest = _header(self._rest, where)
        self.layout: Layout = layout_of(header, where, raw)

    def blocks(self) -> Iterator[pa.Table]:
        rest = self._rest
        while len(more := self._read(BLOCK_BYTES)) == BLOCK_BYTES:
            text = rest + more
            # The last lines wait for the next block, since they may be the trailer.
            cut = text.rfind(b"\n", 0, max(len(text) - 1024, 0)) + 1
            if self.separator != "|" and b'"' in text and text.count(b'"', 0, cut) % 2:
                cut = _before_quoted_row(text, cut)
            if cut:
                yield self._parsed(text, cut)
            rest = text[cut:]
        text = rest + more
        if end := self._take_trailer(text):
            yield self._parsed(text, end)

    def check_count(self, rows: int) -> None:
        counts = re.findall(r"\d+", _STAMP.sub(" ", " ".join(self.trailer), count=1))
        if counts and rows not in map(int, counts):
            raise InputError(
                f"The trailer of {self.where} counts {int(counts[-1]):,} records, but the file has {rows:,}. "
                "It is truncated or was edited: fetch it again."
            )

    def _take_trailer(self, text: bytes) -> int:
        """Where the rows end. A short last line that is no trailer stays, to be refused as a truncated row."""
        start = max(len(text) - 1024, 0)
        lines = text[start:].rstrip(b"\r\n\x1a\0 ").split(b"\n")
        short = 0
        while short < min(2, len(lines)) and lines[-1 - short].count(self.separator.encode()) < 3:
            short += 1
        last = [line.decode("latin-1").strip() for line in lines[len(lines) - short :]]
        if (self.separator == "|" or "".join(last).isdigit()) and any(
            _STAMP.search(line) or _TRAILER.search(line) for line in last
        ):
            self.trailer, lines = last, lines[: len(lines) - short]
        return start + len(b"\n".join(lines))

    def _parsed(self, text: bytes, end: int) -> pa.Table:
        names, ragged = self.layout.names, list[Any]()

        def judge(row: Any) -> str:
            ragged.append(row)
            return "error" if row.text.strip(f' \t"{self.separator}') else "skip"

        if not text.isascii():
            text = _decoded(text[:end]).encode()
            end = len(text)
        types = {name: TEXT if name in CODES or name in NAMES or name in DATES else pa.string() for name in names}
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(pa.py_buffer(text)[:end]),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=end + 1),
                arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=True, invalid_row_handler=judge),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=types, null_values=[""], strings_can_be_null=True
                ),
            )
        except pa.ArrowInvalid as error:
            if not ragged:
                raise InputError(f"{self.where} cannot be read as a table: {error}") from None
            row = ragged[-1]
            raise InputError(
                f"{self.where} has a row of {row.actual_columns} fields under a header of {len(names)}, which begins "
                f"{row.text[:60]!r}. The file is truncated or damaged: fetch it again."
            ) from None


def _as_utf8(stream: IO[bytes]) -> Any:
    """A `read` that gives all the bytes asked for until the file ends."""
    buffered = io.BufferedReader(stream)  # type: ignore[type-var]
    head = buffered.peek(200)[:200]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    else:
        return buffered.read
    return io.BufferedReader(pa.transcoding_input_stream(pa.PythonFile(buffered, "r"), encoding, "utf-8")).read


def _decoded(text: bytes) -> str:
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def _header(head: bytes, where: str) -> tuple[list[str], str, bytes]:
    """The first line that names TRACE's columns, which passes over a title; its separator; and what follows."""
    if not head.strip():
        raise InputError(f"{where} is empty.")
    lines = head.removeprefix(codecs.BOM_UTF8).split(b"\n", 50)
    for index, line in enumerate(lines[:50]):
        text = _decoded(line).replace("\r", "")
        cells = {mark: next(csv.reader([text], delimiter=mark, skipinitialspace=True), []) for mark in ",|\t;"}
        separator = max(cells, key=lambda mark: count_known(cells[mark]))
        if count_known(cells[separator]) >= 3:
            return cells[separator], separator, b"\n".join(lines[index + 1 :])
    raise InputError(f"{where} is no TRACE file: it has no header with columns such as cusip_id and trd_exctn_dt.")


def _before_quoted_row(text: bytes, cut: int) -> int:
    """The start of the row within whose quotes `cut` falls. A stray quote far back leaves the cut where it was."""
    start, inside = cut, True
    while inside and start > max(cut - _HEAD_BYTES, 0):
        end, start = start, text.rfind(b"\n", 0, start - 1) + 1
        inside ^= text.count(b'"', start, end) % 2 == 1
    return cut if inside else start
