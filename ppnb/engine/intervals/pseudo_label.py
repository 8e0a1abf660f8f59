"""Means of labels that take few values, where resampling cannot show an outcome that the labels missed.

Each draw gives the units exponential weights and adds one made-up label at an end of the range, the top or
the bottom by the toss of a coin, with predictions as wrong about it as they can be. For 0/1 labels alone this
is exactly the mid-p binomial interval. With predictions it also allows for errors that no label showed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppnb.engine.draws.fits import Block
from ppnb.engine.draws.influence import Members
from ppnb.engine.draws.jackknife import of_mean
from ppnb.engine.draws.run import Run
from ppnb.engine.draws.terms import Spread, Terms, combine
from ppnb.engine.intervals.freedom import freedom_of
from ppnb.engine.sampling.pools import Pools
from ppnb.engine.sampling.streams import Use
from ppnb.estimands.base import Array, Codes

_FEW = 10  # rows; with fewer that differ, many resamples have none or nearly none


def needs_prior(run: Run, index: int) -> bool:
    """Whether the labels take two values, or have ties and seldom depart from what would be expected."""
    block = run.sampler.problem.blocks[index]
    values = np.unique(block.Y)
    if len(values) <= 2 or block.extremes is None:
        return len(values) <= 2
    rows, stratum, weights = _rows(run, block)
    residuals = np.r_[1, -run.lam[index]] @ (rows - _means(rows, stratum, weights)[:, stratum])
    missed = np.abs(residuals) >= np.diff(values).min() / 2
    # Rows count by their part in the variance, so that a heavy stratum is not hidden by a light one.
    labels, share = weights.sum() ** 2 / (weights @ weights), weights**2 @ missed / (weights @ weights)
    return mostly_tied(block.Y) or bool(share < 0.5 and share * labels < _FEW)


def mostly_tied(values: Array) -> bool:
    mode = int(np.unique(values, return_counts=True)[1].max())
    return len(values) - mode < min(_FEW, mode + 1)


def seldom_differ(run: Run, a: int, b: int) -> bool:
    """Whether two means of tied labels rest on the same units, and differ alike in nearly all of them."""
    blocks = [run.sampler.problem.blocks[index] for index in (a, b)]
    first, second = (block.labeled.layout for block in blocks)
    if any(block.extremes is None for block in blocks) or not np.array_equal(first.numbers, second.numbers):
        return False
    means = [b.labeled.layout.by_unit(b.Y) / b.labeled.layout.mass for b in blocks]
    return mostly_tied(np.round((means[0] - means[1]) / (np.ptp(means) or 1), 9))


def _rows(run: Run, block: Block) -> tuple[Array, Codes, Array]:
    """The labels and predictions (1 + J, m), each row's stratum counted from 0, and weights that sum to 1."""
    design, layout = run.sampler.problem.design, block.labeled.layout
    stratum = np.zeros(layout.n_rows, np.intp)
    if design.stratified:
        stratum = np.unique(design.labeled.pools.of_unit[layout.units], return_inverse=True)[1]
    return np.stack([block.Y, *block.Yhat]), stratum, layout.plain[0] / layout.n_rows


def _means(rows: Array, stratum: Codes, weights: Array) -> Array:
    return np.array([np.bincount(stratum, weights * row) for row in rows]) / np.bincount(stratum, weights)


@dataclass(frozen=True)
class _Totals:
    """What each of a block's units adds to a draw, for T terms."""

    members: Members
    table: Array  # (1 + T + T^2 + J, members): its mass, its terms, their products, and the unlabeled terms

    @classmethod
    def of(cls, run: Run, index: int) -> "_Totals":
        assert run.linear is not None
        block, linear = run.sampler.problem.blocks[index], run.linear[index]
        layout = block.labeled.layout
        mass = linear.spread_out(layout.by_unit(np.full(layout.n_rows, 1 / layout.n_rows)))
        own = linear.spread_out(of_mean(block))
        shared = np.zeros((len(own) - 1, len(mass))) if linear.shared is None else linear.shared[:, 0]
        values = linear.members.centred(own - np.vstack([np.zeros(len(mass)), shared]))
        products = (values[:, None] * values).reshape(-1, len(mass))
        return cls(linear.members, np.vstack([mass, own, products, shared]))


