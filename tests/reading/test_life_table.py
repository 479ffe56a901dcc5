import gzip
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from curekit import InputError
from tests.internals.inputs import read_life_table, sex_position
from tests.reading.support import write

AGES, YEARS = np.arange(111), (2000, 2001)
RATES = np.array([[1e-3 + b * (1 - year / 10) * np.exp(AGES / 10) for year in (0, 1)] for b in (2e-5, 3e-5)]).round(6)


def long(sexes=("female", "male"), **columns):
    index = pd.MultiIndex.from_product([sexes, YEARS, AGES], names=["sex", "year", "age"])
    return pd.DataFrame(columns or {"hazard": RATES.ravel()}, index=index).reset_index()


def wide(values=RATES, columns="sex"):
    table = long(hazard=values.ravel())
    return table.pivot(index=[name for name in ("sex", "year", "age") if name != columns], columns=columns)["hazard"]


def read(source, **options):
    return read_life_table(source, [], **options)


def refusal(source, **options):
    with pytest.raises(InputError, match="life table") as caught:
        read(source, **options)
    return str(caught.value)


def hmd(title, header, cells):
    rows = [
        f"  {year}        {'110+' if age == 110 else age:>4}    " + "    ".join(f"{c!s:>12}" for c in cells(y, age))
        for y, year in enumerate(YEARS)
        for age in AGES
    ]
    lines = [f"Utopia, {title}\tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)", "", header, *rows]
    return "\r\n".join(lines) + "\r\n"


@pytest.mark.parametrize(
    "table",
    [
        long(),
        long().sample(frac=1, random_state=1),
        long(("F", "M"), Mx=RATES.ravel()).rename(columns=str.upper),
        long(qx=-np.expm1(-RATES.ravel())),
        long(prob=np.exp(-RATES.ravel())).rename(columns={"age": "_age", "year": "_year"}),
        long(qx=0.5, mx=RATES.ravel()),
        long(**{"M(x)": 5e4, "q(x)": -np.expm1(-RATES.ravel())}).rename(columns={"age": "x"}),
        long().assign(age=lambda table: table.age.map("{} years".format).replace("0 years", "Less than 1 year")),
        long().assign(age=lambda table: [f"{age}–{age + 1}" if age < 110 else "110 and over" for age in table.age]),
        wide().iloc[:, ::-1].reset_index(),
        wide().add_prefix("mx_").assign(mx=0.1).reset_index(),
        wide(columns="year").reset_index(),
        long(qx=-np.expm1(-RATES.ravel())).pivot(index=["year", "age"], columns="sex", values="qx")
        .add_prefix("qx_").reset_index(),
    ],
)  # fmt: skip
def test_every_layout_gives_the_same_table(table, tmp_path):
    table.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    for found in map(read, (table, tmp_path / "a.csv")):
        assert (found.first_age, found.first_year, found.sexes) == (0, 2000, ("female", "male"))
        assert_allclose(found.hazard, RATES, rtol=1e-10)


@pytest.mark.parametrize("name", ["to_excel:xlsx", "to_parquet:parquet", "to_stata:dta"])
def test_other_formats(tmp_path, name):
    method, suffix = name.split(":")
    getattr(long(), method)(tmp_path / f"a.{suffix}")
    assert_allclose(read(tmp_path / f"a.{suffix}").hazard, RATES)


def test_sex_and_year_may_be_absent_and_years_may_be_spans():
    table = read({"age": [60, 61], "hazard": [0, 0]})
    assert (table.hazard.tolist(), table.first_age, table.first_year, table.sexes) == ([[[0, 0]]], 60, None, ("",))
    table = read(long().replace({"year": {2000: "2000-2002", 2001: "2003-2004"}}))
    assert_allclose(table.hazard, RATES[:, [0, 0, 0, 1, 1]])


def test_the_death_rates_of_the_human_mortality_database(tmp_path):
    def cells(year, age):
        return [
            RATES[0, year, age],
            "." if age > 107 else 0 if age > 105 else RATES[1, year, age],
            RATES[:, year, age].mean(),
        ]

    text = hmd("Death rates (period 1x1), ", "  Year          Age         Female        Male       Total", cells)
    table = read(write(tmp_path, text, "Mx_1x1.txt"))
    assert table.sexes == ("female", "male", "total") and sex_position(table, "Total") == 2
    assert_allclose(table.hazard, [RATES[0], RATES[1][:, np.minimum(AGES, 105)], RATES.mean(axis=0)])
    assert "years of birth" in refusal(write(tmp_path, text.replace("period", "cohort")))


def test_its_life_tables_have_their_sex_in_the_title(tmp_path):
    header = "  Year     Age     mx     qx    ax    lx    dx    Lx    Tx    ex"
    text = hmd("Life tables (period 1x1), Females", header, lambda y, age: [RATES[0, y, age], 0.5, *[9] * 6])
    table = read(write(tmp_path, gzip.compress(text.encode()), "fltper_1x1.txt.gz"))
    assert table.sexes == ("female",)
    assert_allclose(table.hazard, RATES[:1])


