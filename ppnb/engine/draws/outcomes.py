"""What values the labels can take: as the user says, or as far as the data show."""

from dataclasses import dataclass

import numpy as np

from ppnb.estimands.base import UNBOUNDED, Array, Range

_FEW_VALUES = 11  # a scale from 0 to 10


@dataclass(frozen=True)
class Outcomes:
    #: Where every label must lie, and the least and the greatest that are known to be possible.
    limits: Range
    ends: Range
    #: How many values the labels show, if those are few; else 0.
    values: int

    @classmethod
    def of(cls, labels: Array, label_range: Range | None) -> "Outcomes":
        """From the labels of all groups."""
        seen = np.unique(labels)
        if label_range is None and np.isin(seen, (0, 1)).all():
            label_range = 0.0, 1.0
        steps = (seen == np.round(seen)).all() and seen[-1] - seen[0] < _FEW_VALUES
        few = steps or len(seen) <= min(_FEW_VALUES, len(labels) - 1)
        ends = label_range or (float(seen[0]), float(seen[-1]))
        if ends[0] == ends[1]:
            few = False
        values = len(np.union1d(seen, ends)) if few and np.isfinite(ends).all() else 0
        return cls(label_range or UNBOUNDED, ends, values)

    @property
    def share(self) -> bool:
        """Whether they are 0 and 1, so that their mean is a share."""
        return self.values == 2 and self.ends == (0, 1)
