"""Where the table is among a file's rows: under any titles, and above any totals or footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
import pandas as pd

from ppnb.errors import InputError
from ppnb.tables.parsing import MISSING, fold, is_value, parse, spell

HEAD_ROWS = 200
_TOTALS = re.compile(
    r"(grand |sub)?(totals?|totaal|totale|sum|summe|gesamt|average|avg|mean|overall)( \(.*\))?:?"
)
# These may as well be a name or a category, so they count only below totals or an empty row.
_STATISTICS = re.compile(r"(median|min|minimum|max|maximum|n|count|sd|se|std|stdev|variance):?")


@dataclass(frozen=True)
class Cells:
    """A table as a file holds it. Its columns are text or, where the file has types, may be numbers."""

    names: list[str]
    columns: list[pd.Series]
    rows: np.ndarray  # each row's number in the file, from 1
    semicolons: bool = False  # a sign of a country where 1.234 may be a whole number


def find_header(head: Sequence[Sequence[str]], header_row: int | None, name: str) -> int:
    """The position of the row of column names among a file's first rows."""
    rows = {i: cells for i, row in enumerate(head) if (cells := _filled(row))}
    if not rows:
        raise InputError(f"{name} is empty. Export the table again.")
    if header_row is not None:
        if header_row - 1 not in rows:
            raise InputError(f"Row {header_row} of {name} is empty. Check header_row (--header-row).")
        return header_row - 1
    body = list(rows.values())[len(rows) // 2 :]
    typical = median(len(cells) for cells in body)
    numeric = {j for j in set().union(*body) if _holds_values([cells.get(j, "") for cells in body])}
    steady = [j for j in numeric if 2 * sum(j in cells for cells in body) > len(body)]

    # The header has words above the columns of numbers, and more of them than any title has.
    best, most = None, (0, 0)
    for i, cells in rows.items():
        above = [cells[j] for j in numeric & cells.keys()]
        is_data = any(map(is_value, above)) and all(j in cells for j in steady) and len(cells) >= typical
        if is_data and most[1] >= typical and not cells[min(cells)].endswith(":"):
            break
        words = {cell for cell in above if not is_value(cell) and cell.lower() not in MISSING}
        score = (len(words), len(set(cells.values())))
        if words and (score > most or (score == most and i - 1 not in rows)):
            best, most = i, score
    if best is not None and 2 * most[1] > typical:
        return best
    return next(i for i, cells in rows.items() if 2 * len(cells) > typical)


def _filled(row: Sequence[str]) -> dict[int, str]:
    return {j: cell.strip() for j, cell in enumerate(row) if cell.strip()}


def _holds_values(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_value, present)) > len(present)


def units_length(cells: Cells, name: str, notes: list[str]) -> int:
    """1 if the first row holds units in brackets, such as (kg), in place of numbers; otherwise 0."""
    if len(cells.rows) < 2:
        return 0
    filled = [column for column in cells.columns if pd.notna(column.iloc[0])]
    bracketed = all(re.fullmatch(r"[(\[]\D.{0,20}[)\]]|-", spell(column.iloc[0])) for column in filled)
    if not (bracketed and any(is_value(spell(column.iloc[1])) for column in filled)):
        return 0
    notes.append(f"Row {cells.rows[0]} of {name} gives units, and was left out.")
    return 1


def table_length(cells: Cells, name: str, notes: list[str]) -> int:
    """The number of rows above any footnotes and totals, which are noted. Doubtful totals are refused."""
    end = _above_footnotes(cells)
    if end < len(cells.rows):
        notes.append(f"The text below the table, from row {cells.rows[end]} of {name} on, was left out.")
    start = _above_totals(cells, end, name)
    notes += [
        f"Row {row} of {name} sums up the rows above it, and was left out." for row in cells.rows[start:end]
    ]
    return start


def _above_totals(cells: Cells, end: int, name: str) -> int:
    start = end
    for i in range(end - 1, max(1, end - 10), -1):
        word = _opening_word(cells, i)
        if not (_TOTALS.fullmatch(word) or _STATISTICS.fullmatch(word)):
            break
        if _TOTALS.fullmatch(word) or cells.rows[i] > cells.rows[i - 1] + 1:
            start = i
    if start < end and not any(_summarizes(cells, i, start, means=True).any() for i in range(start, end)):
        raise InputError(
            f'Row {cells.rows[start]} of {name} says "{_opening_word(cells, start)}", as a row of totals '
            "does. Delete it or, if it is data, move it up among the other rows."
        )
    # With no word to mark it, a row must be nothing but sums, and not by the chance of a tiny table.
    if start == end > 3 and (end > 10 or any(pd.isna(column.iloc[end - 1]) for column in cells.columns)):
        sums = _summarizes(cells, end - 1, end - 1, means=False)
        start -= int(len(sums) > 1 and sums.all())
    return start


def _above_footnotes(cells: Cells) -> int:
    """Footnotes are lone cells of text in the first column, set apart by an empty row."""
    end = size = len(cells.rows)
    for i in range(size - 1, max(0, size - 20), -1):
        first, *others = (column.iloc[i] for column in cells.columns)
        if not others or any(map(pd.notna, others)) or is_value(spell(first)):
            break
        if cells.rows[i] > cells.rows[i - 1] + 1:
            end = i
    return end


def _opening_word(cells: Cells, i: int) -> str:
    """The text that opens this row, unless it is a category that other rows have too."""
    column = next(column for column in cells.columns if pd.notna(column.iloc[i]))
    cell = column.iloc[i]
    return fold(cell) if isinstance(cell, str) and (column == cell).sum() == 1 else ""


def _summarizes(cells: Cells, i: int, end: int, means: bool) -> np.ndarray:
    """For each number in row i, whether it is about the sum (or the mean) of the rows before `end`."""
    found = []
    for column in cells.columns:
        if pd.isna(column.iloc[i]) or not is_value(spell(column.iloc[i])):
            continue
        values = column.to_numpy(dtype=float) if column.dtype.kind in "biuf" else parse(column, ".").values
        above = values[:end][np.isfinite(values[:end])]
        summaries = [above.sum(), above.mean()][: 1 + means] if np.count_nonzero(above) > 1 else []
        found.append(np.isclose(summaries, values[i], rtol=0.01 if means else 1e-4, atol=0).any())
        if not (means or found[-1]):
            break
    return np.array(found, dtype=bool)
