"""What is estimated: the built-in estimands by name, and users' functions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ppnb.errors import InputError, suggestion
from ppnb.estimands.association import OddsRatio, Pearson
from ppnb.estimands.base import Array, Estimand
from ppnb.estimands.function import Function
from ppnb.estimands.moments import Mean, Variance
from ppnb.estimands.quantile import Quantile
from ppnb.estimands.regression import OLS, Logistic, Poisson

BUILT_IN: dict[str, type[Estimand]] = {
    "mean": Mean,
    "median": Quantile,
    "variance": Variance,
    "ols": OLS,
    "logistic": Logistic,
    "poisson": Poisson,
    "pearson": Pearson,
    "odds_ratio": OddsRatio,
}


@dataclass(frozen=True)
class Estimator:
    """An estimand that is not yet bound to rows."""

    name: str
    kind: type[Estimand]
    settings: dict[str, Any] = field(default_factory=dict)

    def bind(self, X: Array | None, y: Array, weights: Array | None = None) -> Estimand:
        """The estimand on these rows. Only a function needs the design's weights apart from the counts."""
        make: Callable[..., Estimand] = self.kind
        extra = {"weights": weights} if self.kind is Function else {}
        return make(X, y, **self.settings, **extra)


def resolve(estimator: Any) -> Estimator:
    """The Estimator that a name or a function stands for."""
    if isinstance(estimator, str):
        return _by_name(estimator)
    owner = getattr(estimator, "__self__", None)
    predicts = getattr(estimator, "__name__", "").startswith("predict") and hasattr(owner, "fit")
    if hasattr(estimator, "predict") or hasattr(estimator, "fit") or predicts:
        raise InputError(
            'estimator is the quantity to estimate, such as "mean", "ols" or a function of the data, and not '
            "the model. Pass the model's predictions as Yhat and Yhat_unlabeled, or use cross_ppboot to "
            "train one."
        )
    if not callable(estimator):
        raise InputError(
            f'estimator is a {type(estimator).__name__}. It comes first, and is a name such as "mean", '
            "or a function."
        )
    name = getattr(estimator, "__name__", "")
    return Estimator(name if name.isidentifier() else "estimate", Function, {"function": estimator})


def _by_name(text: str) -> Estimator:
    name = text.strip().lower()
    if name in BUILT_IN:
        return Estimator(name, BUILT_IN[name])
    family, _, level = name.partition("=")
    if family.strip() != "quantile":
        raise InputError(f'Unknown estimator "{text}". {suggestion(name, [*BUILT_IN, "quantile=0.25"])}')
    try:
        q = float(level)
    except ValueError:
        q = -1.0
    if not 0 < q < 1:
        raise InputError(f'The estimator "{text}" needs a level between 0 and 1, as in "quantile=0.25".')
    return Estimator(f"quantile={q}", Quantile, {"q": q})
