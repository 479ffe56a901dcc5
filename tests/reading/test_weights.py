import pytest

from tests.reading.support import follow, frame, read, refusal, write


def test_counts_are_accounted_for_as_repeated_rows_are():
    table = frame(event=[1, 0, 1, "unknown", "x"], n=[3, 2, 1, 4, 0], g=list("aabbc"))
    counted, repeated = read(table, ["g"], weights="n"), read(table.loc[table.index.repeat(table["n"])], ["g"])
    assert counted.status == repeated.status
    assert counted.left_out == {"with a weight of 0": 1, "missing value in 'event'": 1}
    assert counted.groups[0].columns["weight"].tolist() == [3, 2, 1]
    assert list(counted.groups[0].covariates["g"].cat.categories) == ["a", "b"]
    assert counted.options.record() == {"time": "time", "event": "event", "weights": "n", "weight_kind": "frequency"}


@pytest.mark.parametrize(
    ("weights", "asked", "kind", "subjects"),
    [
        ([2, 1.5], None, "sampling", 2),
        ([2, 3], "sampling", "sampling", 2),
        ([2, 1e-12], None, "sampling", 2),
        ([2, 0.1 * 3 * 10], "frequency", "frequency", 5),
        ([1, None], None, "frequency", 1),
    ],
)
def test_the_kind(weights, asked, kind, subjects):
    dataset = read(frame(x=[1, 1]), weights=weights, weight_kind=asked)
    assert (dataset.options.weight_kind, dataset.status["event"]) == (kind, {"1": subjects})


def test_a_table_of_counts_is_not_taken_for_one_of_subjects(tmp_path):
    rows = [f"{group},{group % 3},{group + 1},1,20" for group in range(6)]
    path = write(tmp_path, "\n".join(["g,id,time,event,n", *rows, "Total,,,,120"]))
    assert len(read(path, weights="n", by="g").groups) == 6
    assert [each[:18] for each in read(path, weights="n").warnings] == ["Left out 1 row of "]
    assert "repeats" in refusal(path, weights="n", weight_kind="sampling")


@pytest.mark.parametrize("name", ["n", "N_patients", "Count", "freq", "Frequency"])
def test_whole_weights_are_counts_if_their_name_says_so(name):
    assert read(frame(**{name: [2, 3]}), weights=name).options.weight_kind == "frequency"


@pytest.mark.parametrize("name", ["w", "weight", "survey_weight", "n_population", "iptw"])
def test_other_whole_weights_need_their_kind(name):
    table = frame(**{name: [2, 3]})
    assert follow(table, "all observed", weights=name).status["event"] == {"1": 5}
    assert follow(table, "survey's", weights=name).options.weight_kind == "sampling"


@pytest.mark.parametrize(
    ("weights", "options", "words"),
    [
        ([1, -2], {}, "row 2 (index '1'): '-2' is a negative weight"),
        ([1, float("inf")], {}, "infinite"),
        ([1, "<5"], {}, "not a number"),
        ([0, 0], {}, "2 with a weight of 0"),
        ([1, 2.5], {"weight_kind": "frequency"}, "'2.5' is not a whole number"),
        ([1, 10**7], {"weight_kind": "frequency"}, "add up to 10,000,001 subjects"),
        ([1, 2], {"weights": None, "weight_kind": "sampling"}, "--weight-kind needs --weights"),
        ([1, 2], {"weights": "time"}, "--time and --weights both name 'time'"),
        ([1, 2], {"id": "event", "time": [1, 1]}, "disagree in 'w'"),
    ],
)
def test_bad_input(weights, options, words):
    assert words in refusal(frame(w=weights), **{"weights": "w"} | options)