@pytest.mark.parametrize("title", ["qx", "female"])
def test_a_closing_row_is_past_the_edge(title):
    table = read({"age": [70, 71, 72], title: [0.1, 0.2, 1]})
    assert_allclose(table.hazard, -np.log([[[0.9, 0.8]]]))


def test_an_infinite_hazard_closes_a_table_and_one_famine_does_not_spoil_it():
    assert read({"age": [70, 71], "hazard": [0.1, np.inf]}).hazard.tolist() == [[[0.1]]]
    assert read(long(hazard=np.where(np.arange(444) == 0, 1.1, RATES.ravel()))).hazard[0, 0, 0] == 1.1


def test_a_workbook_with_a_sheet_for_each_period_and_the_sexes_side_by_side(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for at, year in enumerate(YEARS):
            rows = [["Life tables for males and females"], ["Males", *[None] * 3, "Females"]]
            rows += [["age", "mx", "qx", None, "age", "mx", "qx"], ["years", "rate"]]
            rows += [[age, RATES[1, at, age], 0.5, None, age, RATES[0, at, age], 0.5] for age in AGES]
            pd.DataFrame(map(dict, map(enumerate, [*rows, ["Source: made up"]]))).to_excel(
                book, sheet_name=str(year), header=False, index=False
            )
    assert "Choose one with --table-sheet" in refusal(path)
    assert_allclose(read(path, sheet="2001").hazard, RATES[:, 1:])
    assert_allclose(read(path, sheet=1, columns="qx=qx").hazard, np.full((2, 1, 111), np.log(2)))


@pytest.mark.parametrize(
    "columns", ["age=edad,hazard=m(x,n)", ["age=Edad", "mx=m(x,n)"], {"age": "edad", "hazard": "m(x,n)"}]
)
def test_other_titles(columns):
    table = long().rename(columns={"age": "edad", "hazard": "m(x,n)"})
    assert "--table-columns" in refusal(table)
    assert_allclose(read(table, columns=columns).hazard, RATES)
    assert "Did you mean 'edad'" in refusal(table, columns="age=edda")


def test_the_sexes_under_the_titles_and_an_empty_row_under_the_first_age(tmp_path):
    rows = "60,0.02,0.01\n\n61,0.03,0.02\n"
    for top in ("age,mx,mx\n,Males,Females\n", "age,mx_male,mx_female\n"):
        table = read(write(tmp_path, top + rows))
        assert (table.first_age, table.hazard.tolist()) == (60, [[[0.01, 0.02]], [[0.02, 0.03]]])


def test_a_row_of_data_is_not_taken_for_unknown_titles(tmp_path):
    long().set_axis(["Geschlecht", "Jahr", "Alter", "Ziffer"], axis=1).to_csv(tmp_path / "a.csv", index=False)
    assert "The columns are 'Alter', 'Geschlecht'" in refusal(tmp_path / "a.csv")


def test_titles_that_name_only_the_sexes_leave_the_measure_open():
    table = wide(-np.expm1(-RATES))
    assert "--table-columns qx" in refusal(table)
    assert_allclose(read(table, columns="qx").hazard, RATES)
    found = read(table.set_axis(["Femmes", "Hommes"], axis=1), columns="qx=Hommes,qx=Femmes")
    assert found.sexes == ("female", "male")
    assert_allclose(found.hazard, RATES)
    with pytest.raises(InputError, match="one of hazard, qx and px"):
        read(table, columns="qx=female,px=male")


def test_ages_by_years_take_their_measure_and_sex_from_the_title(tmp_path):
    text = wide(-np.expm1(-RATES), "year").loc["male"].rename_axis(None).to_csv()
    table = read(write(tmp_path, "Mortality rates (qx), men\n" + text))
    assert (table.first_year, table.sexes) == (2000, ("male",))
    assert_allclose(table.hazard, RATES[1:])


STARTS = np.array([0, 1, *range(5, 101, 5)])
WIDTHS = np.diff(STARTS, append=101)


@pytest.mark.parametrize(
    "ages",
    [
        STARTS,
        ["<1", *(f"{a}-{b - 1}" for a, b in pairwise(STARTS[1:])), "100+"],
        [f"{a}-{b}" for a, b in pairwise([*STARTS, 101])],
    ],
)
def test_bands_of_ages(ages):
    rates = RATES[0, 0, STARTS]
    for values in ({"mx": rates}, {"nqx": -np.expm1(-rates * WIDTHS)}):
        assert_allclose(read({"age": ages, **values}).hazard[0, 0], np.repeat(rates, WIDTHS))
    assert "for the whole band" in refusal({"age": ages, "qx": -np.expm1(-rates)})


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (long().drop(index=150), "Age 39 of sex 'female' in 2001 has no row. Fill"),
        (long().iloc[:-1], "Age 110 of sex 'male' in 2001 has no row"),
        (long().replace({"year": {2001: 2010}}), "in 2001 has no row, nor have 1,997 more"),
        (long().iloc[[*range(444), 5]], "Age 5 of sex 'female' in 2000 is repeated, in row 6 (index '5') and row 445"),
        (long().rename(columns={"sex": "kon"}), "Column 'kon' tells them apart"),
        (long(hazard=(RATES.ravel() * 1e5).round()), "row 1 (index '0'): '102' gives too high"),
        (long(hazard=RATES.ravel() * 1e3), "per 100, 1,000 or 100,000"),
        (long(hazard=RATES.ravel() * 100), "per 100, 1,000 or 100,000"),
        (long(qx=RATES.ravel() * 1e3), "is not a probability"),
        (long(qx=np.exp(-RATES.ravel())), "--table-columns px="),
        (long(hazard=RATES.ravel() / 365.25), "by 365.25"),
        (long(hazard=RATES.ravel() / 12), "multiply them by 12"),
        (long(hazard=RATES.ravel() / 12).query("age < 70"), "multiply them by 12"),
        (long(hazard=np.log(RATES.ravel())), "is negative"),
        (long(hazard=np.where(np.arange(444) == 50, np.nan, 0.1)), "Age 50 of sex 'female' in 2000 has no rate"),
        (long(hazard=np.nan), "has no rate"),
        (long().assign(age=lambda table: table.age * 365.25), "in days"),
        (long().assign(age=lambda table: table.age + 0.5), "not a whole number"),
        (long().query("age % 5 == 0 and age != 50"), "Age 46 of sex 'female' in 2000 has no row"),
        (long().query("age != 109"), "Age 109 of sex 'female' in 2000 has no row"),
        ({"age": ["0", "1-4", "10-14"], "mx": [0.1] * 3}, "Age 5 has no row"),
        ({"age": [1, None], "mx": [0.1] * 2}, "'age' is empty in row 2"),
        (long().assign(year=lambda table: table.year - 1990), "is not a calendar year"),
        (long().replace({"hazard": {RATES[0, 0, 60]: 9.1}}), "row 61 (index '60'): '9.1' gives too high"),
        (long().assign(sex=lambda table: table.sex.mask(table.index == 7, "femal")), "row 8 (index '7'): 'femal' has"),
        (long(qx=np.where(np.arange(444) == 50, 1, 0.1)), "Age 50 of sex 'female' in 2000 has no rate"),
        (long(deaths=1), "--table-columns age=A,hazard=H"),
        ({"": [0, 1], "mx": [0.1, 0.2], "edad": [60, 61]}, "No column is called age"),
        (long().iloc[:0], "no rows"),
        ("nowhere.csv", "does not exist"),
    ],
)
def test_bad_tables(table, words):
    assert words in refusal(table)


