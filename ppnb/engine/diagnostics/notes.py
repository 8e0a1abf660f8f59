"""When not to trust an interval, in plain words."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ppnb.engine.draws.fits import Block
from ppnb.engine.draws.run import Run
from ppnb.engine.draws.terms import combine
from ppnb.engine.intervals.rules import Calibration, Coordinate
from ppnb.errors import InputError, quoted
from ppnb.estimands.association import OddsRatio
from ppnb.estimands.function import Function
from ppnb.estimands.quantile import Quantile
from ppnb.estimands.regression import Logistic, Poisson, Regression

_FEW_LABELS = 20
_FEW_CLUSTERS = 10
_UNITS_A_JUDGE = 10  # each lam adds about 1 / units to the variance
_FEW_EVENTS = 5  # also labels in a stratum, beyond a quantile, or for each fitted number; and draws in a tail
_MOST_FROM_ONE = 0.5  # of the variance
_MOST_FROM_ONE_LABEL = 0.8
_MOST_LEFT_OUT = 0.25  # of the variance; a 90% interval then covers 86%


def require_draws(run: Run) -> None:
    """Refuse if a coordinate has next to no draws."""
    problem = run.sampler.problem
    kept = np.isfinite(combine(run.drawn, run.lam)).sum(axis=0)
    size = run.sampler.options.n_resamples
    if kept.min() < max(2, size // 20):
        block = problem.blocks[problem.owner[kept.argmin()]]
        raise InputError(
            f"The estimator failed on {size - kept.min():,} of {size:,} resamples{block.where}: "
            f"{_failure(block)}. Use more rows, or estimate something simpler."
        )


def _failure(block: Block) -> str:
    return block.labeled.terms[0].failure


def diagnose(source: Calibration, coordinates: Sequence[Coordinate]) -> list[str]:
    problem, options = source.problem, source.options
    notes = [*problem.design.notes, *_small_strata(source), *_uncertain_shares(source)]
    for check in (
        _left_out,
        _agreement,
        _few_labels,
        _few_events,
        _ties,
        _one_unit_decides,
        _failures,
        _no_width,
    ):
        notes += _for_each_block(check, source, coordinates)
    if note := few_resamples(options.n_resamples, options.alpha, options.alternative, options.method):
        notes.append(note)
    return notes


Check = Callable[[Calibration, int, Sequence[Coordinate]], Iterator[str]]


def _for_each_block(check: Check, source: Calibration, coordinates: Sequence[Coordinate]) -> list[str]:
    """One check's notes. With many groups, the first few are given in full and the rest by name."""
    blocks = source.problem.blocks
    found = [
        (b, list(check(source, i, coordinates[source.problem.columns(i)]))) for i, b in enumerate(blocks)
    ]
    found = [(block, notes) for block, notes in found if notes]
    if len(found) <= 3:
        return [note for _, notes in found for note in notes]
    others = ", ".join(block.where.removeprefix(" in ") for block, _ in found[1:])
    return [*found[0][1][:-1], f"{found[0][1][-1]} The like holds in {others}."]


def few_resamples(size: int, alpha: float, alternative: str, method: str) -> str | None:
    tail = alpha / 2 if alternative == "two-sided" else alpha
    needed = 50 if method == "normal" else int(np.ceil(_FEW_EVENTS / tail - 1e-9))
    if size >= needed:
        return None
    return (
        f"{size:,} resamples are too few for alpha = {alpha:.3g}: the bounds rest on a handful of draws and "
        f"will change with the seed. Set n_resamples to {needed:,} or more."
    )


def _small_strata(source: Calibration) -> Iterator[str]:
    strata, names = source.problem.labeled.strata, source.problem.given.strata
    if strata is not None and names:
        labels = np.bincount(strata)
        if small := [names[code] for code in np.flatnonzero((labels > 0) & (labels < _FEW_EVENTS))]:
            yield (
                f"Too few labels in {'stratum' if len(small) == 1 else 'strata'} {quoted(small, 20)}: fewer "
                f"than {_FEW_EVENTS} say little about the spread there. Label more, or merge small strata."
            )


