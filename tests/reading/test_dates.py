import datetime as dt
from itertools import pairwise

import pandas as pd
import pytest

from tests.reading.support import frame, only, read, refusal

STARTS = [dt.date(2019, 2, 3), dt.date(2020, 2, 28)]
ENDS = [dt.date(2020, 11, 25), dt.date(2020, 3, 1)]
DAYS = [(end - start).days for start, end in zip(STARTS, ENDS, strict=True)]
DATES = {"start": "a", "end": "b", "unit": "days"}
SPELLINGS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d%m%Y",
    "%d%b%Y",
    "%B %d, %Y",
    "%Y/%m/%d 00:00",
]


@pytest.mark.parametrize(("first", "second"), list(pairwise([*SPELLINGS, SPELLINGS[0]])))
def test_each_column_has_its_own_spelling(first, second):
    table = frame(a=[day.strftime(first) for day in STARTS], b=[day.strftime(second) for day in ENDS])
    assert only(table, **DATES).time.tolist() == DAYS


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("months", 30.4375), ("years", 365.25)])
def test_native_dates_and_durations_in_each_unit(unit, days):
    dated = read(frame(a=STARTS, b=pd.to_datetime(ENDS)), start="a", end="b", unit=unit)
    timed = read(frame(time=pd.to_timedelta(DAYS, unit="D")), unit=unit)
    for dataset in (dated, timed):
        assert dataset.groups[0].time.tolist() == [count / days for count in DAYS]
        assert dataset.time_unit == unit


def test_an_unclear_order_names_the_option():
    table = frame(a=["01/02/2020"], b=["03/04/2020"])
    assert "--date-order dmy or --date-order mdy" in refusal(table, **DATES)
    assert only(table, **DATES, date_order="dmy").time[0] == 62
    assert only(table, **DATES, date_order="a=dmy,b=mdy").time[0] == 32


def test_rows_that_are_filtered_out_still_show_the_order():
    table = frame(a=["01/02/2020", "13/02/2020", "soon"], b=["2020-02-02"] * 3, keep=[1, 0, 0])
    assert only(table, **DATES, where="keep=1").time.tolist() == [1]


def test_two_digit_years():
    table = frame(a=["31/12/99"], b=["02/01/00"])
    assert only(table, **DATES, date_order="dmy").time[0] == 2
    assert "1969 to 2068" in refusal(frame(a=["31/12/65"], b=["02/01/66"]), **DATES, date_order="dmy")
    assert "year/month/day" in refusal(frame(a=["15/01/10"], b=["2020-01-01"]), **DATES)


def test_times_of_day_and_zones():
    zoned = pd.to_datetime(["2020-01-02 00:00"]).tz_localize("Etc/GMT+3")
    assert only(frame(a=["2020-01-01T00:00:00+03:00"], b=zoned), **DATES).time[0] == 1.25
    assert only(frame(a=["2020-01-01"], b=zoned), **DATES).time[0] == 1
    assert only(frame(a=["1/13/2020 12:00 AM"], b=["1/13/2020 6:00:00 PM"]), **DATES).time[0] == 0.75


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        ("31/02/2021", "is not a date"),
        ("2021-03", "is not a date"),
        ("02/14/2021", "is not a date in the order day/month/year"),
        ("44000", "is a number, not a date"),
        ("2222-12-31", "is not a real date"),
        ("2019-12-31", "gives a negative time: it is before '2020-01-01' in column 'a'"),
    ],
)
def test_bad_dates(end, cause):
    table = frame(a=["2020-01-01"] * 3, b=["13/01/2021", "14/01/2021", end])
    assert f"Column 'b', row 3 (index '2'): '{end}' {cause}" in refusal(table, **DATES)


def test_empty_dates_are_left_out():
    table = frame(a=pd.to_datetime(["2020-01-01"] * 3 + [None]), b=["2020-01-03", "  /  /", "NULL", "2020-01-03"])
    assert read(table, **DATES).left_out == {"missing value in 'a'": 1, "missing value in 'b'": 2}


def test_suspect_dates_are_refused():
    assert "a date of zero" in refusal(frame(a=["1900-01-01"], b=["2000-01-01"]), **DATES)
    swapped = frame(a=[dt.datetime(2020, 3, 4), "25/04/2020"], b=["2021-01-01"] * 2)
    assert "swapped day and month" in refusal(swapped, **DATES)


@pytest.mark.parametrize("entry", [["13/02/2019", "28/02/2020"], [10, 0]])
def test_entry_as_a_date_or_a_duration(entry):
    assert only(frame(a=STARTS, b=ENDS, c=entry), **DATES, entry="c").columns["entry"].tolist() == [10, 0]


def test_dates_and_durations_are_not_confused():
    assert "--start and --end" in refusal(frame(time=STARTS))
    assert "--start and --end" in refusal(frame(time=pd.to_datetime(STARTS)))
    assert "cannot be compared" in refusal(frame(time=pd.to_timedelta(DAYS, unit="D")), entry=[0, 1])
