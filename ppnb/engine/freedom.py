"""How far few labeled units fall short of showing the true variance."""

from dataclasses import dataclass

import numpy as np

from ppnb.engine.influence import Members
from ppnb.engine.run import Run
from ppnb.estimands.regression import Regression


@dataclass(frozen=True)
class Freedom:
    units: int
    means: float  # the pools' means that were fitted to these units
    fitted: int  # other numbers that were: further coefficients, and lams

    @property
    def df(self) -> float:
        return max(self.units - self.means - self.fitted, 1.0)

    @property
    def unbias(self) -> float:
        """The factor on a variance that makes up for the fitted means: n / (n - 1) for a plain sample."""
        return self.units / max(self.units - self.means, 1.0)

    @property
    def inflation(self) -> float:
        """The factor that makes up for everything fitted."""
        return self.units / self.df


def freedom_of(run: Run, coordinate: int) -> Freedom:
    problem = run.sampler.problem
    block = problem.blocks[problem.owner[coordinate]]
    layout = block.labeled.layout
    fitted = int(np.count_nonzero(run.lam[coordinate])) if run.tuned[coordinate] else 0
    if issubclass(problem.estimator.kind, Regression) and not problem.design.clustered:
        fitted += block.size - 1
    return Freedom(layout.n_units, Members(problem.design.labeled.pools, layout.members).lost, fitted)


def scarcer(first: Freedom, second: Freedom) -> Freedom:
    return min(first, second, key=lambda freedom: freedom.df)
