"""A file's cells to a DataFrame: numbers where a whole column is numbers, and otherwise the text as it is.

Words such as "NA" count as missing only among numbers, so a category of that name is kept. A column with a
stray word stays text, and is refused, with the row, only if it is used as numbers.
"""

import numpy as np
import pandas as pd

from ppnb.tables import origin
from ppnb.tables.columns import unclear_mark
from ppnb.tables.layout import Cells, table_length
from ppnb.tables.parsing import Parsed, as_text, has_leading_zeros, parse, trimmed

_SAMPLE = 1000


def to_frame(cells: Cells, name: str, decimal: str | None, notes: list[str], footers: bool) -> pd.DataFrame:
    cells = _without_blanks(cells)
    end = table_length(cells, name, notes) if footers else len(cells.rows)
    frame = pd.DataFrame({j: column.iloc[:end] for j, column in enumerate(cells.columns)}, copy=False)
    origin.record(frame, name, cells.rows[:end])

    samples = {j: parse(_sample(column)) for j, column in frame.items() if column.dtype.kind == "O"}
    numeric = {j: sample for j, sample in samples.items() if not (sample.stray.any() or sample.flags)}
    marks = {sample.mark for sample in numeric.values() if sample.mark}
    for j, title in enumerate(cells.names):
        if j in numeric:
            mark = decimal or numeric[j].mark or _likely_mark(frame[j], numeric[j], marks, cells.semicolons)
            parsed = parse(frame[j], mark)
            if parsed.unclear.any() and not parsed.stray.any():
                raise unclear_mark(frame, title, frame[j], parsed.unclear)
            frame[j] = _converted(frame[j], parsed)
    frame.columns = pd.Index(cells.names)
    return frame


def _sample(column: pd.Series) -> pd.Series:
    return column.iloc[np.flatnonzero(column.notna())[:_SAMPLE]]


def _cleaned(column: pd.Series) -> pd.Series:
    """Trimmed text with empty cells missing, or the type that all of a column's cells have."""
    if column.dtype != object:
        return trimmed(column) if isinstance(column.dtype, pd.StringDtype) else column
    cells = column.to_numpy(copy=True)
    words = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    cells[words] = trimmed(pd.Series(cells[words], dtype="str")).to_numpy(dtype=object, na_value=None)
    column = pd.Series(cells, dtype=object)
    match pd.api.types.infer_dtype(column):
        case "string" | "integer":
            return as_text(column)
        case "floating" | "empty":
            return _plainest(column.to_numpy(dtype=float, na_value=np.nan))
        case "boolean":
            return column.astype("boolean" if column.hasnans else bool)
    return column


def _without_blanks(cells: Cells) -> Cells:
    """Leave out empty rows, and columns that have neither a name nor a value."""
    names = trimmed(pd.Series(cells.names, dtype="str")).fillna("")
    columns = [_cleaned(column) for column in cells.columns]
    kept = [j for j, column in enumerate(columns) if names[j] or column.notna().any()]
    filled = np.zeros(len(cells.rows), dtype=bool)
    for j in kept:
        filled |= columns[j].notna().to_numpy()
    return Cells(
        [names[j] or f"column {j + 1}" for j in kept],
        [columns[j] if filled.all() else columns[j][filled].reset_index(drop=True) for j in kept],
        cells.rows[filled],
        cells.semicolons,
    )


def _likely_mark(column: pd.Series, sample: Parsed, marks: set[str], semicolons: bool) -> str | None:
    """The decimal mark of a column that does not prove its own, from the marks that the others prove."""
    unclear = as_text(_sample(column)[sample.unclear])
    if unclear.empty or unclear.str.contains(",").any():
        return next(iter(marks)) if len(marks) == 1 else None
    if "," not in marks:
        return "." if marks or not semicolons else None
    # Scores such as 3.456 from a program may stand beside a person's 3,5.
    scores = len(unclear) == np.isfinite(sample.values).sum() and unclear.str.fullmatch(r"-?\d\.\d{3}").all()
    return None if scores or "." in marks else ","


def _plainest(values: np.ndarray) -> pd.Series:
    whole = len(values) and np.abs(values).max() < 2**53 and (values == np.round(values)).all()
    return pd.Series(values.astype(np.int64) if whole else values)


def _converted(column: pd.Series, parsed: Parsed) -> pd.Series:
    """The column as numbers, unless that would lose something."""
    if parsed.stray.any() or parsed.clash or parsed.flags:
        return column
    text = column if column.dtype != object else as_text(column)
    if has_leading_zeros(text) or _has_versions(text):
        return text
    long = np.abs(parsed.values) >= 2**53
    if long.any() and text[long].str.fullmatch("[+-]?[0-9]+").any():
        return text
    return _plainest(parsed.values)


def _has_versions(text: pd.Series) -> bool:
    """Whether there are names such as 3.1 and 3.10, which are not the same."""
    padded = pd.Series(text[text.str.endswith("0")].unique(), dtype="str")
    padded = padded[padded.str.fullmatch(r"[0-9]+\.[1-9]0")]
    return not padded.empty and bool(text.isin(padded.str[:-1]).any())
