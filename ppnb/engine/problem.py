"""An estimator, data and a design, bound together and ready to be resampled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ppnb.engine import naming, requirements
from ppnb.engine.data import Data, Names, Rows
from ppnb.engine.design import Design, design_of
from ppnb.engine.options import Options
from ppnb.engine.parts import Layout, Part, Unused
from ppnb.engine.terms import Terms
from ppnb.errors import InputError
from ppnb.estimands import Estimator
from ppnb.estimands.base import Array, Codes, Estimand, Smooth
from ppnb.estimands.function import Function
from ppnb.estimands.moments import Mean
from ppnb.estimands.scales import IDENTITY, Scale

_FEW_DISTINCT = 64


@dataclass(frozen=True)
class Block:
    """The coordinates that one fit gives: those of one group, or of one column of a mean."""

    where: str  # for messages, such as ' in group "a"'
    labeled: Part
    unlabeled: Part
    plain: Terms  # on the data as given
    Y: Array
    Yhat: tuple[Array, ...]
    #: The unlabeled term of every judge, used or not.
    imputed: tuple[Estimand, ...]
    #: Whether the unlabeled rows are one plain sample, resampled apart from every other block's.
    simple: bool
    #: The same terms on the distinct unlabeled rows, and how often each row occurs, if they are few.
    distinct: tuple[Part, Array] | None
    #: The least and greatest prediction of each judge, (2, J), if the labels have ties.
    extremes: Array | None
    notes: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.plain.labels)

    @property
    def used(self) -> np.ndarray:
        return np.array([not isinstance(term, Unused) for term in self.unlabeled.terms])


@dataclass(frozen=True)
class Problem:
    estimator: Estimator
    design: Design
    blocks: tuple[Block, ...]
    labeled: Rows
    N: int
    given: Names
    names: tuple[str, ...]  # of the coordinates
    scalar: bool
    scale: Scale = IDENTITY  # of every term, and of `plain`

    @cached_property
    def plain(self) -> Terms:
        return Terms(
            *(
                np.concatenate(arrays)
                for arrays in zip(*(vars(b.plain).values() for b in self.blocks), strict=True)
            )
        )

    @cached_property
    def owner(self) -> Codes:
        """The block of each coordinate."""
        return np.repeat(np.arange(len(self.blocks)), [block.size for block in self.blocks])

    @property
    def smooth(self) -> bool:
        return issubclass(self.estimator.kind, Smooth)

    def columns(self, index: int) -> slice:
        size = self.blocks[0].size
        return slice(index * size, (index + 1) * size)

    def on(self, scale: Scale) -> "Problem":
        """The same problem, moved from the estimator's own scale to another."""
        blocks = tuple(
            replace(
                block,
                labeled=replace(block.labeled, scale=scale),
                unlabeled=replace(block.unlabeled, scale=scale),
                plain=block.plain.map(scale.forward),
                distinct=block.distinct and (replace(block.distinct[0], scale=scale), block.distinct[1]),
            )
            for block in self.blocks
        )
        return replace(self, blocks=blocks, scale=scale)


def problem_of(estimator: Estimator, data: Data, options: Options) -> Problem:
    requirements.check_data(estimator, data)
    design = design_of(data)
    requirements.check_weights(estimator, design)
    Y = data.labeled.Y
    assert Y is not None
    columns = range(Y.shape[1]) if Y.ndim == 2 and estimator.kind is Mean else [None]
    groups = naming.groups(data)
    layouts = [
        (
            Layout.of(design.labeled, labeled, len(data.labeled)),
            Layout.of(design.unlabeled, unlabeled, len(data.unlabeled)),
        )
        for labeled, unlabeled in zip(
            _split(data.labeled, groups), _split(data.unlabeled, groups), strict=True
        )
    ]
    requirements.check_groups(estimator, data, design, [name for _, name in groups], layouts)
    blocks = tuple(
        _block(estimator, data, design, options, pair, column, naming.where(group, column, data.names))
        for (_, group), pair in zip(groups, layouts, strict=True)
        for column in columns
    )
    requirements.check_sizes([block.size for block in blocks], len(data.labeled.Yhat), options)
    names, scalar = naming.coordinates(
        estimator, data, blocks[0].labeled.terms[0], [name for _, name in groups]
    )
    return Problem(
        estimator, design, blocks, _copied(data.labeled), len(data.unlabeled), data.names, names, scalar
    )


