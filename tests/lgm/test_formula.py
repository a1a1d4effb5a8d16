import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest

import bayesalk as ba
from bayesalk import lgm
from bayesalk.lgm.formula import Builder, Formula


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.uniform(10, 200, 120),
            "z": rng.normal(size=120),
            "a": rng.choice(["GOV", "ABD", "BT"], 120),
            "b": rng.choice(["u", "v"], 120),
            "year": rng.choice([2001, 2002, 2005], 120),
            "lat": rng.uniform(54, 58, 120),
            "lon": rng.uniform(0, 6, 120),
        },
        index=range(100, 220),
    )


def built(text, table, **options):
    formula = Formula.parse(text)
    builder = Builder(formula, formula.checked(table), **options)
    return [term for item in formula.items for term in builder.terms(item)]


def matrix(terms, rows):
    """Return the design, with a block of columns for each level."""
    blocks = []
    for term in terms:
        basis, level = term.design(rows)[0], term.level_positions(rows)[0]
        blocks += [basis * (level == k)[:, None] for k in range(len(term.levels))]
    return np.hstack(blocks)


def prior_covariance(terms, rows):
    sds = [np.tile(t.scale({}) * np.ones(len(t.labels)), len(t.levels)) for t in terms]
    root = matrix(terms, rows) * np.concatenate(sds)
    return root @ root.T


@pytest.mark.parametrize(
    "text",
    [
        "x", "0 + x", "x - 1", "a", "0 + a + b", "0 + C(year) + a + log(x)", "a * b", "a:b",
        "0 + a:b", "a / x", "x * z", "x:z", "0 + x:a", "a * x", "a + a:b", "(a + b + z) ** 2",
        "a * b * C(year) - a:b:C(year)", "b + a:b:C(year)", "x + I(x ** 2)", "np.log(x):a + b",
        "0 + center(x) + scale(z)", "I(x > 100) + I(a == 'GOV')", "0 + a + a:x:z",
    ],
)  # fmt: skip
def test_the_columns_span_what_formulaic_s_do_and_on_new_rows_too(table, text):
    theirs = formulaic.model_matrix(text, table[:90])
    terms = built(text, table[:90])
    ours, new = matrix(terms, table[:90]), theirs.model_spec.get_model_matrix(table[90:])
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(ours) == ours.shape[1]
    change = np.linalg.lstsq(ours, theirs.to_numpy(float), rcond=None)[0]
    np.testing.assert_allclose(ours @ change, theirs, atol=1e-6)
    np.testing.assert_allclose(matrix(terms, table[90:]) @ change, new, atol=1e-6)


def test_contrasts_and_scalings_are_formulaic_s_own_columns(table):
    for text in ("a + b", "0 + scale(x) + standardize(z) + I(center(x) ** 2)"):
        theirs = formulaic.model_matrix(text, table)
        np.testing.assert_allclose(matrix(built(text, table), table), theirs, atol=1e-9)
    assert built("C(a, ref='GOV')", table)[1].labels == ["ABD", "BT"]


def test_priors_do_not_depend_on_a_column_s_unit_or_origin(table):
    other = table.assign(x=table["x"] * 1000 + 5e5)
    for text in ("x", "a * x", "x * z"):
        one, two = (prior_covariance(built(text, each), each) for each in (table, other))
        np.testing.assert_allclose(one, two, rtol=1e-6, atol=1e-6)
    assert built("x", table)[1].scale({}) == pytest.approx([2.5 / table["x"].std(ddof=0)])


def test_a_parabola_far_from_zero_is_not_shrunk(table):
    """Its two columns are nearly collinear, so a prior by their own sds would flatten it."""
    rows = table.assign(depth=np.exp(5 + 0.4 * table["z"]))
    y = -6 * (np.log(rows["depth"]) - 5) ** 2
    covariance = prior_covariance(built("log(depth) + I(log(depth) ** 2)", rows), rows)
    posterior_mean = covariance @ np.linalg.solve(covariance + np.eye(len(y)), y)
    assert np.abs(posterior_mean - y).max() < 0.02 * np.ptp(y)


