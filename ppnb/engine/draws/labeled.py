"""The labels and predictions terms: one resample of the labeled rows serves both."""

import numpy as np

from ppnb.engine.draws.fits import Block
from ppnb.engine.draws.influence import Linear
from ppnb.engine.draws.normal import Law
from ppnb.engine.draws.sampler import Sampler, in_pieces
from ppnb.engine.sampling.streams import Batch
from ppnb.estimands.base import Array
from ppnb.estimands.moments import Mean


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
        exact = problem.estimator.kind is Mean and layout.base is None
        exact &= not problem.design.stratified and not problem.design.clustered
        own = block.labeled.linearize(layout.plain)[1]
        linear.append(Linear.of(problem.design.labeled.pools, layout, own, exact, shared))
    return linear
