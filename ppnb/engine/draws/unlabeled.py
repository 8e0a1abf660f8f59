"""The unlabeled term, the only one whose cost grows with N. It gets the effort that its share calls for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ppnb.engine.draws.normal import Law
from ppnb.engine.draws.sampler import Sampler
from ppnb.engine.draws.terms import Spread, Terms, covariance
from ppnb.engine.sampling.streams import Batch, Use, batches
from ppnb.estimands.base import Array
from ppnb.estimands.quantile import Quantile

_FEWEST_UNITS = 500  # below this, or 50 a coefficient, the fit's curvature could show
_MOST_KURTOSIS = (
    0.01  # that the normal law may leave out of the draws; the skewness left out is then under 0.1
)
_PILOT = 10
_SE_ERROR = 0.01  # the relative error in the standard error that reused draws may cause
_NUMBERS = 2**21  # counts held at once

#: From the unlabeled term's covariance, (d, J, J), to its share of each coordinate's variance.
Share = Callable[[Array], Array]


@dataclass(frozen=True)
class Unlabeled:
    draws: Array  # (B, d, J)
    way: str
    #: The part of the draws' moves that comes from labeled units, in a mixed design with a smooth estimand.
    carried: Array | float = 0.0


def draw_unlabeled(sampler: Sampler, law: Law | None, share: Share) -> Unlabeled:
    problem, size = sampler.problem, sampler.options.n_resamples
    blocks, plain = problem.blocks, problem.plain.unlabeled
    if not any(block.used.any() for block in blocks):
        return Unlabeled(np.broadcast_to(plain, (size, *plain.shape)), "unused")
    carried = _carried(sampler, law) if law is not None and problem.design.mixed else 0.0
    if sampler.options.unlabeled == "auto":
        generator = sampler.streams.generator(Use.SHORTCUT)
        if all(block.distinct for block in blocks):
            return Unlabeled(_multinomial(sampler, generator), "distinct rows")
        if problem.estimator.kind is Quantile and plain.shape[1] == 1 and all(b.simple for b in blocks):
            return Unlabeled(_order_statistics(sampler, generator), "order statistics")
        if all(b.unlabeled.layout.n_units >= max(_FEWEST_UNITS, 50 * b.size) for b in blocks):
            if (
                law is not None
                and (share(law.by_coordinate) ** 2 * law.concentration <= _MOST_KURTOSIS).all()
            ):
                return Unlabeled(plain + carried + law.draw(generator, size), "normal", carried)
            if (
                law is None
                and not problem.design.mixed
                and (draws := _reused(sampler, share, generator)) is not None
            ):
                return Unlabeled(draws, "reused")
    parts = sampler.map(_exact, sampler, sampler.batches, "Resampling the unlabeled rows")
    return Unlabeled(np.concatenate(parts), "exact", carried)


def _exact(sampler: Sampler, batch: Batch) -> Array:
    """The paper's step: resample every unlabeled row."""
    problem = sampler.problem
    pools = problem.design.unlabeled.pools
    generator = sampler.streams.generator(Use.UNLABELED, batch.start)
    labeled = sampler.counts(batch) if problem.design.mixed else None
    draws = []
    for start, size in batches(batch.size, problem.N, _NUMBERS):
        if labeled is None:
            counts = pools.counts(generator, size)
        else:  # a cluster with rows in both sets is drawn once, for all three terms
            taken, first = labeled[start : start + size], problem.design.labeled.pools
            left = np.maximum(first.sizes + pools.sizes - first.sums(taken), 0).astype(np.intp)
            counts = np.hstack([taken, pools.counts(generator, size, left)])
        parts = [block.unlabeled for block in problem.blocks]
        draws.append(np.concatenate([part.estimate(part.layout.weights(counts)) for part in parts], axis=1))
    return np.concatenate(draws)


