"""Influence values by unit, and the variances that follow from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppnb.engine.sampling.pools import Pools
from ppnb.engine.sampling.rows import Layout
from ppnb.estimands.base import Array, Codes


@dataclass(frozen=True)
class Members:
    """Some of the labeled units, in order, or with a slice all of them."""

    pools: Pools
    numbers: Codes | slice

    @cached_property
    def _runs(self) -> tuple[Codes, Codes]:
        """Where each pool's members start, and which pool that is."""
        pool = self.pools.of_unit[self.numbers]
        starts = np.flatnonzero(np.diff(pool, prepend=-1))
        return starts, pool[starts]

    @property
    def lost(self) -> float:
        """The degrees of freedom that the pools' means take from these units."""
        return max(1.0, float((1 / self._everyone[self.pools.of_unit[self.numbers]]).sum()))

    @property
    def _everyone(self) -> Codes:
        return self.pools.sizes + (0 if self.pools.others is None else self.pools.others)

    @property
    def one_pool(self) -> bool:
        return len(self._runs[1]) == 1

    def own(self, counts: Array) -> Array:
        return counts if isinstance(self.numbers, slice) else counts.take(self.numbers, axis=1)

    def between(self, totals: list[Array], counts: Array) -> Array:
        """What the pools' means add to raw second moments, from weighted values (B, d, members)."""
        starts, pools = self._runs
        draws: np.ndarray = self.pools.sizes[pools][None]
        if self.pools.others is not None:
            draws = (self.pools.sums(counts) + self.pools.others)[:, pools]
        sums = np.stack([np.add.reduceat(values, starts, axis=-1) for values in totals], axis=-2)
        return np.einsum("bdsh,bdth->bdst", sums / draws[:, None, None], sums)

    def centred(self, values: Array) -> Array:
        """The values, (..., members), less their pool's mean."""
        starts, pools = self._runs
        means = np.add.reduceat(values, starts, axis=-1) / self._everyone[pools]
        return values - np.repeat(means, np.diff(starts, append=values.shape[-1]), axis=-1)

    def moments(self, values: list[Array], counts: Array, centre: bool = True) -> Array:
        """Each resample's covariance, (B, d, T, T), from influence values (B or 1, d, members)."""
        weighted = [term * self.own(counts)[:, None] for term in values]
        moments = np.empty((*weighted[0].shape[:2], len(values), len(values)))
        for s, first in enumerate(weighted):
            for t in range(s + 1):
                moments[..., s, t] = moments[..., t, s] = np.einsum("bdu,bdu->bd", first, values[t])
        return moments - self.between(weighted, counts) if centre else moments


@dataclass(frozen=True)
class Linear:
    """How one block's terms move with its labeled units, to first order, on the data as given."""

    members: Members
    own: list[Array]  # the labels' and each judge's, (1, d, the labeled rows' units)
    #: Whether these values serve for every resample: exactly for a plain mean, roughly for a jackknife.
    fixed: bool
    #: In a mixed design: each judge's unlabeled term, (J, d, members), and where among them `own` goes.
    shared: Array | None = None
    places: Codes | None = None

    @classmethod
    def of(
        cls, pools: Pools, layout: Layout, own: list[Array], fixed: bool, shared: tuple[Codes, Array] | None
    ) -> "Linear":
        if shared is None:
            return cls(Members(pools, layout.members), own, fixed)
        numbers = np.union1d(layout.numbers, shared[0])
        values = np.zeros((*shared[1].shape[:2], len(numbers)))
        values[..., np.searchsorted(numbers, shared[0])] = shared[1]
        return cls(Members(pools, numbers), own, fixed, values, np.searchsorted(numbers, layout.numbers))

    def spread_out(self, values: Array) -> Array:
        """Values of the labeled rows' units, with 0 for the other members."""
        if self.shared is None:
            return values
        full = np.zeros((*values.shape[:-1], self.shared.shape[-1]))
        full[..., self.places] = values
        return full

    def values(self, own: list[Array] | None = None) -> list[Array]:
        """The influence on the labels term and on each D = predictions - unlabeled, (B, d, members)."""
        own = self.own if own is None else own
        if self.shared is None:
            return own
        labels, *predictions = map(self.spread_out, own)
        return [labels, *(near - far for near, far in zip(predictions, self.shared, strict=True))]

    @cached_property
    def plain(self) -> Array:
        """The covariance of those terms, (d, T, T)."""
        return self.members.moments(self.values(), np.ones((1, self.members.pools.total)))[0]

    @cached_property
    def _table(self) -> Array:
        """The fixed values and their products, (d (T + T^2), members)."""
        values = np.stack([term[0] for term in self.own], axis=1)
        rows = [values, values[:, :, None] * values[:, None]]
        return np.vstack([row.reshape(-1, values.shape[-1]) for row in rows])

    def moments(self, counts: Array, own: list[Array] | None = None) -> Array:
        """That covariance within each resample, from its own influence values or else the fixed ones."""
        simple = self.members.one_pool and self.shared is None
        d, T = self.plain.shape[:2]
        if own is None and simple and T <= 4:
            totals = self.members.own(counts) @ self._table.T
            sums, squares = totals[:, : d * T].reshape(-1, d, T), totals[:, d * T :]
            draws = self.members.pools.sizes[self.members.pools.of_unit[self.members.numbers][0]]
            return squares.reshape(-1, d, T, T) - sums[..., None] * sums[:, :, None] / draws
        # An estimand's own influence values already sum to 0 over its rows.
        return self.members.moments(self.values(own), counts, centre=own is None or not simple)


def plain_covariance(linear: list[Linear]) -> Array:
    """Every coordinate's covariance of the terms on the data as given, (d, T, T)."""
    return np.concatenate([block.plain for block in linear])
