"""The fits on the data as given: one block of coordinates for each group, or each column of a mean."""

from dataclasses import dataclass, replace

import numpy as np

from ppnb.engine import requirements
from ppnb.engine.data import Data
from ppnb.engine.draws.outcomes import Outcomes
from ppnb.engine.draws.terms import Terms
from ppnb.engine.options import Options
from ppnb.engine.sampling.design import Design
from ppnb.engine.sampling.rows import Layout, Part, Unused
from ppnb.errors import InputError
from ppnb.estimands import Estimator
from ppnb.estimands.base import Array, Estimand
from ppnb.estimands.function import Function
from ppnb.estimands.moments import Mean
from ppnb.estimands.scales import Scale

_FEW_DISTINCT = 64


@dataclass(frozen=True)
class Block:
    where: str  # for messages, such as ' in group "a"'
    labeled: Part
    unlabeled: Part
    plain: Terms  # on the data as given
    outcomes: Outcomes
    Y: Array
    Yhat: tuple[Array, ...]
    #: The unlabeled term of every judge, used or not.
    imputed: tuple[Estimand, ...]
    #: Whether the unlabeled rows are one plain sample, resampled apart from every other block's.
    simple: bool
    #: The same terms on the distinct unlabeled rows, and how often each row occurs, if they are few.
    distinct: tuple[Part, Array] | None
    #: The least and greatest prediction of each judge, (2, J), if a mean's labels have many ties.
    extremes: Array | None
    notes: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.plain.labels)

    @property
    def used(self) -> np.ndarray:
        return np.array([not isinstance(term, Unused) for term in self.unlabeled.terms])

    @property
    def used_terms(self) -> np.ndarray:
        """`used`, after an entry for the labels."""
        return np.r_[True, self.used]

    def on(self, scale: Scale) -> "Block":
        return replace(
            self,
            labeled=replace(self.labeled, scale=scale),
            unlabeled=replace(self.unlabeled, scale=scale),
            plain=self.plain.map(scale.forward),
            distinct=self.distinct and (replace(self.distinct[0], scale=scale), self.distinct[1]),
        )


@dataclass(frozen=True)
class _Fit:
    estimand: Estimand
    value: Array

    @classmethod
    def of(cls, estimator: Estimator, X: Array | None, y: Array, layout: Layout) -> "_Fit":
        with np.errstate(all="ignore"):
            estimand = estimator.bind(X, y, layout.base)
        return cls(estimand, Part(layout, (estimand,)).estimate(layout.plain)[0, :, 0])

    @classmethod
    def unused(cls, size: int) -> "_Fit":
        return cls(Unused(size), Unused(size).estimate(np.ones((1, 1)))[0])

    @property
    def failed(self) -> bool:
        return bool(np.isnan(self.value).any())


