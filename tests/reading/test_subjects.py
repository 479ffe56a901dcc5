"""Rows that are not subjects: identifiers, filters, and times that are spread over columns."""

import pandas as pd
import pytest

from tests.reading.dbase_files import write_dbase
from tests.reading.support import contents, follow, frame, only, read, refusal, write
from tests.reading.test_formats import save

ENDPOINTS = pd.DataFrame(
    {
        "STUDYID": "S1",
        "SUBJID": [1, 2, 1] * 2,
        "USUBJID": ["a-1", "a-2", "b-1"] * 2,
        "PARAMN": [1] * 3 + [2] * 3,
        "PARAMCD": ["OS"] * 3 + ["PFS"] * 3,
        "time": [5, 6, 7, 2, 6, 3],
        "event": 1,
    }
)
FIELDS = [(name, "C", 4, 0) for name in ENDPOINTS]


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx", "dta", "sav", "xpt", "dbf"])
def test_a_repeated_identifier_is_noticed_among_the_rows_that_are_analysed_together(tmp_path, kind):
    path = write_dbase(tmp_path / "a.dbf", FIELDS, ENDPOINTS.to_numpy()) if kind == "dbf" else None
    path = path or (write(tmp_path, ENDPOINTS.to_csv()) if kind == "csv" else save(tmp_path, kind, ENDPOINTS))
    assert "'USUBJID' repeats: 6 rows have 3" in refusal(path)
    assert follow(path, "choose one").groups[0].time.tolist() == [5, 6, 7]
    assert not read(path, where="PARAMCD=OS").warnings
    assert not read(path, by="PARAMCD").warnings


@pytest.mark.parametrize("title", ["Patient ID", "cases.submitter_id", "record_id", "bcr_patient_barcode", "ID"])
def test_titles_of_identifiers(title):
    table = frame(**{title: [1, 2, 3, 3], "time": [1, 2, 3, 3]})
    assert follow(table, "copies").groups[0].time.tolist() == [1, 2, 3]
    assert follow(table, "of its own").groups[0].time.tolist() == [1, 2, 3, 3]


@pytest.mark.parametrize("title", ["Study Number", "prontuario"])
def test_an_identifier_under_any_title_shows_by_its_rows(title):
    table = pd.DataFrame({title: [*range(12)] * 2, "kind": ["OS"] * 12 + ["PFS"] * 12, "time": range(24), "event": 1})
    assert follow(table, "choose one").groups[0].time.tolist() == list(range(12))
    pieces = [(who, at, at + 1, at == who) for who in range(8) for at in range(who + 1)]
    table = pd.DataFrame(pieces, columns=[title, "into", "time", "event"])
    assert follow(table, "start–stop", entry="into").groups[0].time.tolist() == list(range(1, 9))


@pytest.mark.parametrize(
    ("title", "cells"),
    [("pair", [*range(12)] * 2), ("centre", [1, 2, 3] * 8), ("age", sorted([*range(40, 70), *range(50, 60)] * 2))],
)
def test_a_first_column_that_only_groups_the_subjects(title, cells):
    assert len(only(pd.DataFrame({title: cells, "time": 1, "event": 1})).time) == len(cells)


def test_the_first_column_of_redcap_is_its_identifier():
    table = pd.DataFrame({"nr": [1, 2, 3] * 2, "redcap_event_name": list("aaabbb"), "time": 1, "event": 1})
    assert "--where redcap_event_name=a" in refusal(table)


@pytest.mark.parametrize(
    "columns",
    [{"site_id": [1, 2, 3, 3]}, {"patient": ["y", "n"] * 2}, {"id": [1, 2, 3, "NA", "NA", None]}, {"id": [[1]] * 4}],
)
def test_what_is_no_repeated_identifier(columns):
    assert not read(frame(**columns)).warnings


def test_rows_that_agree_count_once():
    table = frame(id=["1", "01", "1", "999", None], time=["5", "6", "5.0", "7", "8"], note=list("abcde"))
    dataset = read(table, id="id", missing=999)
    assert sorted(dataset.groups[0].time) == [5, 6, 7]
    assert dataset.left_out == {"repeating a subject": 1, "missing value in 'id'": 1}
    assert dataset.status["event"] == {"1": 3}


@pytest.mark.parametrize(("name", "cells"), [("time", [1, 2]), ("event", [1, 0]), ("x", ["a", "b"]), ("into", [0, 1])])
def test_rows_that_disagree_are_refused(name, cells):
    table = frame(**{"id": [7, 7], "time": 5, "x": "a", "into": 0, name: cells})
    message = refusal(table, ["x"], id="id", entry="into")
    assert f"Subject '7' of column 'id' has rows that disagree in '{name}': row 1" in message


PIECES = frame(id=[1, 2, 1, 3, 1], into=[2, 0, 0.5, 1, 4], time=[4, 3, 2, 6, 7], event=[0, 1, 0, 0, 1], x=5)


