import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curekit
from tests.internals.interface import make_plan
from tests.reading.support import frame, only, read, refusal
from tests.reading.test_life_table import long

GIVEN = {"life_table": long(), "age": "age", "sex": "sex", "year": "year", "unit": "months"}


def people(**columns):
    return frame(**{"age": [60, 70.5], "sex": ["M", "F"], "year": [2000, 2000.5], **columns})


def columns(table, covariates=(), **options):
    return {name: each.tolist() for name, each in only(table, covariates, **GIVEN | options).columns.items()}


def test_each_subjects_place_in_the_table():
    dataset = read(people(), ["age", "sex"], **GIVEN)
    assert columns(people(), ["age", "sex"]) == {"age": [60, 70.5], "sex": [1, 0], "year": [2000, 2000.5]}
    assert (dataset.time_unit, dataset.warnings, dataset.life_table.first_year) == ("months", (), 2000)
    assert dataset.options.record() == {"time": "time", "event": "event", **GIVEN, "life_table": "<table>"}
    assert [group.columns["sex"].tolist() for group in read(people(), by="sex", **GIVEN).groups] == [[0], [1]]


def test_arrays_and_one_value_for_all():
    expected = {"age": [50, 50], "sex": [0, 0], "year": [2001, 2001]}
    assert columns(people(), age=50, sex="female", year="2001-01-01") == expected
    assert columns(None, time=[1, 2], event=[1, 0], age=[50, 50], sex="F", year=2001) == expected


@pytest.mark.parametrize("dates", [["2000-07-02", "1999-01-01"], pd.to_datetime(["2000-07-02", "1999-01-01"])])
def test_a_year_may_be_a_date_and_is_by_default_the_start(dates):
    assert_allclose(columns(people(year=dates))["year"], [2000 + 183 / 366, 1999])
    dated = columns(people(s=dates, e="2001-01-01"), start="s", end="e", year=None, unit=None)
    assert_allclose(dated["year"], [2000 + 183 / 366, 1999])


def test_codes_for_the_sexes(tmp_path):
    assert columns(people(sex=[1, 2]))["sex"] == [1, 0]
    assert "1 is read as male" in read(people(sex=[1, 2]), **GIVEN).warnings[0]
    assert columns(people(male=[1, 0]), sex="male")["sex"] == [1, 0]
    assert columns(people(is_female=[True, False]), sex="is_female")["sex"] == [0, 1]
    people(sex=[1, 2]).to_stata(tmp_path / "a.dta", value_labels={"sex": {1: "Female", 2: "Male"}})
    assert columns(tmp_path / "a.dta")["sex"] == [0, 1]
    assert "write the words" in refusal(people(male=[1, 0]), **GIVEN | {"life_table": long((0, 1)), "sex": "male"})
    for table in (long(), long((1, 2))):
        assert "either may mean female" in refusal(people(sex=[1, 0]), where="sex=1", **GIVEN | {"life_table": table})


def test_what_the_table_lacks_is_not_needed():
    table = long().query("sex == 'male' and year == 2001")
    assert columns(people(), life_table=table, sex=None, year=None)["year"] == [0, 0]
    dataset = read(people(sex=None), **GIVEN | {"life_table": table[["age", "hazard"]]})
    assert dataset.groups[0].columns["sex"].tolist() == [0, 0] and "--sex is not used" in dataset.warnings[0]


def test_both_sexes_together():
    table = pd.concat([long(), long(("Both sexes",), hazard=0.1)])
    assert columns(people(), life_table=table, sex="total")["sex"] == [2, 2]


def test_little_of_the_follow_up_may_lie_off_the_table():
    def cohort(age, year):
        return frame(age=[age] * 3, sex="F", year=year, time=24)

    assert read(cohort(109.5, 2000), **GIVEN).warnings == ()
    assert "100.0% of the follow-up lies outside" in read(cohort(60, 2003), **GIVEN).warnings[0]
    assert "ages 60 to 62 in 2020 to 2022" in refusal(cohort(60, 2020), **GIVEN)
    assert "ages 0 to 70" in refusal(cohort(75, 2000), **GIVEN | {"life_table": long().query("age <= 70")})


def test_times_that_are_ages():
    table, options = people(entry=[60.2, 70.5], time=[61, 75], year=1940), GIVEN | {"unit": "years", "entry": "entry"}
    assert "--age 0" in refusal(table, **options)
    assert columns(table.assign(time=[61, 62], entry=60), **options | {"age": 0})["age"] == [0, 0]


