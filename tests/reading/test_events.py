import pytest

from tests.reading.support import frame, only, read, refusal


@pytest.mark.parametrize(
    ("event", "censored"),
    [
        (1, 0),
        (1.0, 0.0),
        ("1.0", "0,0"),
        (True, False),
        ("TRUE", "false"),
        ("Yes", "NO"),
        ("dead", "Alive"),
        ("EVENT", "censored"),
    ],
)
def test_standard_codes(event, censored):
    assert only(frame(event=[event, censored, event])).event.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "codes", [[1, 2], [2, 2], [0, 1, 2], [0, 0.5], [-1, 1], ["dead", "alive", "lost"], ["dead", "event"]]
)
def test_unclear_codes_are_listed(codes):
    message = refusal(frame(event=codes))
    assert "--event-value" in message
    assert all(f"'{code}'" in message for code in codes)


def test_a_filter_cannot_hide_a_coding_of_one_and_two():
    assert "'1', '2'" in refusal(frame(event=[1, 1, 2], arm=["a", "a", "b"]), where="arm=a")


@pytest.mark.parametrize("value", ["1,2", [1, 2], ["1", "2.0"], (1.0, 2), " 1 , 2"])
def test_several_event_values(value):
    assert only(frame(event=[0, 1, 2, 3]), event_value=value).event.tolist() == [False, True, True, False]


def test_event_value_can_reverse_the_standard_codes():
    assert only(frame(event=[0, 1]), event_value=0).event.tolist() == [True, False]
    assert only(frame(event=[False, True]), event_value=0).event.tolist() == [True, False]


@pytest.mark.parametrize("value", [3, "2,3"])
def test_an_event_value_that_occurs_nowhere(value):
    assert "asks for '3'" in refusal(frame(event=[1, 2]), event_value=value)


def test_empty_status_is_left_out_and_not_censored():
    dataset = read(frame(event=["Relapse", "None", "NULL", ""]), event_value="relapse")
    assert dataset.groups[0].event.tolist() == [True, False]
    assert dataset.left_out == {"missing value in 'event'": 2}


@pytest.mark.parametrize(
    ("codes", "value"),
    [
        ([1, 0, 9], 1),
        (["a", "a", "-"], "a"),
        (["a", "b", "Not applicable"], "a"),
        ([2, 1, "x"], 2),
        (["dead", "alive", "dead."], "dead"),
    ],
)
def test_doubtful_censoring_gets_a_warning(codes, value):
    (warning,) = read(frame(event=codes), event_value=value).warnings
    assert f"hold '{codes[2]}' count as censored" in warning


@pytest.mark.parametrize(
    "unknown", ["Unknown", "Not Reported", "-", "9 = Unknown", "Dead (missing/unknown COD)", "N/A not first tumor"]
)
def test_an_unknown_status_is_never_censoring(unknown):
    table = frame(event=["Dead", "Alive", unknown, "", "Dead"])
    counts = {"column": "event", "event": {"Dead": 2}, "censored": {"Alive": 1}, "missing": {unknown: 1, "": 1}}
    assert read(table).status == read(table, event_value="dead").status == counts
    assert read(table, event_value="dead", not_missing=unknown).status["censored"] == {"Alive": 1, unknown: 1}
    assert read(table, event_value=["dead", unknown]).status["event"] == {"Dead": 2, unknown: 1}


@pytest.mark.parametrize("known", ["Alive, disease status unknown", "Cancer of unknown primary", "Lost", 9])
def test_a_known_status_is_censoring(known):
    dataset = read(frame(event=["Dead", known]), event_value="dead")
    assert (dataset.status["censored"], dataset.warnings) == ({str(known): 1}, ())


@pytest.mark.parametrize("name", ["CNSR", "OS_CNSR", "pfscnsr", "isCensored", "os.cens", "Censoring flag", "is alive"])
def test_a_column_named_for_censoring_gets_a_warning(name):
    assert "suggests the opposite" in read(frame(**{name: [0, 1]}), event=name).warnings[0]
    assert not read(frame(**{name: [0, 1]}), event=name, event_value=0).warnings
    assert not read(frame(**{name: ["censored", "event"]}), event=name).warnings


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census_death", "dead_or_alive"])
def test_a_name_that_only_resembles_one_gets_none(name):
    assert not read(frame(**{name: [0, 1]}), event=name).warnings
