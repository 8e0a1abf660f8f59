"""The resamples of one analysis, any batch of which can be drawn again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ppnb.engine.draws.problem import Problem
from ppnb.engine.options import Options
from ppnb.engine.parallel import run_tasks
from ppnb.engine.sampling.streams import BATCH_NUMBERS, Batch, Streams, Use, batches
from ppnb.estimands.base import Array


@dataclass(frozen=True)
class Sampler:
    problem: Problem
    options: Options
    streams: Streams

    @cached_property
    def batches(self) -> list[Batch]:
        largest = max(block.labeled.layout.n_rows for block in self.problem.blocks)
        return batches(self.options.n_resamples, max(largest, len(self.problem.labeled) // 64))

    def counts(self, batch: Batch) -> Array:
        """How often each labeled unit is drawn, (size, units)."""
        generator = self.streams.generator(Use.LABELED, batch.start)
        return self.problem.design.labeled.pools.counts(generator, batch.size)

    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, items: Any, description: str
    ) -> list[Any]:
        options = self.options
        return run_tasks(
            function, shared, items, n_jobs=options.n_jobs, progress=options.progress, description=description
        )


def in_pieces(counts: Array, width: int) -> list[Array]:
    """A batch of counts, cut so that `width` numbers for each resample stay in the cache."""
    size = max(1, BATCH_NUMBERS // width)
    return [counts[start : start + size] for start in range(0, len(counts), size)]
