"""The labels and predictions terms: one resample of the labeled rows serves both."""

import numpy as np

from ppnb.engine.influence import Linear
from ppnb.engine.problem import Block
from ppnb.engine.sampler import Sampler, in_pieces
from ppnb.engine.streams import Batch, batches
from ppnb.engine.unlabeled_law import Law
from ppnb.estimands.base import Array
from ppnb.estimands.function import Function
from ppnb.estimands.moments import Mean

_MOST_JACKKNIFE_UNITS = 500  # it costs a call for each; with more units, percentiles do about as well


def draw_labeled(sampler: Sampler, linear: list[Linear] | None) -> tuple[Array, Array | None]:
    """The draws, (B, d, 1 + J) and, given `linear`, the terms' covariance within each resample."""
    parts = sampler.map(_batch, (sampler, linear), sampler.batches, "Resampling the labeled rows")
    draws = np.concatenate([draws for draws, _ in parts])
    return draws, None if linear is None else np.concatenate([moments for _, moments in parts])


def _batch(shared: tuple[Sampler, list[Linear] | None], batch: Batch) -> tuple[Array, Array]:
    sampler, linear = shared
    counts = sampler.counts(batch)
    draws, moments = [], []
    for index, block in enumerate(sampler.problem.blocks):
        pieces = in_pieces(counts, block.size * block.labeled.layout.n_rows)
        done = [_piece(block, linear[index] if linear else None, piece) for piece in pieces]
        draws.append(np.concatenate([estimates for estimates, _ in done]))
        moments.append(np.concatenate([covariance for _, covariance in done]))
    return np.concatenate(draws, axis=1), np.concatenate(moments, axis=1)


def _piece(block: Block, linear: Linear | None, counts: Array) -> tuple[Array, Array]:
    weights = block.labeled.layout.weights(counts)
    if linear is None:
        return block.labeled.estimate(weights), np.empty((len(counts), 0))
    if linear.fixed:
        return block.labeled.estimate(weights), linear.moments(counts)
    estimates, influence = block.labeled.linearize(weights)
    with np.errstate(all="ignore"):  # a failed fit's values are not used
        return estimates, linear.moments(counts, influence)


def linearized(sampler: Sampler, law: Law) -> list[Linear]:
    """Each block's influence values, for a smooth estimand."""
    problem = sampler.problem
    linear = []
    for block, shared in zip(problem.blocks, law.shared, strict=True):
        layout = block.labeled.layout
        exact = problem.estimator.kind is Mean and layout.base is None and layout.firsts is None
        exact &= not problem.design.stratified and not problem.design.clustered
        own = block.labeled.linearize(layout.plain)[1]
        linear.append(Linear.of(problem.design.labeled.pools, layout, own, exact, shared))
    return linear


def jackknifed(sampler: Sampler, draws: Array) -> list[Linear] | None:
    """A user's function's influence values, from leaving out each unit, if they can stand for it."""
    problem = sampler.problem
    largest = max(block.labeled.layout.n_units for block in problem.blocks)
    if problem.estimator.kind is not Function or problem.design.mixed or largest > _MOST_JACKKNIFE_UNITS:
        return None
    linear = []
    first = sampler.counts(sampler.batches[0])
    for index, block in enumerate(problem.blocks):
        layout = block.labeled.layout
        items = batches(layout.n_units, max(len(problem.labeled), 2**11))
        without = np.concatenate(
            sampler.map(_leave_out, (block, first.shape[1]), items, "Leaving out each label")
        )
        if not np.isfinite(without).all():
            return None
        without = without - without[0]
        values = (without.mean(axis=0) - without) * (1 - 1 / layout.n_units)
        own = [np.ascontiguousarray(term.T)[None] for term in np.moveaxis(values, -1, 0)]
        linear.append(Linear.of(problem.design.labeled.pools, layout, own, True, None))
        moves = draws[: len(first), problem.columns(index), 0] - block.plain.labels
        if _is_order_statistic(own[0][0], linear[-1].members.own(first), moves):
            return None
    return linear


def _leave_out(shared: tuple[Block, int], batch: Batch) -> Array:
    block, units = shared
    counts = np.ones((batch.size, units))
    counts[np.arange(batch.size), block.labeled.layout.numbers[batch.start : batch.start + batch.size]] = 0
    return block.labeled.estimate(block.labeled.layout.weights(counts))


def _is_order_statistic(values: Array, counts: Array, moves: Array) -> bool:
    """Whether a coordinate's jackknife takes few values and yet fails to explain its draws, as a median's does."""
    for own, moved in zip(values, moves.T, strict=True):
        few = len(np.unique(np.round(own / (np.abs(own).max() or 1), 6))) <= 5
        if few and np.nansum((counts @ own - moved) ** 2) > 0.01 * np.nansum(moved**2):
            return True
    return False