def draws_of(run: Run, with_prior: Sequence[bool]) -> Array:
    """Draws, (B, d), whose quantiles are the bounds. Coordinates `with_prior` get the made-up label."""
    sampler, problem = run.sampler, run.sampler.problem
    blocks = [_Totals.of(run, index) for index in range(len(problem.blocks))]
    size, T = sampler.options.n_resamples, 1 + run.lam.shape[1]
    totals = np.empty((size, len(blocks), len(blocks[0].table)))
    for start, length in sampler.batches:
        weights = _weights(
            problem.design.labeled.pools, sampler.streams.generator(Use.BOUNDED, start), length
        )
        for index, block in enumerate(blocks):
            totals[start : start + length, index] = block.members.own(weights) @ block.table.T
    mass, sums, squares, shared = np.split(totals, [1, 1 + T, 1 + T + T * T], axis=-1)

    generator = sampler.streams.generator(Use.CORNERS)
    made_up = [_made_up(run, index, generator) for index in range(len(blocks))]
    rows, weight = (np.stack(parts, axis=1) for parts in zip(*made_up, strict=True))
    extra = generator.standard_exponential(weight.shape) * weight * with_prior
    labeled = problem.plain.labeled + (sums + extra[..., None] * rows) / (mass + extra[..., None])
    moments = squares.reshape(size, -1, T, T) + np.einsum("bd,bds,bdt->bdst", extra * weight, rows, rows)
    lam = np.where(run.tuned[:, None], Spread(moments, run.spread.unlabeled).best_lam(), run.lam)
    moved = shared - np.array([block.table[1 + T + T * T :].sum(axis=1) for block in blocks])
    return combine(Terms.of(labeled, run.drawn.unlabeled - run.unlabeled.carried + moved), lam)


def _weights(pools: Pools, generator: np.random.Generator, size: int) -> Array:
    weights = generator.standard_exponential((size, pools.total))
    if len(pools.sizes) == 1 and pools.others is None:
        return weights
    totals, everyone = pools.sums(weights), pools.sizes
    if pools.others is not None:
        totals = totals + generator.standard_gamma(pools.others, totals.shape)
        everyone = everyone + pools.others
    return weights * (everyone / np.where(totals > 0, totals, 1))[:, pools.of_unit]


def _made_up(run: Run, index: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Each draw's made-up row less its stratum's means, (B, T), and its weight, (B,)."""
    block, size = run.sampler.problem.blocks[index], run.sampler.options.n_resamples
    rows, stratum, weights = _rows(run, block)
    # A stratum is picked by what one unseen outcome there would add to the variance.
    squares = np.bincount(stratum, weights**2)
    chosen = generator.choice(len(squares), size, p=squares / squares.sum())
    starts = np.flatnonzero(np.diff(stratum, prepend=-1))
    extremes = np.stack([f.reduceat(rows[1:], starts, axis=1).T[chosen] for f in (np.minimum, np.maximum)])
    ends = np.array([block.outcomes.low, block.outcomes.high])
    # A tuned lam would bend to fit a prediction unlike any in the stratum, and cancel the row. A fixed one
    # cannot, so it meets the worst of all, unless that is beyond the labels' range and may be one wild value.
    if not run.tuned[index] and block.extremes is not None:
        inside = (block.extremes >= ends[0]) & (block.extremes <= ends[1])
        extremes = np.where(inside[:, None], block.extremes[:, None], extremes)
    top = generator.permutation(size) % 2
    against = np.where((top[:, None] == 1) == (run.lam[index] >= 0), *extremes)
    moves = np.column_stack([ends[top], against]) - _means(rows, stratum, weights).T[chosen]
    weight = _clustering(block) * squares / np.bincount(stratum, weights)
    return moves * block.used_terms, weight[chosen]


def _clustering(block: Block) -> float:
    """How many rows move as one: from 1 up to a whole cluster, which is assumed if no label differs."""
    layout = block.labeled.layout
    if layout.firsts is None:
        return 1.0
    weights, mass = layout.plain[0], layout.mass
    most = float(mass @ mass / (weights @ weights))
    if np.ptp(block.Y) == 0:
        return most
    moves = block.Y - block.plain.labels[0]
    return float(np.clip((layout.by_unit(moves) ** 2).sum() / ((weights * moves) ** 2).sum(), 1, most))


def stretch(run: Run, coordinate: int, with_prior: bool) -> tuple[float, float]:
    """The degrees of freedom and the factor that make up for few clusters, small strata or uneven weights."""
    problem, freedom = run.sampler.problem, freedom_of(run, coordinate)
    layout = problem.blocks[problem.owner[coordinate]].labeled.layout
    squares = layout.mass**2
    # One over the number of units that the variance in effect rests on, less what even units would give.
    uneven = max(float(squares @ squares / squares.sum() ** 2) - 1 / freedom.units, 0.0)
    # Exponential weights give a pool of u units (u - 1) / (u + 1) of its variance.
    factor, scarcity = 1 + 2 * uneven, uneven
    exact = with_prior and not problem.design.clustered
    if problem.design.stratified or not exact:
        factor *= freedom.unbias * (1 + freedom.means / freedom.units)
    if not exact:
        scarcity += 1 / freedom.df
    return 1 / scarcity if scarcity > 1e-12 else np.inf, float(np.sqrt(factor))
