"""What the engine asks of an estimand."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ppnb.errors import InputError, listing
from ppnb.estimands.scales import IDENTITY, Scale

Array = NDArray[np.float64]
Codes = NDArray[np.intp]


class Estimand(ABC):
    """An estimator bound to m rows, ready for batches of row weights.

    The constructor takes `(X, y)`, does whatever need be done only once, and keeps no view of either.
    A batch of weights has shape (B, m); a row's weight is the number of times it counts.
    """

    #: What X is to this estimand, for messages; None if it takes no X.
    covariates: ClassVar[str | None] = None
    #: Where the estimate is closest to normal.
    scale: ClassVar[Scale] = IDENTITY
    #: The least and the greatest value that it can take.
    limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    #: Why `estimate` can be NaN.
    failure: str = "the estimate is not finite"
    #: The number of coordinates, d.
    size: int = 1

    @abstractmethod
    def estimate(self, weights: Array) -> Array:
        """The estimates, (B, d), with NaN where one does not exist."""

    @classmethod  # noqa: B027
    def check(cls, X: Any, y: Array, x_name: str, y_name: str) -> None:
        """Raise InputError on values that this estimand has no meaning for."""


class Smooth(Estimand):
    """An estimand that is differentiable in the weights."""

    @abstractmethod
    def linearize(self, weights: Array) -> tuple[Array, Array]:
        """The estimates, (B, d), and influence values, (B, d, m): their derivatives by each row's weight.

        With unit weights, the sum of the squared influence values is the sandwich variance.
        """


def require_between(values: Array, low: float, high: float, name: str, need: str) -> None:
    """Raise InputError, ending in `need`, unless all values lie in [low, high]."""
    if values.min() < low or values.max() > high:
        strays = np.unique(values[(values < low) | (values > high)])
        raise InputError(f"{name} holds {listing([f'{value:g}' for value in strays[:4]], 3)}, but {need}")
