"""How precise a pilot's analysis would be with other numbers of labels and predictions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ppnb.engine.draws.terms import Spread
from ppnb.engine.intervals.freedom import freedom_of
from ppnb.engine.result import Result
from ppnb.estimands.base import Array
from ppnb.estimands.scales import IDENTITY, Scale


@dataclass(frozen=True)
class Forecast:
    """One coordinate. The labeled units' variance falls as 1 / n and the unlabeled units' as 1 / N."""

    n: int
    N: int
    spread: Spread  # of the pilot, on `scale`
    lam: Array | None  # None if it would be tuned again
    scale: Scale
    estimate: float  # on `scale`
    units: int
    clustered: bool
    alpha: float
    alternative: str
    pilot_width: float

    def se(self, n: Any, N: Any) -> Array:
        n, N = (np.asarray(size, float)[..., None, None] for size in np.broadcast_arrays(n, N))
        spread = Spread(self.spread.labeled * self.n / n, self.spread.unlabeled * self.N / N)
        return np.sqrt(spread.variance(spread.best_lam() if self.lam is None else self.lam))

    def critical(self, n: Any) -> Array:
        """The half-width in standard errors. What the pilot's has beyond Student's t fades as 1 / n."""
        return self._student(n) * self._excess ** np.minimum(self.n / np.asarray(n, float), 1)

    def width(self, n: Any, N: Any) -> Array:
        return self._width(self.critical(n) * self.se(n, N))

    def _student(self, n: Any) -> Array:
        tail = self.alpha / 2 if self.alternative == "two-sided" else self.alpha
        return np.abs(stdtrit(np.maximum(self.units * np.asarray(n, float) / self.n - 1, 1), tail))

    def _width(self, margin: Array) -> Array:
        low = self.estimate - margin * (self.alternative != "smaller")
        high = self.estimate + margin * (self.alternative != "larger")
        return self.scale.back(high) - self.scale.back(low)

    @cached_property
    def _excess(self) -> float:
        plain, excess = self._student(self.n) * self.se(self.n, self.N), 1.0
        for _ in range(
            40 if self.pilot_width > 0 and plain > 0 else 0
        ):  # damped, since a log scale can overshoot
            excess *= float(np.sqrt(self.pilot_width / self._width(excess * plain)))
        return excess


def forecast_of(result: Result, position: int) -> Forecast:
    source, own = result._source, result._coordinates[position]
    run, scale = source.run, source.problem.scale
    low, high = own.bounds.interval(result.alpha, result.alternative)
    width = (own.estimate if np.isinf(high) else high) - (own.estimate if np.isinf(low) else low)
    units = min(freedom_of(run, j).units for j in result._pair or [position])
    lam: Array | None
    if result._pair:
        pair = list(result._pair)
        moves = (run.drawn.unlabeled - run.unlabeled.carried)[:, pair] * run.lam[pair]
        signs = np.array([1, -1]) * scale.slope(source.estimates[pair])
        far = min(float(np.nanvar(moves.sum(axis=-1) @ signs)), own.se**2)
        spread, lam = Spread(np.diag([own.se**2 - far, 0]), np.array([[far]])), np.ones(1)
        scale, estimate = IDENTITY, own.estimate
    else:
        estimate = float(scale.forward(own.estimate))
        spread = Spread(source.spread.labeled[position].copy(), source.spread.unlabeled[position])
        lam = None if run.tuned[position] else run.lam[position]
        if source.options.calibrated:
            # The reported error also allows for what was fitted, and for outcomes that the pilot missed.
            reported = (own.se / scale.slope(estimate)) ** 2
            spread.labeled[0, 0] += max(reported - spread.variance(run.lam[position]), 0)
    return Forecast(
        result.n,
        result.N,
        spread,
        lam,
        scale,
        estimate,
        units,
        source.problem.design.clustered,
        result.alpha,
        result.alternative,
        width,
    )
