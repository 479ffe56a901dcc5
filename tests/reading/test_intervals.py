import numpy as np
import pandas as pd
import pytest

import curekit
from tests.reading.support import events, follow, only, read, refusal, write

ENDS = {"lower": "a", "upper": "b"}
SEEN = ([3, 3, 6, 4, 9], [True, True, True, True, False], [0, 0, 3, 4, 9])


def seen(group):
    return group.time.tolist(), group.event.tolist(), group.columns["lower"].tolist()


def ends(a, b, **others):
    return pd.DataFrame({"a": a, "b": b, **others})


@pytest.mark.parametrize(("below", "above"), [("", ""), ("NA", "NA"), ("-Inf", "Inf"), ("0", "+infinity"), (".", "∞")])
def test_each_spelling_of_an_open_end(tmp_path, below, above):
    dataset = read(write(tmp_path, f"a,b\n{below},3\n0,3\n3,6\n4,4\n9,{above}\n"), **ENDS)
    assert seen(dataset.groups[0]) == SEEN and not dataset.warnings
    assert dataset.status["event"] == {"exact": 1, "in an interval": 1, "left-censored": 2}
    assert dataset.status["censored"] == {"right-censored": 1}
    assert dataset.options.record() == ENDS


def test_arrays_dates_and_durations_give_the_same():
    a, b = np.array([np.nan, 0, 3, 4, 9]), np.array([3, 3, 6, 4, np.nan])
    assert seen(only(None, lower=a, upper=np.nan_to_num(b, nan=np.inf))) == SEEN
    spans = ends(pd.to_timedelta(a, "D"), pd.to_timedelta(b, "D"))
    assert seen(only(spans, unit="days", **ENDS)) == SEEN
    dates = (spans + pd.Timestamp("2020-01-01")).assign(s="2020-01-01")
    assert seen(only(dates, start="s", unit="days", **ENDS)) == SEEN
    text = dates.assign(b=dates["b"].dt.strftime("%d/%m/%Y").fillna("Inf"))
    assert seen(only(text, start="s", unit="days", date_order="b=dmy", **ENDS)) == SEEN
    assert "Dates need --start." in refusal(dates, **ENDS)


def test_a_row_with_no_end_or_no_start_is_missing():
    dataset = read(ends([1, None, None], [2, None, np.inf]), **ENDS)
    assert dataset.left_out == {"missing value in 'a,b'": 2}
    dated = ends(["2020-01-02"] * 2, ["2020-01-03"] * 2, s=["2020-01-01", None])
    assert read(dated, start="s", **ENDS).left_out == {"missing value in 's'": 1}


@pytest.mark.parametrize("mark", ["unknown", 9999, 1e6])
def test_a_mark_or_a_large_number_may_be_an_open_end(mark):
    table = ends([1, 2, 3], [2, mark, mark])
    assert seen(follow(table, "--missing", **ENDS).groups[0]) == ([2, 2, 3], [True, False, False], [1, 2, 3])


def test_the_end_of_a_study_as_every_upper_end():
    table = ends([1, 2, 7, 8, 9], [2, 3, 10, 10, 10])
    assert events(follow(table, "as censored", **ENDS)) == [True, True, False, False, False]


def test_rows_with_an_unknown_end_can_be_left_out():
    assert events(follow(ends([1, 2, 3], [2, "unknown", None]), "leave", **ENDS)) == [True, False]


@pytest.mark.parametrize(
    ("a", "b", "status"),
    [
        ([0, 0, 3, 4, 9], [3, 3, 6, 4, 9], [1, 1, 1, 1, 0]),
        ([0, 0, 3, 4, None], [3, 3, 6, 4, 9], [1, 1, 1, 1, 0]),
        ([3, 3, 3, 4, 9], [3, None, 6, None, None], [2, 2, 3, 1, 0]),
    ],
    ids=["equal ends", "no lower end", "as in R's Surv"],
)
def test_a_status_beside_intervals(a, b, status):
    assert seen(only(ends(a, b, status=status), event="status", censored=0, **ENDS)) == SEEN


