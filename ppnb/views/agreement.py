"""How closely the predictions follow the true values, on the labeled rows."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ppnb.engine.result import Result
from ppnb.estimands.base import Array
from ppnb.views.plots import NAME_LENGTH
from ppnb.views.style import color, literal, tidy
from ppnb.views.wording import joined, named

_MOST_POINTS = 1500
_FEW_VALUES = 12  # ratings and 0/1 values, which would hide each other if they were not spread out


class Pair(NamedTuple):
    name: str  # of the judge, or of the predicted covariate
    true_name: str
    predicted: Array
    true: Array


def pairs(result: Result) -> list[Pair]:
    """Each judge with the labels, and each predicted covariate with its true values."""
    rows, names = result.account.labeled, result.account.names
    labels = np.ravel(np.asarray(rows.Y))
    judges = [
        Pair(name, names.label, np.ravel(v), labels) for name, v in zip(names.judges, rows.Yhat, strict=True)
    ]
    covariates = []
    if rows.X is not None and rows.Xhat is not None and names.covariates:
        columns = zip(names.covariates, *(X.reshape(len(X), -1).T for X in (rows.Xhat, rows.X)), strict=True)
        covariates = [Pair(name, name, guess, true) for name, guess, true in columns if (guess != true).any()]
    # Where only covariates are predicted, the outcome stands in as its own judge.
    return [pair for pair in judges if pair.name != names.label] + covariates or judges


def describe_agreement(result: Result) -> str:
    parts = []
    for name, _, predicted, true in pairs(result):
        varies = np.ptp(predicted) > 0 and np.ptp(true) > 0
        correlation = f"{np.corrcoef(predicted, true)[0, 1]:z.2f}" if varies else "undefined"
        parts.append(f"{correlation} for {named(name)}")
    return (
        f"On the labeled rows, the predictions' correlation with the true values is {joined(parts)}. Better "
        "predictions narrow the interval; poor ones do not make it wrong."
    )


def plot_agreement(pair: Pair, ax: Axes) -> Axes:
    x, y = pair.predicted, pair.true
    rng = np.random.default_rng(0)  # the picture is the same each time
    kept = rng.permutation(len(y))[:_MOST_POINTS]
    spread = [_spread_out(values[kept], rng) for values in (x, y)]
    ax.plot(*spread, "o", ms=4, mew=0, color=color("ppnb"), alpha=0.55 if len(y) < 300 else 0.3)
    ends = [max(x.min(), y.min()), min(x.max(), y.max())]
    if ends[0] < ends[1]:
        ax.plot(ends, ends, color="#888888", lw=1, ls="--")
    ax.set_xlabel(f"Prediction: {literal(pair.name, NAME_LENGTH)}")
    ax.set_ylabel(f"Label: {literal(pair.true_name, NAME_LENGTH)}")
    for axis, values in ((ax.xaxis, x), (ax.yaxis, y)):
        if len(distinct := np.unique(values)) <= 5:
            axis.set_ticks(distinct)
        else:
            axis.set_major_locator(MaxNLocator(5))
    return tidy(ax)


def _spread_out(values: Array, rng: np.random.Generator) -> Array:
    distinct = np.unique(values)
    if not 1 < len(distinct) <= min(_FEW_VALUES, len(values) / 3):
        return values
    return values + np.diff(distinct).min() * rng.uniform(-0.12, 0.12, len(values))
