"""A study: its splits, its bookkeeping, and what it refuses."""

from typing import ClassVar

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression

import ppnb
from ppnb import InputError, PPNBWarning
from ppnb.studies import trials as trials_module
from ppnb.studies.methods import METHODS

QUICK = {"ns": [50], "n_trials": 4, "n_resamples": 100, "rng": 0}
WITH_PREDICTIONS = [name for name, method in METHODS.items() if not method.training]


def run(table, prediction="judge", **options):
    return ppnb.study(table, "human", prediction, **QUICK | options)


def column(outcome, method, name):
    return outcome.trials.loc[outcome.trials["method"] == method, name].to_numpy()


def test_every_method_has_the_coverage_and_width_that_theory_gives(table):
    n, N, trials = 200, 1000, 120
    outcome = run(table, methods=WITH_PREDICTIONS, ns=n, N=N, n_trials=trials, n_resamples=300)
    summary = outcome.summary.set_index("method")
    assert outcome.truth == pytest.approx(table["human"].mean())
    assert summary.loc["imputed", "coverage"] == 0
    assert (summary["coverage"].drop("imputed") > 0.9 - 3 * np.sqrt(0.09 / trials)).all()

    Y, Yhat = table["human"], table["judge"]
    best = Y.cov(Yhat) / Yhat.var() / (1 + n / N)
    lams = dict.fromkeys(["labels only", "classical", "classical bootstrap"], 0) | {"PPI": 1, "PPBoot": 1}
    for method, lam in (lams | dict.fromkeys(["ppnb", "tuned PPI", "tuned PPBoot"], best)).items():
        width = 2 * 1.645 * np.sqrt((Y - lam * Yhat).var() / n + lam**2 * Yhat.var() / N)
        assert summary.loc[method, "mean_width"] == pytest.approx(width, rel=0.04), method
        assert column(outcome, method, "lam").mean() == pytest.approx(lam, abs=0.02), method
    assert summary.loc["imputed", "mean_width"] == pytest.approx(2 * 1.645 * Yhat.std() / N**0.5, rel=0.04)


def test_methods_share_splits_and_trials_do_not(table):
    outcome = run(table, methods=["PPI", "PPBoot", {"lam": 1, "method": "normal"}])
    estimates = outcome.trials.pivot(index="trial", columns="method", values="estimate")
    assert list(estimates) == ["PPI", "PPBoot", "lam=1, method=normal"]
    np.testing.assert_allclose(estimates, estimates[["PPI"] * 3])
    assert estimates["PPI"].is_unique


@pytest.fixture
def seen(monkeypatch):
    """The data that the trials hand to the engine."""
    handed, analyse = [], trials_module.analyse

    def spy(estimator, data, **options):
        handed.append(data)
        return analyse(estimator, data, **options)

    monkeypatch.setattr(trials_module, "analyse", spy)
    return handed


@pytest.mark.parametrize("N", [None, 5000])
def test_rows_are_split_or_drawn_with_replacement(seen, N):
    rows = np.arange(200.0)
    run({"human": rows, "judge": rows + 1}, methods="PPBoot", N=N, n_trials=1)
    (data,) = seen
    np.testing.assert_array_equal(data.labeled.Yhat[0], data.labeled.Y + 1)
    assert data.unlabeled.Y is None
    assert (len(data.labeled), len(data.unlabeled)) == (50, N or 150)
    if N is None:
        assert sorted([*data.labeled.Y, *data.unlabeled.Yhat[0] - 1]) == rows.tolist()
    else:
        assert len(set(data.labeled.Y)) < 50


def test_no_hidden_label_reaches_a_method_that_trains_nothing(seen, table):
    run(table, None, learner=LinearRegression(), features="x", methods="labels only", n_trials=1)
    (data,) = seen
    assert set(data.unlabeled.Yhat[0]) <= set(data.labeled.Y)


