"""The normal law of a smooth estimand's unlabeled term, from one pass over its influence values."""

from dataclasses import dataclass

import numpy as np

from ppnb.engine.draws.fits import Block
from ppnb.engine.draws.problem import Problem
from ppnb.engine.sampling.design import Design
from ppnb.estimands.base import Array, Codes
from ppnb.estimands.moments import Mean

_CHUNK_NUMBERS = 2**22


@dataclass(frozen=True)
class Law:
    #: Of all coordinates and judges, (d, J, d, J), from the units that have no labels.
    covariance: Array
    #: The sum of the units' fourth powers over the squared variance, (d,): near 1 when one unit decides.
    concentration: Array
    #: For each block of a mixed design: the labeled units that move it, and their influence (J, d, units).
    shared: list[tuple[Codes, Array] | None]

    @property
    def by_coordinate(self) -> Array:
        return np.einsum("djdk->djk", self.covariance)

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        d, J = self.covariance.shape[:2]
        covariance = self.covariance.reshape(d * J, d * J)
        sd = np.sqrt(np.maximum(np.diag(covariance), 0))
        safe = np.where(sd > 0, sd, np.inf)
        correlation = covariance / safe / safe[:, None] + 1e-12 * np.eye(d * J)
        try:
            root = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(correlation)
            root = vectors * np.sqrt(np.maximum(values, 0))
        return (generator.standard_normal((size, d * J)) @ root.T * sd).reshape(size, d, J)


def law_of(problem: Problem) -> Law:
    design, blocks = problem.design, problem.blocks
    d, J = problem.plain.unlabeled.shape
    (term, *_), layout = blocks[0].unlabeled.terms, blocks[0].unlabeled.layout
    if d == J == 1 and isinstance(term, Mean) and isinstance(layout.rows, slice) and layout.base is None:
        # A plain mean's influence values are its rows, centred, so they need no array of their own.
        second, concentration = _powers(term.y[None], term.y.mean())
        return Law(second.reshape(1, 1, 1, 1) / layout.n_rows**2, concentration, [None])
    overlap = len(blocks) > 1 and (not design.groups_apart or problem.labeled.Yhat[0].ndim == 2)
    raw = np.zeros((d * J, d * J))
    kept, sums, concentrations, shared = [], [], [], []
    for index, block in enumerate(blocks):
        values = _influence(block)  # (size * J, units)
        concentrations.append(_powers(values)[1].reshape(-1, J).max(axis=1))
        units, own = _without_labels(design, block, values)
        sums.append(_pool_sums(design, units, own))
        shared.append(_shared(design, block, values, sums[-1]) if design.mixed else None)
        if overlap:
            kept.append((units, own))
        else:
            at = slice(index * len(values), (index + 1) * len(values))
            raw[at, at] = np.einsum("au,bu->ab", own, own) if len(own) == 1 else own @ own.T
    if overlap:
        raw = _products(kept, design.unlabeled.pools.total)
    totals = np.concatenate(sums)
    covariance = raw - (totals / np.maximum(design.unlabeled.pools.sizes, 1)) @ totals.T
    return Law(covariance.reshape(d, J, d, J), np.concatenate(concentrations), shared)


def _influence(block: Block) -> Array:
    if not block.used.any():
        return np.zeros((block.size * len(block.used), block.unlabeled.layout.n_units))
    judges = block.unlabeled.linearize(block.unlabeled.layout.plain)[1]
    return judges[0][0] if len(judges) == 1 else np.stack(judges, axis=2).reshape(-1, judges[0].shape[-1])


@np.errstate(over="ignore", invalid="ignore")  # an overflow only rules the shortcut out
def _powers(values: Array, centre: float = 0.0) -> tuple[Array, Array]:
    """Each row's sum of squares about the centre, and its concentration."""
    second, fourth = np.zeros((2, len(values)))
    for start in range(0, values.shape[1], 2**15):
        squares = values[:, start : start + 2**15] - centre
        squares *= squares
        second += np.einsum("au->a", squares)
        fourth += np.einsum("au,au->a", squares, squares)
    return second, np.divide(fourth, second**2, out=np.zeros(len(values)), where=second**2 > 0)


def _without_labels(design: Design, block: Block, values: Array) -> tuple[Codes | None, Array]:
    """The block's units that have no labels (None for all the units), and their values."""
    members = block.unlabeled.layout.members
    if isinstance(members, slice):
        return None, values
    first = np.searchsorted(members, design.offset)
    return members[first:] - design.offset, values[:, first:]


def _pool_sums(design: Design, units: Codes | None, values: Array) -> Array:
    pools = design.unlabeled.pools
    if units is None:
        return np.zeros((len(values), 1))  # influence values sum to 0
    return np.array([np.bincount(pools.of_unit[units], row, len(pools.sizes)) for row in values])


def _shared(design: Design, block: Block, values: Array, sums: Array) -> tuple[Codes, Array]:
    """One more draw of a labeled unit is one less of the others in its pool, so their mean is taken off."""
    members = block.unlabeled.layout.numbers
    own = members[members < design.offset]
    moves = -(sums / np.maximum(design.unlabeled.pools.sizes, 1))[:, design.labeled.pools.of_unit]
    moves[:, own] += values[:, : len(own)]
    units = np.flatnonzero(moves.any(axis=0))
    return units, moves[:, units].reshape(block.size, len(block.used), len(units)).swapaxes(0, 1)


def _products(blocks: list[tuple[Codes | None, Array]], total: int) -> Array:
    """The sums over units of all products of the blocks' values, a chunk of units at a time."""
    width = len(blocks[0][1])
    products = np.zeros((width * len(blocks),) * 2)
    step = max(_CHUNK_NUMBERS // len(products), 1)
    for start in range(0, total, step):
        chunk = np.zeros((len(blocks), width, min(step, total - start)))
        for rows, (units, values) in zip(chunk, blocks, strict=True):
            if units is None:
                rows[:] = values[:, start : start + step]
            else:
                part = slice(*np.searchsorted(units, [start, start + step]))
                rows[:, units[part] - start] = values[:, part]
        flat = chunk.reshape(len(products), -1)
        products += flat @ flat.T
    return products