def test_splines_random_effects_and_offsets_have_their_closed_forms(table):
    x, is_v = table["x"].to_numpy(), (table["b"] == "v").to_numpy()
    dummies = pd.get_dummies(table["a"]).to_numpy(float)
    ours = matrix(built("0 + (x | a) + offset(log(x))", table), table)
    np.testing.assert_allclose(ours, np.c_[dummies, dummies * x[:, None], np.log(x)])
    assert built("0 + (1 | a/b)", table)[1].levels[:2] == ["ABD:u", "ABD:v"]
    cubic = np.where(is_v, (x / 100) ** 3, -((x / 100) ** 2))
    ours = matrix(built("0 + b + s(x, by=b, k=6)", table), table)
    assert ours.shape[1] == 2 * 6
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, cubic, rcond=None)[0], cubic, atol=1e-8)
    # The kernel of the periodic cubic spline is a Bernoulli polynomial.
    cycle = matrix(built("0 + s(x, period=24, k=53)", table), table)
    lag = (x[:, None] - x) / 24 % 1
    bernoulli = lag**4 - 2 * lag**3 + lag**2 - 1 / 30
    np.testing.assert_allclose(cycle @ cycle.T, -(np.pi**4) / 3 * bernoulli, atol=1e-4)


@pytest.mark.parametrize("on_mesh", [False, True])
def test_fields_share_the_lasting_range_and_a_process_steps_over_empty_years(table, on_mesh):
    mesh = ba.Mesh.around(table, vertices=30) if on_mesh else None
    text = "0 + field(year, process='ar1') + field() + field(by=z) + trend(year)"
    yearly, lasting, varying, trend = terms = built(text, table, mesh=mesh)
    assert {name for term in terms for name in term.priors} == {
        *("field_sd", "field_range_km", "yearly_field_sd", "yearly_field_correlation"),
        *("z_field_sd", "year_trend_sd"),
    }
    assert yearly.levels == trend.levels == [2001, 2002, 2003, 2004, 2005]
    plain, times = (term.basis(table) for term in (varying.original, varying))
    assert abs(plain * table[["z"]].to_numpy() - times).max() < 1e-12
    assert isinstance(lasting, lgm.MeshField) == on_mesh


def test_a_new_process_can_be_named(table, monkeypatch):
    from bayesalk.lgm.structures import PROCESSES, RandomWalk

    monkeypatch.setitem(PROCESSES, "mine", type("Mine", (RandomWalk,), {}))
    [term] = built("0 + trend(year, process='mine')", table)
    assert type(term.level_structure).__name__ == "Mine"


def test_odd_names_work_and_a_formula_survives_as_its_text(table):
    names = {"x": "<20 cm (kg/h)", "z": "глубина", "a": "class", "b": "o'k ~ |", "lat": "st.lat"}
    odd = table.rename(columns=names)
    text = "`a b` ~ s (log(`<20 cm (kg/h)`)) + глубина:class + (1|`o'k ~ |`) + sqrt(st.lat)"
    formula = Formula.parse(text)
    assert formula.response == "a b"
    assert Formula.parse(str(formula)) == formula == pickle.loads(pickle.dumps(formula))
    plain = built("s(log(x)) + z:a + (1 | b) + sqrt(lat)", table)
    np.testing.assert_allclose(matrix(built(text, odd), odd), matrix(plain, table))
    assert [each.response for each in Formula.pair(("y ~ x", "z"))] == ["y", "y"]


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("y ~ z + s(log(yaer))", "yaer", "one column 'yaer'. Did you mean 'year'"),
        ("y ~ z + (1 | A)", "A", "Did you mean 'a'"),
        ("y ~ z + feild()", "feild", "Unknown function 'feild'. Did you mean 'field'"),
        ("z + s(lgo(x))", "lgo", "Did you mean 'log'"),
        ("s(x, peroid=24)", "peroid", "Did you mean 'period'"),
        ("field(year, process='ar')", "'ar'", "Did you mean 'ar1'"),
        ("field(process='ar1')", "field", "needs the argument time"),
        ("s(x, z)", "z", "Only a first one"),
        ("z + s(x, k=2000)", "2000", "limit of 53"),
        ("z + field(k=2000)", "2000", "limit of 1,000"),
        ("z + x**2", "2", r"I\(x \*\* 2\)"),
        ("z + I(x^2)", "x^", r"A power is x \*\* 2"),
        ("(a + b) ** 30", "30", "A number belongs"),
        ("z + s(x):a", "s(", "can only be added"),
        ("z + x | a", "|", "random effect"),
        ("z - offset(x)", "offset", "never added"),
        ("a * b - a:bb", "bb", "never added"),
        ("x + s(x)", "s(", "includes the line"),
        ("log(y) ~ x", "log", "left side"),
        ("z + (x + a", "(", "bracket"),
        ("z + __import__('os')", "__import__", "Unknown function"),
        ("z + I(open('f').read())", "open", "only columns"),
        ("z + I(x.__class__)", "x.__", "one column 'x.__class__'"),
        ("z + {x}", "{", "cannot have this"),
        ("z + I(x[0])", "[", "cannot have this"),
    ],
)
def test_a_mistake_is_shown_by_a_caret(table, text, place, message):
    with pytest.raises(ba.InputError, match=message) as caught:
        built(text, table)
    *_, shown, caret = str(caught.value).splitlines()
    assert shown[caret.index("^") :].startswith(place)


