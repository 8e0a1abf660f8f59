"""The default interval covers with few labels. Tolerances are three standard errors of the trials."""

import numpy as np
import pytest
from scipy import optimize, stats

import ppnb

TRIALS = 300


def simulate(estimator, draw, n, trials=TRIALS, **options):
    rng = np.random.default_rng(0)
    for _ in range(trials):
        y, f = draw(rng, n + 2000)
        yield ppnb.ppboot(estimator, y[:n], f[:n], f[n:], n_resamples=300, rng=rng, **options)


def assert_covers(results, truth, level=0.9):
    hits = [low <= truth <= high for low, high in results]
    assert np.mean(hits) >= level - 3 * np.sqrt(level * (1 - level) / len(hits))


def skewed(rng, size):
    y = rng.gamma(2, size=size)
    return y, y * rng.lognormal(0, 0.3, size) + 0.5


def ratings(rng, size):
    y = rng.choice(5, size, p=[0.05, 0.15, 0.27, 0.33, 0.2]) + 1.0
    return y, np.clip(y + rng.choice([-1, 0, 0, 1, 1], size), 1, 5)


def share(rate):
    def draw(rng, size):
        y = rng.random(size) < rate
        return y, y ^ (rng.random(size) < 0.03)

    return draw


@pytest.mark.parametrize(
    ("estimator", "draw", "n", "truth", "options"),
    [
        ("mean", skewed, 20, 2, {}),
        ("mean", skewed, 30, 2, {"alpha": 0.05}),
        ("mean", skewed, 30, 2, {"alternative": "larger"}),
        ("mean", skewed, 30, 2, {"alternative": "smaller"}),
        ("mean", skewed, 30, 2, {"method": "studentized"}),
        ("median", skewed, 30, stats.gamma(2).median(), {}),
        ("variance", skewed, 100, 2, {}),
        (lambda y: np.exp(np.log(y).mean()), skewed, 20, np.exp(1 - np.euler_gamma), {}),
        ("median", ratings, 100, 4, {}),
        ("mean", ratings, 20, 3.48, {}),
    ],
)
def test_coverage(estimator, draw, n, truth, options):
    assert_covers(simulate(estimator, draw, n, **options), truth, 1 - options.get("alpha", 0.1))


@pytest.mark.parametrize(("rate", "n"), [(0.95, 20), (0.98, 60), (0.03, 100), (0.5, 40)])
def test_rare_outcomes_cover_and_are_no_wider_than_clopper_pearson(rate, n):
    results = list(simulate("mean", share(rate), n))
    assert_covers(results, rate)
    exact = [stats.binomtest(round(r.classical.estimate * n), n).proportion_ci(0.9) for r in results]
    assert np.median(np.diff(np.array([tuple(r) for r in results]))) <= np.median(np.diff(exact))


@pytest.mark.parametrize("estimator", ["mean", np.mean])
@pytest.mark.parametrize("ones", [20, 17])
def test_a_share_from_labels_alone_is_the_mid_p_interval(estimator, ones):
    y = np.arange(20) < ones
    low = optimize.brentq(
        lambda p: stats.binom.sf(ones, 20, p) + stats.binom.pmf(ones, 20, p) / 2 - 0.05, 0.1, 0.99
    )
    result = ppnb.ppboot(estimator, y, y, y, lam=0, n_resamples=20_000, rng=0)
    assert result.low == pytest.approx(low, abs=0.006)
    assert (result.high == 1) == (ones == 20)


def test_useless_predictions_cost_little():
    results = list(simulate("mean", lambda rng, size: rng.normal(size=(2, size)), 100, 200))
    assert np.mean([(r.high - r.low) / (r.classical.high - r.classical.low) for r in results]) < 1.04


def test_the_default_beats_the_papers_interval_on_real_incomes(real):
    data = real("census_income")[["label", "prediction"]].to_numpy(float)

    def draw(rng, size):
        return data[rng.integers(len(data), size=size)].T

    covered = {
        method: np.mean(
            [low <= data[:, 0].mean() <= high for low, high in simulate("mean", draw, 30, 600, method=method)]
        )
        for method in ("auto", "percentile")
    }
    assert covered["percentile"] < 0.78 < 0.85 - 3 * np.sqrt(0.85 * 0.15 / 600) < covered["auto"]
