"""What an estimator needs of its data, and what to tell the user when that is lacking."""

from ppnb import limits
from ppnb.engine.data import Data, Names
from ppnb.engine.options import Options
from ppnb.engine.sampling.design import Design
from ppnb.engine.sampling.rows import Layout
from ppnb.errors import InputError, count, quoted
from ppnb.estimands import Estimator
from ppnb.estimands.base import Estimand
from ppnb.estimands.function import Function, weights_argument
from ppnb.estimands.moments import Mean
from ppnb.estimands.regression import Regression

_FEWEST_UNITS = 3  # two fit any line exactly, which leaves nothing to measure the error by


def check_data(estimator: Estimator, data: Data) -> None:
    labeled, unlabeled, names = data.labeled, data.unlabeled, data.names
    kind, name = estimator.kind, estimator.name
    assert labeled.Y is not None
    from_arrays = names.label == Names.label and names.judges == Names.judges
    if len(labeled) < _FEWEST_UNITS:
        raise InputError(
            f"Too few labels: {_called(names.label, from_arrays)} has {len(labeled)}. An interval needs at "
            f"least {_FEWEST_UNITS}, and 20 or more to be trusted. Label more rows."
        )
    if len(unlabeled) < 2:
        source = "Yhat_unlabeled has" if from_arrays else "The table has"
        raise InputError(
            f"{source} {count(len(unlabeled), 'unlabeled row')}. At least 2 are needed: add some."
        )
    for number, limit, what in (
        (len(labeled.Yhat), limits.MAX_JUDGES, "prediction columns"),
        (len(names.groups), limits.MAX_GROUPS, "groups"),
        (len(names.strata), limits.MAX_STRATA, "strata"),
    ):
        if number > limit:
            raise InputError(f"There are {number:,} {what}. The limit is {limit:,}.")
    if kind is Function:
        return
    wanted = "X and X_unlabeled" if from_arrays else "covariates"
    if kind.covariates and labeled.X is None:
        raise InputError(f'"{name}" needs {wanted}: {kind.covariates}.')
    if not kind.covariates and labeled.X is not None:
        raise InputError(f'"{name}" takes no {wanted}. Leave them out, or choose a regression such as "ols".')
    if labeled.Y.ndim == 2 and kind is not Mean:
        raise InputError(f'Y has {labeled.Y.shape[1]} columns, but "{name}" takes one. Analyse each in turn.')
    x_name = "X" if from_arrays else f"The covariate {quoted(names.covariates)}"
    kind.check(labeled.X, labeled.Y, x_name, _called(names.label, from_arrays))
    for rows, suffix in ((labeled, ""), (unlabeled, "_unlabeled" * from_arrays)):
        for judge, values in zip(names.judges, rows.Yhat, strict=True):
            kind.check(rows.Xhat, values, x_name + suffix, _called(judge + suffix, from_arrays))


def _called(name: str, from_arrays: bool) -> str:
    return name if from_arrays else f'Column "{name}"'


def check_weights(estimator: Estimator, data: Data, design: Design) -> None:
    unequal = design.labeled.weights is not None or design.unlabeled.weights is not None
    weighted = unequal and data.labeled.weights is not None  # those of strata can be met by repeating rows
    if weighted and estimator.kind is Function and not weights_argument(estimator.settings["function"]):
        raise InputError(
            "The rows have unequal weights, but the estimator has no argument named weights. Add one, as in "
            "lambda y, weights: np.average(y, weights=weights), or use a built-in estimator."
        )


def check_groups(
    estimator: Estimator,
    data: Data,
    design: Design,
    groups: list[str | None],
    layouts: list[tuple[Layout, Layout]],
) -> None:
    def where(short: list[str | None]) -> str:
        return "" if short == [None] else f" in {'group' if len(short) == 1 else 'groups'} {quoted(short)}"

    X = data.labeled.X
    coefficients = X[0].size if X is not None and issubclass(estimator.kind, Regression) else 1
    pairs = list(zip(groups, layouts, strict=True))
    remedy = "Label more" + ("." if groups == [None] else ", or merge or leave out small groups.")
    if short := [group for group, (near, _) in pairs if near.n_units < _FEWEST_UNITS]:
        unit = "labeled cluster" if design.clustered else "labeled row"
        raise InputError(
            f"Too few labels{where(short)}: an interval needs {count(_FEWEST_UNITS, unit)}. {remedy}"
        )
    if short := [group for group, (near, _) in pairs if near.n_rows < coefficients + 2]:
        raise InputError(
            f"Too few labels{where(short)}: {coefficients} coefficients need at least {coefficients + 2}. "
            f"{remedy}"
        )
    if short := [group for group, (_, far) in pairs if far.n_units < 2]:
        unit = "unlabeled rows in at least 2 clusters" if design.clustered else "at least 2 unlabeled rows"
        raise InputError(f"Too few unlabeled rows{where(short)}: an interval needs {unit}. Add some.")


def check_same_size(sizes: list[int]) -> None:
    if min(sizes) != max(sizes):
        raise InputError(
            f"The estimator returned {count(min(sizes), 'number')} for one set of rows and {max(sizes):,} "
            "for another. It must return the same coordinates for any rows."
        )


def check_sizes(sizes: list[int], judges: int, options: Options) -> None:
    check_same_size(sizes)
    if sum(sizes) * judges > limits.MAX_COORDINATES:
        raise InputError(
            f"There are {count(sum(sizes), 'coordinate')} and {count(judges, 'prediction column')}. The "
            f"limit for their product is {limits.MAX_COORDINATES:,}. Analyse fewer at once."
        )
    most = limits.MAX_STORED_DRAWS // (sum(sizes) * (1 + judges) ** 2)
    if max(options.n_resamples, options.n_resamples_lam or 0) > most:
        raise InputError(f"With this many coordinates and judges, the limit for n_resamples is {most:,}.")


def no_estimate(estimand: Estimand, rows: str, names: Names) -> str:
    """Why the estimate does not exist on these rows."""
    if isinstance(estimand, Regression) and len(estimand.basis.collinear):
        columns = [names.covariates[j] if names.covariates else f"x{j}" for j in estimand.basis.collinear]
        return (
            f"The design matrix X is collinear on {rows}: column {quoted(columns)} is all 0, or a "
            "combination of earlier columns. Drop it, or add rows in which it varies."
        )
    remedy = (
        "Check the function on these rows."
        if isinstance(estimand, Function)
        else "Use more rows, or estimate something simpler."
    )
    return f"The estimate does not exist on {rows}: {estimand.failure}. {remedy}"
