import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import ppnb

Y, F, G = np.random.default_rng(0).normal(size=(3, 40))
X = np.c_[np.ones(40), np.arange(40.0)]
STEP = (X[:, 1] > 20) * 1.0
MODEL = LinearRegression().fit(X, Y)


def spoilt(values, value):
    values = list(values)
    values[7] = value
    return values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mean", spoilt(Y, np.nan), F, G), r"Y is missing \(NaN\) in 1 row \(position 7\)"),
        (("mean", Y, spoilt(F, None), G), "Yhat is missing"),
        (("mean", Y, pd.Series(spoilt(F, pd.NA), dtype="Float64"), G), "Yhat is missing"),
        (("mean", spoilt(Y, pd.NA), F, G), "Y is missing"),
        (("mean", np.ma.masked_greater(Y, 1), F, G), "Y is missing"),
        (("mean", Y, F, spoilt(G, np.inf)), "Yhat_unlabeled is infinite"),
        (("mean", spoilt(Y, "good"), F, G), '"good" at position 7'),
        (("mean", Y * 1j, F, G), "complex"),
        (("mean", Y, F[:-1], G), "Y has 40 rows but Yhat has 39"),
        (("mean", Y, np.c_[F, F], np.c_[G, G]), "several judges"),
        (("mean", Y[:1], F[:1], G), "Too few labels"),
        (("mean", [], [], G), "Too few labels"),
        (("mean", Y, F, []), "0 unlabeled rows"),
        (("mean", Y, F, 0.5), "single number"),
        (("meen", Y, F, G), 'Did you mean "mean"'),
        (("quantile=25", Y, F, G), "between 0 and 1"),
        (("median", X, X, X), "takes one"),
        (("ols", Y, F, G), "needs X"),
        (("ols", Y, F, G, X), "without X_unlabeled"),
        (("ols", Y, F, G, X, X[:, :1]), "X has 2 columns but X_unlabeled has 1"),
        (("ols", Y, F, G, X[:, [0, 1, 1]], X[:, [0, 1, 1]]), 'collinear.*"x2"'),
        (("ols", Y, F, G, pd.DataFrame(X), pd.DataFrame(X)[[1, 0]]), "different orders"),
        (("ols", Y[:3], F[:3], G, X[:3], X), "Too few labels"),
        (("mean", Y, F, G, X, X), "takes no X"),
        (("logistic", Y, F, G, X, X), "0/1 outcomes"),
        (("logistic", STEP, STEP, STEP, X, X), "separate"),
        (("logistic", STEP * (Y > 0), STEP, STEP, np.c_[X[:, 0], STEP], np.c_[X[:, 0], STEP]), "separate"),
        (("poisson", Y, F, G, X, X), "0 or more"),
        (("poisson", STEP * 3, STEP, STEP, np.c_[X[:, 0], STEP], np.c_[X[:, 0], STEP]), "every count is 0"),
        (("pearson", Y, F, G, X, X), "takes one"),
        (("pearson", Y, F, G, X[:, 0], X[:, 0]), "constant"),
        (("odds_ratio", STEP, STEP, STEP, STEP, STEP), "cell"),
        (("odds_ratio", STEP, STEP, STEP, STEP + 1, STEP + 1), "coded 0 and 1"),
        ((lambda y: y, Y, F, G), "each of its 40 input rows"),
        ((lambda y: y, Y[:5], F[:5], G), "each of its 5 input rows"),
        ((lambda y: None, Y, F, G), "NoneType"),
        ((lambda y: np.nan, Y, F, G), "not finite"),
        ((lambda y: y[99], Y, F, G), "IndexError"),
        ((lambda X, y: 0, Y, F, G), r"estimator\(y\)"),
        ((lambda y: y.mean() if len(set(y)) == 40 else np.nan, Y, F, G), "failed on 1,000 of 1,000"),
        ((MODEL, Y, F, G), "not the model"),
        ((MODEL.predict, Y, F, G), "not the model"),
        ((Y, F, G, G), "It comes first"),
    ],
)
def test_bad_data_name_their_cause(arguments, message):
    with pytest.raises(ppnb.InputError, match=message):
        ppnb.ppboot(*arguments)


@pytest.mark.parametrize(
    ("option", "values"),
    {
        "alpha": [0, 1, 95, np.nan, "0.1", None],
        "n_resamples": [0, 2.5, True, 10**9],
        "n_resamples_lam": [0],
        "method": ["bca", None],
        "alternative": ["greater"],
        "unlabeled": ["fast"],
        "lam": [np.nan, "best", [1, 2]],
        "rng": [-1, "seed", 0.5],
        "n_jobs": [0, "all"],
    }.items(),
)
def test_bad_options_are_named(option, values):
    for value in values:
        with pytest.raises(ppnb.InputError, match=option):
            ppnb.ppboot("mean", Y, F, G, **{option: value})


@pytest.mark.parametrize("method", ["auto", "percentile", "normal"])
@pytest.mark.parametrize(
    "name", ["ols", "logistic", "odds_ratio", lambda X, y: 1 / int(X[:, 1].sum()) + y.mean()]
)
def test_failed_resamples_are_counted_and_reported(name, method):
    rare = np.r_[np.ones(4), np.zeros(36)]
    design = rare if name == "odds_ratio" else np.c_[np.ones(40), rare]
    y, f = np.arange(40) % 2, np.linspace(0.2, 0.8, 40)
    with pytest.warns(ppnb.PPNBWarning, match="failed on"):
        result = ppnb.ppboot(
            name, y, f, np.tile(f, 9), design, np.concatenate([design] * 9), method=method, rng=0
        )
    assert np.isfinite([result.low, result.high, result.se]).all()
    assert np.isfinite(result.draws).all()
    assert any(f"failed on {1000 - len(result.draws)} of 1,000" in note for note in result.warnings)
    # A resample misses all 4 rare rows, or both of those with one outcome.
    chance = 2 * 0.95**40 - 0.9**40 if name in ("logistic", "odds_ratio") else 0.9**40
    assert result.n_failed == pytest.approx(1000 * chance, abs=4 * np.sqrt(1000 * chance))


def test_predictions_with_no_estimate_are_left_out_unless_lam_insists():
    arguments = "logistic", Y > 0, STEP, STEP, X, X
    result = ppnb.ppboot(*arguments, rng=0)
    assert not result.lam.any()
    assert any("left out" in note for note in result.warnings)
    with pytest.raises(ppnb.InputError, match="separate"):
        ppnb.ppboot(*arguments, lam=1)


def test_a_function_that_needs_weights_gets_them_when_they_are_equal():
    data = pd.DataFrame({"y": np.where(np.arange(40) % 2, Y, np.nan), "f": F, "s": STEP, "w": 1 + STEP})
    options = {"by": "s", "weights": "w", "lam": 1, "method": "percentile"}
    found = ppnb.infer(data, "y", "f", estimator=lambda y, weights: np.average(y, weights=weights), **options)
    np.testing.assert_allclose(found.estimate, ppnb.infer(data, "y", "f", **options).estimate)


def test_a_weighted_group_with_no_labels_is_named():
    data = pd.DataFrame(
        {"y": np.where(X[:, 1] < 15, Y, np.nan), "f": F, "s": STEP.astype(int), "w": 1 + X[:, 1]}
    )
    with pytest.warns(ppnb.PPNBWarning, match='Too few labels in group "1"'):
        result = ppnb.infer(data, "y", "f", by="s", weights="w")
    assert np.isnan(result.low).tolist() == [False, True]
