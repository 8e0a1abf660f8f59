"""The checked rows that an analysis starts from."""

from dataclasses import dataclass

from ppnb.estimands.base import Array, Codes


@dataclass(frozen=True)
class Rows:
    """One set of m rows, labeled or unlabeled. Every number is a finite float64.

    Strata, clusters and groups are codes from 0 that mean the same in both sets.
    """

    Yhat: tuple[Array, ...]  # an array a judge, each (m,), or (m, k) like Y
    Y: Array | None = None  # labeled rows only
    X: Array | None = None  # true covariates, (m,) or (m, p), which go with Y; labeled rows only
    Xhat: Array | None = None  # the covariates that go with Yhat: X itself, unless some are predicted
    weights: Array | None = None  # positive
    strata: Codes | None = None
    clusters: Codes | None = None
    groups: Codes | None = None

    def __len__(self) -> int:
        return len(self.Yhat[0])


@dataclass(frozen=True)
class Names:
    """What the user calls things, for coordinates and messages."""

    label: str = "Y"
    judges: tuple[str, ...] = ("Yhat",)
    outcomes: tuple[str, ...] = ()  # the columns of a 2-D Y
    covariates: tuple[str, ...] = ()  # the columns of X
    strata: tuple[str, ...] = ()  # by code
    groups: tuple[str, ...] = ()  # by code


@dataclass(frozen=True)
class Data:
    labeled: Rows
    unlabeled: Rows
    names: Names = Names()