@pytest.mark.parametrize("sexes", [("female", "male"), ("F", "M"), (2, 1), ("Women", "Men")])
def test_the_usual_codings_match_each_other(sexes):
    table = read(long(sexes))
    assert_allclose(table.hazard, RATES)
    assert [sex_position(table, each) for each in ("female", "f", 2, "2.0", "MALE", "M", 1.0)] == [0] * 4 + [1] * 3
    for value, words in ((0, "either may mean female"), ("other", "not a sex of the life table"), (None, "Say which")):
        with pytest.raises(InputError, match=words):
            sex_position(table, value)


def test_zero_and_one_match_only_themselves():
    table = read(long((0, 1)))
    assert [sex_position(table, each) for each in ("0", 1)] == [0, 1]
    with pytest.raises(InputError, match="either may mean female"):
        sex_position(table, "male")


def test_codes_mean_nothing_where_the_men_would_outlive_the_women():
    with pytest.raises(InputError, match="either may mean female"):
        sex_position(read(long((1, 2))), "male")


def test_the_example_follows_its_formula_and_says_that_it_is_made_up():
    table = read_life_table("example", warnings := [])
    growth = np.exp(0.1 * (np.arange(110) + 0.5))
    assert_allclose(table.hazard[:, 0], [3e-4 + 1.5e-5 * growth, 5e-4 + 2.5e-5 * growth], atol=5e-7)
    assert "made up" in warnings[0]


def test_rates_for_a_quarter_show_among_the_very_old():
    rising = 2e-5 * np.exp(AGES / 10)
    rates = rising / (1 + rising)  # Kannisto's law, which levels off as observed rates do

    def table(hazard):
        return pd.DataFrame({"age": AGES, "hazard": hazard})

    with pytest.raises(InputError, match="per quarter, by 4"):
        read(table(rates / 4))
    long_lived, closed_at_85 = np.interp(AGES - 7, AGES, rates), np.minimum(rates, rates[85])
    for hazard in (rates, long_lived, closed_at_85, rising / 4):
        assert_allclose(read(table(hazard)).hazard.ravel(), hazard)
