import numpy as np
import pandas as pd
import pytest

import ppnb


@pytest.fixture
def need():
    """Skip unless these data sets are on disk. Tests never download one."""

    def check(*names):
        if missing := [name for name in names if not ppnb.datasets.on_disk(name)]:
            pytest.skip(f"The files of {missing[0]} are not on disk: set PPNB_DATA to a folder with them.")

    return check


@pytest.fixture
def load(need):
    def loader(name):
        need(name)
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
