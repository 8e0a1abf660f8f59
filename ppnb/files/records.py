"""JSON and JSON Lines, as cells. The keys of a nested object become columns such as "scores.judge"."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.json

from ppnb.errors import InputError, quoted
from ppnb.files.frames import check_width, from_arrow
from ppnb.files.layout import Cells
from ppnb.files.parsing import MISSING, fold

_LARGE = 2**24


def read_records(text: bytes, name: str) -> Cells:
    lines = (line for line in io.BytesIO(text) if line.strip() and not line.lstrip().startswith(b"//"))
    first = next(lines, b"")
    try:
        one_a_line = isinstance(json.loads(first.rstrip().rstrip(b",")), dict) and any(lines)
    except (ValueError, RecursionError):
        one_a_line = False
    if one_a_line or not first:
        return (len(text) > _LARGE and _read_regular(text)) or _gather(_lines(text, name), name)
    if re.search(rb"\n\}\s*\n\{", text):  # indented objects, one after another, as jq writes them
        text = b"[" + re.sub(rb"\n\}(\s*\n)\{", rb"\n},\1{", text) + b"]"
    return _gather(enumerate(_records(_load(text, name, 1), name), 1), name)


def _load(text: bytes, name: str, line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"Line {line + error.lineno - 1} of {name} is not valid JSON: {error.msg}, at character "
            f"{error.colno}. Correct it, or export the file again."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{name} has a value that is too long or too deeply nested to be a table's."
        ) from None


def _lines(text: bytes, name: str) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(io.BytesIO(text), 1):
        line = line.strip().removesuffix(b",")
        if line and not line.startswith(b"//"):
            yield number, _load(line, name, number)


def _records(document: Any, name: str) -> list[Any]:
    """The rows of a whole document, in each of the shapes that pandas, R and web services write."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise InputError(f"{name} holds a single value. It should hold a list with an object for each row.")
    parts = list(document.values())
    tables = [
        key for key, part in document.items() if isinstance(part, list) and part and type(part[0]) is dict
    ]
    if len(tables) > 1 and "data" not in tables:
        raise InputError(f"{name} holds several tables: {quoted(tables)}. Save the one you need by itself.")
    try:
        if isinstance(document.get("columns"), list) and "data" in document and "data" not in tables:
            return [dict(zip(map(str, document["columns"]), row, strict=True)) for row in document["data"]]
        if tables:
            return list(document["data" if "data" in tables else tables[0]])
        if all(isinstance(part, list) for part in parts):
            return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    except (ValueError, TypeError):
        raise InputError(f"The lists in {name} differ in length. Write null for a missing value.") from None
    if not all(isinstance(part, dict) for part in parts):
        return [document]
    # Rows by id, or columns of cells by id: a table has more rows than columns.
    inner = dict.fromkeys(key for part in parts for key in part)
    if len(inner) <= len(parts):
        return [{"id": key, **part} for key, part in document.items()]
    return [{column: part.get(key) for column, part in document.items()} for key in inner]


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield _valid(prefix + key), json.dumps(value) if isinstance(value, list) else _valid(value)


def _valid(value: Any) -> Any:
    """JSON may hold half of an emoji, where a model's answer was cut short. UTF-8 may not."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _mark_other_shapes(columns: dict[str, tuple[list[int], list[Any]]]) -> None:
    """A key may hold 4 in one record and {"score": 4} in another. Neither must pass for a missing value."""
    marks = []
    for inner in columns:
        for outer in {inner[:i] for i, sign in enumerate(inner) if sign == "."} & columns.keys():
            for here, there in ((outer, inner), (inner, outer)):
                taken = set(columns[here][0])
                marks += [
                    (here, position, f"{there}: {value}")
                    for position, value in zip(*columns[there], strict=True)
                    if position not in taken and str(value).strip().lower() not in MISSING
                ]
    for key, position, text in marks:
        columns[key][0].append(position)
        columns[key][1].append(text)


def _gather(records: Iterable[tuple[int, Any]], name: str) -> Cells:
    columns: dict[str, tuple[list[int], list[Any]]] = {}  # each column's positions and values
    rows: list[int] = []
    for position, (number, record) in enumerate(records):
        if not isinstance(record, dict):
            raise InputError(f'Row {number} of {name} is not an object such as {{"judge": 4, "human": 5}}.')
        rows.append(number)
        for key, value in _flat(record):
            if key not in columns:
                columns[key] = [], []
                check_width(len(columns), name)
            columns[key][0].append(position)
            columns[key][1].append(value)
    if not columns:
        raise InputError(f"{name} is empty. Export the table again.")

    _mark_other_shapes(columns)

    # "Human" in some records and "human" in others is one column, or its labels would be lost.
    merged: dict[str, np.ndarray] = {}
    spellings: dict[str, str] = {}
    for key, (positions, values) in columns.items():
        first = spellings.setdefault(fold(key), key)
        home = first if first in merged and pd.isna(merged[first][positions]).all() else key
        merged.setdefault(home, np.full(len(rows), None))[positions] = np.array(values, dtype=object)
    return Cells(list(merged), [pd.Series(cells, dtype=object) for cells in merged.values()], np.array(rows))


def _read_regular(text: bytes) -> Cells | None:
    """Arrow's quick reading of JSON Lines, unless it might differ from the careful one."""
    try:
        table = pyarrow.json.read_json(pa.BufferReader(text), pyarrow.json.ReadOptions(block_size=_LARGE))
    except pa.ArrowException:
        return None
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    names = table.column_names
    if table.num_rows != text.count(b"\n") or len(set(map(fold, names))) < len(names):
        return None
    columns = [column for _, column in from_arrow(table).items()]
    if any(column.dtype.kind == "f" and column.abs().max() >= 2**53 for column in columns):
        return None
    return Cells(names, columns, np.arange(table.num_rows) + 1)
