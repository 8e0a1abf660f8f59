"""CSV and its kin, as cells of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ppnb.errors import InputError
from ppnb.files.frames import check_width
from ppnb.files.layout import HEAD_ROWS, Cells, find_header

# In order of preference: commas also turn up inside numbers and sentences, and tabs hardly ever do.
_DELIMITERS = "\t;|,"
_BATCH = 50_000


def read_delimited(text: bytes, name: str, delimiter: str | None, header_row: int | None) -> Cells:
    if declared := re.match(rb'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        delimiter = delimiter or declared[1].decode()
        text = text[declared.end() - 1 :]
    with _long_cells():
        delimiter = delimiter or _guess_delimiter(text, header_row)
        head = list(islice(_rows(text, delimiter), (header_row or 0) + HEAD_ROWS))
        check_width(max(map(len, head), default=0), name)
        at = find_header(head, header_row, name)
        names = [""] * _has_row_names(head[at], head[at + 1 :], delimiter) + head[at]
        table = _read_regular(text, delimiter, at, len(names))
        if table is None:
            table = _read_irregular(text, delimiter, at, len(names), name)
    columns = [pd.Series(pd.array(column, dtype="str")) for column in table.columns]
    return Cells(names, columns, np.arange(table.num_rows) + at + 2, semicolons=delimiter == ";")


def _has_row_names(names: list[str], body: list[list[str]], delimiter: str) -> bool:
    """R writes a name before each row, and nothing above it. With commas, a decimal comma looks the same."""
    rows = [row for row in body if row]
    return (
        delimiter != ","
        and all(len(row) == len(names) + 1 and row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows) > 1
    )


@contextmanager
def _long_cells() -> Iterator[None]:
    """A cell may hold a whole document, and the csv module's limit is global."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _rows(text: bytes, delimiter: str, *, strict: bool = False, quotes: bool = True) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", errors="replace", newline="\n")
    quoting: Any = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict, quoting=quoting)


def _guess_delimiter(text: bytes, header_row: int | None) -> str:
    """The delimiter that splits the most rows alike, the header among them."""

    def score(delimiter: str) -> float:
        start = (header_row or 1) - 1
        head = islice(_rows(text[: 2**22], delimiter), start, start + HEAD_ROWS)
        widths = [len(row) for row in head if any(cell.strip() for cell in row)]
        split = Counter(width for width in widths if width > 1)
        # Rows that leave out their last cells still count for something.
        return (max(split.values(), default=0) + 10 * split.total()) / max(1, len(widths))

    best = max(_DELIMITERS, key=score)
    return best if score(best) else ","


def _read_regular(text: bytes, delimiter: str, header: int, width: int) -> pa.Table | None:
    """Arrow's quick reading, if each line is one full row. Else a stray quote could swallow rows unseen."""
    if b'"' in text and (f'{delimiter} "'.encode() in text or delimiter == " "):
        return None
    names = [str(j) for j in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=header + 1, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = io.BytesIO(text)
    whole = all(lines.readline().count(b'"') % 2 == 0 for _ in range(header + 1))
    return table if whole and table.num_rows == text.count(b"\n") - header - 1 else None


def _read_irregular(text: bytes, delimiter: str, header: int, width: int, name: str) -> pa.Table:
    """Short rows, cells of several lines, and quotation marks that do not pair up."""
    lines = islice(_rows(text, delimiter, quotes=False), header + 1, None)
    full_lines = width > 1 and all(len(row) in (0, width) for row in lines)
    try:
        table = _collect(_rows(text, delimiter, strict=True), header, width, name)
        if full_lines:
            _require_single_lines(table, header, name)
        return table
    except InputError:
        # Programs that write tabs often quote nothing, so a quote there is just a letter.
        if not (full_lines and delimiter == "\t"):
            raise
    return _collect(_rows(text, delimiter, quotes=False), header, width, name)


def _require_single_lines(table: pa.Table, header: int, name: str) -> None:
    """When every line is a full row, a cell of several lines is two stray quotes with rows between them."""
    for column in table.columns:
        if (at := pc.index(pc.match_substring(column, "\n"), True).as_py()) >= 0:
            raise InputError(
                f"Row {at + header + 2} of {name} has a quotation mark that is not closed until a later row, "
                "which would hide the rows between. Remove it, or close it."
            )


def _collect(rows: Iterator[list[str]], header: int, width: int, name: str) -> pa.Table:
    schema = pa.schema([(str(j), pa.large_string()) for j in range(width)])
    batches, batch, number = [], [], 0
    try:
        for number, row in enumerate(rows, 1):
            if number <= header + 1:
                continue
            if len(row) > width and any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"Row {number} of {name} has {len(row)} cells, but the header in row {header + 1} has "
                    f"{width}. Put quotes round a value that holds the delimiter, as a decimal comma may, or "
                    "give delimiter (--delimiter) or header_row (--header-row)."
                )
            batch.append(row if len(row) == width else (row + [""] * width)[:width])
            if len(batch) == _BATCH:
                batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema))
                batch = []
    except csv.Error as error:
        raise InputError(
            f"Row {number + 1} of {name} has a quotation mark that is not closed, or text after a closing "
            'one. Correct it: within quotes, a quotation mark is written twice ("").'
        ) from error
    if batch:
        batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema))
    return pa.Table.from_batches(batches, schema)
