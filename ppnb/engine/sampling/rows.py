"""An estimand on the rows of a design: counts of units in, estimates and influence values out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppnb.engine.sampling.design import Frame
from ppnb.estimands.base import Array, Codes, Estimand, Smooth
from ppnb.estimands.scales import IDENTITY, Scale


@dataclass(frozen=True, eq=False)
class Layout:
    """Some rows of one set, in the order of their units. A slice stands for all the rows, as given."""

    rows: Codes | slice
    units: Codes | slice  # of each row
    members: Codes | slice  # the distinct units
    firsts: Codes | None  # each member's first row, if any member has two
    base: Array | None  # the rows' weights, which average 1
    n_rows: int

    @classmethod
    def of(cls, frame: Frame, rows: Codes | None, n_rows: int) -> "Layout":
        """The layout of `rows`, or of all `n_rows` rows."""
        if frame.units is None:
            return cls.whole(n_rows, frame.weights)
        rows = np.arange(n_rows) if rows is None else rows
        rows = rows[np.argsort(frame.units[rows], kind="stable")]
        units = frame.units[rows]
        firsts = np.flatnonzero(np.diff(units, prepend=-1))
        base = None if frame.weights is None else _unit_mean(frame.weights[rows])
        return cls(rows, units, units[firsts], firsts if len(firsts) < len(rows) else None, base, len(rows))

    @classmethod
    def whole(cls, n_rows: int, weights: Array | None = None) -> "Layout":
        """All the rows as given, each a unit of its own."""
        everything = slice(None)
        return cls(everything, everything, everything, None, _unit_mean(weights), n_rows)

    @property
    def mass(self) -> Array:
        """Each member's total weight."""
        return self.by_unit(np.ones(self.n_rows))

    @property
    def n_units(self) -> int:
        return self.n_rows if self.firsts is None else len(self.firsts)

    @property
    def plain(self) -> Array:
        """The weights, (1, m), of the rows as given."""
        return np.broadcast_to(1.0, (1, self.n_rows)) if self.base is None else self.base[None]

    @cached_property
    def numbers(self) -> Codes:
        """The members as an array."""
        return np.arange(self.n_rows) if isinstance(self.members, slice) else self.members

    def weights(self, counts: Array) -> Array:
        """Row weights, (B, m), from the counts of all units."""
        drawn = counts if isinstance(self.units, slice) else counts.take(self.units, axis=1)
        return drawn if self.base is None else drawn * self.base

    def by_unit(self, values: Array) -> Array:
        """Each member's weighted total of its rows' values, over the last axis."""
        values = values if self.base is None else values * self.base
        return values if self.firsts is None else np.add.reduceat(values, self.firsts, axis=-1)


def _unit_mean(weights: Array | None) -> Array | None:
    return (
        None
        if weights is None or not len(weights) or weights.min() == weights.max()
        else weights / weights.mean()
    )


@dataclass(frozen=True)
class Part:
    """T estimands on one layout: the labels' and each judge's, or each judge's on unlabeled rows."""

    layout: Layout
    terms: tuple[Estimand, ...]
    scale: Scale = IDENTITY

    def estimate(self, weights: Array) -> Array:
        """Shape (B, d, T), with NaN for every coordinate of a term that fails."""
        with np.errstate(all="ignore"):
            return self._scaled([term.estimate(weights) for term in self.terms])

    def linearize(self, weights: Array) -> tuple[Array, list[Array]]:
        """The estimates, and for each term the members' influence values, (B, d, members)."""
        with np.errstate(all="ignore"):
            fits = [term.linearize(weights) for term in self.terms if isinstance(term, Smooth)]
            estimates = self._scaled([estimate for estimate, _ in fits])
            influence = [self.layout.by_unit(values) for _, values in fits]
            if self.scale is not IDENTITY:
                slopes = self.scale.slope(estimates)
                influence = [values / slopes[..., t, None] for t, values in enumerate(influence)]
        return estimates, influence

    def _scaled(self, terms: list[Array]) -> Array:
        estimates = np.stack(terms, axis=-1)
        return self.scale.forward(
            np.where(np.isfinite(estimates).all(axis=1, keepdims=True), estimates, np.nan)
        )


class Unused(Smooth):
    """Stands in for a judge that has nothing to add. It never varies, so it cancels and its lam is 0."""

    def __init__(self, size: int) -> None:
        self.size = size

    def estimate(self, weights: Array) -> Array:
        return np.full((len(weights), self.size), 0.5)  # finite on every scale

    def linearize(self, weights: Array) -> tuple[Array, Array]:
        return self.estimate(weights), np.zeros((len(weights), self.size, weights.shape[1]))
