"""The rule for quantiles: invert the prediction-powered distribution function on every resample."""

from ppnb.engine.intervals.answer import Answer, deviation, widened
from ppnb.engine.intervals.curves import Curve
from ppnb.engine.intervals.quantity import Quantity

_HOW = "inverting the labels' distribution function, corrected by the predictions, on every resample"


def bound(quantity: Quantity) -> Answer:
    draws = quantity.draws
    curves = widened(quantity, draws), Curve.student(quantity.estimate, 0.0)
    return Answer.of(quantity, deviation(draws), curves, draws, "quantile", _HOW)
