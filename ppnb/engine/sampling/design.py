"""A sampling design: which rows are drawn together, from which pool, and with what weight."""

from dataclasses import dataclass

import numpy as np

from ppnb.engine.data import Data, Rows
from ppnb.engine.sampling.pools import Pools
from ppnb.errors import InputError, count, quoted
from ppnb.estimands.base import Array, Codes


@dataclass(frozen=True)
class Frame:
    """One set of rows under a design. None stands for the plain case: row i is unit i, of weight 1."""

    pools: Pools
    units: Codes | None = None
    weights: Array | None = None


@dataclass(frozen=True)
class Design:
    """If a cluster has rows in both sets, the design is `mixed`.

    The unlabeled rows' units are then numbered after the labeled units, or are labeled units themselves,
    and the two kinds compete for the draws of one pool.
    """

    labeled: Frame
    unlabeled: Frame
    clustered: bool = False
    stratified: bool = False
    #: Whether no unit has rows in two groups.
    groups_apart: bool = True
    notes: tuple[str, ...] = ()

    @property
    def mixed(self) -> bool:
        return self.labeled.pools.others is not None

    @property
    def offset(self) -> int:
        """The number of the first unit that has no labels, among the unlabeled rows' units."""
        return self.labeled.pools.total if self.mixed else 0


def design_of(data: Data) -> Design:
    n, N = len(data.labeled), len(data.unlabeled)
    strata, groups = _joined(data, "strata"), _joined(data, "groups")
    strata, groups = (
        None if codes is None or codes.min() == codes.max() else codes for codes in (strata, groups)
    )
    weights = _weights(data, strata)
    clusters = _joined(data, "clusters")
    if clusters is not None and np.bincount(clusters).max() == 1:
        clusters = None
    if clusters is None and strata is None and groups is None:
        return Design(
            Frame(Pools(np.array([n])), None, weights[0]), Frame(Pools(np.array([N])), None, weights[1])
        )

    clustered = clusters is not None
    cluster = np.arange(n + N) if clusters is None else clusters
    notes: tuple[str, ...] = ()
    pool = None if strata is None else _by_cluster(strata, cluster)
    stratified = pool is not None
    if strata is not None and pool is None:
        notes = (
            "Some clusters have rows in several strata. Clusters are resampled whole and the strata only "
            "weight the rows, which may make the interval wider than it need be.",
        )
    group = None if groups is None else _by_cluster(groups, cluster)
    if pool is None:  # within groups, if the clusters allow, so that no resample loses a group
        pool = np.zeros(cluster.max() + 1, np.intp) if group is None else group

    has_labels = np.bincount(cluster[:n], minlength=len(pool)) > 0
    only_unlabeled = (np.bincount(cluster[n:], minlength=len(pool)) > 0) & ~has_labels
    mixed = bool(has_labels[cluster[n:]].any())
    unit = np.empty(len(pool), np.intp)
    sizes = _number(unit, has_labels, pool, 0)
    others = _number(unit, only_unlabeled, pool, sizes.sum() if mixed else 0)
    if stratified:
        _require_two(
            data, np.flatnonzero((sizes < 2) & (sizes + others > 0)), "cluster" if clustered else "row"
        )
    return Design(
        Frame(Pools(sizes, others if mixed else None), unit[cluster[:n]], weights[0]),
        Frame(Pools(others), unit[cluster[n:]], weights[1]),
        clustered,
        stratified,
        groups is None or group is not None,
        notes,
    )


def _joined(data: Data, field: str) -> Codes | None:
    first, second = getattr(data.labeled, field), getattr(data.unlabeled, field)
    return None if first is None else np.concatenate([first, second]).astype(np.intp, copy=False)


def _by_cluster(codes: Codes, cluster: Codes) -> Codes | None:
    """Each cluster's code, or None if a cluster has two."""
    own = np.zeros(cluster.max() + 1, np.intp)
    own[cluster] = codes
    return own if (own[cluster] == codes).all() else None


def _number(unit: Codes, chosen: np.ndarray, pool: Codes, first: int) -> Codes:
    """Number the chosen clusters pool by pool, in `unit`, and return the pools' sizes."""
    clusters = np.flatnonzero(chosen)
    order = np.argsort(pool[clusters].astype(np.min_scalar_type(pool.max())), kind="stable")
    unit[clusters[order]] = np.arange(first, first + len(clusters))
    return np.bincount(pool[clusters], minlength=pool.max() + 1)


def _weights(data: Data, strata: Codes | None) -> list[Array | None]:
    sets: list[Rows] = [data.labeled, data.unlabeled]
    weights = [rows.weights for rows in sets]
    if strata is not None:
        codes = np.split(strata, [len(data.labeled)])
        labeled, unlabeled = (np.bincount(part, minlength=strata.max() + 1) for part in codes)
        everyone = labeled + unlabeled
        _require_two(data, np.flatnonzero((labeled < 2) & (everyone > 0)), "row")
        if len(full := np.flatnonzero((unlabeled == 0) & (everyone > 0))):
            raise InputError(
                f"Every row is labeled in {_strata(data, full)}, so the unlabeled rows do not stand for the "
                "whole population. Merge it with a similar stratum, or add unlabeled rows from it."
            )
        if weights[0] is None:
            weights = [
                everyone[part] / own[part] for part, own in zip(codes, (labeled, unlabeled), strict=True)
            ]
    return [None if w is None or w.min() == w.max() else w / w.max() for w in weights]


def _strata(data: Data, codes: Codes) -> str:
    names = [data.names.strata[code] if data.names.strata else code for code in codes]
    return f"{'stratum' if len(codes) == 1 else 'strata'} {quoted(names)}"


def _require_two(data: Data, short: Codes, unit: str) -> None:
    if len(short):
        raise InputError(
            f"Too few labels in {_strata(data, short)}: each stratum needs at least "
            f"{count(2, 'labeled ' + unit)}. Label more, or merge small strata."
        )