def test_start_stop_rows_are_joined():
    dataset = follow(PIECES, "start–stop", ["x"], entry="into")
    assert contents(dataset) == {None: ([3, 6, 7], [True, False, True])}
    assert dataset.groups[0].columns["entry"].tolist() == [0, 1, 0.5]
    assert dataset.left_out == {"joined to the subject's next row": 2}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"into": [2, 0, 0.5, 1, 5]}, "each must start where the one before it stops"),
        ({"event": [1, 1, 0, 0, 1]}, "go on after an event"),
        ({"x": [5, 5, 5, 5, 6]}, "needs the value at time 0"),
    ],
)
def test_start_stop_rows_that_are_not_one_follow_up(change, words):
    assert words in refusal(PIECES.assign(**change), ["x"], entry="into", id="id")


def test_a_kaplan_meier_table_is_refused():
    assert "Kaplan–Meier table" in refusal(frame(**{"n.risk": [40, 33, 20, 9], "n.event": 1}), event="n.event")


def test_a_subject_counts_once_in_each_group():
    dataset = read(ENDPOINTS, id="USUBJID", by="PARAMCD")
    assert [group.time.tolist() for group in dataset.groups] == [[5, 6, 7], [2, 6, 3]]
    assert "more than one group" in dataset.warnings[0]


def test_fields_that_are_spread_over_a_subjects_rows(tmp_path):
    text = "id,arm,age,a,b,event\n1,x,50,2020-01-01,,\n2,y,60,2020-01-02,,\n1,,,,2020-01-11,1\n2,,,,2020-01-22,0\n"
    dataset = read(write(tmp_path, text), ["age"], id="id", by="arm", start="a", end="b", unit="days")
    assert contents(dataset) == {"x": ([10], [True]), "y": ([20], [False])}
    assert dataset.groups[1].covariates["age"].tolist() == [60]


def test_rows_that_a_filter_leaves_out_fill_no_gap():
    table = ENDPOINTS.assign(time=[None, 6, 7, 2, 6, 3])
    assert only(table, id="USUBJID", where="PARAMCD=OS").time.tolist() == [6, 7]


PATIENTS = pd.DataFrame(
    {
        "time": [1, 2, 3, 4],
        "event": 1,
        "age": ["9", "60", "70.5", "Unknown"],
        "site": ["a", "b", "c", None],
        "seen": ["31/12/2019", "01/01/2020 10:00", "02/01/2020", "13/01/2020"],
        "size<2": ["<1", ">=1", "<1", "x!=y"],
        "race (choice=A)": [1, 0, 0, 1],
    }
)


@pytest.mark.parametrize(
    ("where", "times"),
    [
        ("age>=60", [2, 3]),
        ("age > 60", [3]),
        ("age<60", [1]),
        (["age>9", "age<=60"], [2]),
        ("site!=a", [2, 3]),
        ("site!=a,b", [3]),
        (["site=a,b", "site!=b"], [1]),
        ("age!=60", [1, 3, 4]),
        ("seen<=2020-01-01", [1, 2]),
        ("size<2=<1", [1, 3]),
        ("size<2=>=1", [2]),
        ("size<2=x!=y", [4]),
        ({"size<2": "<1"}, [1, 3]),
        ("size<2!=<1", [2, 4]),
        ("race (choice=A)=1", [1, 4]),
        ("race (choice=A)<1", [2, 3]),
    ],
)
def test_comparisons_and_names_that_hold_their_signs(where, times):
    dataset = read(PATIENTS, where=where)
    assert dataset.groups[0].time.tolist() == times
    assert only(PATIENTS, **dataset.options.record()).time.tolist() == times


def test_a_row_that_cannot_be_compared_is_counted_as_missing():
    assert read(PATIENTS, where="age>9").left_out == {"not matching --where": 1, "missing value in 'age'": 1}


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("site>a", "takes one number"),
        ("age>1,000", "takes one number"),
        ("site>1", "'a' is not a number"),
        ("site!=z", "no row of column 'site' holds that"),
        ("aeg>1", "Did you mean 'age'"),
        ("time>4", "No row meets"),
    ],
)
def test_comparisons_that_cannot_be_made(where, cause):
    assert cause in refusal(PATIENTS, where=where)


def test_the_first_time_that_is_filled():
    table = frame(death=[5, None, None], seen=[-1, 8, None], a=["2020-01-01"] * 3)
    dataset = read(table, time="death, seen")
    assert (dataset.groups[0].time.tolist(), dataset.left_out) == ([5, 8], {"missing value in 'death,seen'": 1})
    assert only(table.assign(**{"death,seen": 3}), time="death,seen").time.tolist() == [3, 3, 3]
    assert "no column 'sen'" in refusal(table, time="death,sen")
    dated = table.assign(death=["2020-01-03", None, None], seen="2020-01-10")
    assert only(dated, start="a", end="death,seen", unit="days").time.tolist() == [2, 9, 9]
