import pytest

from tests.internals.outputs import Comparison, answer, read, wording
from tests.report import results


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1.5, "1.500"),
        (-0.00012345678, "-0.0001235"),
        (9.99996, "10.00"),
        (123456.7, "123457"),
        (1.5e-5, "1.500e-05"),
        (2e300, "2.000e+300"),
        (-0.0, "0"),
        (float("inf"), "inf"),
        (None, "–"),
    ],
)
def test_number(value, text):
    assert wording.number(value) == text


@pytest.mark.parametrize(
    ("value", "alpha", "text"),
    [
        (0.05, 0.05, "0.050"),
        (0.0504, 0.05, "0.0504"),
        (0.0496, 0.05, "0.050"),
        (0.0004, 0.05, "<0.001"),
        (0.0004, 0.0001, "0.0004"),
        (1e-30, None, "<0.001"),
    ],
)
def test_a_p_value_stays_on_its_side_of_the_level(value, alpha, text):
    assert wording.p_value(value, alpha) == text


def summary_with(group=None, **keys):
    """A real comparison's, with some keys replaced."""
    document = results.melanoma().to_dict()
    document["groups"][0] |= group or {}
    return read(Comparison, document | {key: document[key] | value for key, value in keys.items()})


def verdict(p, second=None):
    def test(p):
        return {"selected": "weibull", "p_bootstrap": p, "rejected": None if p is None else p <= 0.05}

    blank = {"statistic": None, "p_asymptotic": None}
    found = test(p) | {"statistic": "paper", "p_value": p, "p_values": {"weibull": p, "gompertz": 0.01}}
    statistics = {"paper": test(p) | blank} | ({"second": test(second) | blank} if second else {})
    group = {"verdict": found | ({} if p else {"selected": None}), "statistics": statistics}
    summary = summary_with(group, settings={"replicates": 499})
    return " ".join(answer(summary, summary.groups[0]))


def test_a_set_that_stands_is_not_called_true():
    text = verdict(0.4)
    assert "is not rejected at the 5% level (MJ test, p = 0.400)" in text
    assert "gompertz is rejected; weibull is not rejected" in text
    assert not any(word in text for word in ("true", "correct", "accepted"))


def test_no_model_of_a_rejected_set_is_called_selected():
    assert "set is rejected" in verdict(0.002)
    assert "selected" not in verdict(0.002)


def test_no_p_value_gives_no_verdict():
    assert verdict(None).startswith("There is no verdict")


def test_a_verdict_that_the_seed_could_turn_says_so():
    assert ["another seed" in verdict(p) for p in (0.02, 0.04, 0.06, 0.08)] == [False, True, True, False]


def test_a_statistic_that_disagrees_is_named():
    assert "second test disagrees: it rejects the set" in verdict(0.4, 0.01)
    assert "second" not in verdict(0.4, 0.3)


def test_every_row_is_accounted_for():
    data = {"source": "a.csv", "rows_read": 1500, "rows_used": 298, "time_unit": "years"}
    left_out = {"not matching --where": 1200, "missing value in 'age'": 2}
    summary = summary_with(
        data=data | {"left_out": left_out, "status": None}, settings={"resolution": 0.25, "rounding": "up"}
    )
    assert wording.data_account(summary) == (
        "Read 1,500 rows from a.csv, used 298 and left out 1,202 (1,200 not matching --where; 2 missing "
        "value in 'age'). Times are in years. Times are taken as rounded up to a multiple of 0.25."
    )


@pytest.mark.parametrize(
    ("asked", "used", "p", "why"),
    [
        ("auto", "conditional", 0.0001, "depart from an exponential law (p < 0.001)"),
        ("auto", "exponential", 0.3, "are compatible with an exponential law (p = 0.300)"),
        ("auto", "exponential", None, "nobody is censored"),
        ("exponential", "exponential", 0.0001, "as asked"),
    ],
)
def test_the_censoring_scheme_is_named_with_its_reason(asked, used, p, why):
    summary = summary_with({"censoring": used, "censoring_p_value": p}, settings={"censoring": asked})
    text = wording.censoring_account(summary, summary.groups[0])
    assert f"the {used} scheme" in text
    assert why in text