def block_of(
    estimator: Estimator,
    data: Data,
    design: Design,
    options: Options,
    layouts: tuple[Layout, Layout],
    column: int | None,
    outcomes: Outcomes,
    where: str,
) -> Block:
    near, far = layouts
    assert data.labeled.Y is not None
    X, Xhat = (None if x is None else x[near.rows] for x in (data.labeled.X, data.labeled.Xhat))
    X_far = None if data.unlabeled.Xhat is None else data.unlabeled.Xhat[far.rows]
    Y, *Yhat = (_pick(values, near, column).copy() for values in (data.labeled.Y, *data.labeled.Yhat))
    Yhat_far = [_pick(values, far, column) for values in data.unlabeled.Yhat]

    labels = _Fit.of(estimator, X, Y, near)
    if labels.failed:
        raise InputError(requirements.no_estimate(labels.estimand, f"the labels{where}", data.names))
    unused = _Fit.unused(len(labels.value))
    same_X = X is None or Xhat is None or np.array_equal(X, Xhat)
    labeled, unlabeled, imputed, notes = [labels], [], [], []
    for name, f, g in zip(data.names.judges, Yhat, Yhat_far, strict=True):
        pair = unused, _Fit.of(estimator, X_far, g, far)
        imputed.append(pair[1].estimand)
        if options.lam is not None and not options.lam.any():
            pair = unused, unused
        elif same_X and (f == f[0]).all() and (g == f[0]).all():
            pair = unused, unused
            notes.append(f'The predictions "{name}" are constant{where}, so they add nothing to the labels.')
        elif X is None and design.stratified and not design.clustered and _by_stratum(data, layouts, f, g):
            pair = unused, unused
            notes.append(
                f'The predictions "{name}" are constant within strata{where}, so they add nothing more.'
            )
        elif failure := _failure(pair := (_Fit.of(estimator, Xhat, f, near), pair[1]), name, where, data):
            if options.lam is not None:
                raise InputError(failure)
            pair = unused, unused
            notes.append(f"{failure} These predictions are left out (lam = 0).")
        requirements.check_same_size([len(fit.value) for fit in (labels, *pair)])
        labeled.append(pair[0])
        unlabeled.append(pair[1])

    terms = [tuple(fit.estimand for fit in fits) for fits in (labeled, unlabeled)]
    simple = not design.clustered and not design.stratified and far.base is None and column is None
    shortcut = simple and options.unlabeled == "auto" and estimator.kind is not Function
    return Block(
        where=where,
        labeled=Part(near, terms[0]),
        unlabeled=Part(far, terms[1]),
        plain=Terms.of(*(np.stack([fit.value for fit in fits], axis=-1) for fits in (labeled, unlabeled))),
        outcomes=outcomes,
        Y=Y,
        Yhat=tuple(Yhat),
        imputed=tuple(imputed),
        simple=simple,
        distinct=_distinct(estimator, X_far, Yhat_far, terms[1]) if shortcut else None,
        extremes=_extremes(Y, Yhat, Yhat_far) if estimator.kind in (Mean, Function) else None,
        notes=tuple(notes),
    )


def _pick(values: Array, layout: Layout, column: int | None) -> Array:
    return (values if column is None else values[:, column])[layout.rows]


def _by_stratum(data: Data, layouts: tuple[Layout, Layout], near: Array, far: Array) -> bool:
    """Whether the stratum tells the prediction, as when the strata were made from it."""
    sets = data.labeled.strata, data.unlabeled.strata
    assert sets[0] is not None
    assert sets[1] is not None
    strata = sets[0][layouts[0].rows], sets[1][layouts[1].rows]
    known = np.full((sets[0].max() + 1, *near.shape[1:]), np.nan)
    known[strata[0]] = near
    return np.array_equal(known[strata[0]], near) and np.array_equal(known[strata[1]], far)


def _failure(pair: tuple[_Fit, _Fit], judge: str, where: str, data: Data) -> str | None:
    for fit, rows in zip(pair, ("labeled", "unlabeled"), strict=True):
        if fit.failed:
            place = f'the predictions "{judge}" of the {rows} rows{where}'
            return requirements.no_estimate(fit.estimand, place, data.names)
    return None


def _extremes(Y: Array, near: list[Array], far: list[Array]) -> Array | None:
    if Y.ndim > 1 or 2 * len(np.unique(Y)) > max(len(Y), 4):
        return None
    pairs = zip(near, far, strict=True)
    return np.array([[min(f.min(), g.min()), max(f.max(), g.max())] for f, g in pairs]).T


def _distinct(
    estimator: Estimator, X: Array | None, judges: list[Array], terms: tuple[Estimand, ...]
) -> tuple[Part, Array] | None:
    m = len(judges[0])
    columns = [*judges, *([] if X is None else X.reshape(m, -1).T)]
    if m < 4 * _FEW_DISTINCT or any(len(np.unique(column[:256])) > _FEW_DISTINCT for column in columns):
        return None
    kind = np.zeros(m, np.intp)
    for column in columns:
        values = np.unique(column)
        if len(values) > _FEW_DISTINCT:
            return None
        kind = kind * len(values) + np.searchsorted(values, column)
        times = np.bincount(kind)
        if np.count_nonzero(times) > _FEW_DISTINCT:
            return None
        kind = (np.cumsum(times > 0) - 1)[kind]
    rows = np.zeros(np.count_nonzero(times), np.intp)
    rows[kind] = np.arange(m)
    with np.errstate(all="ignore"):
        few = tuple(
            term if isinstance(term, Unused) else estimator.bind(None if X is None else X[rows], judge[rows])
            for term, judge in zip(terms, judges, strict=True)
        )
    return Part(Layout.whole(len(rows)), few), times[times > 0].astype(float)
