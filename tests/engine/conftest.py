import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit


def _odds_ratio(x, y):
    treated, control = y[x == 1].mean(), y[x == 0].mean()
    return treated / (1 - treated) / (control / (1 - control))


# Each built-in as numpy or statsmodels computes it.
REFERENCES = {
    "mean": np.mean,
    "median": np.median,
    "quantile=0.3": lambda y: np.quantile(y, 0.3),
    "variance": np.var,
    "ols": lambda X, y: np.linalg.lstsq(X, y)[0],
    "logistic": lambda X, y: sm.GLM(y, X, sm.families.Binomial()).fit(tol=1e-12).params,
    "poisson": lambda X, y: sm.GLM(y, X, sm.families.Poisson()).fit(tol=1e-12).params,
    "pearson": lambda x, y: np.corrcoef(x, y)[0, 1],
    "odds_ratio": _odds_ratio,
}


def _arrays(name, n=120, N=2000, seed=0):
    """ppboot's data arguments for a built-in, with good but biased predictions."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n + N)
    y = 0.3 + 0.7 * x + rng.normal(size=n + N)
    f = y + 0.3 + 0.4 * rng.normal(size=n + N)
    if name in ("logistic", "odds_ratio"):
        y, f = (y > 0.3) * 1.0, expit(3 * (f - 0.4))
    if name == "poisson":
        y, f = np.floor(np.exp(y / 2)), np.exp(f / 2)
    X = {"pearson": x, "odds_ratio": (x > 0) * 1.0}.get(name)
    if name in ("ols", "logistic", "poisson"):
        X = np.c_[np.ones(n + N), x]
    return y[:n], f[:n], f[n:], *(() if X is None else (X[:n], X[n:]))


@pytest.fixture
def arrays():
    return _arrays


@pytest.fixture(params=REFERENCES)
def name(request):
    return request.param


@pytest.fixture
def reference(name):
    return REFERENCES[name]
