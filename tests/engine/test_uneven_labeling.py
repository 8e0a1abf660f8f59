"""Labels that are spread unevenly over groups, strata and clusters, and predictions that hardly vary."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import ppnb

ROW = np.arange(1600)
GROUP, ITEM = ROW % 2, ROW // 2
TOPIC = ITEM % 2
TRIALS = 300
LEAST = 0.9 - 3 * np.sqrt(0.09 / TRIALS)


def table(y, f, labeled, **columns):
    return pd.DataFrame(
        {"y": np.where(labeled, y, np.nan), "f": f, "g": GROUP, "c": ITEM, "s": TOPIC, **columns}
    )


def notes(data, **options):
    return " ".join(ppnb.infer(data, "y", "f", rng=0, **options).warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "design"),
    [
        ([[1, 1], [0.25, 0.25]], {"clusters": "c"}),
        ([[0.8, 0.8], [0.2, 0.2]], {"clusters": "c"}),
        ([[1, 1], [0.25, 0.06]], {"strata": "s"}),
        ([[1, 1], [0.25, 0.06]], {"strata": "s", "clusters": "c"}),
    ],
    ids=str,
)
def test_groups_labeled_at_different_rates(rates, design):
    rng, covered = np.random.default_rng(0), []
    for _ in range(TRIALS):
        y = 2 * TOPIC + rng.normal(size=800)[ITEM] + rng.normal(size=1600)
        labeled = rng.random(800)[ITEM] < np.array(rates)[GROUP, TOPIC]
        data = table(y, y - 2 * TOPIC + rng.normal(size=1600), labeled)
        result = ppnb.infer(data, "y", "f", by="g", target="table", n_resamples=200, rng=rng, **design)
        first, second = y[GROUP == 0].mean(), y[GROUP == 1].mean()
        low, high = result.contrast(1, 0)
        covered.append((result.low[1] <= second <= result.high[1], low <= second - first <= high))
        if rates[0][0] == 1:
            assert (result.low[0], result.high[0]) == pytest.approx((first, first))
    assert np.mean(covered, axis=0).min() >= LEAST


def test_uneven_groups_with_an_empty_cell_are_warned_of():
    y = np.random.default_rng(0).normal(size=1600)
    data = table(y, y.round(), (GROUP == 0) | ((TOPIC == 0) & (ROW < 400)))
    assert "labeled at other rates" in notes(data, by="g", strata="s")


def test_a_small_group_s_labels_still_count_for_their_stratum():
    y = np.random.default_rng(0).normal(size=1600)
    data = table(y, y.round(), (ROW < 100) | (ROW >= 1597), s=ROW >= 1560, g=np.where(ROW >= 1598, 2, GROUP))
    data.loc[1560:1580, "g"] = 2
    assert np.isnan(ppnb.infer(data, "y", "f", by="g", strata="s").low).tolist() == [False, False, True]


@pytest.mark.parametrize("scale", [1, 100])
def test_weights_that_hold_the_chances_are_warned_of_at_any_scale(scale):
    y, chance = np.random.default_rng(0).normal(size=1600), np.where(ROW < 100, 1, 0.1)
    labeled = (ROW < 100) | (ROW % 10 == 0)
    data = table(y, y.round(), labeled, s=ROW < 100, w=scale / np.where(labeled, chance, 1 - chance))
    assert "in place of these weights" in notes(data, strata="s", weights="w")


def test_chances_too_small_to_reach_a_part_of_the_table():
    y, chance = np.random.default_rng(0).normal(size=1600), np.where(ROW < 160, 0.002, 0.1)
    assert "smallest chances" in notes(
        table(y, y.round(), (ROW >= 160) & (ROW % 10 == 0), p=chance), chances="p"
    )


@pytest.mark.parametrize("total", [np.sum, lambda y, weights: y @ weights])
def test_a_total_is_warned_of(total):
    y = np.random.default_rng(0).normal(3, size=1600)
    assert "doubles" in notes(table(y, y.round(), ROW < 100), estimator=total)


def test_a_function_that_refuses_its_optional_weights_gets_copies():
    y = np.random.default_rng(0).normal(size=1600)
    data = table(y, y.round(1), (ROW < 100) | ((TOPIC == 1) & (ROW < 400)))
    both = ppnb.infer(
        data, "y", "f", strata="s", estimator=partial(np.quantile, q=[0.25, 0.75]), n_resamples=100
    )
    np.testing.assert_allclose(both.estimate, [-0.674, 0.674], atol=0.2)


def test_predictions_missing_only_among_the_unlabeled_rows():
    y = np.random.default_rng(0).random(1600) < 0.6
    data = table(y, np.where(~y & (ROW >= 300) & (ROW % 3 == 0), np.nan, y), ROW < 300)
    assert "0% of the labeled rows" in notes(data)


@pytest.mark.parametrize("estimator", ["ols", "logistic", lambda X, y: np.polyfit(X[:, 0], y, 1)])
def test_predictions_that_the_regression_fits_exactly_add_nothing(estimator):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1600)
    f = 1 / (1 + np.exp(-x)) if estimator == "logistic" else 0.3 + 0.2 * x
    data = table(rng.random(1600) < f, f, ROW < 200, x=x)
    result = ppnb.infer(data, "y", "f", estimator=estimator, covariates="x", n_resamples=200)
    assert not result.lam.any()
    np.testing.assert_array_equal(result.estimate, result.classical.estimate)


def test_one_odd_prediction_among_the_labels_does_not_blow_up_the_bounds():
    rng = np.random.default_rng(0)
    for _ in range(20):
        data = table(rng.normal(size=1600), 4 - (ROW % 60 == 7), ROW < 60)
        result = ppnb.infer(data, "y", "f", strata="s", target="table", rng=rng, n_resamples=300)
        assert result.high - result.low < 1


def test_a_table_of_clusters_that_is_nearly_all_labeled():
    rng = np.random.default_rng(0)
    y = rng.normal(size=1600)
    data = table(y, y + rng.normal(size=1600), ROW % 400 > 0, c=ROW // 4)
    nearly, half = (
        ppnb.infer(rows, "y", "f", clusters="c", target="table", rng=0)
        for rows in (data, data.assign(y=data.y.where(ROW < 800)))
    )
    assert nearly.high - nearly.low < (half.high - half.low) / 2


def test_a_plan_does_not_multiply_the_labels_that_were_certain():
    rng = np.random.default_rng(0)
    y = rng.normal(size=1600)
    f = y + rng.normal(size=1600)

    def analysed(n):
        return ppnb.infer(table(y, f, n > ROW, s=ROW < 200), "y", "f", strata="s", target="table", rng=0)

    planned = ppnb.plan(analysed(300), width=0.1).n
    assert np.ptp(tuple(analysed(planned))) == pytest.approx(0.1, rel=0.15)
