"""How far few labeled units fall short of showing the true variance."""

from dataclasses import dataclass

import numpy as np

from ppnb.engine.draws.influence import Members
from ppnb.engine.draws.run import Run
from ppnb.estimands.regression import Regression


@dataclass(frozen=True)
class Freedom:
    units: int
    means: float  # the pools' means that were fitted to these units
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
    def inflation(self) -> float:
        """The factor that makes up for everything fitted, and for the error that a fitted lam brings."""
        return self.units / self.df * (1 + self.lams / max(self.df - 1, 1))


def freedom_of(run: Run, coordinate: int) -> Freedom:
    problem = run.sampler.problem
    block = problem.blocks[problem.owner[coordinate]]
    layout = block.labeled.layout
    lams = int(np.count_nonzero(run.lam[coordinate])) if run.tuned[coordinate] else 0
    by_row = issubclass(problem.estimator.kind, Regression) and not problem.design.clustered
    means = Members(problem.design.labeled.pools, layout.members).lost
    return Freedom(layout.n_units, means, block.size - 1 if by_row else 0, lams)


def scarcer(first: Freedom, second: Freedom) -> Freedom:
    return min(first, second, key=lambda freedom: freedom.df)
