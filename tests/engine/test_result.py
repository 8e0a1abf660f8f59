import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ppnb

METHODS = ["auto", "percentile", "basic", "normal", "studentized"]
SIDES = ["two-sided", "larger", "smaller"]
quickly = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def test_the_papers_methods_are_their_formulas(arrays):
    percentile, basic, normal = (ppnb.ppboot("ols", *arrays("ols"), method=m, rng=0) for m in METHODS[1:4])
    quantiles = np.quantile(percentile.draws, [0.05, 0.95], axis=0)
    np.testing.assert_allclose(np.array(percentile), quantiles)
    np.testing.assert_allclose(np.array(basic), 2 * basic.estimate - quantiles[::-1])
    np.testing.assert_allclose(normal.se, normal.draws.std(axis=0, ddof=1))
    np.testing.assert_allclose(normal.high, normal.estimate + stats.norm.ppf(0.95) * normal.se)


@pytest.mark.parametrize("name", ["mean", "median", "ols"])
def test_studentized_is_symmetric(name, arrays):
    result = ppnb.ppboot(name, *arrays(name), method="studentized", rng=0)
    np.testing.assert_allclose(result.high - result.estimate, result.estimate - result.low)


@pytest.mark.parametrize("method", METHODS)
def test_one_sided_bounds(name, arrays, method):
    larger, smaller = (
        ppnb.ppboot(name, *arrays(name), method=method, alternative=s, rng=0) for s in SIDES[1:]
    )
    both = ppnb.ppboot(name, *arrays(name), method=method, rng=0)
    assert np.all(larger.high == np.inf)
    assert np.all(smaller.low == -np.inf)
    assert np.all((both.low < larger.low) & (larger.low < both.estimate) & (both.estimate < smaller.high))


def test_a_scalar_has_floats_and_unpacks(name, arrays):
    result = ppnb.ppboot(name, *arrays(name), rng=0)
    low, high = result
    kind = np.ndarray if name in ("ols", "logistic", "poisson") else float
    numbers = [result.estimate, low, high, result.se, result.lam, result.effective_n, result.pvalue()]
    assert all(type(number) is kind for number in numbers)
    assert result.draws.shape == (1000, *np.shape(low))
    np.testing.assert_array_equal([result[0], result[1]], result.to_frame()[["low", "high"]].T.squeeze())
    np.testing.assert_allclose(result.draws.std(axis=0), result.se, rtol=0.4)


def test_interval_is_the_call_at_that_level(name, arrays):
    again = ppnb.ppboot(name, *arrays(name), alpha=0.05, rng=0)
    np.testing.assert_array_equal(ppnb.ppboot(name, *arrays(name), rng=0).interval(0.05), np.array(again))


def draw(kind, n, seed):
    rng = np.random.default_rng(seed)
    y = {
        "normal": rng.normal(size=n + 300),
        "share": rng.random(n + 300) < 0.9,
        "rating": rng.integers(1, 6, n + 300),
    }
    y = y[kind] * 1.0
    f = np.where(rng.random(len(y)) < 0.8, y, rng.permutation(y))
    return y[:n], f[:n], f[n:]


cases = {
    "kind": st.sampled_from(["normal", "share", "rating"]),
    "estimator": st.sampled_from(["mean", "median", "variance"]),
    "method": st.sampled_from(METHODS),
    "n": st.integers(3, 120),
    "seed": st.integers(0, 10**6),
}


@quickly
@given(**cases, side=st.sampled_from(SIDES), alpha=st.floats(0.001, 0.6), offset=st.floats(-4, 4))
def test_pvalue_is_below_alpha_just_when_the_interval_excludes(
    kind, estimator, method, n, seed, side, alpha, offset
):
    result = ppnb.ppboot(
        estimator, *draw(kind, n, seed), method=method, alternative=side, n_resamples=200, rng=seed
    )
    low, high = result.interval(alpha)
    assert low <= high
    for null in (result.estimate + offset * result.se, 0, 1, 3):
        if not 0 < min(abs(null - low), abs(null - high)) < 1e-12:
            assert (result.pvalue(null) < alpha) == (not low <= null <= high)


@quickly
@given(**cases, alpha=st.floats(0.001, 0.5))
def test_intervals_nest(kind, estimator, method, n, seed, alpha):
    result = ppnb.ppboot(estimator, *draw(kind, n, seed), method=method, n_resamples=200, rng=seed)
    (low, high), (lower, higher) = result.interval(alpha), result.interval(alpha / 2)
    assert -np.inf < lower <= low <= high <= higher < np.inf


