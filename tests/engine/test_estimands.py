import numpy as np
import pytest
import statsmodels.api as sm

import ppnb
from ppnb.estimands import resolve
from ppnb.estimands.base import Smooth


def bound(name, data):
    X = data[3] if len(data) > 3 else None
    return resolve(name).bind(X, data[0]), [] if X is None else [X]


def test_counts_as_weights_are_the_rows_repeated(name, reference, arrays):
    data = arrays(name)
    estimand, X = bound(name, data)
    counts = np.random.default_rng(0).multinomial(120, np.full(120, 1 / 120), 8)
    expected = [reference(*(a.repeat(times, axis=0) for a in (*X, data[0]))) for times in counts]
    np.testing.assert_allclose(estimand.estimate(counts * 1.0), np.reshape(expected, (8, -1)), rtol=1e-8)


@pytest.mark.parametrize("name", ["mean", "variance", "ols", "logistic", "poisson", "pearson", "odds_ratio"])
def test_influence_values_are_derivatives_by_the_weights(name, arrays):
    estimand, _ = bound(name, arrays(name))
    assert isinstance(estimand, Smooth)
    weights = np.random.default_rng(0).uniform(0.5, 2, (1, 120))
    step = 1e-3 * np.eye(120)
    numeric = (estimand.estimate(weights + step) - estimand.estimate(weights - step)).T / 2e-3
    np.testing.assert_allclose(estimand.linearize(weights)[1][0], numeric, rtol=1e-3, atol=1e-6)


def test_the_estimate_is_the_papers_sum(name, reference, arrays):
    Y, Yhat, Yhat_unlabeled, *X = data = arrays(name)
    near, far = X[:1], X[1:]
    expected = reference(*near, Y) + 0.7 * (reference(*far, Yhat_unlabeled) - reference(*near, Yhat))
    result = ppnb.ppboot(name, *data, lam=0.7, method="percentile", rng=0)
    np.testing.assert_allclose(result.estimate, expected, rtol=1e-8)


def test_a_built_in_agrees_with_the_same_function(name, reference, arrays):
    options = {"lam": 1, "method": "percentile", "unlabeled": "exact", "n_resamples": 30, "rng": 0}
    built_in, function = (ppnb.ppboot(e, *arrays(name, N=200), **options) for e in (name, reference))
    np.testing.assert_allclose(built_in.draws, function.draws, rtol=1e-7, atol=1e-9)


def test_the_standard_error_of_least_squares_is_the_sandwich(arrays):
    data = arrays("ols")
    sandwich = sm.OLS(data[0], data[3]).fit(cov_type="HC1").bse
    np.testing.assert_allclose(ppnb.ppboot("ols", *data, lam=0, rng=0).se, sandwich)


@pytest.mark.parametrize("name", ["mean", "median", "variance", "pearson", "ols"])
def test_outcomes_near_a_billion_lose_no_precision(name, arrays):
    data = arrays(name)
    plain = ppnb.ppboot(name, *data, rng=0)
    moved = ppnb.ppboot(name, *(a + 1e9 for a in data[:3]), *data[3:], rng=0)
    shift = {"mean": 1e9, "median": 1e9, "ols": np.array([1e9, 0])}.get(name, 0)
    np.testing.assert_allclose(np.array(moved) - shift, np.array(plain), atol=1e-5)


@pytest.mark.parametrize("name", ["ols", "logistic", "poisson"])
def test_a_covariate_near_a_billion_loses_no_precision(name, arrays):
    data = arrays(name)
    options = {"unlabeled": "exact", "n_resamples": 200, "rng": 0}
    plain = ppnb.ppboot(name, *data, **options)
    moved = ppnb.ppboot(name, *data[:3], *(X + np.array([0, 1e9]) for X in data[3:]), **options)
    np.testing.assert_allclose(np.array(moved)[:, 1], np.array(plain)[:, 1], atol=1e-5)


def test_a_logistic_fit_with_a_wild_covariate_converges():
    rng = np.random.default_rng(0)
    x = rng.lognormal(10, 2, 300)
    X, y = np.c_[np.ones(300), x], (rng.random(300) < x / (x + 2e4)) * 1.0
    expected = sm.GLM(y, X, sm.families.Binomial()).fit(tol=1e-12).params
    np.testing.assert_allclose(
        resolve("logistic").bind(X, y).estimate(np.ones((1, 300)))[0], expected, rtol=1e-6
    )


def test_fifty_coefficients_agree_with_numpy():
    rng = np.random.default_rng(0)
    X, y, counts = rng.normal(size=(400, 50)), rng.normal(size=400), rng.poisson(1, (120, 400))
    expected = [np.linalg.lstsq(X.repeat(c, axis=0), y.repeat(c))[0] for c in counts]
    for size in (2, 120):  # small and large batches take different routes
        found = resolve("ols").bind(X, y).estimate(counts[:size] * 1.0)
        np.testing.assert_allclose(found, expected[:size], atol=1e-9)
