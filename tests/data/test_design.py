"""Formulas: their columns against formulaic's own evaluation, and what is refused."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from curekit import InputError
from tests.internals.engine import build_design, formula_columns


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "group": pd.Categorical(rng.choice(["Poor", "Good", "Fair"], 300), ["Good", "Fair", "Poor"]),
            "sex": rng.choice(["f", "m"], 300),
            "age": rng.normal(60, 9, 300),
            "year": rng.integers(2000, 2005, 300),
            "tumour size": rng.lognormal(size=300),
        }
    )


@pytest.mark.parametrize(
    "formula",
    [
        "group * age + sex",
        "group:sex",
        "group / age",
        "(age + sex + group)**2",
        "log(age) + np.sqrt(`tumour size`) + `tumour size`",
        "I(age > 60) + I(group == 'Poor') + {age / 10} + I((age > 50) & (year <= 2002))",
        "bs(age, df=4) + poly(year, 2)",
        "bs(age, knots=[55, 65], degree=2):sex",
        "cr(age, df=3, constraints='center')",
        "scale(age) + center(log(year)) + Q('tumour size')",
        "C(year)",
        "C(year, Treatment(reference=2002))",
        "C(group, contr.treatment('Poor')) + C(sex, contr.sum)",
        "C(group, levels=['Poor', 'Good', 'Fair'])",
        "year + I(year**2) + I(year**3)",
    ],
)
def test_columns_are_formulaics_and_new_rows_get_the_same(frame, formula):
    design, expected = build_design(formula, frame), formulaic.model_matrix(formula, frame, context={})
    assert design.names == tuple(expected.columns[1:])
    assert_allclose(design.matrix, expected.to_numpy(dtype=float)[:, 1:], atol=1e-12)
    assert_allclose(design.apply(frame[5:6].astype(str)), design.matrix[5:6], atol=1e-12)


@pytest.mark.parametrize("formula", ["0 + group", "group - 1", "~ 1 + group"])
def test_the_intercept_is_always_implied(frame, formula):
    assert build_design(formula, frame).names == ("group[T.Fair]", "group[T.Poor]")


def test_a_natural_spline_is_kept_apart_from_the_intercept(frame):
    assert len(build_design("cr(age, df=3)", frame).names) == 3


def test_levels_without_rows_are_dropped(frame):
    assert build_design("group", frame[frame["group"] != "Good"]).names == ("group[T.Poor]",)


def test_columns_may_be_called_anything(frame):
    odd = pd.DataFrame({"scale": frame["age"], "t.size": frame["year"], "a b": frame["age"], "a b c": 1.0})
    formula = "scale(scale) + log(t.size) + I(`a b c` / `a b`)"
    assert formula_columns(formula) == ("scale", "t.size", "a b c", "a b")
    expected = [
        (odd["scale"] - odd["scale"].mean()) / odd["scale"].std(),
        np.log(odd["t.size"]),
        1 / odd["a b"],
    ]
    assert_allclose(build_design(formula, odd).matrix.T, expected)


@pytest.mark.parametrize(("shift", "factor"), [(0, 1e-200), (0, 1e200), (1e12, 1), (2000, -1e-3)])
def test_collinearity_does_not_depend_on_shift_or_scale(frame, shift, factor):
    frame = frame.assign(x=shift + factor * frame["age"], total=frame["age"] + frame["year"])
    assert build_design("x + year", frame).names == ("x", "year")
    with pytest.raises(InputError, match="'total' is collinear with 'x', 'year', so"):
        build_design("x + sex + year + total", frame)


def test_a_design_is_built_once_for_a_frame(frame):
    assert build_design("group", frame) is build_design("group", frame)
    assert len(build_design("group", frame[:50]).matrix) == 50


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("agee", "no column of the data. Did you mean 'age'"),
        ("age +", "cannot be read"),
        ("log(age", "cannot be read"),
        ("tumour size", "backticks"),
        ("time ~ age", "left-hand side"),
        ("age | sex", "has no meaning"),
        (".", "Name each column"),
        ("age^2", r"I\(age\*\*2\)"),
        ("I(age^2)", r"I\(age\*\*2\)"),
        ("2:age", r"inside I\("),
        ("I(age > 500)", r"'I\(age > 500\)' .* is constant"),
        ("C(age > 500)", "is constant"),
        ("I(9**9**9)", "is constant"),
        ("log(year - 2000)", "infinite or undefined for 5. of 300"),
        ("I(log(age - 60) > 1)", "infinite or undefined"),
        ("log(group)", "needs numbers, but is given a factor"),
        ("log(age, 2)", "takes one argument"),
        ("C(group, contr.treatment('poor'))", "reference level 'poor'. Did you mean 'Poor'"),
        ("C(group, 'Poor')", "Name a reference level"),
        ("C(group, levels=['Good', 'Poor'])", "'Fair' is in the data but not in `levels`"),
        ("C(age)", "299 or more columns"),
        ("poly(age, 10**9)", "more than the limit"),
        ("(age + sex + year)**99", "too many terms"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "too many terms"),
    ],
)
def test_bad_formulas_are_refused_with_their_cause(frame, formula, message):
    with pytest.raises(InputError, match=message):
        build_design(formula, frame)


def test_more_columns_than_subjects_are_refused(frame):
    with pytest.raises(InputError, match="too many for 3 subjects"):
        build_design("age + year + `tumour size`", frame[:3])


@pytest.mark.parametrize(
    "code",
    [
        "print('x')",
        "np.save('x', age)",
        "age.to_csv('x')",
        "I(age[0])",
        "I([x for x in age])",
        "I(lambda: 1)",
        "log(age).real",
        "scale(age, _state=age)",
        "scale(**age)",
        "I(f'{age}')",
    ],
)
def test_code_beyond_the_fixed_list_is_refused_without_any_data(code):
    with pytest.raises(InputError, match=r"not allowed|not among the allowed|cannot be read"):
        formula_columns(f"age + {{{code}}}")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"group": "Worst"}, "level 'Worst' of column 'group' in the new data was not seen"),
        ({"year": 1999}, "level '1999' was not seen in the fit"),
        ({"age": [60, np.nan]}, "'age' of the new data has no value in row 2"),
        ({"age": ["60", "old"]}, "'age' must hold finite numbers, but row 2 has 'old'"),
        ({"age": pd.Timestamp("2020-01-01")}, "'age' must hold finite numbers"),
        ({"age": 200}, "bs.* cannot be computed.*bounds"),
    ],
)
def test_bad_new_data_are_refused(frame, change, message):
    design = build_design("group + C(year) + bs(age, df=3)", frame)
    with pytest.raises(InputError, match=message):
        design.apply(frame[:2].assign(**change))


@pytest.mark.parametrize(
    ("formula", "pointer"),
    [
        ("factor(year)", "C(x)"),
        ("as.factor(year)", "C(x)"),
        ("ns(age, df=3)", "cr(x, df=3)"),
        ("splines::ns(age, 3)", "cr(x, df=3)"),
        ("age + strata(sex)", "--by"),
    ],
)
def test_the_functions_of_r_point_to_ours(formula, pointer):
    with pytest.raises(InputError) as caught:
        formula_columns(formula)
    assert pointer in str(caught.value)


@pytest.mark.parametrize("name", ["nº", "m²", "dose.µg", "ﬁbre"])
def test_names_that_python_would_fold(frame, name):
    design = build_design(f"log({name}) + {name}", frame.assign(no=1.0, **{name: frame["age"]}))
    assert design.names == (f"log({name})", name)
    assert_allclose(design.matrix[:, 0], np.log(frame["age"]))
