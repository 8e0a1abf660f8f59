"""Coverage over random combinations of estimator, design, labels, predictions and n, on simulated tables.

A cell fails if its 90% intervals miss with no warning in more than 15% of its trials.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import ppnb

ROWS = 60_000
MOST_SILENT_MISSES = 0.15


def trimmed_mean(y):
    return np.sort(y)[len(y) // 10 : len(y) - len(y) // 10].mean()


def root_mean_square(y, weights):
    return np.sqrt(np.average(y**2, weights=weights))


#: Each kind of label, from a latent score that is uniform on (0, 1).
AMOUNTS = {
    "uniform": lambda u: u,
    "Student": lambda u: stats.t.ppf(u, 5),
    "gamma": lambda u: stats.gamma.ppf(u, 1.5),
    "Weibull": lambda u: stats.weibull_min.ppf(u, 0.8),
    "two humps": lambda u: stats.norm.ppf(u) + 3 * (u > 0.7),
}
COUNTS = {
    "counts": lambda u: stats.nbinom.ppf(u, 3, 0.5),
    "seven points": lambda u: 1 + stats.binom.ppf(u, 6, 0.75),
}
EVENTS = {"even": lambda u: u > 0.55, "uneven": lambda u: u > 0.2}
OTHERS = {"rare": lambda u: u > 0.96, "mostly zero": lambda u: stats.expon.ppf(np.maximum(u - 0.6, 0) / 0.4)}
ESTIMATORS = [
    *[("mean", AMOUNTS), ("mean", COUNTS | OTHERS), ("mean", EVENTS | OTHERS)],
    *[("median", AMOUNTS | COUNTS), ("quantile=0.8", AMOUNTS), ("variance", AMOUNTS | COUNTS)],
    *[("ols", AMOUNTS | COUNTS), ("pearson", AMOUNTS | COUNTS), ("poisson", COUNTS)],
    *[("logistic", EVENTS), ("odds_ratio", EVENTS), (trimmed_mean, AMOUNTS), (root_mean_square, AMOUNTS)],
]
COVARIATES = {"ols": "x", "pearson": "x", "poisson": "x", "logistic": "x", "odds_ratio": "treated"}
#: Each kind of prediction: the correlation of its latent score with the label's, and what then befalls it.
JUDGES = {
    "excellent": (0.98, lambda f, rng: f),
    "good": (0.85, lambda f, rng: f),
    "weak": (0.4, lambda f, rng: f),
    "useless": (0.0, lambda f, rng: f),
    "backwards": (-0.8, lambda f, rng: f),
    "another scale": (0.85, lambda f, rng: 40 * f + 7),
    "error codes": (0.85, lambda f, rng: np.where(rng.random(len(f)) < 0.004, -999, f)),
    "slipped units": (0.85, lambda f, rng: np.where(rng.random(len(f)) < 0.01, 100 * f, f)),
    "skewed noise": (0.85, lambda f, rng: f + 0.1 * f.std() * rng.lognormal(0, 2, len(f))),
    "no verdicts": (
        0.85,
        lambda f, rng: np.where((f <= np.median(f)) & (rng.random(len(f)) < 0.3), np.nan, f),
    ),
}
#: Each part of a design, and how often a cell has it.
DESIGNS = {"chances": 0.35, "strata": 0.35, "clusters": 0.25, "weights": 0.2, "by": 0.2, "target": 0.25}


def cell(seed, number):
    """A population, the keywords of its study, and a description."""
    rng = np.random.default_rng([seed, number])

    def pick(options):
        return list(options)[rng.integers(len(options))]

    estimator, shapes = pick(ESTIMATORS)
    shape, judge, n = pick(shapes), pick(JUDGES), round(20 * 100 ** rng.random())
    parts = [part for part, chance in DESIGNS.items() if rng.random() < chance]
    if estimator is trimmed_mean and "weights" in parts:
        parts.remove("weights")
    unlabeled = round(n * pick([0.5, 3, 10, 10]))
    rows = n + unlabeled if "target" in parts else ROWS

    cluster = np.sort(rng.integers(rows // 5, size=rows)) if "clusters" in parts else np.arange(rows)
    shared, x, noise, error, other = rng.normal(size=(5, rows))
    latent = 0.5 * shared[cluster] + 0.5 * x + np.sqrt(0.5) * noise
    rho, befall = JUDGES[judge]
    score = rho * latent + np.sqrt(1 - rho**2) * (error + error[::-1][cluster]) / np.sqrt(2)
    label, prediction, second = (
        shapes[shape](stats.norm.cdf(z)) * 1.0 for z in (latent, score, (latent + other) / 1.5)
    )

    whole = "clusters" in parts and rng.random() < 0.5
    guide = (np.bincount(cluster, score) / np.maximum(np.bincount(cluster), 1))[cluster] if whole else score
    stratum = np.digitize(guide, np.quantile(guide, [0.5, 0.85]))
    data = pd.DataFrame(
        {
            "label": label,
            "prediction": befall(prediction, rng),
            "second": second,
            "x": x,
            "treated": x > 0,
            "chances": 2.5**stratum if "strata" in parts else np.exp(0.6 * guide),
            "strata": stratum,
            "clusters": cluster,
            "weights": np.exp(0.3 * x + 0.3 * rng.normal(size=rows)),
            "by": np.where(rng.random(rows) < 0.6, "a", "b"),
        }
    )
    coordinate = ["a"] * ("by" in parts) + ["x"] * (estimator in ("ols", "poisson", "logistic"))
    judges = ["prediction", "second"][: 1 + (rng.random() < 0.15)]
    keywords = {part: "table" if part == "target" else part for part in parts} | {
        "prediction": judges,
        "estimator": estimator,
        "covariates": COVARIATES.get(estimator),
        "coordinate": ": ".join(coordinate) or None,
        "whole_clusters": whole,
        "ns": [n],
        "N": None if "target" in parts else unlabeled,
        "rng": rng,
    }
    design = " ".join([*parts, *["whole"] * whole, *["two judges"] * (len(judges) > 1)])
    name = getattr(estimator, "__name__", estimator)
    return (
        data,
        keywords,
        {"estimator": name, "labels": shape, "judge": judge, "design": design, "n": n, "N": unlabeled},
    )


def measure(seed, number, n_trials, n_resamples):
    data, keywords, description = cell(seed, number)
    with warnings.catch_warnings(action="ignore", category=ppnb.PPNBWarning):
        try:
            trials = ppnb.study(
                data,
                "label",
                methods=["ppnb"],
                n_trials=n_trials,
                n_resamples=n_resamples,
                progress=False,
                **keywords,
            ).trials
        except ppnb.InputError:  # a small table on which the estimate does not exist
            return description | {"coverage": np.nan, "warned": 1.0, "silent": 0.0}
    refused = trials["refusal"] != ""
    warned = refused | (trials["warning"] != "")
    silent = ~trials["covered"] & ~warned
    return description | {
        "coverage": trials["covered"][~refused].mean(),
        "warned": warned.mean(),
        "silent": silent.mean(),
    }


def sweep(seed, cells, n_trials, n_resamples=200, n_jobs=1):
    """A row for each of the numbered cells."""
    rows = Parallel(n_jobs)(delayed(measure)(seed, number, n_trials, n_resamples) for number in cells)
    return pd.DataFrame(rows, index=list(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cells", type=int, default=200)
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--output", help="a CSV file for all the cells")
    words = parser.parse_args()
    table = sweep(words.seed, range(words.cells), words.trials, n_jobs=-1)
    print(f"Mean coverage of {len(table)} cells: {table['coverage'].mean():.3f}")
    # Among so many, some cells are low by chance. Those get ten times the trials.
    low = sweep(words.seed, table.index[table["coverage"] < 0.85], 10 * words.trials, n_jobs=-1)
    table.update(low)
    if words.output:
        table.to_csv(words.output)
    print(table[table["coverage"] < 0.85].round(3).to_string())
    failed = table["silent"] > MOST_SILENT_MISSES
    print(f"{(table['coverage'] < 0.85).sum()} cells are under 0.85, and {failed.sum()} fail.")
    return int(failed.any())


if __name__ == "__main__":
    sys.exit(main())