def test_a_trial_depends_on_the_seed_alone(table):
    large = run(table, ns=[30, 50], n_trials=6, n_jobs=2).trials
    pd.testing.assert_frame_equal(large, run(pl.from_pandas(table), ns=[50, 30], n_trials=6).trials)
    small = run(table, methods=["tuned PPBoot"]).trials
    assert (
        small["low"].tolist()
        == large.query("n == 50 and trial < 4 and method == 'tuned PPBoot'")["low"].tolist()
    )
    assert not np.isin(run(table, rng=1).trials["low"], large["low"]).any()


def test_a_coordinate_by_name_or_position_and_a_function_in_place_of_a_name(table):
    options = {"covariates": ["x", "group"], "methods": [{"lam": 1, "method": "basic", "unlabeled": "exact"}]}
    named = run(table, estimator="ols", coordinate="x", **options)
    X = np.column_stack([np.ones(len(table)), table["x"], table["group"]])
    assert named.name == "x"
    assert named.truth == pytest.approx(np.linalg.lstsq(X, table["human"])[0][1])
    assert run(table, estimator="ols", coordinate=1, **options).trials.equals(named.trials)

    def slope(X, y):
        return np.linalg.lstsq(np.column_stack([np.ones(len(y)), X]), y)[0][1]

    own = run(table, estimator=slope, **options)
    assert (own.name, own.truth) == ("slope", pytest.approx(named.truth))
    np.testing.assert_allclose(own.trials["estimate"], named.trials["estimate"])


def test_several_judges(table):
    outcome = run(table, ["judge", "other"], methods=["ppnb", "classical"])
    assert (column(outcome, "ppnb", "width") < 0.6 * column(outcome, "classical", "width")).all()


@pytest.mark.parametrize(
    ("alternative", "finite", "open_end"), [("larger", "low", "high"), ("smaller", "high", "low")]
)
def test_one_sided(table, alternative, finite, open_end):
    trials = run(table, methods=["ppnb", "PPI"], alternative=alternative, alpha=0.05).trials
    assert np.isinf(trials[open_end]).all()
    np.testing.assert_allclose(trials["width"], abs(trials[finite] - trials["estimate"]))
    both = run(table, methods=["ppnb", "PPI"], alpha=0.1)
    np.testing.assert_allclose(trials.query("method == 'PPI'")[finite], column(both, "PPI", finite))


def test_a_refusal_is_a_miss_with_no_width(table):
    table = table.assign(human=table["human"] > 2, judge=table["judge"] > 2.5)
    outcome = run(table, estimator="odds_ratio", covariates="group", methods="classical", ns=30, n_trials=40)
    trials, (summary,) = outcome.trials, outcome.summary.to_dict("records")
    refused = trials["refusal"] != ""
    assert 0 < summary["refusals"] == refused.sum() < 40
    assert not trials.loc[refused, "covered"].any()
    kept = trials[~refused]
    coverage = ((kept["low"] <= outcome.truth) & (outcome.truth <= kept["high"])).sum() / 40
    assert summary["coverage"] == coverage
    assert summary["coverage_se"] == pytest.approx(np.sqrt(coverage * (1 - coverage) / 40))
    assert summary["mean_width"] == pytest.approx((kept["high"] - kept["low"]).mean())
    assert summary["median_width"] == pytest.approx((kept["high"] - kept["low"]).median())


def test_the_trials_warnings_are_kept_and_not_issued(table, recwarn):
    outcome = run(table.assign(judge=3.0), methods=["ppnb"])
    assert outcome.trials["warning"].str.contains("constant").all()
    assert outcome.summary["warned"].tolist() == [4]
    assert not [warning for warning in recwarn if warning.category is PPNBWarning]


def test_a_study_that_would_mislead_says_so(table):
    with pytest.warns(PPNBWarning, match="50% of the table"):
        assert "flattered" in repr(run(table[:100]))
    assert run(table[:100], N=500).warnings == ()
    with pytest.warns(PPNBWarning, match="refused every trial. lam has shape"):
        run(table, methods=[{"lam": [1, 2, 3]}])