def _multinomial(sampler: Sampler, generator: np.random.Generator) -> Array:
    """Exact: only how often each distinct row is drawn matters."""
    draws = []
    for block in sampler.problem.blocks:
        assert block.distinct is not None
        part, times = block.distinct
        pieces = batches(sampler.options.n_resamples, len(times))
        counts = (generator.multinomial(int(times.sum()), times / times.sum(), size) for _, size in pieces)
        draws.append(np.concatenate([part.estimate(piece.astype(float)) for piece in counts]))
    return np.concatenate(draws, axis=1)


def _order_statistics(sampler: Sampler, generator: np.random.Generator) -> Array:
    size = sampler.options.n_resamples
    draws = [
        term.draw(generator, size)
        if isinstance(term, Quantile)
        else np.tile(block.plain.unlabeled, (size, 1))
        for block in sampler.problem.blocks
        for term in block.unlabeled.terms
    ]
    return np.stack(draws, axis=1)


def _carried(sampler: Sampler, law: Law) -> Array:
    """The unlabeled term's move, to first order, with each resample of the labeled units."""
    shared = [block for block in law.shared if block is not None]
    moves = []
    for batch in sampler.batches:
        extra = sampler.counts(batch) - 1
        moves.append(
            np.hstack([np.einsum("bu,jdu->bdj", extra[:, units], values) for units, values in shared])
        )
    return np.concatenate(moves)


def _reused(sampler: Sampler, share: Share, generator: np.random.Generator) -> Array | None:
    """A few exact draws, centred and used again, or None if a few will not do.

    With K of them and a share s of the variance, the standard error is off by about s / sqrt(2 K).
    """
    problem, size = sampler.problem, sampler.options.n_resamples
    pilot = Sampler(problem, sampler.options, sampler.streams.branch(Use.PILOT))
    used = problem.used
    draws, wanted = np.empty((0, *used.shape)), _PILOT + 2 * (used.shape[1] - 1)
    while len(draws) < wanted:
        if 2 * wanted > size:
            return None
        items = [Batch(start, 2) for start in range(len(draws), wanted, 2)]
        draws = np.concatenate([draws, *pilot.map(_exact, pilot, items, "Resampling the unlabeled rows")])
        distinct = 1 + (np.diff(np.sort(draws, axis=0), axis=0) > 0).sum(axis=0)
        # A term that fails or that moves in rare jumps can hide its tails from a few draws.
        if not np.isfinite(draws).all() or (distinct[used] < _PILOT // 2).any():
            return None
        wanted = int(np.ceil((share(covariance(draws)).max() / _SE_ERROR) ** 2 / 2))
    moves = (draws - draws.mean(axis=0)) * np.sqrt(len(draws) / (len(draws) - 1))
    return problem.plain.unlabeled + np.where(used, moves, 0)[generator.permutation(size) % len(draws)]


def with_pooled_variance(sampler: Sampler, drawn: Terms, spread: Spread) -> tuple[Terms, Spread]:
    """Add the variance that a small unlabeled set hides.

    A few predictions can happen to agree, and then look like an exact term that deserves a large lam. They
    have the law of the labeled rows' predictions, so their variance is raised to that of both sets together.
    """
    problem = sampler.problem
    units = [[part.layout.n_units for part in (block.labeled, block.unlabeled)] for block in problem.blocks]
    near, far = np.array(units, float)[problem.owner].T[..., None, None]
    if (far >= 2 * near).all():  # the labeled rows would add little
        return drawn, spread
    gap = (spread.labeled[:, 1:, 1:] * near / far - spread.unlabeled) * near / (near + far)
    values, vectors = np.linalg.eigh(np.where(far < 2 * near, gap, 0))
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None] * problem.used[..., None]
    noise = sampler.streams.generator(Use.POOLED).standard_normal(drawn.unlabeled.shape)
    return (
        replace(drawn, unlabeled=drawn.unlabeled + np.einsum("djk,bdk->bdj", root, noise)),
        replace(spread, unlabeled=spread.unlabeled + root @ root.swapaxes(1, 2)),
    )
