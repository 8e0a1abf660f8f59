"""From a run's draws to each coordinate's estimate, standard error and bounds, by the method asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppnb.engine.draws.influence import plain_covariance
from ppnb.engine.draws.run import Run
from ppnb.engine.draws.terms import Spread, combine
from ppnb.engine.intervals import pseudo_label as bounded
from ppnb.engine.intervals import studentized
from ppnb.engine.intervals.curves import Bounds, Curve
from ppnb.engine.intervals.freedom import Freedom, freedom_of, scarcer
from ppnb.engine.options import Options
from ppnb.estimands.base import Array
from ppnb.estimands.function import Function
from ppnb.estimands.regression import Regression
from ppnb.estimands.scales import IDENTITY

_MANY_UNITS = 100


@dataclass(frozen=True)
class Coordinate:
    """On the estimator's own scale. `draws` and `pivots` are NaN where a resample failed."""

    estimate: float
    se: float
    draws: Array
    bounds: Bounds
    #: The resamples in the order of the bounds that they set, for simultaneous intervals.
    pivots: Array
    how: str


class Calibration:
    def __init__(self, run: Run) -> None:
        self.run, self.problem, self.options = run, run.sampler.problem, run.sampler.options
        self.estimates = combine(self.problem.plain, run.lam)
        self.draws = combine(run.drawn, run.lam)

    @property
    def _may_use_prior(self) -> bool:
        return self.options.method == "auto" and self.run.linear is not None and self.run.is_mean

    @cached_property
    def with_prior(self) -> list[bool]:
        return [self._may_use_prior and bounded.needs_prior(self.run, block) for block in self.problem.owner]

    @cached_property
    def _prior_draws(self) -> Array:
        return bounded.draws_of(self.run, self.with_prior)

    @cached_property
    def _retuned(self) -> Array:
        return studentized.retuned(self.run)

    @cached_property
    def _errors(self) -> studentized.Errors:
        return studentized.errors_of(self.run, self._retuned)

    @cached_property
    def spread(self) -> Spread:
        """The variances behind the standard errors."""
        if self.run.linear is None:
            return self.run.spread
        return Spread(plain_covariance(self.run.linear), self.run.spread.unlabeled)

    @cached_property
    def variances(self) -> tuple[Array, Array]:
        return self.spread.labeled_variance(self.run.lam), self.spread.unlabeled_variance(self.run.lam)

    def coordinate(self, j: int) -> Coordinate:
        estimate, draws = float(self.estimates[j]), self.draws[:, j]
        if not self.options.calibrated:
            return by_the_paper(estimate, draws, self.options.method)
        block, freedom = self.problem.blocks[self.problem.owner[j]], freedom_of(self.run, j)
        limits = (
            (0.0, 1.0) if self.run.is_mean and block.outcomes.share else self.problem.estimator.kind.limits
        )
        if self.with_prior[j]:
            return _with_prior(
                estimate, draws, self._prior_draws[:, j], bounded.stretch(self.run, j, True), limits
            )
        if self.run.moments is None:
            found = by_percentiles(estimate, draws, freedom, self.options)
        else:
            labeled, unlabeled = self.variances
            found = self._studentized(
                estimate, draws, self._errors.pick(j), labeled[j], unlabeled[j], freedom
            )
        scale = self.problem.scale
        return Coordinate(
            float(np.clip(scale.back(estimate), *limits)),
            found.se * float(scale.slope(estimate)),
            scale.back(draws),
            Bounds(found.bounds.curves, scale, limits),
            found.pivots,
            found.how + ("" if scale is IDENTITY else f", on the {scale.name} scale"),
        )

    def difference(self, a: int, b: int, first: Coordinate, second: Coordinate) -> Coordinate:
        estimate, draws = first.estimate - second.estimate, first.draws - second.draws
        if not self.options.calibrated:
            return by_the_paper(estimate, draws, self.options.method)
        alike = self._may_use_prior and bounded.seldom_differ(self.run, a, b)
        if alike or self.with_prior[a] or self.with_prior[b]:
            both = bounded.draws_of(self.run, [True] * len(self.estimates)) if alike else self._prior_draws
            stretch = min(bounded.stretch(self.run, j, alike or self.with_prior[j]) for j in (a, b))
            (least_a, most_a), (least_b, most_b) = first.bounds.limits, second.bounds.limits
            centre = float(self.estimates[a] - self.estimates[b])
            sample = both[:, a] - both[:, b] + (estimate - centre)
            return _with_prior(estimate, draws, sample, stretch, (least_a - most_b, most_a - least_b))
        freedom = scarcer(freedom_of(self.run, a), freedom_of(self.run, b))
        if self.run.moments is None:
            return by_percentiles(estimate, draws, freedom, self.options)
        replayed = studentized.difference(self.run, self._retuned, self._errors, a, b)
        return self._studentized(estimate, draws, *replayed, freedom)

    def _studentized(
        self,
        estimate: float,
        draws: Array,
        errors: studentized.Errors,
        labeled: float,
        unlabeled: float,
        freedom: Freedom,
    ) -> Coordinate:
        # Resamples reproduce whatever the plain formula leaves out, so the statistics need no more than it.
        plain = float(np.sqrt(freedom.unbias * labeled + unlabeled))
        se = float(np.sqrt(freedom.inflation * labeled + unlabeled))
        statistics = errors.statistics(plain, freedom)
        two_sided = self.options.alternative == "two-sided"
        curves = [
            studentized.curve(estimate, plain, statistics, symmetric=two_sided),
            Curve.student(estimate, se, freedom.df),
        ]
        if self.options.method == "auto":
            # The symmetric interval counts on its two tails' errors to cancel, which takes many units.
            if two_sided and freedom.units < _MANY_UNITS and not self.problem.design.clustered:
                curves.append(studentized.curve(estimate, plain, statistics, symmetric=False))
            # A jackknife is not refitted, and a regression's se shrinks when one row holds the fit.
            if issubclass(self.problem.estimator.kind, Function | Regression):
                curves += by_percentiles(estimate, draws, freedom, self.options).bounds.curves
        how = "the studentized bootstrap" + ", with lam tuned again in every resample" * bool(
            self.run.tuned.any()
        )
        return Coordinate(estimate, se, draws, Bounds(tuple(curves)), -statistics, how)


