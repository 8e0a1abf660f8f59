"""Means of labels that take few values, where resampling cannot show an outcome that the labels missed.

Each draw gives the units exponential weights and adds one made-up label at an end of the range, the top or
the bottom by the toss of a coin, with predictions as wrong about it as they can be. For 0/1 labels alone this
is exactly the mid-p binomial interval. With predictions it also allows for errors that the labels did not show.
"""

from dataclasses import dataclass

import numpy as np

from ppnb.engine.freedom import freedom_of
from ppnb.engine.influence import Linear
from ppnb.engine.pools import Pools
from ppnb.engine.problem import Block
from ppnb.engine.run import Run
from ppnb.engine.streams import Use
from ppnb.engine.terms import Spread, Terms, combine
from ppnb.estimands.base import Array
from ppnb.estimands.function import Function
from ppnb.estimands.moments import Mean

_FEW = 10  # rows; with fewer that differ, many resamples have none or nearly none


def is_mean(run: Run) -> bool:
    """Whether the estimator is the mean, by name or as a function that gave the mean's draws."""
    problem = run.sampler.problem
    if problem.estimator.kind is not Function:
        return problem.estimator.kind is Mean
    if problem.labeled.X is not None or any(block.size > 1 or block.Y.ndim > 1 for block in problem.blocks):
        return False
    counts = run.sampler.counts(run.sampler.batches[0])
    for index, block in enumerate(problem.blocks):
        weights, used = block.labeled.layout.weights(counts), np.r_[True, block.used]
        with np.errstate(invalid="ignore"):
            means = weights @ np.column_stack([block.Y, *block.Yhat]) / weights.sum(axis=1, keepdims=True)
        drawn = run.drawn.labeled[: len(counts), index]
        if not np.allclose(means[:, used], drawn[:, used], rtol=1e-12, atol=0, equal_nan=True):
            return False
    return True


def is_share(block: Block) -> bool:
    return bool(((block.Y == 0) | (block.Y == 1)).all())


def needs_prior(block: Block) -> bool:
    """Whether the labels take two values, or have ties and hardly vary or hardly differ from a judge."""
    times = np.unique(block.Y, return_counts=True)[1]
    if len(times) <= 2:
        return True
    if block.extremes is None:
        return False
    rest = len(block.Y) - times.max()
    wrong = [np.count_nonzero(f != block.Y) for f, used in zip(block.Yhat, block.used, strict=True) if used]
    return rest < min(_FEW, times.max() + 1) or min(wrong, default=_FEW) < min(_FEW, len(block.Y) / 2)


@dataclass(frozen=True)
class _Tally:
    """One block's totals for each member, and its two made-up rows."""

    linear: Linear
    mass: Array  # (members,), summing to 1
    table: Array  # (rows, members): the mass, T terms, T^2 products of D's, and J shared moves
    corners: Array  # (2, T): the made-up rows, less the plain means
    weight: float  # of a made-up row


def draws_of(run: Run) -> Array:
    """Draws, (B, d), whose quantiles are the bounds."""
    sampler, problem = run.sampler, run.sampler.problem
    tallies = [_tally(run, index) for index in range(len(problem.blocks))]
    size, T = sampler.options.n_resamples, 1 + run.lam.shape[1]
    totals = np.empty((size, len(tallies), len(tallies[0].table)))
    for batch in sampler.batches:
        weights = _weights(
            problem.design.labeled.pools, sampler.streams.generator(Use.BOUNDED, batch.start), batch.size
        )
        for index, tally in enumerate(tallies):
            totals[batch.start : batch.start + batch.size, index] = (
                tally.linear.members.own(weights) @ tally.table.T
            )

    generator = sampler.streams.generator(Use.CORNERS)
    corners = np.stack([tally.corners[generator.permutation(size) % 2] for tally in tallies], axis=1)
    weight = np.array([tally.weight for tally in tallies])
    extra = generator.standard_exponential((size, len(tallies))) * weight
    mass, sums, squares, shared = np.split(totals, [1, 1 + T, 1 + T + T * T], axis=-1)
    labeled = problem.plain.labeled + (sums + extra[..., None] * corners) / (mass + extra[..., None])
    moments = squares.reshape(size, -1, T, T) + np.einsum(
        "bd,bds,bdt->bdst", extra * weight, corners, corners
    )
    lam = np.where(run.tuned[:, None], Spread(moments, run.spread.unlabeled).best_lam(), run.lam)
    unlabeled = run.drawn.unlabeled
    if problem.design.mixed:
        unlabeled = (
            unlabeled
            - run.unlabeled.carried
            + shared
            - np.array([t.table[1 + T + T * T :].sum(axis=1) for t in tallies])
        )
    return combine(Terms.of(labeled, unlabeled), lam)


