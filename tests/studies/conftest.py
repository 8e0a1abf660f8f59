import numpy as np
import pandas as pd
import pytest

import ppnb


@pytest.fixture
def load():
    """A data set by name. Tests never download one."""

    def loader(name):
        if not ppnb.datasets.on_disk(name):
            pytest.skip(f"The files of {name} are not on disk: set PPNB_DATA to a folder that holds them.")
        return getattr(ppnb.datasets, name)()

    return loader


@pytest.fixture
def table():
    """A fully labeled table whose judge is biased and noisy."""
    x, hidden, noise, more = np.random.default_rng(0).normal(size=(4, 3000))
    human = 1 + x + hidden
    return pd.DataFrame(
        {"human": human, "judge": human + 0.5 + noise / 2, "other": human + more, "x": x, "group": x > 0}
    )