def by_the_paper(estimate: float, draws: Array, method: str) -> Coordinate:
    kept = draws[np.isfinite(draws)]
    se = _deviation(kept)
    if method == "normal":
        curve, how = Curve.student(estimate, se), "the normal interval with the bootstrap's standard error"
    else:
        curve, how = (
            Curve.percentiles(kept if method == "percentile" else 2 * estimate - kept),
            f"the {method} bootstrap",
        )
    return Coordinate(estimate, se, draws, Bounds((curve,)), -draws if method == "basic" else draws, how)


def by_percentiles(estimate: float, draws: Array, freedom: Freedom, options: Options) -> Coordinate:
    """For an estimand with no standard error of its own: percentiles as far out as Student's t would be."""
    kept, how = draws[np.isfinite(draws)], "bootstrap percentiles, widened for the number of labels"
    se = _deviation(kept)
    if options.method == "studentized":
        symmetric = options.alternative == "two-sided"
        kept = estimate - (np.r_[kept - estimate, estimate - kept] if symmetric else kept - estimate)
        how = "the bootstrap's errors, widened for the number of labels"
    curve = Curve.ranks(kept, freedom.df, float(np.sqrt(freedom.inflation)))
    return Coordinate(estimate, se, draws, Bounds((curve,)), draws, how)


def _with_prior(
    estimate: float, draws: Array, sample: Array, stretch: tuple[float, float], limits: tuple[float, float]
) -> Coordinate:
    inside = float(np.clip(estimate, *limits))
    kept = sample[np.isfinite(sample)]
    # Draws centred beyond a limit would all be cut to it, and claim certainty.
    middle = float(np.median(kept))
    kept = kept + (np.clip(middle, *limits) - middle)
    curves = Curve.ranks(kept, *stretch), Curve.student(inside, 0.0)
    how = (
        "a Bayesian bootstrap with one added worst-case label, which generalizes the mid-p binomial interval"
    )
    return Coordinate(
        inside,
        _deviation(kept) * stretch[1],
        np.clip(draws, *limits),
        Bounds(curves, limits=limits),
        sample,
        how,
    )


def _deviation(draws: Array) -> float:
    return float(np.std(draws - draws[0], ddof=1))
