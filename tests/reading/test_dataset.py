import json

import numpy as np
import pandas as pd
import pytest

from curekit import InputError
from tests.internals.inputs import DataOptions, load_example, read_dataset
from tests.reading.support import EXPECTED, TABLE, contents, frame, only, read, refusal, write


def test_a_frame_is_read_and_left_untouched():
    given = TABLE.copy()
    dataset = read(given, by="arm")
    assert contents(dataset) == EXPECTED
    assert (dataset.rows_read, dataset.left_out, dataset.warnings, dataset.source) == (6, {}, (), None)
    only(given).time[:] = -1
    pd.testing.assert_frame_equal(given, TABLE)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_extension_dtypes(backend):
    gappy = pd.concat([TABLE, TABLE.iloc[:1].assign(time=np.nan)]).convert_dtypes(dtype_backend=backend)
    assert contents(read(gappy, by="arm")) == EXPECTED


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
def test_arrays_alone_and_beside_a_frame(kind):
    assert contents(read(None, time=kind([3, 1]), event=kind([True, False]))) == {None: ([3, 1], [True, False])}
    assert contents(read(TABLE[["time", "arm"]], event=kind([1, 0, 1, 1, 0, 1]), by="arm")) == EXPECTED


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (None, {}, "no data"),
        (None, {"time": [1, 2], "event": [1]}, "same length"),
        (None, {"time": np.ones((2, 2)), "event": [1, 0]}, "one-dimensional"),
        (None, {"time": [[1], [2]], "event": [1, 0]}, "one value a row"),
        (None, {"example": "gsbg"}, "Did you mean 'gbsg'"),
        (np.ones(3), {}, "DataFrame or a file's path"),
        (TABLE.iloc[:0], {}, "no rows"),
        (TABLE, {"event": TABLE["event"][::-1]}, "share one index"),
        (TABLE, {"time": "tiem"}, "no column 'tiem' for --time. Did you mean 'time'"),
        (TABLE, {"time": "event"}, "both name"),
        (TABLE, {"example": "gbsg"}, "not both"),
        (TABLE, {"start": "a"}, "go together"),
        (TABLE, {"start": "a", "end": "b", "time": "dose"}, "not both"),
        (TABLE, {"start": "a", "end": "b", "date_order": "dym"}, "--date-order cannot be"),
        (TABLE, {"unit": "weeks"}, "days, months, years"),
        (TABLE, {"date_order": "dmy"}, "no effect"),
        (TABLE, {"sheet": "a"}, "no effect"),
        (TABLE, {"encoding": "klingon"}, "--encoding cannot be"),
        (TABLE, {"by": ["arm", "dose"]}, "one name"),
        (TABLE, {"where": "dose"}, "COLUMN=VALUE"),
        (TABLE, {"where": "dose>="}, "COLUMN=VALUE"),
    ],
)
def test_unusable_requests(data, options, cause):
    assert cause in refusal(data, **options)


def test_record_is_json_and_rebuilds_the_options():
    options = DataOptions(event=np.array([1]), event_value=[1.0, np.int64(2)], where=["a=1", "a=x=y"])
    assert json.loads(json.dumps(options.record())) == {
        "time": "time",
        "event": "<array>",
        "event_value": ["1", "2"],
        "where": {"a": ["1", "x=y"]},
    }
    dated = DataOptions(start="a", end="b", where={"c": 1}).record()
    assert DataOptions(**dated).record() == dated


def test_every_row_is_accounted_for(tmp_path):
    text = "time,event,g,keep\n1,1,a,y\n,1,a,y\n2,NA,a,y\n.,.,a,y\n3,0,,y\n-5,9,a,n\n4,0,a,y\n"
    dataset = read(write(tmp_path, text), by="g", where="keep=y")
    assert contents(dataset) == {"a": ([1, 4], [True, False])}
    assert (dataset.rows_read, dataset.source) == (7, "data.csv")
    assert dataset.left_out == {
        "not matching --where": 1,
        "missing value in 'time'": 2,
        "missing value in 'event'": 1,
        "missing value in 'g'": 1,
    }
    assert "Left out 4 rows" in dataset.warnings[0]


def test_nothing_left():
    assert "No rows are left" in refusal(frame(time=[np.nan, np.nan]))


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (-2.5, "negative"),
        (np.inf, "infinite"),
        ("-Inf", "infinite"),
        ("soon", "not a number"),
        ("1_0", "not a number"),
    ],
)
def test_bad_times_name_column_row_and_value(value, cause):
    message = refusal(frame(days=[1, 2, value]), time="days")
    assert f"Column 'days', row 3 (index '2'): '{value}'" in message
    assert cause in message


