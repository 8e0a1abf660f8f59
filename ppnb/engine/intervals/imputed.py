"""The answer from taking the unlabeled predictions for the truth: narrow, and as biased as they are."""

from dataclasses import replace

import numpy as np

from ppnb.engine.draws.fits import Block
from ppnb.engine.draws.normal import law_of
from ppnb.engine.draws.sampler import Sampler
from ppnb.engine.draws.unlabeled import draw_unlabeled
from ppnb.engine.intervals.rules import Coordinate, by_the_paper
from ppnb.engine.requirements import no_estimate
from ppnb.engine.sampling.rows import Part
from ppnb.engine.sampling.streams import Use
from ppnb.errors import InputError
from ppnb.estimands.scales import IDENTITY


def impute(sampler: Sampler) -> tuple[list[Coordinate], str]:
    """The coordinates, averaged over the judges, and the way that they were drawn."""
    problem = replace(sampler.problem, blocks=tuple(_all_judges(sampler, b) for b in sampler.problem.blocks))
    own = Sampler(problem, sampler.options, sampler.streams.branch(Use.IMPUTED))
    drawn = draw_unlabeled(own, law_of(problem) if problem.smooth else None, lambda far: np.ones(len(far)))
    estimates, draws = problem.plain.unlabeled.mean(axis=-1), drawn.draws.mean(axis=-1)
    if (np.isfinite(draws).sum(axis=0) < 2).any():
        raise InputError("The estimator failed on nearly every resample of the unlabeled predictions.")
    return [
        by_the_paper(float(e), d, method_for(sampler)) for e, d in zip(estimates, draws.T, strict=True)
    ], drawn.way


def method_for(sampler: Sampler) -> str:
    return "percentile" if sampler.options.calibrated else sampler.options.method


def _all_judges(sampler: Sampler, block: Block) -> Block:
    part = Part(block.unlabeled.layout, block.imputed)
    plain = part.estimate(part.layout.plain)[0]
    for term, values in zip(part.terms, plain.T, strict=True):
        if np.isnan(values).any():
            raise InputError(
                no_estimate(term, f"the unlabeled predictions{block.where}", sampler.problem.given)
            )
    distinct = None
    if block.distinct and block.used.all():
        distinct = replace(block.distinct[0], scale=IDENTITY), block.distinct[1]
    return replace(block, unlabeled=part, plain=replace(block.plain, unlabeled=plain), distinct=distinct)
