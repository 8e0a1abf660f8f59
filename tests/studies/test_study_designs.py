"""Studies of labeling designs, and the quick form of the sweep over them."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ppnb
from ppnb.engine.data import Rows
from ppnb.studies.sampling import Scheme

sweep = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "sweep.py")))
ROW = np.arange(1000)


def drawn(scheme, n=100, seed=0, **columns):
    return scheme.draw(Rows((ROW * 1.0,), **columns), n, np.random.default_rng(seed))


def test_chances_are_scaled_to_n_and_capped():
    wishes = np.where(ROW < 20, 100.0, 1.0)
    labeled, unlabeled, table = drawn(Scheme(None), chances=wishes)
    assert sorted([*labeled, *unlabeled]) == ROW.tolist()
    np.testing.assert_allclose(table.chances, np.where(table.Yhat[0] < 20, 1, 80 / 980))
    assert set(range(20)) <= set(labeled)
    assert np.mean(
        [len(drawn(Scheme(None), seed=s, chances=wishes)[0]) for s in range(100)]
    ) == pytest.approx(100, abs=3)


@pytest.mark.parametrize(("rates", "labels"), [(None, [2, 19, 80]), ([10, 5, 1], [5, 51, 43])])
def test_strata_get_fixed_numbers_of_labels(rates, labels):
    strata = np.digitize(ROW, [10, 200])
    chances = None if rates is None else np.array(rates, float)[strata]
    assert np.bincount(strata[drawn(Scheme(None), strata=strata, chances=chances)[0]]).tolist() == labels


@pytest.mark.parametrize("whole", [False, True])
def test_a_cluster_drawn_twice_makes_two(whole):
    labeled, _, table = drawn(Scheme(1900, whole), clusters=ROW // 10)
    assert np.bincount(table.clusters).tolist() == [10] * 200
    assert (pd.Series(table.Yhat[0] // 10).groupby(table.clusters).nunique() == 1).all()
    assert (len(set(table.clusters[: len(labeled)])) == 10) == whole


def test_the_truth_is_the_group_s_and_is_weighted():
    data = pd.DataFrame({"y": ROW % 7, "f": ROW % 7 + ROW % 2, "g": ROW % 3, "w": 1 + ROW % 7})
    study = ppnb.study(data, "y", "f", by="g", coordinate="1", weights="w", ns=90, n_trials=5, rng=0)
    own = data[data.g == 1]
    assert (study.name, study.truth) == ("1", pytest.approx(np.average(own.y, weights=own.w)))
    assert study.trials.estimate.to_numpy() == pytest.approx(study.truth, abs=1.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "table", "N": 500}, "Leave N out"),
        ({"whole_clusters": True}, "needs clusters"),
        ({"strata": "g", "methods": ["PPI"]}, "simple random sample"),
        ({"by": "g"}, "Set coordinate"),
    ],
)
def test_a_design_that_cannot_be_studied_is_named(options, message):
    with pytest.raises(ppnb.InputError, match=message):
        ppnb.study({"y": ROW % 7, "f": ROW % 5, "g": ROW % 3}, "y", "f", **options)


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_a_quick_sweep_over_random_combinations(part):
    trials = 30
    table = sweep.sweep(seed=1, cells=range(12 * part, 12 * part + 12), n_trials=trials, n_resamples=100)
    error = np.sqrt(0.9 * 0.1 / trials)
    assert table["silent"].max() <= sweep.MOST_SILENT_MISSES + 3 * error
    assert table["coverage"].mean() >= 0.9 - 3 * error / np.sqrt(len(table))
