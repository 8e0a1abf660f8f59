"""What values the labels can take, as far as the data show."""

from dataclasses import dataclass

import numpy as np

from ppnb.estimands.base import Array


@dataclass(frozen=True)
class Outcomes:
    low: float
    high: float
    #: Whether they are 0 and 1, so that their mean is a share.
    share: bool

    @classmethod
    def of(cls, labels: Array, predictions: list[Array]) -> "Outcomes":
        """From the labels of all groups, with the predictions' help if the labels are all the same."""
        low, high = float(labels.min()), float(labels.max())
        binary = bool(((labels == 0) | (labels == 1)).all())
        if low < high:
            return cls(low, high, binary)
        least, most = min(float(f.min()) for f in predictions), max(float(f.max()) for f in predictions)
        if binary:
            # Beside ratings or counts, labels that are all 0 or all 1 could be those too. Allow for both.
            low, high = 0.0, 1.0
            if most <= 1 or not (least >= 1 or all((f == np.round(f)).all() for f in predictions)):
                return cls(low, high, True)
        return cls(min(low, least), max(high, most), False)