def _uncertain_shares(source: Calibration) -> Iterator[str]:
    """Resampling within strata takes their shares as known, though a random table only estimates them."""
    problem, linear = source.problem, source.run.linear
    if linear is None or not problem.design.stratified or problem.labeled.weights is not None:
        return
    ratios = []
    for index, (block, own) in enumerate(zip(problem.blocks, linear, strict=True)):
        layout = block.labeled.layout
        pool = problem.design.labeled.pools.of_unit[layout.members]
        shares = np.bincount(pool, layout.mass) / layout.n_rows
        between = (np.array([np.bincount(pool, row) for row in own.own[0][0]]) ** 2)[:, shares > 0]
        left_out = (between / shares[shares > 0]).sum(axis=1) / (
            layout.n_units + block.unlabeled.layout.n_units
        )
        variance = np.add(*source.variances)[problem.columns(index)]
        ratios.append((left_out[variance > 0] / variance[variance > 0]).max(initial=0))
    if max(ratios) > _MOST_LEFT_OUT:
        yield (
            "The interval takes each stratum's share of the table for its share of the population. If those "
            f"shares came about by chance, the interval should be about {np.sqrt(1 + max(ratios)):.1f} times "
            "as wide: add unlabeled rows, or give weights in place of strata."
        )


def _left_out(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    yield from source.problem.blocks[index].notes


def _agreement(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    block, rows = source.problem.blocks[index], source.problem.labeled
    if rows.X is not None and rows.Xhat is not None and not np.array_equal(rows.X, rows.Xhat):
        return
    for name, judge, used in zip(source.problem.given.judges, block.Yhat, block.used, strict=True):
        if used and np.abs(judge - block.Y).max() <= 1e-6 * np.ptp(block.Y):
            what = "predicted covariates" if name == source.problem.given.label else f'predictions "{name}"'
            yield (
                f"The labels and the {what} agree in all {len(judge):,} labeled "
                f"rows{block.where}. If the model was trained on these labels, or they were copied from it, "
                "the interval is wrong: use labels that the model has not seen, or cross_ppboot."
            )


def _few_labels(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    problem = source.problem
    block = problem.blocks[index]
    layout = block.labeled.layout
    lams = int(block.used.sum()) * bool(source.run.tuned[problem.columns(index)].any())
    coefficients = block.size if issubclass(problem.estimator.kind, Regression) else 1
    if layout.n_rows < (needed := max(_FEW_LABELS, _FEW_EVENTS * (coefficients + lams))):
        yield (
            f"Too few labels{block.where}: with {layout.n_rows}, the interval may cover less often than it "
            f"claims. Label at least {needed} rows."
        )
    elif problem.design.clustered and layout.n_units < _FEW_CLUSTERS:
        yield (
            f"Too few labeled clusters{block.where}: with {layout.n_units}, the interval may cover less "
            f"often than it claims. Label rows in at least {_FEW_CLUSTERS} clusters."
        )
    elif layout.base is not None and (worth := layout.n_rows / np.mean(layout.base**2)) < _FEW_LABELS / 2:
        yield (
            f"The weights are so uneven that the {layout.n_rows:,} labels{block.where} count as about "
            f"{worth:.0f}. Label more of the rows that have large weights."
        )
    if lams > 1 and layout.n_units < _UNITS_A_JUDGE * lams:
        yield (
            f"Weighing {lams} judges on {layout.n_units} labeled "
            f"{'clusters' if problem.design.clustered else 'rows'}{block.where} may cost more width than it "
            "saves. Use one judge, or their average as one column."
        )
    far, unit = block.unlabeled.layout.n_units, "clusters" if problem.design.clustered else "rows"
    if block.used.any() and far < (_FEW_CLUSTERS if problem.design.clustered else _FEW_LABELS):
        yield (
            f"Too few unlabeled {unit}{block.where}: with {far}, the predictions add little, and their own "
            "error is hard to measure. Predict more, or set lam to 0."
        )


def _few_events(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    problem = source.problem
    block, kind = problem.blocks[index], problem.estimator.kind
    Y, estimand = block.Y, block.labeled.terms[0]
    advice = "Label more rows."
    if np.ptp(Y) == 0:
        if coordinates[0].se > 0:
            unseen = f"how rare a {1 - Y.flat[0]:g} is" if block.outcomes.share else "what other values occur"
            bound = "The interval is a conservative bound; label more rows to narrow it."
            yield (
                f"All {len(Y):,} labels{block.where} are {Y.flat[0]:g}, so resampling cannot show {unseen}. "
                + (bound if source.with_prior[problem.columns(index).start] else advice)
            )
    elif isinstance(estimand, Quantile):
        if (beyond := len(Y) * min(estimand.q, 1 - estimand.q)) < _FEW_EVENTS - 1e-9:
            yield (
                f"Too few labels{block.where} for this quantile: only about {beyond:.1f} lie beyond it, so "
                "the interval may stop short. Label at least "
                f"{np.ceil(_FEW_EVENTS * len(Y) / beyond - 1e-9):,.0f} rows."
            )
    elif isinstance(estimand, OddsRatio):
        if (least := estimand.cells.sum(axis=1).min()) < _FEW_EVENTS:
            yield f"Too few events{block.where}: one of the four cells has only {least:.3g}. {advice}"
    elif kind is Poisson or (Y.ndim == 1 and block.outcomes.share):
        events = np.count_nonzero(Y)
        rarer, value = (events, "not 0") if kind is Poisson or 2 * events < len(Y) else (len(Y) - events, "0")
        if rarer < _FEW_EVENTS * (block.size if kind in (Logistic, Poisson) else 1):
            yield (
                f"Too few events{block.where}: only {rarer} of the {len(Y):,} labels "
                f"{'is' if rarer == 1 else 'are'} {value}, so the interval is rough. {advice}"
            )


def _ties(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    problem = source.problem
    block = problem.blocks[index]
    drawn, ends = source.run.drawn.labels[:, problem.columns(index)], (block.Y.min(), block.Y.max())
    stuck = [(drawn == end).mean(axis=0).max() for end in ends if (end == block.Y).sum() == 1]
    if problem.estimator.kind is Function and max(stuck, default=0) > source.options.alpha / 4:
        yield (
            f"The estimate{block.where} rests on the most extreme labels, and no resample can go past them. "
            "The interval may stop short on that side. Label more rows, or estimate something less extreme."
        )
    elif np.ptp(block.Y) > 0 and source.run.lumpy[problem.columns(index)].any():
        unused = source.options.calibrated and source.options.lam is None
        yield (
            f"Too few distinct values{block.where}: with these ties the estimate moves in jumps, "
            + (
                "so the predictions are not used (lam = 0). "
                if unused
                else "which makes this interval unreliable. "
            )
            + "A mean, or the share of labels above a threshold, would use the predictions well."
        )


def _one_unit_decides(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    problem, run = source.problem, source.run
    block, columns = problem.blocks[index], problem.columns(index)
    if (
        run.linear is None
        or block.labeled.layout.n_units < _FEW_LABELS
        or (source.run.is_mean and block.outcomes.share)
    ):
        return
    labels, *differences = (values[0] for values in run.linear[index].values())
    moves = labels - np.einsum("dj,jdu->du", run.lam[columns], np.array(differences))
    # Also on the labels alone: a tuned lam can bend to fit one wild row, and so hide it.
    squares = np.stack([moves, labels]) ** 2
    totals = squares.sum(axis=-1) + np.stack([source.variances[1][columns], np.zeros(block.size)])
    shares = squares.max(axis=-1) / np.maximum(totals, np.finfo(float).tiny)
    most = shares[0].max()
    if run.tuned[columns].any() and shares[1].max() > _MOST_FROM_ONE_LABEL:
        most = shares.max()
    # With 0/1 labels a good judge's one error can stand out, and yet be no outlier.
    if most > _MOST_FROM_ONE and (not block.outcomes.share or shares[1].max() > _MOST_FROM_ONE / 2):
        yield (
            f"One labeled {'cluster' if problem.design.clustered else 'row'}{block.where} decides the "
            f"answer: it accounts for {most:.0%} of the variance. With a tail this heavy the interval may "
            "miss more often than it claims. Check for an outlier, label more rows, or estimate a median."
        )


def _failures(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    block, options = source.problem.blocks[index], source.options
    if failed := int(np.count_nonzero(~np.isfinite(coordinates[0].draws))):
        serious = failed > options.n_resamples * options.alpha / 4
        yield (
            f"The estimator failed on {failed:,} of {options.n_resamples:,} resamples{block.where}: "
            f"{_failure(block)}. The interval rests on the others"
            + (", and may be too narrow. Label more rows." if serious else ".")
        )


def _no_width(source: Calibration, index: int, coordinates: Sequence[Coordinate]) -> Iterator[str]:
    block = source.problem.blocks[index]
    lumpy = np.ptp(block.Y) > 0 and source.run.lumpy[source.problem.columns(index)].any()
    names = source.problem.names[source.problem.columns(index)]
    flat = [name for name, coordinate in zip(names, coordinates, strict=True) if coordinate.se == 0]
    if flat and (not lumpy or len(flat) < len(names)):
        helps = source.run.is_mean and block.outcomes.share and source.options.method != "auto"
        why = (
            f"All {len(block.Y):,} labels{block.where} are {block.Y.flat[0]:g}"
            if np.ptp(block.Y) == 0
            else f"Every resample{block.where} gave the same value for {quoted(flat)}"
        )
        yield (
            f"{why}, so the interval has no width. That is not certainty: resampling cannot show what the "
            "labels "
            "missed. " + ('Use method="auto", which gives an honest bound.' if helps else "Label more rows.")
        )