def _weights(pools: Pools, generator: np.random.Generator, size: int) -> Array:
    weights = generator.standard_exponential((size, pools.total))
    if len(pools.sizes) == 1 and pools.others is None:
        return weights
    totals, everyone = pools.sums(weights), pools.sizes
    if pools.others is not None:
        totals, everyone = (
            totals + generator.standard_gamma(pools.others, totals.shape),
            everyone + pools.others,
        )
    return weights * (everyone / np.where(totals > 0, totals, 1))[:, pools.of_unit]


def _tally(run: Run, index: int) -> _Tally:
    assert run.linear is not None
    problem = run.sampler.problem
    block, linear = problem.blocks[index], run.linear[index]
    layout, means = block.labeled.layout, block.plain.labeled[0]
    mass = linear.spread_out(layout.by_unit(np.full(layout.n_rows, 1 / layout.n_rows)))
    rows = np.stack([block.Y, *block.Yhat]) - means[:, None]
    used = np.r_[True, block.used]
    own = linear.spread_out(layout.by_unit(rows * used[:, None] / layout.n_rows))
    shared = np.zeros((len(used) - 1, len(mass))) if linear.shared is None else linear.shared[:, 0]
    values = linear.members.centred(own - np.vstack([np.zeros(len(mass)), shared]))
    table = np.vstack([mass, own, (values[:, None] * values).reshape(-1, len(mass)), shared])
    weight = _weight(block, own[0], mass) if needs_prior(block) else 0.0
    return _Tally(linear, mass, table, (_corners(run, index) - means) * used, weight)


def _corners(run: Run, index: int) -> Array:
    """The bottom label with the predictions most against it, and the top label likewise: (2, T)."""
    problem = run.sampler.problem
    block = problem.blocks[index]
    seen = np.array([[judge.min(), judge.max()] for judge in block.Yhat]).T
    extremes = seen if block.extremes is None else block.extremes
    labels = block.Y if problem.labeled.Y is None or problem.labeled.Y.ndim == 2 else problem.labeled.Y
    low, high = labels.min(), labels.max()
    if low >= 0 and high <= 1 and is_share(block):
        low, high = 0.0, 1.0
    elif low == high:
        low, high = min(low, extremes.min()), max(high, extremes.max())
    # A prediction beyond the labels' range may be one wild value, which should not set the width.
    extremes = np.where((extremes >= low) & (extremes <= high), extremes, seen)
    against = np.where(run.lam[index] >= 0, extremes[::-1], extremes)
    return np.column_stack([[low, high], against])


def _weight(block: Block, influence: Array, mass: Array) -> float:
    """One over the effective number of labels: between a row's share and, if clusters are alike inside, a unit's."""
    layout = block.labeled.layout
    weights = layout.plain[0] / layout.n_rows
    row, unit = float(weights @ weights), float(mass @ mass)
    variance = float(weights @ (block.Y - block.plain.labels[0]) ** 2)
    return unit if np.ptp(block.Y) == 0 else float(np.clip(influence @ influence / variance, row, unit))


def stretch(run: Run, coordinate: int) -> tuple[float, float]:
    """The degrees of freedom and the factor that make up for few clusters or small strata."""
    problem = run.sampler.problem
    design, freedom = problem.design, freedom_of(run, coordinate)
    exact = not design.clustered and needs_prior(problem.blocks[problem.owner[coordinate]])
    if exact and not design.stratified:
        return np.inf, 1.0
    # Exponential weights give a pool of u units (u - 1) / (u + 1) of its variance.
    factor = float(np.sqrt(freedom.unbias * (1 + freedom.means / freedom.units)))
    return np.inf if exact else freedom.df, factor
