"""The prediction-powered bootstrap itself: draw the three terms, and tune lam."""

from dataclasses import dataclass, replace

import numpy as np

from ppnb.engine.draws.influence import Linear, plain_covariance
from ppnb.engine.draws.jackknife import is_mean, jackknifed
from ppnb.engine.draws.labeled import draw_labeled, linearized
from ppnb.engine.draws.normal import law_of
from ppnb.engine.draws.sampler import Sampler
from ppnb.engine.draws.terms import Spread, Terms, covariance
from ppnb.engine.draws.unlabeled import Unlabeled, draw_unlabeled, with_pooled_variance
from ppnb.engine.sampling.streams import Use
from ppnb.estimands.base import Array
from ppnb.estimands.scales import IDENTITY

_FEWEST_OUTCOMES = 5  # a median of nine distinct labels has about as many


@dataclass(frozen=True)
class Run:
    """Everything that was resampled, on the problem's scale."""

    sampler: Sampler
    drawn: Terms
    unlabeled: Unlabeled
    spread: Spread
    lam: Array  # (d, J)
    tuned: np.ndarray  # (d,): whether lam was fitted to the data
    #: Where the labels' term, or every judge's, moves in a few jumps, which lam cannot be tuned on: (d,).
    lumpy: np.ndarray
    #: Influence values, and the labeled units' covariance within each resample, (B, d, 1 + J, 1 + J).
    linear: list[Linear] | None
    moments: Array | None
    is_mean: bool

    def labels_alone(self) -> "Run":
        return replace(self, lam=np.zeros_like(self.lam), tuned=np.zeros_like(self.tuned))


def resample(sampler: Sampler) -> Run:
    """The run on the estimand's best scale, if the method may use it and every estimate is finite there."""
    problem = sampler.problem
    scale = problem.estimator.kind.scale
    if sampler.options.calibrated and scale is not IDENTITY:
        moved = problem.on(scale)
        if _bounded(moved.plain) and _bounded((run := _run(replace(sampler, problem=moved))).drawn):
            return run
    return _run(sampler)


def _bounded(terms: Terms) -> bool:
    return not (np.isinf(terms.labeled).any() or np.isinf(terms.unlabeled).any())


def _run(sampler: Sampler) -> Run:
    problem, options = sampler.problem, sampler.options
    fixed = options.fixed_lam(*problem.plain.unlabeled.shape)
    law = law_of(problem) if problem.smooth else None

    # The labels and predictions terms, from one set of resamples of the labeled rows.
    linear = None if law is None else linearized(sampler, law)
    labeled, moments = draw_labeled(sampler, linear if options.calibrated else None)

    near = covariance(labeled) if linear is None else plain_covariance(linear)
    mean, lumpy = is_mean(sampler, labeled), np.zeros(len(near), bool)
    if linear is None:
        lumpy = _lumpy(sampler, labeled)
        if options.calibrated and (linear := jackknifed(sampler, labeled, mean)) is not None:
            lumpy[:] = False
            counts = map(sampler.counts, sampler.batches)
            moments = np.concatenate([np.hstack([block.moments(c) for block in linear]) for c in counts])
    untunable = lumpy & options.calibrated

    def lam_for(spread: Spread) -> Array:
        return np.where(untunable[:, None], 0, spread.best_lam()) if fixed is None else fixed

    def share(far: Array) -> Array:
        spread = Spread(near, far)
        lam = lam_for(spread)
        return spread.unlabeled_variance(lam) / np.maximum(spread.variance(lam), np.finfo(float).tiny)

    # The unlabeled term, as exactly as its share of the variance calls for.
    if fixed is None and untunable.all():
        unlabeled = Unlabeled(np.broadcast_to(problem.plain.unlabeled, labeled[..., 1:].shape), "unused")
    else:
        unlabeled = draw_unlabeled(sampler, law, share)
    drawn = Terms.of(labeled, unlabeled.draws)
    spread = _spread_of_draws(drawn, problem.design.mixed) if law is None else Spread(near, law.by_coordinate)
    if options.calibrated and unlabeled.way != "unused" and not problem.design.mixed:
        drawn, spread = with_pooled_variance(sampler, drawn, spread)

    # Power tuning.
    initial = fixed is None and options.n_resamples_lam is not None
    lam = lam_for(_spread_of_draws(_initial_bootstrap(sampler), problem.design.mixed) if initial else spread)
    tuned = ~untunable & (fixed is None)
    return Run(sampler, drawn, unlabeled, spread, lam, tuned, lumpy, linear, moments, mean)


def _initial_bootstrap(sampler: Sampler) -> Terms:
    size = sampler.options.n_resamples_lam
    assert size is not None
    options = replace(sampler.options, n_resamples=size, n_resamples_lam=None, method="percentile")
    return _run(Sampler(sampler.problem, options, sampler.streams.branch(Use.TUNING))).drawn


def _spread_of_draws(drawn: Terms, mixed: bool) -> Spread:
    far = covariance(drawn.unlabeled)
    if not mixed:
        return Spread(covariance(drawn.labeled), far)
    difference = Terms(drawn.labels, drawn.predictions - drawn.unlabeled, drawn.unlabeled)
    return Spread(covariance(difference.labeled), np.zeros_like(far))


def _lumpy(sampler: Sampler, draws: Array) -> np.ndarray:
    few = np.apply_along_axis(_outcomes, 0, draws) < _FEWEST_OUTCOMES  # (d, 1 + J)
    used = sampler.problem.used
    return few[:, 0] | (used.any(axis=1) & (few[:, 1:] | ~used).all(axis=1))


def _outcomes(draws: Array) -> float:
    """How many equally likely values would tie as often as these draws do."""
    times = np.unique(draws[np.isfinite(draws)], return_counts=True)[1]
    ties = (times * (times - 1)).sum()
    return float(times.sum() * (times.sum() - 1) / ties) if ties else np.inf
