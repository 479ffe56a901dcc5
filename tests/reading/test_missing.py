import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.reading.support import contents, follow, frame, only, read, refusal, write

MARKS = ["NA", ".", "[Not Available]", "[Not Applicable]", "[Unknown]", "'--", "UNK", "Blank(s)", "\\N"]
WORDS = ["Unknown", "unk", "not reported", "NULL", "NASK", "?", "--", ".a", "#VALUE!", "n.a."]
AGES = [float(age) for age in range(40, 80)]


@pytest.mark.parametrize("spelling", MARKS + WORDS)
@pytest.mark.parametrize("column", ["time", "event", "age", "into"])
def test_a_spelling_is_missing_among_numbers(spelling, column):
    cells = {"time": ["5", "6", "7"], "event": ["1", "0", "1"], "age": ["50", "61", "43"], "into": ["0", "1", "2"]}
    cells[column][2] = spelling
    dataset = read(pd.DataFrame(cells), ["age"], entry="into")
    assert dataset.left_out == {f"missing value in '{column}'": 1}
    assert dataset.groups[0].covariates["age"].tolist() == [50, 61]


@pytest.mark.parametrize("spelling", [*MARKS, *WORDS, "  /  /"])
def test_a_spelling_is_missing_among_dates(spelling):
    table = frame(a=["2020-01-01"] * 2, b=[spelling, "2020-01-31"])
    assert only(table, start="a", end="b", unit="days").time.tolist() == [30]


@pytest.mark.parametrize("spelling", MARKS)
def test_a_mark_is_missing_among_labels_unless_it_is_kept(spelling):
    table = frame(g=["West", spelling])
    assert list(contents(read(table, by="g"))) == ["West"]
    assert only(table, ["g"], not_missing=spelling).covariates["g"].tolist() == ["West", spelling]
    assert only(table, where={"g": spelling}, by="g").label == spelling


@pytest.mark.parametrize("other", ["Europe", "EU", "ZA"])
def test_na_may_be_a_region(other):
    table = frame(g=[other, "NA"])
    assert set(contents(follow(table, "If it is one", by="g"))) == {other, "NA"}
    assert set(contents(follow(table, "means missing", by="g"))) == {other}


def test_na_beside_races_is_missing():
    assert set(contents(read(frame(g=["Asian", "Caucasian", "NA"]), by="g"))) == {"Asian", "Caucasian"}


@pytest.mark.parametrize("spelling", WORDS)
def test_a_word_is_a_label_in_a_group_or_a_factor(spelling):
    assert set(contents(read(frame(g=["1", "2", spelling]), by="g"))) == {"1", "2", spelling}
    assert only(frame(g=["a", spelling]), ["g"]).covariates["g"].tolist() == ["a", spelling]


def test_keeping_a_label_leaves_the_same_text_missing_elsewhere():
    table = frame(region=["NA"] * 5, age=["NA", "50", "60", "70", "80"], event=["1", "NA", "0", "1", "1"])
    dataset = read(table, ["region", "age"], not_missing="NA", event_value=1)
    assert dataset.groups[0].time.tolist() == [3, 4, 5]


def test_a_mostly_missing_number_is_never_a_factor():
    cells = [str(age) for age in range(50, 60)]
    assert only(frame(age=["Unknown"] * 30 + cells), ["age"]).covariates["age"].tolist() == list(range(50, 60))
    unheard_of = frame(age=["ignorado"] * 30 + cells)
    assert "'ignorado' is not a number" in refusal(unheard_of, ["age"])
    assert only(unheard_of, ["age"], missing="Ignorado").covariates["age"].tolist() == list(range(50, 60))


def test_numbers_with_a_unit_are_refused():
    assert "look like measurements" in refusal(frame(x=[f"{age} years" for age in range(40, 60)]), ["x"])


