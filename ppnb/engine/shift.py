"""Do the labeled rows look like a random sample? If not, nothing else can make the interval right."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr

from ppnb.engine.data import Data, Rows
from ppnb.engine.problem import Problem
from ppnb.errors import quoted
from ppnb.estimands.base import Array, Codes

_FALSE_ALARMS = 0.01  # over all the comparisons together
_MOST_ROWS = 4096  # of the unlabeled set, for each group; more would add little power


def shifted(problem: Problem, data: Data) -> list[str]:
    """A warning if the two sets differ in where, or how widely, a prediction or a covariate lies."""
    found = []
    for block in problem.blocks[
        :: data.labeled.Yhat[0][0].size
        if problem.labeled.X is None and len(problem.blocks) > 1 and problem.smooth
        else 1
    ]:
        layouts = block.labeled.layout, block.unlabeled.layout
        most = max(_MOST_ROWS, 2 * layouts[0].n_rows)
        sets = [
            _sample(rows, layout.rows, layout.n_rows, most)
            for rows, layout in zip((data.labeled, data.unlabeled), layouts, strict=True)
        ]
        weights = [
            None if frame.weights is None else frame.weights[rows]
            for frame, rows in zip((problem.design.labeled, problem.design.unlabeled), sets, strict=True)
        ]
        clusters = [
            own.clusters[rows] if problem.design.clustered and own.clusters is not None else None
            for own, rows in zip((data.labeled, data.unlabeled), sets, strict=True)
        ]
        where = block.where[block.where.find(" in group") :] if data.labeled.groups is not None else ""
        for (name, near), (_, far) in zip(
            _variables(data, data.labeled, sets[0]), _variables(data, data.unlabeled, sets[1]), strict=True
        ):
            found += [(p, name, where) for p in _pvalues([near, far], weights, clusters)]
    alarms = sorted(item for item in found if item[0] < _FALSE_ALARMS / len(found))
    if not alarms:
        return []
    names, where = list(dict.fromkeys(name for _, name, _ in alarms)), alarms[0][2]
    return [
        f"The labeled rows do not look like a random sample: they differ from the unlabeled rows in {quoted(names)}"
        f"{where}. The interval holds only if rows were chosen for labeling at random. If the chances were unequal "
        "but known, pass weights or strata to infer; otherwise label a random sample."
    ]


def _sample(rows: Rows, chosen: Codes | slice, size: int, most: int) -> Codes:
    picks = np.arange(size) if size <= most else np.random.default_rng(0).integers(size, size=most)
    return picks if isinstance(chosen, slice) else chosen[picks]


def _variables(data: Data, rows: Rows, chosen: Codes) -> Iterator[tuple[str, Array]]:
    for name, judge in zip(data.names.judges, rows.Yhat, strict=True):
        for column in judge[chosen].reshape(len(chosen), -1).T:
            yield name, column
    if rows.Xhat is not None:
        for j, column in enumerate(rows.Xhat[chosen].reshape(len(chosen), -1).T):
            yield data.names.covariates[j] if data.names.covariates else f"X column {j}", column


def _pvalues(
    values: list[Array], weights: list[Array | None], clusters: list[Codes | None]
) -> Iterator[float]:
    """Tests of the mean rank and of the mean squared rank about the middle, which no outlier can sway."""
    both = np.concatenate(values)
    _, inverse, times = np.unique(both, return_inverse=True, return_counts=True)
    ranks = ((np.cumsum(times) - times / 2) / len(both) - 0.5)[inverse]
    for scores in (ranks, ranks**2)[: min(len(times) - 1, 2)]:
        parts = np.split(scores, [len(values[0])])
        means, variances, units = np.array(
            [_mean(*set_, scores.var()) for set_ in zip(parts, weights, clusters, strict=True)]
        ).T
        # Half a step of the rarest kind of row keeps a rare value from looking like a shift.
        step = np.ptp(scores) / 2 / units.min() * (len(times) < 20)
        statistic = max(abs(means[0] - means[1]) - step, 0) / np.sqrt(variances.sum() or 1)
        yield float(2 * stdtr(max(units.min() - 1, 1), -statistic))


def _mean(
    scores: Array, weights: Array | None, clusters: Codes | None, pooled: float
) -> tuple[float, float, int]:
    """The mean, its variance and the number of units. The variance is no less than independent rows would give."""
    shares = np.full(len(scores), 1 / len(scores)) if weights is None else weights / weights.sum()
    mean = float(shares @ scores)
    moves = shares * (scores - mean)
    if clusters is not None:
        moves = np.bincount(np.unique(clusters, return_inverse=True)[1], moves)
    return (
        mean,
        max(float(moves @ moves) * len(moves) / max(len(moves) - 1, 1), pooled * float(shares @ shares)),
        len(moves),
    )