def test_the_default_ns_fit_the_table(table):
    assert run(table[:300], ns=None, n_trials=1).trials["n"].unique().tolist() == [25, 50]


class Counted(LinearRegression):
    fits: ClassVar = []

    def fit(self, features, Y):
        self.fits.append(len(Y))
        return super().fit(features, Y)


def test_methods_share_their_models(table):
    methods = ["ppnb", "classical", *(name for name in METHODS if name not in WITH_PREDICTIONS)]
    training = {"learner": Counted(), "features": ["judge", "x"], "folds": 5, "ns": 100}
    Counted.fits.clear()
    outcome = run(table, None, methods=methods, **training)
    assert Counted.fits == 4 * ([80] * 5 + [50])
    for first, second in (("split PPI", "split PPBoot"), ("cross-PPI", "cross-PPBoot average")):
        np.testing.assert_allclose(column(outcome, first, "estimate"), column(outcome, second, "estimate"))
    widths = outcome.summary.set_index("method")["mean_width"]
    assert widths["split PPI"] / widths["cross-PPI"] == pytest.approx(np.sqrt(2), rel=0.2)
    assert widths["ppnb"] < widths["classical"] / 2

    alone = run(
        table, None, methods={"mine": {"lam": 1, "method": "percentile", "combine": "single"}}, **training
    )
    np.testing.assert_allclose(alone.trials["low"], column(outcome, "cross-PPBoot single", "low"))


def test_cross_ppi_does_not_average_predictions_for_a_variance(table):
    training = {"learner": LinearRegression(), "features": "x", "estimator": "variance"}
    outcome = run(table, None, methods=["cross-PPI", "cross-PPBoot average"], **training)
    assert outcome.trials.query("method == 'cross-PPI'")["low"].tolist() == (
        run(table, None, methods=["PPI"], **training).trials["low"].tolist()
    )


def test_names_stay_text(table):
    outcome = run(table, methods={"<b>$x$</b>": "PPI"})
    assert "<b>" not in outcome._repr_html_()
    assert "&lt;b&gt;$x$" in outcome._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prediction": "jugde"}, 'Did you mean "judge"'),
        ({"prediction": "human"}, "other than the label"),
        ({"prediction": None}, "Give either prediction"),
        ({"learner": LinearRegression(), "features": "x"}, "Give either prediction"),
        ({"prediction": None, "learner": LinearRegression(), "features": ["human"]}, "has the label"),
        ({"prediction": None, "learner": LinearRegression(), "features": "x", "folds": 51}, "fewer folds"),
        ({"prediction": ["judge", "other"], "methods": ["PPI"]}, "one prediction column"),
        ({"methods": ["ppboot"]}, 'Did you mean "PPBoot"'),
        ({"methods": []}, "empty"),
        ({"methods": ["PPI", "PPI"]}, "twice"),
        ({"methods": {"lam": 1}}, "Put a dict of options in a list"),
        ({"methods": [{"lamb": 1}]}, 'Did you mean "lam"'),
        ({"methods": [{"alpha": 0.05}]}, "study itself"),
        ({"methods": ["cross-PPI"]}, "must train a model"),
        ({"methods": ["PPI"], "estimator": np.mean}, "a function lacks"),
        ({"estimator": "ols", "covariates": "x"}, 'one of "Intercept", "x"'),
        ({"estimator": "ols", "covariates": "x", "coordinate": 2}, "no coordinate"),
        ({"estimator": "logistic", "covariates": "x", "coordinate": 1}, "0/1"),
        ({"ns": [2999]}, "too few"),
        ({"ns": []}, "empty"),
        ({"ns": [50.5]}, "whole number"),
        ({"n_trials": 0}, "n_trials"),
        ({"N": 1}, "N must be"),
        ({"alpha": 90}, "alpha"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(InputError, match=message):
        run(table, **options)


def test_a_missing_label_is_not_dropped(table):
    table.loc[7, "human"] = np.nan
    with pytest.raises(InputError, match="true label of every row"):
        run(table)