def test_no_text_gives_another_error(table):
    words = [*"xza()+-*:/|~,=`'01 .^%", "s(", "C(", "log(", "field(", "by=", "k=", "I(", "(1|a)"]
    rng, passed = np.random.default_rng(1), 0
    for _ in range(1500):
        try:
            passed += bool(built("".join(rng.choice(words, rng.integers(1, 7))), table))
        except ba.InputError:
            continue
    assert passed > 10


@pytest.mark.parametrize(
    ("text", "column", "value", "message"),
    [
        ("s(x)", "x", np.nan, "x is missing.* row 107|Row 107: x is missing"),
        ("I(x > 50)", "x", np.nan, "x is missing.* row 107|Row 107: x is missing"),
        ("a", "a", None, "a is missing.* row 107|Row 107: a is missing"),
        ("(1 | a)", "a", "", "a is missing.* row 107|Row 107: a is missing"),
        ("z + offset(log(x))", "x", 0, r"Row 107: x is 0.*log\(x\) is not a finite"),
        ("I(log(x) > 4)", "x", 0, "Row 107: x is 0"),
        ("field(by=x)", "x", np.inf, "Row 107: x is inf"),
        ("x", "x", "n/a", "Row 107: x is 'n/a'"),
        ("s(x, period=24)", "x", "noon", "Row 107: x is 'noon'"),
    ],
)
def test_a_bad_value_is_refused_by_row_in_fitting_and_prediction(
    table, text, column, value, message
):
    bad = table.astype({column: object})
    bad.loc[107, column] = value
    with pytest.raises(ba.InputError, match=message):
        built(text, bad)
    with pytest.raises(ba.InputError, match=message):
        matrix(built(text, table), bad)


@pytest.mark.parametrize("text", ["a", "0 + a", "a:x", "s(x, by=a)"])
def test_a_new_level_of_a_fixed_factor_is_refused(table, text):
    rows = table.assign(a=table["a"].mask(table.index == 107, "gov"))
    with pytest.raises(
        ba.InputError, match=r"Row 107: a gov was not in the fit\. Did you mean 'GOV'"
    ):
        matrix(built(text, table), rows)


def test_a_level_is_the_same_as_text_and_as_a_number(table):
    terms = built("C(year) + (1 | year:a) + field(year)", table)
    for kind in (str, float):
        assert np.array_equal(matrix(terms, table.astype({"year": kind})), matrix(terms, table))


def test_terms_that_cannot_be_told_apart_are_refused(table):
    with pytest.raises(ba.InputError, match="all but a sum of other terms"):
        built("x + z + I(x - z)", table)
    with pytest.raises(ba.InputError, match="does not vary"):
        built("I(a == 'GVO')", table)


@pytest.mark.parametrize(
    "term",
    [
        lambda: lgm.Line("slope", "x", lgm.Normal(mean=0, sd=1)),
        lambda: lgm.Spline("curve", "x", (10, 200), 4, lgm.Exponential(mean=1)),
        lambda: lgm.Varying(lgm.Intercept("slope", lgm.Normal(mean=0, sd=1)), "x"),
    ],
)
def test_no_term_reads_a_gap_as_a_value(term):
    rows = pd.DataFrame({"x": [1, 1, 2, np.nan, 2]})
    with pytest.raises(ba.InputError, match="Row 3: x is missing"):
        lgm.Regression(rows, [term()], lgm.Binomial([0, 1, 0, 1, 1]))


def test_a_covariate_refuses_the_log_of_zero_and_a_spline_too_many_knots(table):
    with pytest.raises(ba.InputError, match="Row 1: x is 0"):
        lgm.Covariate("x", transform=np.log)(pd.DataFrame({"x": [1, 0]}))
    with pytest.raises(ba.InputError, match="limit is 1,000"):
        lgm.Spline("curve", "x", (0, 1), 2000, lgm.Exponential(mean=1))
    with pytest.raises(ba.InputError, match="limit is 1,000"):
        lgm.matern_field("field", ba.load_spec().field.replace(basis_functions=2000), table)
