"""Resampling: a resample is a vector of counts, one for each unit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppnb.estimands.base import Array, Codes

_TILE = 2**12  # units whose counts fit in the fastest cache


@dataclass(frozen=True)
class Pools:
    """Units (rows or clusters), numbered pool by pool. Each pool is resampled by itself."""

    sizes: Codes
    #: Each pool's other units, which compete for its draws but are not counted here.
    others: Codes | None = None

    @cached_property
    def total(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def starts(self) -> Codes:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def of_unit(self) -> Codes:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def sums(self, values: Array) -> Array:
        """Totals by pool, over the last axis."""
        totals = np.zeros((*values.shape[:-1], len(self.sizes)))
        filled = self.sizes > 0
        totals[..., filled] = np.add.reduceat(values, self.starts[filled], axis=-1)
        return totals

    def counts(self, generator: np.random.Generator, size: int, draws: Codes | None = None) -> Array:
        """How often each unit is drawn, (size, units). A pool gets a draw for each unit, or `draws`."""
        if draws is None and self.others is not None:
            everyone = self.sizes + self.others
            draws = generator.binomial(everyone, self.sizes / np.maximum(everyone, 1), (size, len(everyone)))
            draws = np.maximum(draws, np.minimum(self.sizes, 2))  # one unit alone shows no variance
        if draws is None and len(self.sizes) == 1:
            return _plain_counts(generator, size, self.total)
        if draws is None:
            picks = (generator.random((size, self.total)) * self.sizes[self.of_unit]).astype(np.intp)
            return _tally(picks + self.starts[self.of_unit], self.total)
        resample, pool = np.divmod(np.repeat(np.arange(draws.size), draws.ravel()), len(self.sizes))
        picks = self.starts[pool] + (generator.random(len(pool)) * self.sizes[pool]).astype(np.intp)
        counts = np.bincount(resample * self.total + picks, minlength=size * self.total)
        return counts.reshape(size, self.total).astype(float)


def _tally(picks: np.ndarray, units: int) -> Array:
    """The counts of picks of shape (size, draws)."""
    size = len(picks)
    starts = np.arange(0, size * units, units, dtype=np.min_scalar_type(size * units))
    counts = np.zeros(size * units)
    np.add.at(counts, (picks + starts[:, None]).ravel().astype(np.intp, copy=False), 1.0)
    return counts.reshape(size, units)


def _plain_counts(generator: np.random.Generator, size: int, units: int) -> Array:
    if units < 4 * _TILE:
        return _tally(generator.integers(units, size=(size, units), dtype=np.uint16), units)
    # Share the draws among tiles, then place them within each: the same law, with no cache misses, and
    # four draws from every 64 random bits.
    whole = units - units % _TILE
    shares = np.append(np.full(whole // _TILE, _TILE), units - whole) / units
    counts = np.empty((size, units))
    for row, draws in zip(counts, generator.multinomial(units, shares, size), strict=True):
        picks = generator.bit_generator.random_raw(units // 4 + 1).view(np.uint16) & (_TILE - 1)
        ends = np.cumsum(draws).tolist()
        for at, start, end in zip(range(0, whole, _TILE), [0, *ends], ends, strict=False):
            row[at : at + _TILE] = np.bincount(picks[start:end], minlength=_TILE)
        if units > whole:
            row[whole:] = np.bincount(
                generator.integers(units - whole, size=draws[-1]), minlength=units - whole
            )
    return counts
