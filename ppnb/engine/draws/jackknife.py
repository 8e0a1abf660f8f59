"""Influence values for a user's function."""

import numpy as np

from ppnb.engine.draws.fits import Block
from ppnb.engine.draws.influence import Linear
from ppnb.engine.draws.sampler import Sampler
from ppnb.engine.sampling.streams import Batch, batches
from ppnb.estimands.base import Array
from ppnb.estimands.function import Function
from ppnb.estimands.moments import Mean

_MOST_UNITS = 500  # each costs a call; with more, percentiles do about as well


def is_mean(sampler: Sampler, draws: Array) -> bool:
    """Whether the estimator is the mean: by name, or as a function whose labeled draws are the mean's."""
    problem = sampler.problem
    if problem.estimator.kind is not Function:
        return problem.estimator.kind is Mean
    if problem.labeled.X is not None or any(block.size > 1 or block.Y.ndim > 1 for block in problem.blocks):
        return False
    counts = sampler.counts(sampler.batches[0])
    for index, block in enumerate(problem.blocks):
        weights, used = block.labeled.layout.weights(counts), block.used_terms
        function = block.labeled.terms[0]
        if isinstance(function, Function) and not function.passes_weights:
            weights = function.repeats(weights)
        rows = np.column_stack([block.Y, *block.Yhat])[:, used]
        with np.errstate(invalid="ignore"):
            means = weights @ rows / weights.sum(axis=1, keepdims=True)
        slack = 1e-13 * np.abs(rows).max(axis=0)
        if (np.abs(means - draws[: len(counts), index][:, used]) > slack).any():
            return False
    return True


def jackknifed(sampler: Sampler, draws: Array, mean: bool) -> list[Linear] | None:
    """Each block's values from leaving out each unit, or None if they cannot stand for the function."""
    problem = sampler.problem
    pools = problem.design.labeled.pools
    if problem.estimator.kind is not Function or problem.design.mixed:
        return None
    if mean:
        return [
            Linear.of(pools, b.labeled.layout, list(of_mean(b)[:, None, None]), True, None)
            for b in problem.blocks
        ]
    if max(block.labeled.layout.n_units for block in problem.blocks) > _MOST_UNITS:
        return None
    linear, first = [], sampler.counts(sampler.batches[0])
    for index, block in enumerate(problem.blocks):
        layout = block.labeled.layout
        items = batches(layout.n_units, max(len(problem.labeled), 2**11))
        without = np.concatenate(sampler.map(_leave_out, (block, pools.total), items, "Leaving out labels"))
        if not np.isfinite(without).all():
            return None
        without = without - without[0]
        values = (without.mean(axis=0) - without) * (1 - 1 / layout.n_units)
        own = [np.ascontiguousarray(term.T)[None] for term in np.moveaxis(values, -1, 0)]
        linear.append(Linear.of(pools, layout, own, True, None))
        moves = draws[: len(first), problem.columns(index), 0] - block.plain.labels
        if _is_order_statistic(own[0][0], linear[-1].members.own(first), moves):
            return None
    return linear


def of_mean(block: Block) -> Array:
    """The units' influence on the mean of the labels and of each judge, (1 + J, units)."""
    moves = np.stack([block.Y, *block.Yhat]) - block.plain.labeled[0][:, None]
    return block.labeled.layout.by_unit(moves * block.used_terms[:, None] / len(block.Y))


def _leave_out(shared: tuple[Block, int], batch: Batch) -> Array:
    block, units = shared
    counts = np.ones((batch.size, units))
    counts[np.arange(batch.size), block.labeled.layout.numbers[batch.start : batch.start + batch.size]] = 0
    return block.labeled.estimate(block.labeled.layout.weights(counts))


def _is_order_statistic(values: Array, counts: Array, moves: Array) -> bool:
    """Whether a jackknife takes few values and yet fails to explain its draws, as a median's does."""
    for own, moved in zip(values, moves.T, strict=True):
        few = len(np.unique(np.round(own / (np.abs(own).max() or 1), 6))) <= 5
        if few and np.nansum((counts @ own - moved) ** 2) > 0.01 * np.nansum(moved**2):
            return True
    return False
