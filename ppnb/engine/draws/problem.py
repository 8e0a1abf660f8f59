"""An estimator, data and a design, bound together and ready to be resampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ppnb.engine import naming, requirements
from ppnb.engine.data import Data, Names, Rows
from ppnb.engine.draws.fits import Block, block_of
from ppnb.engine.draws.outcomes import Outcomes
from ppnb.engine.draws.terms import Terms
from ppnb.engine.options import Options
from ppnb.engine.sampling.design import Design, design_of
from ppnb.engine.sampling.rows import Layout
from ppnb.estimands import Estimator
from ppnb.estimands.base import Codes, Smooth
from ppnb.estimands.moments import Mean
from ppnb.estimands.scales import IDENTITY, Scale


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
    def used(self) -> np.ndarray:
        """Whether each coordinate uses each judge, (d, J)."""
        return np.array([block.used for block in self.blocks])[self.owner]

    @property
    def smooth(self) -> bool:
        return issubclass(self.estimator.kind, Smooth)

    def columns(self, index: int) -> slice:
        size = self.blocks[0].size
        return slice(index * size, (index + 1) * size)

    def on(self, scale: Scale) -> "Problem":
        """The same problem, moved from the estimator's own scale to another."""
        return replace(self, blocks=tuple(block.on(scale) for block in self.blocks), scale=scale)


def problem_of(estimator: Estimator, data: Data, options: Options) -> Problem:
    requirements.check_data(estimator, data)
    design = design_of(data)
    requirements.check_weights(estimator, data, design)
    Y = data.labeled.Y
    assert Y is not None
    columns: Sequence[int | None] = range(Y.shape[1]) if Y.ndim == 2 and estimator.kind is Mean else [None]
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
    judges = [*data.labeled.Yhat, *data.unlabeled.Yhat]
    outcomes = {k: Outcomes.of(Y[..., k], [judge[..., k] for judge in judges]) for k in columns}
    blocks = tuple(
        block_of(
            estimator,
            data,
            design,
            options,
            pair,
            column,
            outcomes[column],
            naming.where(group, column, data.names),
        )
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
