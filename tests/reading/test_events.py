import pytest

from tests.reading.support import events, follow, frame, only, read, refusal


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


def test_an_empty_status_beside_one_for_censoring_is_left_out():
    dataset = read(frame(event=["Relapse", "None", "NULL", ""]), event_value="relapse")
    assert events(dataset) == [True, False]
    assert dataset.left_out == {"missing value in 'event'": 2}


@pytest.mark.parametrize(
    ("codes", "value", "others"),
    [
        ([1, 0, 9], 1, [True, False]),
        ([1, 0, 7], 1, [True, False]),
        ([1, 1, None], None, [True, True]),
        (["a", "a", "-"], "a", [True, True]),
        (["a", "b", "Not applicable"], "a", [True, False]),
        (["a", "b", "NA"], "a", [True, False]),
        ([2, 1, "x"], 2, [True, False]),
        (["dead", "alive", "dead."], "dead", [True, False]),
    ],
)
def test_a_doubtful_status_is_refused_and_each_way_out_works(codes, value, others):
    table = frame(event=codes)
    assert events(follow(table, "--censored", event_value=value)) == [*others, False]
    assert events(follow(table, "unknown", event_value=value)) == others


def test_empty_statuses_beside_zeros_are_doubted_only_if_they_outlive_the_others():
    assert sum(events(follow(frame(event=[1, 1, 0] * 10 + [None] * 15), "--censored"))) == 20
    assert read(frame(event=[1, 0, None] * 15)).left_out == {"missing value in 'event'": 15}


@pytest.mark.parametrize("slip", ["Dead.", "Daed", "Died", "D", "died of disease"])
def test_another_spelling_of_the_event(slip):
    assert events(follow(frame(event=["Dead", "Alive", slip]), "is an event", event_value="Dead")) == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize("censored", ["1,2", [1, 2], ["1", "2.0"]])
def test_censored_alone_makes_events_of_the_rest(censored):
    assert events(read(frame(event=[1, 2, 3, 4]), censored=censored)) == [False, False, True, True]
    assert "also holds '99'" in refusal(frame(event=[1, 2, 3, 99]), censored=censored)


@pytest.mark.parametrize(
    "unknown",
    ["Unknown", "ignorado", "Not Reported", "-", "9 = Unknown", "Dead (missing/unknown COD)", "N/A not first tumor"],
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


@pytest.mark.parametrize(
    "name", ["CNSR", "OS_CNSR", "pfscnsr", "isCensored", "os.cens", "Censoring flag", "is alive", "vivo"]
)
def test_a_column_named_for_censoring_needs_its_event_named(name):
    table = frame(**{name: [0, 1]})
    assert events(follow(table, "means censored", event=name)) == [True, False]
    assert events(follow(table, "it means the event", event=name)) == [False, True]
    assert not read(frame(**{name: ["censored", "event"]}), event=name).warnings


@pytest.mark.parametrize("name", ["survival", "Overall Survival", "surv_5y"])
def test_a_column_called_survival_is_doubted_only_if_its_ones_live_longer(name):
    assert events(read(frame(**{name: [1, 1, 0, 1, 0]}), event=name)) == [True, True, False, True, False]
    table = frame(**{name: [0, 0, 1, 0, 1]})
    assert events(follow(table, "means censored", event=name)) == [True, True, False, True, False]
    assert events(follow(table, "it means the event", event=name)) == [False, False, True, False, True]
    assert events(read(frame(survival_status=[0, 1]), event="survival_status")) == [False, True]


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census_death", "dead_or_alive"])
def test_a_name_that_only_resembles_one_is_read(name):
    assert not read(frame(**{name: [0, 1]}), event=name).warnings
