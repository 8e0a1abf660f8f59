"""How far few labeled units fall short of showing the true variance."""

from dataclasses import dataclass

import numpy as np

from ppnb.engine.draws.groups import Group
from ppnb.engine.draws.problem import Problem
from ppnb.engine.intervals.quantity import Quantity


@dataclass(frozen=True)
class Freedom:
    #: The number of equal units that would show the variance as well, and the number that there are.
    units: float
    counted: int
    means: float  # the pools' means that were fitted to those units
    slopes: int  # a regression's further coefficients
    lams: int

    @property
    def df(self) -> float:
        return max(self.units - self.means - self.slopes - self.lams, 1.0)

    @property
    def unbias(self) -> float:
        """The factor on a variance that makes up for the fitted means: n / (n - 1) for a plain sample."""
        return self.units / max(self.units - self.means, 1.0)

    @property
    def tuning(self) -> float:
        """The factor that makes up for the fitted lams, and for the error that they bring."""
        return (1 + self.lams / self.df) * (1 + self.lams / max(self.df - 1, 1))

    @property
    def inflation(self) -> float:
        """The factor that makes up for everything fitted."""
        return self.units / (self.df + self.lams) * self.tuning


def freedom_of(quantity: Quantity) -> Freedom:
    """That of the quantity's scarcest group. Groups with no unit in common fit only their own lams."""
    problem, groups = quantity.run.problem, quantity.groups
    fitted = ((quantity.lam != 0) & quantity.tuned).reshape(len(groups), -1).sum(axis=1)
    units = np.concatenate([group.labeled.domain.numbers for group in groups])
    if not quantity.single and len(np.unique(units)) < len(units):
        fitted[:] = fitted.sum()
    each = (_of_group(problem, group, int(lams)) for group, lams in zip(groups, fitted, strict=True))
    return min(
        zip(groups, each, strict=True), key=lambda pair: (pair[0].labeled.domain.constant, pair[1].df)
    )[1]


def _of_group(problem: Problem, group: Group, lams: int) -> Freedom:
    pools, domain = problem.design.pools, group.labeled.domain
    parts = pools.variances[domain.numbers] * domain.mass**2  # of the variance, if all residuals are alike
    parts = parts / parts.sum() if parts.any() else np.full(len(parts), 1 / len(parts))
    units = float(1 / (parts @ parts))
    means = max(1.0, units * float(parts @ (1 / pools.sizes[pools.of_unit[domain.numbers]])))
    slopes = 0 if problem.design.clustered else problem.estimator.kind.coefficients(problem.labeled.X) - 1
    return Freedom(units, domain.n_units, means, slopes, lams)
