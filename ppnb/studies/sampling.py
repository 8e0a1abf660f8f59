"""How a trial draws its table, and labels some of its rows."""

from dataclasses import dataclass, replace

import numpy as np

from ppnb.engine.data import Rows
from ppnb.estimands.base import Array, Codes


@dataclass(frozen=True)
class Scheme:
    #: The unlabeled rows of a table drawn with replacement; None keeps the population's own rows.
    N: int | None
    whole_clusters: bool = False

    def draw(self, population: Rows, n: int, generator: np.random.Generator) -> tuple[Codes, Codes, Rows]:
        """The labeled and the unlabeled rows' places in the population, and both sets in that order."""
        rows, clusters = self._table(population, n, generator)
        table = replace(population.take(rows), clusters=clusters)
        if table.strata is None and table.chances is None and not self.whole_clusters:
            order = np.arange(len(rows)) if clusters is None else generator.permutation(len(rows))
            return rows[order[:n]], rows[order[n:]], table if clusters is None else table.take(order)
        unit = clusters if self.whole_clusters and clusters is not None else np.arange(len(rows))
        chosen, chances = _choose(table, unit, n, generator)
        order = np.argsort(~chosen, kind="stable")
        given = chances if table.strata is None and table.chances is not None else None
        return rows[chosen], rows[~chosen], replace(table, chances=given).take(order)

    def _table(self, population: Rows, n: int, generator: np.random.Generator) -> tuple[Codes, Codes | None]:
        """Its rows and their clusters. A cluster that is drawn twice makes two."""
        size, clusters = len(population), population.clusters
        if self.N is None:
            rows = generator.permutation(size)
            return rows, None if clusters is None else clusters[rows]
        if clusters is None:
            return generator.integers(size, size=n + self.N), None
        sizes = np.bincount(clusters)
        drawn = generator.integers(len(sizes), size=max(round((n + self.N) / sizes.mean()), 2))
        copy = np.repeat(np.arange(len(drawn)), sizes[drawn])
        within = np.arange(len(copy)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[copy]
        return np.argsort(clusters, kind="stable")[(np.cumsum(sizes) - sizes)[drawn][copy] + within], copy


def _choose(table: Rows, unit: Codes, n: int, generator: np.random.Generator) -> tuple[np.ndarray, Array]:
    """Which rows are labeled, about n of them, and with what chance. A unit is labeled whole."""
    sizes = np.bincount(unit)
    wishes = np.ones(len(sizes)) if table.chances is None else np.bincount(unit, table.chances) / sizes
    chances, luck = _capped(wishes, sizes, n), generator.random(len(sizes))
    if table.strata is None and table.chances is not None:
        return (luck < chances)[unit], chances[unit]
    stratum = np.zeros(len(sizes), np.intp)
    stratum[unit] = 0 if table.strata is None else table.strata
    units, wanted = np.bincount(stratum), np.maximum(np.round(np.bincount(stratum, chances)), 2)
    place = np.argsort(np.lexsort((luck, stratum))) - (np.cumsum(units) - units)[stratum]
    return (place < wanted[stratum])[unit], chances[unit]


def _capped(wishes: Array, sizes: np.ndarray, n: int) -> Array:
    """Chances in proportion to the wishes, up to 1, that give n rows on average."""
    certain = np.zeros(len(wishes), bool)
    while not certain.all():
        chances = np.where(certain, 1, wishes * (n - sizes[certain].sum()) / (wishes @ (sizes * ~certain)))
        if chances.max() <= 1:
            return chances
        certain = chances >= 1
    return np.ones(len(wishes))
