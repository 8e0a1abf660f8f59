"""`infer`: from a table with a few labels to a Result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ppnb.engine.bootstrap import analyse
from ppnb.engine.data import Data, Names, Rows
from ppnb.engine.result import Result
from ppnb.errors import InputError, quoted
from ppnb.estimands import Estimator, resolve
from ppnb.estimands.base import Array
from ppnb.files import origin
from ppnb.limits import MAX_JUDGES
from ppnb.tables.columns import as_frame, find_column, numbers, require_filled
from ppnb.tables.covariates import Covariates, code_covariates, formula_for, is_known, names_in
from ppnb.tables.design import check_label_range, check_target, design_columns, read_chances


def infer(
    data: Any,
    label: Any,
    prediction: Any,
    *,
    estimator: Any = "mean",
    covariates: Any = None,
    predicted_covariates: Mapping[Any, Any] | None = None,
    weights: Any = None,
    strata: Any = None,
    clusters: Any = None,
    by: Any = None,
    chances: Any = None,
    target: str = "population",
    label_range: Any = None,
    **options: Any,
) -> Result:
    """A prediction-powered interval from a table in which only some rows have a true label.

    Parameters
    ----------
    data : a pandas or polars DataFrame, or an Arrow table. It is not changed.
    label : the column of true labels. Rows where it is empty are the unlabeled rows.
    prediction : the column of predictions, or a list of columns for several judges. None, or the label
        column itself, if the outcome is known on every row and only covariates are predicted.
    estimator : a name such as "mean", "quantile=0.25" or "ols", or a function `f(y)` or `f(X, y)`.
    covariates : a column, a list of columns, or a formula's right side such as "age + C(sex)".
        A regression gets an `Intercept`, first. A function gets a 2-D `X` with none.
    predicted_covariates : maps a covariate that only labeled rows have to the column that predicts it.
    weights : the column that says how many units of the population a row stands for. Without `chances`,
        the labeled rows and the unlabeled rows each stand for all of it.
    strata : the column within whose categories rows were chosen for labeling.
    clusters : the column that says which rows belong together, and so are resampled together.
    by : the column whose groups each get their own estimate.
    chances : the column of each row's known chance of being labeled, above 0 and up to 1.
    target : "population", from which the table is a sample; or "table", for what labeling every row of this
        very table would give.
    label_range : the least and the greatest possible label, such as (1, 5). Labels of 0 and 1 need none.
    **options : the keywords of `ppboot`, such as `alpha` and `rng`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ppnb
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(3, 1, 2000)
    >>> table = pd.DataFrame({"human": truth, "judge": truth + rng.normal(0.5, 0.5, 2000)})
    >>> table.loc[100:, "human"] = np.nan
    >>> result = ppnb.infer(table, "human", "judge", rng=0)
    >>> result.n, result.N
    (100, 1900)
    """
    kind = resolve(estimator)
    frame = as_frame(data)
    label = find_column(frame, label)
    judges = judge_columns(frame, label, prediction)
    predicted = _predicted(frame, predicted_covariates)
    Y, labeled = _labels(frame, label, judges, predicted)

    Yhat = tuple(numbers(frame, judge, allow_missing=True) for judge in judges)
    design = design_columns(frame, weights, strata, clusters, by)
    X = covariates_for(frame, kind, covariates, predicted, labeled)
    table = Rows(
        Yhat,
        Xhat=None if X is None else X.predicted,
        chances=None if chances is None else read_chances(frame, chances, labeled),
        **design.arrays,
    )
    first = table.take(labeled)
    order = np.argsort(~labeled, kind="stable")
    checked = Data(
        replace(first, Y=Y[labeled], X=X.true if X and predicted else first.Xhat),
        table.take(~labeled),
        Names(str(label), tuple(map(str, judges)), covariates=X.names if X else (), **design.names),
        check_target(target),
        check_label_range(label_range),
        locate=lambda chosen: origin.where(frame, np.sort(order[chosen])),
    )
    notes = tuple(dict.fromkeys((*design.notes, *(X.notes if X else ()))))
    result = analyse(estimator, checked, notes, **options)
    return replace(result, warnings=(*origin.notes(frame), *result.warnings))


def judge_columns(frame: pd.DataFrame, label: Any, prediction: Any) -> list[Any]:
    names = [label] if prediction is None else names_in(prediction, frame)
    if not 1 <= len(names) <= MAX_JUDGES:
        raise InputError(f"prediction has {len(names):,} entries. Name from 1 to {MAX_JUDGES} columns.")
    judges = [find_column(frame, name) for name in names]
    if len(set(judges)) < len(judges):
        raise InputError(f'prediction has "{max(judges, key=judges.count)}" twice. Give each column once.')
    return judges


def _predicted(frame: pd.DataFrame, pairs: Any) -> dict[Any, Any]:
    if pairs is None:
        return {}
    if not isinstance(pairs, Mapping):
        raise InputError(
            'predicted_covariates maps each true column to its predictions, as in {"canopy": "canopy_hat"}.'
        )
    predicted = {find_column(frame, true): find_column(frame, guess) for true, guess in pairs.items()}
    if both := [column for column in predicted.values() if column in predicted]:
        raise InputError(
            f'In predicted_covariates, "{both[0]}" cannot be both a true column and a prediction.'
        )
    return predicted


def _labels(
    frame: pd.DataFrame, label: Any, judges: list[Any], predicted: dict[Any, Any]
) -> tuple[Array, np.ndarray]:
    """The label column, and which rows are labeled."""
    if frame.empty:
        raise InputError(f"There are no rows in {origin.source(frame)}.")
    Y = numbers(frame, label, allow_missing=True)
    if label not in judges:
        marks, labeled = [label], ~np.isnan(Y)
    elif predicted:
        require_filled(frame, label, np.isnan(Y), "With no prediction of the outcome, every row needs it")
        marks = list(predicted)
        labeled = np.any([is_known(frame, true, guess) for true, guess in predicted.items()], axis=0)
    else:
        raise InputError(
            f'prediction must name a column other than the label "{label}", unless the model predicts a '
            "covariate: then give predicted_covariates."
        )
    if not labeled.any():
        raise InputError(f"Column {quoted(marks)} is empty in every row. Some rows need a true value.")
    if labeled.all() and predicted and label not in judges:
        raise InputError(
            f'Column "{label}" is filled in every row, so no row is unlabeled. If only covariates are '
            "predicted, give the label column as the prediction too."
        )
    return Y, labeled


def covariates_for(
    frame: pd.DataFrame, estimator: Estimator, covariates: Any, predicted: dict[Any, Any], labeled: np.ndarray
) -> Covariates | None:
    name, kind = estimator.name, estimator.kind
    if covariates is None or not names_in(covariates):
        if kind.covariates is not None:
            raise InputError(f'The estimator "{name}" needs covariates. Name their columns in covariates.')
        if predicted:
            raise InputError('predicted_covariates needs covariates, and an estimator such as "ols".')
        return None
    if kind.covariates is None and kind.columns != "any":
        raise InputError(
            f'The estimator "{name}" takes no covariates. Choose a regression such as "ols", or use by for '
            "an estimate in each group."
        )
    formula = formula_for(frame, covariates)
    used = {variable.column for variable in formula.variables.values()}
    if unused := [true for true in predicted if true not in used]:
        raise InputError(f"predicted_covariates has {quoted(unused)}, which covariates does not use. Add it.")
    paired = kind.columns == "one"
    X = code_covariates(frame, formula, predicted, labeled, intercept=kind.columns == "design")
    if paired and len(X.names) != 1:
        raise InputError(
            f'The estimator "{name}" takes one covariate, {kind.covariates}, but covariates makes '
            f"{len(X.names)} columns: {quoted(X.names)}. Give one column of numbers or of two categories."
        )
    if paired and (coded := X.names[0].partition("[T."))[2]:
        note = f'"{coded[0]}" is coded 1 for "{coded[2][:-1]}" and 0 for its other category.'
        return replace(X, notes=(*X.notes, note))
    return X
