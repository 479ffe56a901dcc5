import numpy as np
import pandas as pd
import pytest

from tests.reading.support import follow, frame, only, read, refusal


def test_numbers_come_back_under_the_spelling_asked_for():
    covariates = only(frame(**{" AGE ": ["61,5", "40"], "n": [1, 2]}), ["age", "n"]).covariates
    pd.testing.assert_frame_equal(covariates, pd.DataFrame({"age": [61.5, 40.0], "n": [1.0, 2.0]}))


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (["b", "None", "a"], ["None", "a", "b"]),
        ([True, False], ["False", "True"]),
        (pd.Categorical(["low", "high"], ["low", "unused", "high"]), ["low", "high"]),
        (pd.Categorical([3, 1], [3, 1]), ["3", "1"]),
        (["1", "2", "2", "3", "3", "4S", "4S"], ["1", "2", "3", "4S"]),
    ],
)
def test_factor_levels(values, levels):
    column = only(frame(x=values), ["x"]).covariates["x"]
    assert column.cat.categories.tolist() == levels
    assert column.tolist() == [str(value) for value in values]


def test_each_group_has_its_own_rows_and_levels():
    first, second = read(frame(g=[1, 2, 1, 2], x=["a", "c", "b", None]), ["x"], by="g").groups
    assert first.covariates["x"].tolist() == ["a", "b"]
    assert (second.time.tolist(), second.covariates["x"].cat.categories.tolist()) == ([2], ["c"])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["61", "45", "4O"], "row 3 (index '2'): '4O' is not a number"),
        ([1, 2, np.inf], "row 3 (index '2'): 'inf' is infinite"),
        (pd.to_datetime(["2020-01-01"]), "holds dates"),
        ([f"P{index}" for index in range(501)], "identifier"),
    ],
)
def test_unusable_covariates(values, cause):
    assert cause in refusal(frame(x=values), ["x"])


def test_unknown_covariate():
    assert "no column 'aeg' for a formula. Did you mean 'age'" in refusal(frame(age=[1]), ["aeg"])


def test_leading_zeros_may_be_codes_or_numbers():
    table = frame(centre=["01", "12", "03"])
    assert "C(centre)" in refusal(table, ["centre"])
    assert follow(table, "slope", ["centre"]).groups[0].covariates["centre"].tolist() == [1, 12, 3]
