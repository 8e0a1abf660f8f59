"""From a report's parameters, which are only text, to the table and the columns that infer takes."""

from pathlib import Path
from typing import Any

import pandas as pd

from ppnb.errors import InputError
from ppnb.files.reading import read_table
from ppnb.studies import bundled
from ppnb.tables.columns import matches
from ppnb.tables.joining import join_labels


def load(file: Any, **reading: Any) -> tuple[pd.DataFrame, str]:
    """The table in `file`, or the demo's if it is None, and a sentence on where it came from."""
    if file is None:
        return bundled.demo(), bundled.DEMO_SOURCE
    data = read_table(file, **reading)
    sheet = "" if reading.get("sheet") is None else f", sheet {reading['sheet']}"
    return data, f"Data: {Path(file).name}{sheet}."


def add_labels(
    data: pd.DataFrame, source: str, labels: Any, id: Any, label: Any, **reading: Any
) -> tuple[pd.DataFrame, str]:
    """The table with the labels of a second file, if there is one, and its source."""
    if labels is None:
        given = ["id"] * (id is not None) + [
            f"labels_{k}" for k, value in reading.items() if value is not None
        ]
        if given:
            raise InputError(f"{given[0]} is for a second file, of labels. Name it with labels (--labels).")
        return data, source
    if id is None:
        raise InputError("labels needs id (--id): the column that says which row each label belongs to.")
    try:
        table = read_table(labels, **reading)
    except InputError as error:
        if "--" not in str(error):
            raise
        raise InputError(f"{error} For the labels' file, the flag starts with --labels-.") from None
    return join_labels(data, table, id, label), f"{source} Labels: {Path(labels).name}, joined on “{id}”."


def columns(data: pd.DataFrame, given: Any) -> Any:
    """One name or formula as text, and several names as a list, also if they were written as a,b,c."""
    if not isinstance(given, str | list):
        return given
    names: list[Any] = []
    for entry in [given] if isinstance(given, str) else given:
        parts = [part.strip() for part in str(entry).split(",")]
        listed = not matches(data, entry) and all(matches(data, part) for part in parts)
        names += parts if listed else [entry]
    return names[0] if len(names) == 1 else names
