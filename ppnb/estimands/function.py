"""The adapter that makes a user's function an estimand."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ppnb.errors import InputError
from ppnb.estimands.base import Array, Estimand

_FINE_ROWS = 5_000  # a small sample is copied up to about this size, so that rounding hardly shows
_MOST_COPIES = 2_000_000


def weights_argument(function: Callable[..., Any]) -> inspect.Parameter | None:
    try:
        return inspect.signature(function).parameters.get("weights")
    except (TypeError, ValueError):
        return None


class Function(Estimand):
    """`function(y)` or `function(X, y)`, called on the rows of one resample at a time.

    Rows are repeated as often as they were drawn, and `weights`, if the design has any, go with them.
    A function that takes no weights gets further copies of each row, in proportion to its weight.
    """

    def __init__(
        self, X: Array | None, y: Array, function: Callable[..., Any], weights: Array | None = None
    ) -> None:
        self.function = function
        self.columns = [array.copy() for array in (X, y) if array is not None]
        argument = weights_argument(function)
        required = argument is not None and argument.default is argument.empty
        self.base = np.ones(len(y)) if weights is None and required else weights
        self.passes_weights = required or (argument is not None and weights is not None)
        self.copies = 1 if weights is None or self.passes_weights else _copies(weights)
        rows = np.arange(len(y)) if weights is None else np.arange(len(y)).repeat(self.copies)
        #: The coordinates' names, if the function returns a Series or a dict.
        self.names: tuple[str, ...] = ()
        self.scalar = True
        self._plain: Array | None = None
        try:
            value = self._call(rows)
        except TypeError as error:
            call = "estimator(y), since there is no X" if X is None else "estimator(X, y)"
            raise InputError(f"The estimator could not be called as {call}: {error}") from error
        except Exception as error:
            self.failure = f"the estimator raised {type(error).__name__}: {error}"
        else:
            self._learn(value, len(rows))

    def _learn(self, value: Any, m: int) -> None:
        """Take the shape and names of the estimates from the value on the rows as given."""
        keys = value.keys() if hasattr(value, "keys") else ()
        self.names = tuple(str(key) for key in keys)
        try:
            plain = _numbers(value)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The estimator returned a {type(value).__name__}. It must return a number or a vector."
            ) from error
        if plain.ndim and len(plain) == m and (m > 10 or self._follows_rows()):
            raise InputError(
                f"The estimator returned a value for each of its {m:,} input rows. It must sum the rows "
                'up in a number or a short vector, as np.mean or "mean" does. It is not the prediction model.'
            )
        if plain.size == 0 or np.squeeze(plain).ndim > 1:
            raise InputError(f"The estimator returned shape {plain.shape}. Return a number or a vector.")
        self.scalar, self.size, self._plain = plain.ndim == 0, plain.size, plain.ravel()

    def _follows_rows(self) -> bool:
        m = len(self.columns[0])
        return np.size(self._call(np.tile(np.arange(m), 2))) == 2 * m

    def _call(self, rows: np.ndarray) -> Any:
        extra = {"weights": self.base[rows]} if self.passes_weights and self.base is not None else {}
        return self.function(*(column.take(rows, axis=0) for column in self.columns), **extra)

    def repeats(self, weights: Array) -> np.ndarray:
        """How often the function is given each row."""
        if self.base is None:
            return weights.astype(np.intp)
        return (weights / self.base + 0.5).astype(np.intp) * self.copies

    def estimate(self, weights: Array) -> Array:
        counts = self.repeats(weights)
        if len(counts) == 1 and (counts[0] == self.copies).all():
            return np.full((1, self.size), np.nan) if self._plain is None else self._plain[None]
        estimates = np.full((len(weights), self.size), np.nan)
        # A failed resample is counted and reported once, so the function's own warnings add only noise.
        with warnings.catch_warnings(action="ignore"):
            for b, times in enumerate(counts):
                rows = np.bincount(times.cumsum())[:-1].cumsum()  # np.repeat's rows, in half its time
                try:
                    estimates[b] = _numbers(self._call(rows)).reshape(self.size)
                except Exception:
                    continue
        return estimates


def _copies(weights: Array) -> np.ndarray:
    """Whole numbers, at least 1, in proportion to the weights. Rounding evens out among equal weights."""
    relative = weights / weights.min()
    if relative.sum() > max(_MOST_COPIES, 4 * len(weights)):
        raise InputError(
            "The strata are sampled too unevenly to be balanced by repeating rows. Give the estimator an "
            "argument named weights, or use a built-in estimator."
        )
    order = np.argsort(weights, kind="stable")
    ends = np.floor(np.cumsum(relative[order]) * np.clip(_FINE_ROWS // relative.sum(), 1, 16) + 0.5)
    copies = np.empty(len(weights), np.intp)
    copies[order] = np.diff(ends, prepend=0)
    return copies


def _numbers(value: Any) -> Array:
    if value is None or isinstance(value, str) or np.iscomplexobj(value):
        raise TypeError
    return np.asarray(list(value.values()) if isinstance(value, dict) else value, dtype=float)