def _copied(rows: Rows) -> Rows:
    """Rows that later changes to the user's arrays cannot reach."""
    arrays: dict[str, Any] = {k: v.copy() for k, v in vars(rows).items() if isinstance(v, np.ndarray)}
    return replace(rows, Yhat=tuple(judge.copy() for judge in rows.Yhat), **arrays)


def _split(rows: Rows, groups: list[tuple[int, str | None]]) -> list[Codes | None]:
    if rows.groups is None or len(groups) == 1:
        return [None]
    order = np.argsort(rows.groups.astype(np.uint16), kind="stable")
    return list(np.split(order, np.searchsorted(rows.groups[order], [code for code, _ in groups[1:]])))


def _block(
    estimator: Estimator,
    data: Data,
    design: Design,
    options: Options,
    layouts: tuple[Layout, Layout],
    column: int | None,
    where: str,
) -> Block:
    def outcome(values: Any, layout: Layout) -> Array:
        return (values if column is None else values[:, column])[layout.rows]

    def fit(X: Array | None, y: Array, layout: Layout) -> tuple[Estimand, Array]:
        with np.errstate(all="ignore"):
            estimand = estimator.bind(X, y, layout.base)
        return estimand, Part(layout, (estimand,)).estimate(layout.plain)[0, :, 0]

    near, far = layouts
    X, Xhat, X_far = (
        None if values is None else values[layout.rows]
        for values, layout in ((data.labeled.X, near), (data.labeled.Xhat, near), (data.unlabeled.Xhat, far))
    )
    Y = outcome(data.labeled.Y, near)
    Yhat = [outcome(judge, near) for judge in data.labeled.Yhat]
    Yhat_far = [outcome(judge, far) for judge in data.unlabeled.Yhat]
    labels = fit(X, Y, near)
    if np.isnan(labels[1]).any():
        raise InputError(requirements.no_estimate(labels[0], f"the labels{where}", data.names))

    unused = Unused(labels[0].size), np.full(labels[0].size, 0.5)
    same_X = X is None or Xhat is None or np.array_equal(X, Xhat)
    unwanted = options.lam is not None and not options.lam.any()
    labeled, unlabeled, imputed, notes = [labels], [], [], []
    for name, f, g in zip(data.names.judges, Yhat, Yhat_far, strict=True):
        pair = unused if unwanted else fit(Xhat, f, near), fit(X_far, g, far)
        imputed.append(pair[1][0])
        failed = [
            requirements.no_estimate(
                estimand, f'the predictions "{name}" of the {rows} rows{where}', data.names
            )
            for (estimand, value), rows in zip(pair, ("labeled", "unlabeled"), strict=True)
            if np.isnan(value).any()
        ]
        if unwanted:
            pair = unused, unused
        elif same_X and (f == f[0]).all() and (g == f[0]).all():
            pair = unused, unused
            notes.append(f'The predictions "{name}" are constant{where}, so they add nothing to the labels.')
        elif failed and options.lam is None:
            pair = unused, unused
            notes.append(f"{failed[0]} These predictions are left out (lam = 0).")
        elif failed:
            raise InputError(failed[0])
        elif isinstance(labels[0], Function):
            requirements.check_same_size([labels[0].size, pair[0][0].size, pair[1][0].size])
        labeled.append(pair[0])
        unlabeled.append(pair[1])

    terms = [tuple(estimand for estimand, _ in fits) for fits in (labeled, unlabeled)]
    plain = Terms.of(*(np.stack([value for _, value in fits], axis=-1) for fits in (labeled, unlabeled)))
    distinct = None
    simple = not design.clustered and not design.stratified and far.base is None and column is None
    if simple and options.unlabeled == "auto" and estimator.kind is not Function:
        distinct = _distinct(estimator, X_far, Yhat_far, terms[1])
    extremes = None
    if Y.ndim == 1 and estimator.kind in (Mean, Function) and 2 * len(np.unique(Y)) <= max(len(Y), 4):
        extremes = np.array(
            [[min(f.min(), g.min()), max(f.max(), g.max())] for f, g in zip(Yhat, Yhat_far, strict=True)]
        ).T
    return Block(
        where,
        Part(near, terms[0]),
        Part(far, terms[1]),
        plain,
        Y.copy(),
        tuple(f.copy() for f in Yhat),
        tuple(imputed),
        simple,
        distinct,
        extremes,
        tuple(notes),
    )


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
    everything = slice(None)
    return Part(Layout(everything, everything, everything, None, None, len(rows)), few), times[
        times > 0
    ].astype(float)
