"""`read_table`: a file as people save it, to a DataFrame."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppnb.tables import origin


def read_table(
    path: Any,
    *,
    sheet: Any = None,
    encoding: Any = None,
    delimiter: Any = None,
    decimal: Any = None,
    header_row: Any = None,
) -> pd.DataFrame:
    """Read a clean CSV file."""
    frame = pd.read_csv(
        path, encoding=encoding, sep=delimiter or ",", decimal=decimal or ".", header=(header_row or 1) - 1
    )
    origin.record(frame, Path(path).name, np.arange(len(frame)) + (header_row or 1) + 1)
    return frame
