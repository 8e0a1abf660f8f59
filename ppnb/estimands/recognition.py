"""Whether a user's function is the mean or a quantile, which have rules of their own."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ppnb.estimands.base import Array, Estimand
from ppnb.estimands.function import weights_argument
from ppnb.estimands.moments import Mean
from ppnb.estimands.quantile import Quantile

_PROBES = 12
_ROWS = 1001


def recognise(
    function: Callable[..., Any], labels: Array, predictions: list[Array], labels_suffice: bool
) -> tuple[type[Estimand], dict[str, Any]] | None:
    """The built-in and its settings, if it gives the function's value on every one of some trial samples.

    They are drawn from the labels, and from labels and predictions together with the extremes of both.
    `labels_suffice` says that lam is free, so that what the function makes of predictions is of no account.
    """
    generator = np.random.default_rng(0)
    if labels_suffice and np.isin(labels, (0, 1)).all():
        samples = [(np.arange(len(labels)) < k) * 1.0 for k in np.linspace(0, len(labels), _PROBES).round()]
    else:
        both = np.concatenate([labels, *(generator.choice(values, _ROWS) for values in predictions)])
        ends = [end(values) for values in (labels, *predictions) for end in (np.min, np.max)]
        samples = [labels, *(generator.choice(labels, len(labels)) for _ in range(_PROBES))]
        samples += [np.r_[generator.choice(both, size), ends] for size in (_ROWS, _ROWS // 2, len(labels))]
    argument = weights_argument(function)

    def value(y: Array, weights: Array | None = None) -> float:
        if weights is None and argument and argument.default is argument.empty:
            weights = np.ones(len(y))
        found = function(y.copy()) if weights is None else function(y.copy(), weights=weights)
        return float(found) if np.ndim(found) == 0 else np.nan

    def agrees(other: Callable[[Array], Any]) -> bool:
        return all(abs(value(y) - other(y)) <= 1e-13 * np.abs(y).max() for y in samples)

    try:
        with warnings.catch_warnings(action="ignore"):
            if agrees(np.mean):
                y = samples[len(samples) // 2]
                w = generator.uniform(0.5, 2, len(y))
                heeds = not argument or abs(value(y, w) - w @ y / w.sum()) <= 1e-13 * np.abs(y).max()
                return (Mean, {}) if heeds else None
            q = round(value(np.linspace(0, 1, _ROWS)), 12)
            if 0 < q < 1 and agrees(lambda y: np.quantile(y, q)):
                return Quantile, {"q": q}
    except Exception:  # the analysis will meet the same failure, and report it
        return None
    return None
