import numpy as np
import pytest
import statsmodels.formula.api as smf

from ppnb import InputError, PPNBWarning, infer


def fit(table, covariates, **options):
    options = {"estimator": "ols", "lam": 1, "rng": 0, "n_resamples": 50} | options
    return infer(table, "score", "score_a", covariates=covariates, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "x + C(topic)",
        "x * topic",
        "x:topic",
        "0 + topic + x",
        "topic + x - 1",
        "np.log(weight) + I(x ** 2) + np.sqrt(weight)",
        "(x + weight + treated) ** 2",
        "C(topic, Treatment('law')) + C(treated)",
        "C(topic, Sum)",
        "I(1 * (topic == 'law')) + I(x / weight - 2)",
    ],
)
def test_a_formula_agrees_with_statsmodels(table, formula):
    near, far = table[:302], table[302:]
    terms = ((near, "score"), (far, "score_a"), (near, "score_a"))
    a, b, c = (smf.ols(f"{y} ~ {formula}", rows).fit().params for rows, y in terms)
    np.testing.assert_allclose(np.sort(fit(table, formula).estimate), np.sort(a + b - c), atol=1e-9)


def test_coefficients_take_their_columns_names(table):
    assert fit(table, ["x", "topic"]).names == ("Intercept", "x", "topic[T.law]", "topic[T.sport]")
    assert fit(table, "~ X + C(treated)").names == ("Intercept", "x", "C(treated)[T.1]")
    assert fit(table.assign(treated=table.treated.map({1: "yes", 0: "no"})), "treated").names[1] == "treated"
    assert fit(table.assign(code=table.treated.map({1: "01", 0: "02"})), "code").names[1] == "code[T.02]"


def test_stateful_transforms_share_one_state(table):
    table.loc[302:, "x"] += 1
    by_hand = fit(table.assign(z=table.x - table.x.mean()), "z")
    np.testing.assert_allclose(fit(table, "center(x)").estimate, by_hand.estimate)


@pytest.mark.parametrize("term", ["poly(x, 2)", "bs(x, df=4)", "scale(x)", "cr(x, df=3) - 1", "{x * x}"])
def test_true_and_predicted_rows_share_one_coding(full, term):
    # An exact fit has the same coefficients on any rows only if they are all coded alike.
    shape = (lambda x: x * x) if "{" in term else (lambda x: 2 + x)
    table = full.assign(x=full.x[:302], score=shape(full.x)[:302], x_hat=full.x_hat + 1)
    table["score_a"] = shape(table.x_hat)
    result = fit(table, term, predicted_covariates={"x": "x_hat"})
    np.testing.assert_allclose(result.estimate, result.classical.estimate, atol=1e-7)
    np.testing.assert_allclose(result.estimate, result.imputed.estimate, atol=1e-7)


def test_a_category_can_be_predicted(full):
    full["topic"] = full.topic.replace("art", "None")
    table = full.assign(topic=full.topic.where(full.index < 302, "n/a"), guess=full.topic.str.upper())
    options = {
        "estimator": "ols",
        "covariates": "topic",
        "predicted_covariates": {"topic": "guess"},
        "lam": 1,
    }
    result = infer(table, "score", None, **options, n_resamples=50)
    assert result.n == 302
    np.testing.assert_allclose(
        result.estimate, smf.ols("score ~ topic", full[302:].replace("None", "m")).fit().params
    )


def test_a_thinly_labeled_category_is_named(table):
    table.loc[[0, 1, 2, 3, *range(400, 500)], "topic"] = "maths"
    with pytest.warns(PPNBWarning, match='"maths" of "topic" has fewer than 5'):
        fit(table, "topic")


def test_an_odds_ratio_says_which_category_is_1(table):
    table["arm"] = table.treated.map({0: "control", 1: "drug"})
    coded, plain = (
        infer(table, "passed", "passed_a", estimator="odds_ratio", covariates=column, rng=0)
        for column in ("arm", "treated")
    )
    assert coded.estimate == plain.estimate
    assert any('1 for "drug"' in warning for warning in coded.warnings)


@pytest.mark.parametrize(("covariates", "width"), [("x", 1), (["x", "topic"], 3), ("1 + x", 2)])
def test_a_function_gets_no_intercept_unless_it_asks(table, covariates, width):
    widths = set()

    def estimator(X, y):
        widths.add(X.shape[1])
        return y.mean()

    fit(table, covariates, estimator=estimator)
    assert widths == {width}


@pytest.mark.parametrize("name", ["a b", "x + weight", "$5 {0} <b>", "1/0", "it's `x`", "log", "Größe", 7])
def test_odd_column_names_stay_text(table, name):
    expected = fit(table, "x_hat").estimate
    table = table.rename(columns={"x_hat": name})
    for covariates in [name, [name]] + [f"1 + `{name}`"] * ("`" not in str(name)):
        result = fit(table, covariates)
        assert result.names == ("Intercept", str(name))
        np.testing.assert_allclose(result.estimate, expected)


def test_code_in_names_and_cells_is_never_run(table, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    table[code] = table.topic.replace("law", "{" + code + "}")
    for covariates in (code, [code], f"C(`{code}`)"):
        assert "{" + code + "}" in fit(table, covariates).names[-1]
    for covariates in (f"x + {code}", f"I({code})", "{" + code + "}", f"C(topic, {code})"):
        with pytest.raises(InputError, match="not one of the transforms"):
            fit(table, covariates)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("wieght", 'Did you mean "weight"'),
        ("score ~ x", "right side"),
        ("x, weight", "joined by"),
        ("x weight", "sign is missing"),
        ("x +", "out of place"),
        ("", "out of place"),
        ("0", "no columns"),
        ("x.mean()", "not one of the transforms"),
        ("I((x).real)", "not allowed"),
        ("I(x[0])", "not arithmetic"),
        ("I(x + 9**9**9)", "power"),
        ("I(x + 'a' * 9)", "not arithmetic"),
        ("log(x, out=x)", "one value"),
        ("log(x)", r'"log\(x\)" is not a finite number in \d+ rows'),
        ("log(topic)", "cannot be computed"),
        ("C(topic, Treatment('music'))", "music"),
        ("poly(x, 100000)", "The limit is 500"),
        ("poly(x, degree=100000)", "The limit is 500"),
        ("C(x)", "The limit is 500"),
        ("C(x * 2)", "takes a column"),
        ("*".join(f"I(x + {i})" for i in range(30)), "too many terms"),
        ("x + I(2 * x)", "collinear"),
    ],
    ids=lambda text: text[:24],
)
def test_a_formula_that_cannot_be_used_is_explained(table, formula, message):
    with pytest.raises(InputError, match=message):
        fit(table, formula)
