"""The door: users' arrays become checked Data, which the rest of the engine trusts."""

from typing import Any

import numpy as np

from ppnb.engine.data import Data, Names, Rows
from ppnb.errors import InputError, count, listing
from ppnb.estimands.base import Array


def as_numbers(value: Any, name: str) -> Array:
    """Finite float64 values with at most two axes. The result may be the caller's own array."""
    if value is None:
        raise InputError(f"{name} is None. Pass an array of numbers.")
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Make it a rectangular array.") from None
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} axes. It should have a row for each observation.")
    if array.dtype.kind in "OUS":
        array = _from_objects(array, name)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values. Convert them to real numbers.")
    array = array.astype(float, copy=False)
    if not np.isfinite(array).all():
        missing = np.isnan(array)
        bad, what = (missing, "missing (NaN)") if missing.any() else (np.isinf(array), "infinite")
        if not array.ndim:
            raise InputError(f"{name} is {what}. Give a finite number.")
        rows = np.flatnonzero(bad.reshape(len(array), -1).any(axis=1))
        raise InputError(
            f"{name} is {what} in {count(len(rows), 'row')} (position {listing(rows)}). "
            "Fill these in, or drop the rows from every array of their set."
        )
    return array


def _from_objects(array: np.ndarray, name: str) -> Array:
    try:
        return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    numbers = np.empty(array.shape)
    for at, item in np.ndenumerate(array):
        try:
            numbers[at] = np.nan if item is None or type(item).__name__ == "NAType" else float(item)
        except (TypeError, ValueError, OverflowError):
            where = f" at position {at[0]}" if at else ""
            raise InputError(
                f'{name} holds "{str(item)[:40]}"{where}, which is not a number. Code it as one.'
            ) from None
    return numbers


def checked_data(Y: Any, Yhat: Any, Yhat_unlabeled: Any, X: Any = None, X_unlabeled: Any = None) -> Data:
    """The Data for `ppboot`'s arguments, which pair up by position."""
    if (X is None) != (X_unlabeled is None):
        given, missing = ("X_unlabeled", "X") if X is None else ("X", "X_unlabeled")
        raise InputError(f"{given} was given without {missing}. Pass both, or neither.")
    y, f, g = (
        _outcome(value, name)
        for value, name in ((Y, "Y"), (Yhat, "Yhat"), (Yhat_unlabeled, "Yhat_unlabeled"))
    )
    _same_rows(y, "Y", f, "Yhat")
    if len(g) < 2:
        raise InputError(
            f"Yhat_unlabeled has {count(len(g), 'unlabeled row')}. At least 2 are needed: add some."
        )
    _same_columns(y, "Y", f, "Yhat")
    _same_columns(f, "Yhat", g, "Yhat_unlabeled")
    for first, second, names in ((Y, Yhat, "Y and Yhat"), (Yhat, Yhat_unlabeled, "Yhat and Yhat_unlabeled")):
        _same_order(first, second, names)
    x = x_unlabeled = None
    if X is not None:
        x, x_unlabeled = _rows(X, "X"), _rows(X_unlabeled, "X_unlabeled")
        _same_rows(y, "Y", x, "X")
        _same_rows(g, "Yhat_unlabeled", x_unlabeled, "X_unlabeled")
        _same_columns(x, "X", x_unlabeled, "X_unlabeled")
        _same_order(X, X_unlabeled, "X and X_unlabeled")
        x_unlabeled = x_unlabeled.reshape(len(g), *x.shape[1:])
    return Data(
        Rows((f,), Y=y, X=x, Xhat=x),
        Rows((g,), Xhat=x_unlabeled),
        Names(outcomes=_columns(Y) if y.ndim == 2 else (), covariates=_columns(X)),
    )


def _rows(value: Any, name: str) -> Array:
    array = as_numbers(value, name)
    if not array.ndim:
        raise InputError(f"{name} is a single number. It should have a value for each row.")
    if array.ndim == 2 and not array.shape[1]:
        raise InputError(f"{name} has no columns.")
    return array


def _outcome(value: Any, name: str) -> Array:
    array = _rows(value, name)
    return array[:, 0] if array.shape[1:] == (1,) else array


def _same_rows(a: Array, a_name: str, b: Array, b_name: str) -> None:
    if len(a) != len(b):
        raise InputError(
            f"{a_name} has {count(len(a), 'row')} but {b_name} has {len(b):,}. "
            "They describe the same rows, so their lengths must be equal."
        )


def _same_columns(a: Array, a_name: str, b: Array, b_name: str) -> None:
    widths = [array.shape[1] if array.ndim == 2 else 1 for array in (a, b)]
    if widths[0] != widths[1]:
        hint = " For several judges, use ppnb.infer." if (a_name, widths[0]) == ("Y", 1) else ""
        raise InputError(
            f"{a_name} has {count(widths[0], 'column')} but {b_name} has {widths[1]}. "
            f"They must have the same columns.{hint}"
        )


def _same_order(a: Any, b: Any, names: str) -> None:
    first, second = _columns(a), _columns(b)
    if first != second and sorted(first) == sorted(second):
        raise InputError(
            f"{names} have the same columns in different orders. Columns pair up by position: reorder them."
        )


def _columns(value: Any) -> tuple[str, ...]:
    if hasattr(value, "columns"):
        return tuple(str(column) for column in getattr(value, "column_names", value.columns))
    name = getattr(value, "name", None)
    return (name,) if isinstance(name, str) and name else ()
