"""The three terms of the prediction-powered bootstrap, and the lam that combines them best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ppnb.estimands.base import Array


@dataclass(frozen=True)
class Terms:
    """For d coordinates and J judges. Draws have one more axis, first."""

    labels: Array  # (d,)
    predictions: Array  # (d, J)
    unlabeled: Array  # (d, J)

    @classmethod
    def of(cls, labeled: Array, unlabeled: Array) -> "Terms":
        return cls(labeled[..., 0], labeled[..., 1:], unlabeled)

    def map(self, function: Callable[[Array], Array]) -> "Terms":
        return Terms(function(self.labels), function(self.predictions), function(self.unlabeled))

    @property
    def labeled(self) -> Array:
        return np.concatenate([self.labels[..., None], self.predictions], axis=-1)

    def __sub__(self, other: "Terms") -> "Terms":
        return Terms(
            self.labels - other.labels, self.predictions - other.predictions, self.unlabeled - other.unlabeled
        )


def combine(terms: Terms, lam: Array) -> Array:
    """The labels-only estimate, moved by what the unlabeled predictions add."""
    with np.errstate(invalid="ignore"):
        moves = lam * (terms.unlabeled - terms.predictions)
    return terms.labels + np.where(lam == 0, 0, moves).sum(axis=-1)  # an unused term may fail freely


@dataclass(frozen=True)
class Spread:
    """Each coordinate's covariances of the labels term and D = predictions - unlabeled, by their source."""

    labeled: Array  # (..., d, 1 + J, 1 + J), from the units that have labels
    unlabeled: Array  # (d, J, J), from those that have none

    def best_lam(self) -> Array:
        """Power tuning: the regression of the labels term on D, and 0 where D does not vary."""
        variance = np.nan_to_num(self.labeled[..., 1:, 1:] + self.unlabeled, posinf=0, neginf=0)
        covariance = np.nan_to_num(self.labeled[..., 0, 1:], posinf=0, neginf=0)
        size = np.sqrt(np.maximum(np.einsum("...jj->...j", variance), 0))
        size = np.where(size > 0, size, np.inf)
        if size.shape[-1] == 1:
            return covariance / size**2
        # Judges that repeat one another share their lam.
        inverse = np.linalg.pinv(variance / size[..., None] / size[..., None, :], rcond=1e-10, hermitian=True)
        return np.einsum("...jk,...k->...j", inverse, covariance / size) / size

    def labeled_variance(self, lam: Array) -> Array:
        return _quadratic(self.labeled, np.concatenate([np.ones((*lam.shape[:-1], 1)), -lam], axis=-1))

    def unlabeled_variance(self, lam: Array) -> Array:
        return _quadratic(self.unlabeled, lam)

    def variance(self, lam: Array) -> Array:
        return self.labeled_variance(lam) + self.unlabeled_variance(lam)


def covariance(draws: Array) -> Array:
    """Each coordinate's covariance of terms, (d, T, T), over the draws (B, d, T) in which none failed."""
    kept = np.isfinite(draws).all(axis=-1, keepdims=True)
    number = np.maximum(kept.sum(axis=0), 2)
    first = np.take_along_axis(draws, kept.argmax(axis=0)[None], axis=0)
    with np.errstate(invalid="ignore"):
        moves = np.where(kept, draws - first, 0)  # exactly 0 for a term that never moves
    moves = np.where(kept, moves - moves.sum(axis=0) / number, 0)
    return np.einsum("bds,bdt->dst", moves, moves) / (number[..., None] - 1)


def _outer(values: Array) -> Array:
    return values[..., None] * values[..., None, :]


def _quadratic(matrices: Array, vectors: Array) -> Array:
    factors = _outer(vectors)
    with np.errstate(invalid="ignore"):
        return np.maximum(np.where(factors == 0, 0, factors * matrices).sum(axis=(-2, -1)), 0)
