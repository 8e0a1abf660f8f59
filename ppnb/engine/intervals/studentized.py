"""The rule for smooth estimands and functions: the bootstrap-t, with lam tuned again in every resample."""

import numpy as np

from ppnb.engine.draws.terms import Spread
from ppnb.engine.intervals.answer import Answer, deviation, widened
from ppnb.engine.intervals.curves import Curve
from ppnb.engine.intervals.freedom import freedom_of
from ppnb.engine.intervals.quantity import Quantity
from ppnb.estimands.base import Array


def bound(quantity: Quantity) -> Answer:
    run, estimate, freedom = quantity.run, quantity.estimate, freedom_of(quantity)
    if run.labeled.expansions is None:
        return _without_standard_errors(quantity)

    # Each resample's own lam, its error, and the variance that it would have claimed.
    plain, drawn = (
        Spread(m, quantity.spread.rest) for m in (quantity.influence.plain[0], quantity.moments())
    )
    lams = quantity.lam + (quantity.retuned(drawn, quantity.lam) - quantity.retuned(plain, quantity.lam))
    errors = quantity.combine(run.drawn, lams) - estimate

    def variance(spread: Spread, lam: Array, factor: float) -> Array:
        labeled, rest = spread.variances(lam)
        return factor * labeled + rest

    # Resamples reproduce whatever the plain formula leaves out, so the statistics need no more than it.
    own = float(variance(plain, quantity.lam, freedom.unbias))
    floor = max(own / freedom.counted, np.finfo(float).tiny)  # one value repeated would claim no error
    statistics = errors / np.sqrt(np.maximum(variance(drawn, lams, freedom.unbias), floor))
    se = float(np.sqrt(variance(quantity.spread, quantity.lam, freedom.inflation)))

    curves = {
        "S": _bootstrap_t(quantity, np.sqrt(own) * statistics),
        "T": Curve.student(estimate, se, freedom.df),
    }
    curves["E"] = Curve.ranks(estimate - np.sqrt(own) * statistics[np.isfinite(statistics)])
    curves["P"] = widened(quantity, quantity.draws)
    how = "the studentized bootstrap" + ", with lam tuned again in every resample" * bool(
        quantity.tuned.any()
    )
    return Answer.of(quantity, se, tuple(curves[k] for k in "STEP"), -statistics, "studentized", how)


def _bootstrap_t(quantity: Quantity, errors: Array) -> Curve:
    return Curve.ranks(quantity.estimate - _signed(quantity, errors[np.isfinite(errors)]))


def _signed(quantity: Quantity, errors: Array) -> Array:
    """Errors of both signs, for a two-sided interval, which is then symmetric."""
    return np.r_[errors, -errors] if quantity.run.options.alternative == "two-sided" else errors


def _without_standard_errors(quantity: Quantity) -> Answer:
    """For an estimate that moves in steps, such as a difference of two quantiles given as a function."""
    draws, how = quantity.draws, "bootstrap percentiles, widened for the number of labels"
    sample = draws
    if quantity.run.options.method == "studentized":
        sample = quantity.estimate - _signed(quantity, draws - quantity.estimate)
        how = "the bootstrap's errors, widened for the number of labels"
    return Answer.of(quantity, deviation(draws), (widened(quantity, sample),), draws, "percentile", how)