def test_entry_must_come_before_exit():
    assert only(frame(time=[2, 3], into=[0, 1.5]), entry="into").columns["entry"].tolist() == [0, 1.5]
    tied = frame(time=[2, 3], event=[1, 1], into=[1, 3])
    assert "row 2 (index '1'): '3' is at or after the exit, '3' in column 'time'" in refusal(tied, entry="into")
    assert read(tied.assign(event=[1, 0]), entry="into").left_out == {"censored at entry": 1}
    assert only(frame(time=[2, 0], into=0), entry="into").time.tolist() == [2, 0]
    assert read_dataset(tied, DataOptions(entry="into"), exit_slack=1.0).groups[0].columns["entry"][1] == 3
    with pytest.raises(InputError, match="after the exit"):
        read_dataset(tied, DataOptions(entry=[4, 0]), exit_slack=1.0)
    assert "negative" in refusal(tied, entry=[-1, 0])


@pytest.mark.parametrize(
    ("where", "times"),
    [
        ("site=C53", [1, 3]),
        (" SITE = c53 ", [1, 3]),
        ("site=C53,C50", [1, 2, 3]),
        (["site=C53", "site=C50"], [1, 2, 3]),
        (["site=C53", "dose=1"], [1]),
        ({"dose": [1, 2.5]}, [1, 2, 3]),
        ("site=a,b", [4]),
        ("code=7", [1, 2]),
    ],
)
def test_where(where, times):
    table = frame(site=["C53", "C50", "C53", "a,b"], dose=[1.0, 1.0, 2.5, 3], code=["07", "07", "10", "10"])
    assert only(table, where=where).time.tolist() == times


def test_where_that_matches_nothing_lists_the_values():
    assert "It holds 'None', 'São Paulo'" in refusal(TABLE, where="arm=__import__('os')")
    assert "No row meets all" in refusal(TABLE, where=["arm=None", "dose=1"])


def test_where_ignores_letter_case_except_in_genotypes():
    assert only(frame(arm=["Drug A", "drug_a", "B", "DRUG-A"]), where="arm=Drug A").time.tolist() == [1, 2, 4]
    assert only(frame(gene=["Mm", "mm", "MM"]), where="gene=Mm").time.tolist() == [1]


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([10.0, 2.0, -1.5], ["-1.5", "2", "10"]),
        (["1.0", "1", "2,50"], ["1", "2.5"]),
        (["1.0e+00", "2.5E+01"], ["1", "25"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["01", "1", "002"], ["01", "1", "002"]),
        (["stage 10", "Stage 9", " stage 10 "], ["Stage 9", "stage 10"]),
        (["None", "null", "NA"], ["None", "null"]),
        (["TRUE", "false"], ["False", "True"]),
        (["é", "e\u0301", "１"], ["1", "é"]),
        (pd.to_datetime(["2020-01-02", "2019-03-04"]), ["2019-03-04", "2020-01-02"]),
    ],
)
def test_group_labels(values, labels):
    assert [group.label for group in read(frame(g=values), by="g").groups] == labels


def test_labels_that_differ_only_in_case_are_one():
    table = frame(g=["male", "Male", "female", "male"])
    assert contents(read(table, by="g")) == {"female": ([3], [True]), "male": ([1, 2, 4], [True] * 3)}
    assert only(table, ["g"]).covariates["g"].tolist() == ["male", "male", "female", "male"]


def test_by_on_an_identifier():
    assert "identifier" in refusal(frame(id=range(10)), by="id")
    assert "limit of 200 groups" in refusal(frame(id=np.arange(3000) % 201), by="id")
    assert len(read(frame(id=np.arange(3000) % 200), by="id").groups) == 200


@pytest.mark.parametrize(("name", "rows", "events"), [("gbsg", 686, 299), ("melanoma", 205, 57)])
def test_examples_have_their_published_counts(name, rows, events):
    dataset = read(None, example=name)
    (group,) = dataset.groups
    assert (len(group.time), group.event.sum(), dataset.source, dataset.time_unit) == (
        rows,
        events,
        name,
        "days",
    )
    assert not load_example(name).isna().any().any()


def test_the_melanoma_causes_agree_with_its_events():
    table = load_example("melanoma")
    assert table.groupby(["event", "cause"]).size().to_dict() == {(0, 0): 134, (0, 2): 14, (1, 1): 57}