def test_the_options_of_a_table_reach_every_command(tmp_path):
    rates = long().query("year == 2000").drop(columns="year")
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        rates.assign(hazard=rates.hazard / 2).rename(columns={"hazard": "h"}).to_excel(book, sheet_name="a")
        rates.rename(columns={"hazard": "h"}).to_excel(book, sheet_name="b")
    given = {"life_table": path, "table_sheet": "b", "table_columns": {"hazard": "h"}}
    covariates = {"age": {"uniform": [60, 80]}, "sex": {"levels": {"female": 0.5, "male": 0.5}}}
    truth = {
        "cure": 0.4,
        "n": 80,
        "seed": 1,
        "unit": "years",
        "covariates": covariates,
        "follow_up": {"uniform": [5, 9]},
    }
    sample = curekit.simulate("exponential", {"rate": 1}, **truth, **given)
    assert sample.equals(curekit.simulate("exponential", {"rate": 1}, **truth, life_table=rates))
    fit = curekit.fit(sample, model="exponential", **sample.attrs["options"])
    plain = curekit.fit(sample, model="exponential", life_table=rates, age="age", sex="sex", unit="years")
    assert fit.loglik == pytest.approx(plain.loglik)
    person = {"age": 60, "sex": "male"}
    assert_allclose(
        fit.predict([30], **person, **given)["estimate"], plain.predict([30], **person)["estimate"], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (people(), {"unit": None}, "Give --unit"),
        (people(), {"age": None}, "--life-table needs --age"),
        (people(), {"sex": None}, "with --sex"),
        (people(), {"year": None}, "with --year"),
        (people(), {"life_table": None}, "--age needs --life-table"),
        (people(), {"background_hazard": "age"}, "cannot be combined with --life-table"),
        (people(), {"year": "age"}, "--age and --year both name"),
        (people(sex=["M", "X"]), {}, "row 2 (index '1'): 'X' is not a sex of the life table"),
        (people(age=[60, 21915]), {}, "row 2 (index '1'): '21915' is no age in years. If the ages are in days"),
        (people(age=[-1, 5]), {}, "no age in years"),
        (people(year=[85, 86]), {}, "not a calendar year"),
        (people(time=[1, 900]), {"unit": "years"}, "make an age of 970"),
    ],
)
def test_bad_input(table, options, words):
    assert words in refusal(table, **GIVEN | options)


def test_a_column_of_hazards():
    dataset = read(frame(event=[1, 0, 1], h=[0.1, None, None]), background_hazard="h")
    assert dataset.groups[0].columns["background_hazard"].tolist() == [0.1, 0]
    assert "negative hazard" in refusal(frame(h=[-1]), background_hazard="h")
    assert "by 365.25 if they are days" in refusal(frame(time=[900], h=[0.05]), background_hazard="h")
    with pytest.raises(curekit.InputError, match="Give --life-table"):
        curekit.compare(frame(h=[0.1] * 3, time=[1, 2, 3]), background_hazard="h")
    with pytest.raises(curekit.InputError, match="cannot be combined with --resolution"):
        curekit.fit(frame(h=[0.1]), background_hazard="h", resolution=1)


@pytest.mark.parametrize("age", [50, 65, 80])
def test_a_hazard_in_another_unit_than_the_times(age):
    rng = np.random.default_rng(1)
    ages = rng.uniform(age - 5, age + 5, 1000)
    at_start = 3e-5 * np.exp(0.095 * ages)
    other = np.log1p(0.095 * rng.exponential(size=1000) / at_start) / 0.095
    death = np.minimum(other, np.where(rng.random(1000) < 0.4, np.inf, rng.exponential(1.5, 1000)))
    time = np.minimum(death, rng.uniform(5, 25, 1000))
    table = frame(time=time, event=time == death, h=at_start * np.exp(0.095 * time), age=ages.round())
    assert read(table, background_hazard="h").warnings == ()
    assert "Divide a yearly rate by 12" in refusal(table.assign(time=12 * time), background_hazard="h")
    assert "multiply a monthly rate by 12" in refusal(table.assign(h=table.h / 12), background_hazard="h")
    assert read(table.assign(time=12 * time, h=table.h / 12), background_hazard="h").warnings == ()
    assert read(table.assign(h=table.h / 3), background_hazard="h").warnings == (), "a long-lived population"


def test_a_hazard_below_that_of_any_age_needs_no_column_of_ages():
    adults = frame(h=3e-5 * np.exp(0.095 * np.arange(45, 75)) / 365.25)
    assert "at any age, for times in years" in refusal(adults, background_hazard="h", unit="years")
    assert not read(adults, background_hazard="h", unit="days").warnings
    assert not read(frame(h=[5e-5, 8e-5, 2e-4]), background_hazard="h", unit="years").warnings, "children"


def test_the_sexes_in_other_languages():
    assert columns(people(), life_table=long(("weiblich", "männlich")))["sex"] == [1, 0]
    assert columns(people(sex=["H", "M"]), life_table=long(("M", "H")))["sex"] == [0, 1], "in the table's own order"
    assert "either may mean female" in refusal(people(sex=["H", "M"]), where="sex=M", **GIVEN)


def test_the_unit_labels_numbers_and_converts_none():
    dataset = read(frame(time=[30]), unit="years")
    assert (dataset.time_unit, dataset.options.record()["unit"], dataset.groups[0].time[0]) == ("years", "years", 30)
    assert read(frame(time=[30])).time_unit is None
    example = read(None, example="melanoma", unit="years")
    assert example.time_unit == example.options.unit == "days" and "no effect" in example.warnings[0]


def test_a_config_file_finds_its_table_and_keeps_its_unit(tmp_path):
    config = tmp_path / "a.toml"
    for name, source in (("t.csv", tmp_path / "t.csv"), ("example", "example")):
        config.write_text(
            f'life_table = "{name}"\nage = 60\nunit = "days"\nlower = "a"\nupper = "b"\nvisits = [1, 2.5]'
        )
        assert make_plan({"config": config}, test=True).reading.record()["visits"] == [1, 2.5]
        reading = make_plan({"config": config, "time": "t"}, test=True).reading
        assert (reading.life_table, reading.record()["life_table"], reading.unit) == (source, name, "days")
