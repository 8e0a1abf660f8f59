"""Warnings about the predictions: left out, or too good to be true."""

from collections.abc import Iterator

import numpy as np

from ppnb.engine.diagnostics.case import Case


def left_out(case: Case) -> Iterator[str]:
    yield from case.group.notes


def agreement(case: Case) -> Iterator[str]:
    group, rows, names = case.group, case.run.problem.labeled, case.run.problem.given
    if rows.X is not None and rows.Xhat is not None and not np.array_equal(rows.X, rows.Xhat):
        return
    for name, judge, used in zip(names.judges, group.Yhat, group.used, strict=True):
        if used and np.abs(judge - group.Y).max() <= 1e-6 * np.ptp(group.Y):
            what = "predicted covariates" if name == names.label else f'predictions "{name}"'
            yield (
                f"The labels and the {what} agree in all {len(judge):,} labeled "
                f"rows{case.where}. If the model was trained on these labels, or they were copied from it, "
                "the interval is wrong: use labels that the model has not seen, or cross_ppboot."
            )
