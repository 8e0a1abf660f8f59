"""A fully labeled table as arrays, made once for all the trials, and the estimator's value on it."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ppnb.engine.data import Names
from ppnb.engine.draws.problem import problem_of
from ppnb.engine.options import Options
from ppnb.errors import InputError, quoted, suggestion
from ppnb.estimands import Estimator
from ppnb.studies.trials import Population
from ppnb.tables.columns import as_frame, find_column
from ppnb.tables.covariates import names_in
from ppnb.tables.inference import covariates_for, filled_numbers, judge_columns


def read_population(
    data: Any, label: Any, prediction: Any, estimator: Estimator, covariates: Any, features: Any
) -> tuple[Population, tuple[str, ...]]:
    """The table's arrays, and notes on how its covariates were coded."""
    frame = as_frame(data)
    label = find_column(frame, label)
    if frame.empty:
        raise InputError("The table has no rows. A study needs a fully labeled table.")
    Y = filled_numbers(frame, label, "A study needs the true label of every row")
    judges = [] if prediction is None else judge_columns(frame, label, prediction)
    if label in judges:
        raise InputError(f'prediction must name a column other than the label "{label}".')
    Yhat = tuple(filled_numbers(frame, judge, "Every row needs a prediction") for judge in judges) or (Y,)
    X = covariates_for(frame, estimator, covariates, {}, np.ones(len(frame), bool))
    names = Names(str(label), tuple(map(str, judges or [label])), covariates=X.names if X else ())
    learned = None if features is None else _features(frame, label, features)
    return Population(Y, Yhat, X.predicted if X else None, names, learned), X.notes if X else ()


def _features(frame: pd.DataFrame, label: Any, features: Any) -> pd.DataFrame:
    columns = [find_column(frame, name) for name in names_in(features)]
    if label in columns:
        raise InputError(f'features has the label "{label}", which unlabeled rows lack. Leave it out.')
    if not columns:
        raise InputError("features is empty. Name the columns that the learner predicts from.")
    return frame[columns]


def find_truth(population: Population, estimator: Estimator, coordinate: Any) -> tuple[int, str, float]:
    """The coordinate's position and name, and its value on the whole table."""
    everything = np.arange(len(population.Y))
    problem = problem_of(estimator, population.data(everything, everything), Options(lam=0))
    names = list(problem.names)
    if coordinate is None and len(names) > 1:
        raise InputError(
            f"The estimator has {len(names)} coordinates, and a study follows one. Set coordinate to one of "
            f"{quoted(names, 12)}."
        )
    if coordinate is None:
        position = 0
    elif isinstance(coordinate, Integral) and -len(names) <= int(coordinate) < len(names):
        position = int(coordinate) % len(names)
    elif isinstance(coordinate, str) and coordinate in names:
        position = names.index(coordinate)
    else:
        raise InputError(f'There is no coordinate "{coordinate}". {suggestion(coordinate, names)}')
    return position, names[position], float(problem.plain.labels[position])
