"""The bootstrap-t, with lam tuned again in every resample so that its error counts too."""

from dataclasses import dataclass

import numpy as np

from ppnb.engine.draws.influence import Members, plain_covariance
from ppnb.engine.draws.run import Run
from ppnb.engine.draws.sampler import in_pieces
from ppnb.engine.draws.terms import Spread, combine, covariance
from ppnb.engine.intervals.curves import Curve
from ppnb.engine.intervals.freedom import Freedom
from ppnb.estimands.base import Array


@dataclass(frozen=True)
class Errors:
    """Each resample's error, and the variance that it would have claimed. Shapes are (B, d) or (B,)."""

    errors: Array
    labeled: Array  # the variance from the labeled units
    unlabeled: Array

    def pick(self, coordinate: int) -> "Errors":
        return Errors(self.errors[:, coordinate], self.labeled[:, coordinate], self.unlabeled[:, coordinate])

    def statistics(self, se: float, freedom: Freedom) -> Array:
        """The t statistics. A resample that repeats one value would claim no error, hence the floor."""
        variance = np.maximum(freedom.unbias * self.labeled + self.unlabeled, se**2 / freedom.units)
        return self.errors / np.sqrt(np.maximum(variance, np.finfo(float).tiny))


def retuned(run: Run) -> Array:
    """Each resample's own lam, (B, d, J)."""
    assert run.moments is not None
    assert run.linear is not None
    plain = plain_covariance(run.linear)
    again, first = (Spread(moments, run.spread.unlabeled).best_lam() for moments in (run.moments, plain))
    return run.lam + np.where(run.tuned[:, None], again - first, 0)


def errors_of(run: Run, lam: Array) -> Errors:
    assert run.moments is not None
    spread = Spread(run.moments, run.spread.unlabeled)
    errors = combine(run.drawn, lam) - combine(run.sampler.problem.plain, run.lam)
    return Errors(errors, spread.labeled_variance(lam), spread.unlabeled_variance(lam))


def curve(estimate: float, se: float, statistics: Array, symmetric: bool) -> Curve:
    statistics = statistics[np.isfinite(statistics)]
    return Curve.ranks(estimate - se * (np.r_[statistics, -statistics] if symmetric else statistics))


def difference(run: Run, lams: Array, each: Errors, a: int, b: int) -> tuple[Errors, float, float]:
    """The errors of a less b on the estimator's own scale, and its two variances on the data as given.

    The variance of a difference needs both coordinates' influence values, so the resamples are replayed.
    `lams` and `each` are the retuned lams and the errors of all the coordinates.
    """
    sampler, problem = run.sampler, run.sampler.problem
    scale, pair, signs = problem.scale, [a, b], np.array([1.0, -1.0])
    estimate = combine(problem.plain, run.lam)[pair]
    moved = estimate + each.errors[:, pair]
    # The first row of these stands for the data as given.
    lam = np.concatenate([run.lam[None], lams])[:, pair]
    factors = signs * scale.slope(np.vstack([estimate, moved]))
    slopes = factors[..., None] * np.concatenate([np.ones((*lam.shape[:2], 1)), -lam], axis=-1)

    units = problem.design.labeled.pools.total
    labeled, at = [_variance(run, pair, slopes[:1], np.ones((1, units)))], 1
    for batch in sampler.batches:
        for counts in in_pieces(sampler.counts(batch), units * problem.blocks[0].size):
            labeled.append(_variance(run, pair, slopes[at : at + len(counts)], counts))
            at += len(counts)
    rest = (run.drawn.unlabeled - run.unlabeled.carried)[:, pair].reshape(len(moved), 1, -1)
    far = slopes[..., 1:].reshape(len(slopes), -1)
    unlabeled = np.maximum(np.einsum("bs,st,bt->b", far, covariance(rest)[0], far), 0)
    near = np.maximum(np.concatenate(labeled), 0)
    errors = (scale.back(moved) - scale.back(estimate)) @ signs
    return Errors(errors, near[1:], unlabeled[1:]), near[0], unlabeled[0]


def _variance(run: Run, pair: list[int], slopes: Array, counts: Array) -> Array:
    """The labeled units' variance of a sum of two coordinates' terms, with these slopes (B, 2, 1 + J)."""
    assert run.linear is not None
    problem = run.sampler.problem
    total = np.zeros(counts.shape)
    values: dict[int, list[Array]] = {}
    with np.errstate(all="ignore"):
        for side, coordinate in enumerate(pair):
            index = problem.owner[coordinate]
            part, linear = problem.blocks[index].labeled, run.linear[index]
            if index not in values:
                values[index] = linear.values(
                    None if linear.fixed else part.linearize(part.layout.weights(counts))[1]
                )
            for slope, term in zip(slopes[:, side].T, values[index], strict=True):
                moves = slope[:, None] * term[:, coordinate - problem.columns(index).start]
                total[:, linear.members.numbers] += np.where(slope[:, None] == 0, 0, moves)
        everyone = Members(problem.design.labeled.pools, slice(None))
        return everyone.moments([total[:, None]], counts)[:, 0, 0, 0]
