"""The answer to an analysis."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ppnb.engine import naming, text
from ppnb.engine.checks import as_numbers
from ppnb.engine.data import Rows
from ppnb.engine.diagnostics.notes import few_resamples
from ppnb.engine.draws.terms import combine
from ppnb.engine.intervals import imputed
from ppnb.engine.intervals.curves import joint_alpha
from ppnb.engine.intervals.rules import Calibration, Coordinate, by_the_paper
from ppnb.engine.options import check_alpha
from ppnb.errors import InputError, PPNBWarning
from ppnb.estimands.association import OddsRatio
from ppnb.estimands.base import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate and its interval, which unpacks as `(low, high)`.

    Numbers are floats for a scalar estimand, and arrays with an entry for each of `names` for a vector.
    """

    _source: Calibration
    _coordinates: Sequence[Coordinate]
    _lam: Array  # (d, J)
    names: tuple[str, ...]
    #: What a reader should know before trusting the interval.
    warnings: tuple[str, ...] = ()
    #: The coordinates of the source that a contrast compares.
    _pair: tuple[int, int] | None = None
    #: How the unlabeled rows were drawn, if they are all that the result rests on.
    _imputed_way: str | None = None

    @classmethod
    def _of(cls, source: Calibration) -> "Result":
        names = source.problem.names
        return cls(source, [source.coordinate(j) for j in range(len(names))], source.run.lam, names)

    def _shaped(self, values: Any) -> Any:
        array = np.array(values, dtype=float)
        if not (self._source.problem.scalar or self._pair):
            return array
        return float(array[0]) if array.ndim == 1 else array[0]

    @property
    def estimate(self) -> Any:
        return self._shaped([coordinate.estimate for coordinate in self._coordinates])

    @property
    def low(self) -> Any:
        return self._interval(self.alpha)[0]

    @property
    def high(self) -> Any:
        return self._interval(self.alpha)[1]

    @property
    def se(self) -> Any:
        """The estimate's standard error."""
        return self._shaped([coordinate.se for coordinate in self._coordinates])

    @property
    def lam(self) -> Any:
        """The weight on the predictions, with a last axis if there are several judges."""
        return self._shaped(self._lam[:, 0] if len(self.judges) == 1 else self._lam)

    @property
    def draws(self) -> Array:
        """The resampled estimates, (B,) or (B, d), less the `n_failed` resamples that gave none."""
        draws = np.array([coordinate.draws for coordinate in self._coordinates])
        return self._shaped(draws[:, np.isfinite(draws).all(axis=0)]).T

    @property
    def n_failed(self) -> int:
        return self.n_resamples - len(self.draws)

    @property
    def n_resamples(self) -> int:
        return int(self._source.options.n_resamples)

    @property
    def alpha(self) -> float:
        return self._source.options.alpha

    @property
    def alternative(self) -> str:
        return self._source.options.alternative

    @property
    def method(self) -> str:
        return (
            imputed.method_for(self._source.run.sampler) if self._imputed_way else self._source.options.method
        )

    @property
    def unlabeled(self) -> str:
        """How the unlabeled term was drawn."""
        return self._imputed_way or (self._source.run.unlabeled.way if self._lam.any() else "unused")

    @property
    def estimator(self) -> str:
        return self._source.problem.estimator.name

    @property
    def judges(self) -> tuple[str, ...]:
        return self._source.problem.given.judges

    @property
    def n(self) -> int:
        return len(self._labeled)

    @property
    def N(self) -> int:
        return self._source.problem.N

    @property
    def _labeled(self) -> Rows:
        return self._source.problem.labeled

    @property
    def _calibration(self) -> str:
        return " or ".join(dict.fromkeys(coordinate.how for coordinate in self._coordinates))

    @cached_property
    def _whole(self) -> "Result":
        """The result that a contrast was taken from."""
        return Result._of(self._source)

    @cached_property
    def classical(self) -> "Result":
        """The result from the labels alone, by the same method and on the same resamples."""
        run = self._source.run
        if not (run.lam.any() or run.tuned.any() or self._imputed_way):
            return self
        alone = Result._of(Calibration(run.labels_alone()))
        return alone._contrast(*self._pair) if self._pair else alone

    @cached_property
    def imputed(self) -> "Result":
        """The result from taking the unlabeled predictions for the truth. It ignores their errors."""
        if self._imputed_way:
            return self
        if self._pair:
            return self._whole.imputed._contrast(*self._pair)
        coordinates, way = imputed.impute(self._source.run.sampler)
        lam = np.full_like(self._lam, 1 / len(self.judges))
        return Result(self._source, coordinates, lam, self.names, _imputed_way=way)

    @property
    def effective_n(self) -> Any:
        """How many labels alone would give this standard error."""
        alone, own = np.atleast_1d(self.classical.se), np.atleast_1d(self.se)
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._shaped(self._labels_behind * np.where(alone == own, 1, alone / own) ** 2)

    @property
    def _labels_behind(self) -> Array:
        """The number of labels that each coordinate rests on: with groups, its own group's."""
        problem = self._source.problem
        rows = np.array([block.labeled.layout.n_rows for block in problem.blocks], float)[problem.owner]
        if self._pair is None:
            return rows
        groups = {problem.blocks[problem.owner[j]].labeled.layout: rows[j] for j in self._pair}
        return np.array([sum(groups.values())])

    def _interval(self, alpha: float) -> tuple[Any, Any]:
        low, high = zip(*(c.bounds.interval(alpha, self.alternative) for c in self._coordinates), strict=True)
        return self._shaped(low), self._shaped(high)

    def interval(self, alpha: float | None = None, simultaneous: bool = False) -> tuple[Any, Any]:
        """`(low, high)` at another level, with no new resampling.

        With `simultaneous`, all coordinates are covered at once with probability 1 - alpha.
        """
        alpha = self.alpha if alpha is None else check_alpha(alpha)
        if simultaneous and len(self.names) > 1:
            alpha = joint_alpha(np.array([c.pivots for c in self._coordinates]).T, alpha, self.alternative)
        if alpha < self.alpha and (
            note := few_resamples(self.n_resamples, alpha, self.alternative, self.method)
        ):
            warnings.warn(note, PPNBWarning, stacklevel=2)
        return self._interval(alpha)

    def pvalue(self, null: Any = None) -> Any:
        """The least alpha whose interval excludes `null`, which is 0 by default and 1 for an odds ratio."""
        if null is None:
            null = float(self._source.problem.estimator.kind is OddsRatio and not self._pair)
        nulls = as_numbers(null, "null").ravel()
        if len(nulls) not in (1, len(self.names)):
            raise InputError(
                f"null has {len(nulls)} values. Give one, or one for each of {len(self.names)} coordinates."
            )
        pairs = zip(self._coordinates, np.broadcast_to(nulls, len(self.names)).tolist(), strict=True)
        return self._shaped(
            [coordinate.bounds.pvalue(value, self.alternative) for coordinate, value in pairs]
        )

    def contrast(self, a: Any, b: Any) -> "Result":
        """The result for coordinate `a` less coordinate `b`, each a name or a position.

        Each keeps its own lam, so the contrast's `lam` is NaN unless they are equal.
        """
        if len(self.names) < 2:
            raise InputError(
                "A contrast needs two coordinates, and this result has one. Use by= to compare groups."
            )
        return self._contrast(naming.position(self.names, a), naming.position(self.names, b))

    def _contrast(self, i: int, j: int) -> "Result":
        if i == j:
            raise InputError(
                f'Both sides of the contrast are "{self.names[i]}". Name two different coordinates.'
            )
        first, second = self._coordinates[i], self._coordinates[j]
        if np.isfinite(first.draws - second.draws).sum() < 2:
            raise InputError("Nearly every resample failed for one of the two coordinates. Label more rows.")
        if self._imputed_way:
            found = by_the_paper(first.estimate - second.estimate, first.draws - second.draws, self.method)
        else:
            found = self._source.difference(i, j, first, second)
        lam = np.where(self._lam[i] == self._lam[j], self._lam[i], np.nan)[None]
        return replace(
            self, _coordinates=[found], _lam=lam, names=(f"{self.names[i]} - {self.names[j]}",), _pair=(i, j)
        )

    def se_at(self, lam: Any) -> Any:
        """The standard deviation of the draws at another lam, with no new resampling."""
        run, problem = self._source.run, self._source.problem
        fixed = replace(self._source.options, lam=as_numbers(lam, "lam")).fixed_lam(*run.lam.shape)
        assert fixed is not None
        if (
            self._pair
            or self._imputed_way
            or (run.unlabeled.way == "unused" and not run.tuned.any() and fixed.any())
        ):
            raise InputError("This result did not resample the predictions. Run the analysis with that lam.")
        spread = np.nanstd(combine(run.drawn, fixed), axis=0, ddof=1)
        return self._shaped(spread * problem.scale.slope(self._source.estimates))

    def _columns(self) -> dict[str, Array]:
        low, high = self._interval(self.alpha)
        columns = {"estimate": self.estimate, "low": low, "high": high, "se": self.se}
        lams = ["lam"] if len(self.judges) == 1 else [f"lam_{judge}" for judge in self.judges]
        return {
            name: np.atleast_1d(value)
            for name, value in [*columns.items(), *zip(lams, self._lam.T, strict=True)]
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each coordinate, indexed by its name."""
        import pandas as pd

        columns = self._columns() | {"effective_n": np.atleast_1d(self.effective_n)}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="name"))

    def plot(self, ax: Any = None) -> Any:
        """Draw the interval beside the classical and the imputed one, and return the axes."""
        from ppnb.views.plots import plot_intervals

        return plot_intervals(self, ax)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._interval(self.alpha))

    def __getitem__(self, index: Any) -> Any:
        return self._interval(self.alpha)[index]

    def __len__(self) -> int:
        return 2

    def __repr__(self) -> str:
        source = f"{self.n:,} labels" + (f" and {self.N:,} predictions" if self._lam.any() else " alone")
        if self._imputed_way:
            source = f"{self.N:,} predictions alone, taken for the truth"
        title = f"{100 * (1 - self.alpha):.6g}% interval from {source}"
        notes = [f"Warning: {note}" for note in self.warnings]
        return "\n".join([title, *text.table(self.names, self._columns()), *notes])

    def _repr_html_(self) -> str:
        from ppnb.views.html import result_table

        return result_table(self)