@pytest.mark.parametrize(
    ("missing", "times"),
    [
        (66, [1, 4]),
        ("age=66", [1, 66, 4]),
        ({"AGE": [66.0, 40]}, [66, 4]),
        ("40,66", [4]),
        (["time=1", "time=4"], [2, 66]),
    ],
)
@pytest.mark.parametrize("kind", [int, float, str])
def test_declared_values(missing, times, kind):
    table = frame(time=[1, 2, 66, 4], age=[40, 66, 50, 60]).astype(kind)
    assert only(table, ["age"], missing=missing).time.tolist() == times


def test_declared_values_that_may_not_be_what_was_meant():
    table = frame(time=[1, 2, 99, 120], age=[40, 99, 50, 70])
    assert "an ordinary number in one of them" in refusal(table, ["age"], missing=99)
    assert "as in --missing age=99." in refusal(table, ["age"], missing=99)
    assert "no effect" in read(table, ["age"], missing="aeg=99").warnings[0]
    assert "both name" in refusal(table, missing=9, not_missing=9)
    assert only(table, ["age"], missing=99, not_missing="time=99").time.tolist() == [1, 99, 120]


def test_a_declared_date_and_a_decimal_comma(tmp_path):
    dates = frame(a=pd.to_datetime(["1900-01-01", "2020-01-01"]), b=["2020-01-03"] * 2)
    assert only(dates, start="a", end="b", unit="days", missing="1900-01-01").time.tolist() == [2]
    path = write(tmp_path, "time;event\n9;1\n5;1\n9,5;1\n")
    assert only(path, missing="9,5").time.tolist() == [9, 5]


@pytest.mark.parametrize(
    ("real", "suspect"),
    [
        (AGES, [999]),
        (AGES, [998, 999, 999]),
        (AGES, [99] * 6),
        (AGES * 3, [99] * 6),
        (AGES, [200] * 6),
        (AGES, [-99]),
        (AGES, [-1]),
        ([0, 1, 0, 1], [9, 9]),
        ([*range(100, 3000, 7)], [999] * 9),
        (AGES, [630]),
        (AGES, [54321]),
        (AGES, [-450]),
    ],
)
def test_a_code_or_a_wild_value_is_refused_and_each_way_out_works(real, suspect):
    table = frame(x=real + suspect).assign(time=1)
    assert follow(table, "no real value", ["x"]).groups[0].covariates["x"].tolist() == real
    assert follow(table, "If it is real", ["x"]).groups[0].covariates["x"].tolist() == real + suspect


@pytest.mark.parametrize("codes", [[9999], [32767] * 3])
def test_a_code_among_times(codes):
    table = frame(time=AGES + codes, event=[1, 0] * 20 + [0] * len(codes))
    assert follow(table, "no real value").groups[0].time.tolist() == AGES


def test_one_time_for_all_who_are_censored():
    assert "stand in for an unknown time" in refusal(frame(time=[5, 8, 0, 0, 0], event=[1, 1, 0, 0, 0]))
    assert only(frame(time=[5, 8, 99, 99], event=[1, 1, 0, 0])).time.size == 4, "the end of a study"


@pytest.mark.parametrize(
    "values",
    [
        [*AGES, 99],
        [-1, 0, 1] * 9,
        [*range(-9, 10)],
        [*range(900, 1000)],
        [0, 1, 2, 5, 10, 100] * 9,
        [0] * 99 + [1],
        [*range(50, 99), *[99] * 20],
        stats.lognorm.ppf((np.arange(200) + 0.5) / 200, 3),
    ],
    ids=["old", "contrast", "score", "up to 999", "doses", "rare", "capped", "skewed"],
)
def test_honest_numbers_are_read(values):
    assert not read(frame(time=[1] * len(values), x=values), ["x"]).warnings


def test_gaps_that_depend_on_the_status_are_refused():
    table = frame(time=[1, 2, None, None, None], event=["dead", "alive", "alive", "alive", "dead"])
    assert len(read(table).warnings) == 1
    assert "missing in 2 of the 2 rows that are censored" in refusal(table.drop(1))
    assert follow(table.drop(1), "all the same").groups[0].time.tolist() == [1]
    most = frame(event=[1] * 50 + [0] * 50, x=[1.0, 2.0] * 35 + [None] * 30)
    assert "missing in 30 of the 50 rows that are censored" in refusal(most, ["x"])
