"""Increasing transforms on which an estimate is closer to normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Scale:
    """The identity, and the base of the others."""

    #: What a description of an interval on this scale ends with.
    phrase: str = ""

    def forward(self, value: Any) -> Any:
        return value

    def back(self, value: Any) -> Any:
        return value

    def slope(self, value: Any) -> Any:
        """The derivative of `back`, at a transformed value."""
        return np.ones_like(value)


class _Log(Scale):
    def forward(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(value, 0))

    def back(self, value: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(value)

    def slope(self, value: Any) -> Any:
        return self.back(value)


class _Fisher(Scale):
    def forward(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.arctanh(np.clip(value, -1, 1))

    def back(self, value: Any) -> Any:
        return np.tanh(value)

    def slope(self, value: Any) -> Any:
        return 1 - np.tanh(value) ** 2


IDENTITY = Scale()
LOG = _Log(", on the log scale")
FISHER = _Fisher(", on the Fisher z scale")
