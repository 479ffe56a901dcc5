import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reading.support import frame, only, refusal, write


def file_of(folder, separator, cells):
    return write(folder, f"time{separator}event\n" + "".join(f'"{cell}"{separator}1\n' for cell in cells))


@pytest.mark.parametrize(
    ("separator", "cells", "values"),
    [
        (";", ["1,5", "2"], [1.5, 2]),
        (",", ["1,5", "1,234"], [1.5, 1.234]),
        (",", ["1,234", "2.5"], [1234, 2.5]),
        (";", ["1.234", "2,5"], [1234, 2.5]),
        (";", ["1.234", "0.125"], [1.234, 0.125]),
        (";", ["1.234.567", "1.234"], [1234567, 1234]),
        (";", ["1 234,5", "1\u00a0000", "1'000"], [1234.5, 1000, 1000]),
        (";", ["2,125", "3"], [2.125, 3]),
        (",", ["2.125", "400"], [2.125, 400]),
        (",", ["1e3", "+.5", "2.", "１２"], [1000, 0.5, 2, 12]),
    ],
)
def test_spellings(tmp_path, separator, cells, values):
    assert only(file_of(tmp_path, separator, cells)).time.tolist() == values


@pytest.mark.parametrize(("separator", "cell"), [(";", "1.234"), (",", "1,234"), (";", "1,234"), ("\t", "1.234")])
def test_two_readings_need_the_option(tmp_path, separator, cell):
    path = file_of(tmp_path, separator, ["987", cell])
    assert f"row 2 (line 3): '{cell}' could have" in refusal(path)
    assert only(path, decimal=cell[1]).time[1] == 1.234
    assert only(path, decimal="comma" if cell[1] == "." else "point").time[1] == 1234


def test_three_decimals_throughout_may_be_thousands(tmp_path):
    assert "--decimal" in refusal(file_of(tmp_path, "\t", ["1,250", "12,000"]))


def test_mixed_decimal_marks(tmp_path):
    assert "'2,5' is not a number with a decimal point" in refusal(file_of(tmp_path, ";", ["1.5", "2,5"]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(0, 1e12), min_size=1, max_size=5), st.sampled_from(".,"))
def test_every_digit_survives(values, mark):
    cells = [repr(value).replace(".", mark) for value in [*values, 0.5]]
    assert only(frame(time=cells)).time.tolist() == [*values, 0.5]


def test_objects_that_only_look_like_numbers():
    assert "is infinite" in refusal(frame(time=pd.Series([1, 10**400], dtype=object)))
    assert "is not a number" in refusal(frame(time=pd.Series([1, np.timedelta64(3, "D")], dtype=object)))