@quickly
@given(cases["method"], st.integers(10, 120), cases["seed"], st.floats(-100, 100), st.floats(1e-6, 1e6))
def test_the_interval_moves_with_the_data(method, n, seed, shift, factor):
    data = draw("normal", n, seed)
    plain = ppnb.ppboot("mean", *data, method=method, n_resamples=200, rng=seed)
    moved = ppnb.ppboot(
        "mean", *((a + shift) * factor for a in data), method=method, n_resamples=200, rng=seed
    )
    np.testing.assert_allclose(np.array(moved) / factor - shift, np.array(plain), atol=1e-6)


@quickly
@given(st.integers(3, 80), st.floats(0, 1), st.floats(0, 1), st.sampled_from([None, 0, 1, 3]), cases["seed"])
def test_a_share_stays_within_its_limits_and_has_width(n, rate, error, lam, seed):
    rng = np.random.default_rng(seed)
    y = rng.random(n + 200) < rate
    f = y ^ (rng.random(n + 200) < error)
    result = ppnb.ppboot("mean", y[:n], f[:n], f[n:], lam=lam, n_resamples=200, rng=seed)
    assert 0 <= result.low <= result.estimate <= result.high <= 1
    assert result.low < result.high


def test_an_odds_ratio_is_tested_against_one(arrays):
    result = ppnb.ppboot("odds_ratio", *arrays("odds_ratio"), rng=0)
    assert result.pvalue() == result.pvalue(1) > result.pvalue(0)


@pytest.mark.parametrize("method", METHODS)
def test_a_contrast_is_the_mean_of_the_differences(arrays, method):
    first, other = arrays("mean", N=400), arrays("mean", N=400, seed=1)
    second = [a + 0.3 * b for a, b in zip(first, other, strict=True)]
    options = {"lam": 1, "method": method, "unlabeled": "exact", "rng": 0}
    both = ppnb.ppboot("mean", *map(np.column_stack, zip(first, second, strict=True)), **options)
    direct = ppnb.ppboot("mean", *(a - b for a, b in zip(first, second, strict=True)), **options)
    contrast = both.contrast("y0", 1)
    np.testing.assert_allclose(contrast.draws, direct.draws, atol=1e-12)
    # The unlabeled part of a contrast's variance comes from draws, so it has a little Monte Carlo error.
    np.testing.assert_allclose(np.array(contrast), np.array(direct), atol=0.05 * direct.se)
    np.testing.assert_allclose(np.array(contrast.classical), np.array(direct.classical))
    assert contrast.imputed.estimate == pytest.approx(direct.imputed.estimate)


@pytest.mark.parametrize("method", ["auto", "normal", "percentile"])
def test_simultaneous_intervals_follow_the_dependence(method):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2000, 6))
    f = y + rng.normal(size=y.shape)
    for columns, level in ((range(6), 1 - 0.9 ** (1 / 6)), ([0] * 6, 0.1)):
        data = (a[:, columns] for a in (y[:200], f[:200], f[200:]))
        result = ppnb.ppboot("mean", *data, method=method, n_resamples=10_000, rng=0)
        np.testing.assert_allclose(
            result.interval(0.1, simultaneous=True), result.interval(level), atol=0.003
        )


def test_imputed_takes_the_predictions_for_the_truth(name, reference, arrays):
    data = arrays(name)
    result = ppnb.ppboot(name, *data, rng=0)
    np.testing.assert_allclose(result.imputed.estimate, reference(*data[4:], data[2]), rtol=1e-7)
    same = ppnb.ppboot(name, data[2], data[2], data[2], *data[4:], *data[4:], lam=0, method="normal", rng=0)
    np.testing.assert_allclose(result.imputed.se, same.se, rtol=0.15)


def test_se_at_is_least_near_the_tuned_lam(arrays):
    result = ppnb.ppboot("mean", *arrays("mean"), method="percentile", rng=0)
    assert result.se_at(0) == pytest.approx(result.classical.se)
    assert result.se_at(result.lam - 0.2) > result.se_at(result.lam) < result.se_at(result.lam + 0.2)
    with pytest.raises(ppnb.InputError, match="did not resample"):
        ppnb.ppboot("mean", *arrays("mean"), lam=0).se_at(1)
