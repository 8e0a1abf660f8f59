import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    """A fully labeled table whose judge is biased and noisy."""
    x, hidden, noise, more = np.random.default_rng(0).normal(size=(4, 3000))
    human = 1 + x + hidden
    return pd.DataFrame(
        {"human": human, "judge": human + 0.5 + noise / 2, "other": human + more, "x": x, "group": x > 0}
    )
