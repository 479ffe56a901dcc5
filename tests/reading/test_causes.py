import numpy as np
import pytest

from tests.reading.support import follow, frame, only, read, refusal


@pytest.mark.parametrize("causes", ["2,1", " 2, 1", [2, 1], np.array([2.0, 1.0]), ["2,1"]])
def test_causes_count_from_one_in_the_order_given(causes):
    dataset = read(frame(event=[0, 1, 2, "unknown", "1.0"]), causes=causes)
    (group,) = dataset.groups
    assert (group.columns["cause"].tolist(), group.event.tolist()) == ([0, 2, 1, 2], [False, True, True, True])
    assert (dataset.options.causes, dataset.options.record()["causes"]) == (("2", "1"), ["2", "1"])
    assert dataset.status["censored"] == {"0": 1} and dataset.status["missing"] == {"unknown": 1}


@pytest.mark.parametrize(
    ("status", "causes", "expected"),
    [
        (["Relapse", "none", "death", "None"], "relapse,death", [1, 0, 2, 0]),
        (["heart, lung", "alive", "Unknown"], ["heart, lung", "Unknown"], [1, 0, 2]),
        ([1, 2, 3], "2,3", [0, 1, 2]),
        ([1, 2], "1,2", [1, 2]),
        ([0, 1], 1, [0, 1]),
    ],
)
def test_codings(status, causes, expected):
    dataset = read(frame(event=status), causes=causes)
    assert dataset.groups[0].columns["cause"].tolist() == expected and not dataset.warnings


def test_a_cause_is_a_label_or_a_code(tmp_path):
    path = tmp_path / "a.dta"
    frame(event=[0, 1, 2]).to_stata(path, value_labels={"event": {0: "alive", 1: "relapse", 2: "death"}})
    assert only(path, causes="death,1").columns["cause"].tolist() == [0, 2, 1]
    assert "which are one" in refusal(path, causes="relapse,1")


def test_a_value_in_rows_that_are_left_out_is_no_second_code():
    table = frame(event=[0, 1, 9], site=list("aab"))
    assert only(table, causes=1, where="site=a").event.size == only(table, causes=1, missing="event=9").event.size == 2


@pytest.mark.parametrize(
    ("status", "causes", "expected"),
    [([1, 2, 3, 4], "3,4", [0, 0, 1, 2]), (["cancer", None, "heart"], "cancer,heart", [1, 0, 2])],
)
def test_several_values_or_an_empty_cell_may_mean_censored(status, causes, expected):
    assert follow(frame(event=status), "censor", causes=causes).groups[0].columns["cause"].tolist() == expected


def test_a_reading_against_custom_must_be_confirmed():
    assert "usually means that there was no event" in refusal(frame(event=[0, 1, 2]), causes="0,1")
    assert only(frame(event=[0, 1, 2]), causes="0,1", censored=2).columns["cause"].tolist() == [1, 2, 0]
    assert "also holds 'dead'" in refusal(frame(event=["dead", "relapse"]), causes="relapse")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "also holds '3', whose meaning is not clear"),
        ({"censored": 0}, "also holds '3'"),
        ({"censored": "0,1,3"}, "both in --censored and as an event"),
        ({"causes": "1,2,3,4"}, "--causes asks for '4', but no row"),
        ({"causes": "1,2,1"}, "'1' more than once"),
        ({"causes": "1,1.0"}, "which are one"),
        ({"causes": ["1,2", "3"]}, "several values"),
        ({"causes": "1,"}, "empty value"),
        ({"causes": []}, "empty"),
        ({"causes": range(21)}, "limit of 20"),
        ({"causes": "1,2,3", "id": "id", "time": [1] * 5}, "disagree in 'event'"),
        ({"event_value": 1}, "--causes cannot be combined with --event-value"),
        ({"lower": "a", "upper": "b"}, "--causes cannot be combined with --lower"),
        ({"life_table": "example", "age": 60}, "--causes cannot be combined with --life-table"),
        ({"background_hazard": "h"}, "--causes cannot be combined with --background-hazard"),
        ({"causes": None}, "list them with --causes"),
    ],
)
def test_bad_input(options, words):
    assert words in refusal(frame(event=[0, 1, 2, 3, 3], id=list("abbcd")), **{"causes": "1,2"} | options)


def test_two_codes_are_not_taken_for_causes():
    assert "--causes" not in refusal(frame(event=[1, 2]))