def test_a_status_that_is_not_named_is_noticed():
    assert "give --event status" in refusal(ends([0, 9], [3, 9], status=[1, 0]), **ENDS)


def test_an_interval_starts_no_earlier_than_entry():
    dataset = read(ends([0, 1, 3, 2], [5, 5, 5, None], e=2), entry="e", **ENDS)
    assert seen(dataset.groups[0]) == ([5] * 3, [True] * 3, [2, 2, 3])
    assert dataset.left_out == {"censored at entry": 1}
    assert "before the entry in 1 row" in dataset.warnings[0]


def test_id_does_not_close_an_open_end():
    table = ends([None, 1, 3, 3], [None, 2, None, None], id=[1, 1, 2, 2])
    assert seen(only(table, id="id", **ENDS)) == ([2, 3], [True, False], [1, 3])
    for a, b in (([3, 3], [None, 6]), ([None, 3], [6, 6]), ([3, 3], [3, None])):
        assert "disagree in 'a,b'" in refusal(ends(a, b, id=1), id="id", **ENDS)


@pytest.mark.parametrize("visits", ["3,6,12", "0, 3, 6, 24/2", np.array([3, 6, 12]), ["3,6", 12]])
def test_visits(visits):
    dataset = read(ends([0, 3, 4, 7], [3, 12, 4, None]), visits=visits, **ENDS)
    assert dataset.options.record()["visits"] == [3, 6, 12] and not dataset.warnings
    assert "does not run from one of --visits" in refusal(ends([0, 3], [3, 5]), visits=visits, **ENDS)


def test_a_small_group_with_another_schedule_is_refused():
    table = ends([3] * 200 + [4] * 10, [6] * 200 + [8] * 10).assign(site=["a"] * 200 + ["b"] * 10)
    assert not read(table, visits="3,6,12", **ENDS).warnings
    assert "row 201" in refusal(table, visits="3,6,12", by="site", **ENDS)


def test_a_visit_may_be_a_little_early_or_late_but_not_in_another_unit():
    table = ends([0, 2.6, 6.9], [3.5, 5.4, 13])
    assert not read(table, visits="3,6,12", **ENDS).warnings
    for visits in ("91,183,365", "0.25,0.5,1"):
        assert "does not run from one of --visits" in refusal(table, visits=visits, **ENDS)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (ends([1, 5], [2, 3]), {}, "row 2 (index '1'): '5' is above the upper end, '3' in column 'b'"),
        (ends([-1], [2]), {}, "negative time"),
        (ends([1], [-np.inf]), {}, "infinite"),
        (ends([np.inf], [np.inf]), {}, "infinite"),
        (ends(["x"], [2]), {}, "not a number"),
        (ends([1], [2], e=2), {"entry": "e"}, "at or after the exit, '2' in column 'b'"),
        (ends([1], [None], e=2), {"entry": "e"}, "at or after the exit, '1' in column 'a'"),
        (None, {"upper": None}, "--lower needs --upper"),
        (None, {"lower": None, "upper": None, "visits": 1}, "--visits needs --lower"),
        (None, {"time": "time"}, "--lower cannot be combined with --time"),
        (ends([1], [None], s="dead"), {"event": "s"}, "is an event with no upper end"),
        (None, {"start": "s", "end": "e"}, "with --end"),
        (None, {"background_hazard": "h"}, "--background-hazard cannot be combined with --lower"),
        (None, {"visits": "3,3"}, "3 after 3"),
        (None, {"visits": "3,..."}, "A time in --visits is '...'"),
        (None, {"visits": "2020-01-01"}, "positive number"),
        (None, {"visits": [-1, 2]}, "positive number"),
        (None, {"visits": []}, "empty"),
    ],
)
def test_bad_input(table, options, words):
    assert words in refusal(table, **ENDS | options)


def test_intervals_are_not_rounded():
    with pytest.raises(curekit.InputError, match="--lower cannot be combined with --resolution"):
        curekit.fit(ends([1], [2]), resolution=1, **ENDS)
