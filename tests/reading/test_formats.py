import datetime as dt
import gzip
import sys
import zipfile
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.reading import support
from tests.reading.dbase_files import write_dbase
from tests.reading.support import EXPECTED, TABLE, contents, frame, only, read, refusal, write

FILES = Path(__file__).parent / "files"  # each was written by a script beside it
FIELDS = [("TIME", "N", 8, 2), ("EVENT", "N", 1, 0), ("ARM", "C", 12, 0), ("DOSE", "N", 5, 2)]
WRITERS = {
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old.dta": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "zsav": lambda table, path: pyreadstat.write_sav(table, str(path), compress=True),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "v5.xpt": lambda table, path: pyreadstat.write_xport(table, str(path), file_format_version=5),
    "dbf": lambda table, path: write_dbase(path, FIELDS, table.to_numpy()),
}


def save(folder, kind, table=TABLE):
    path = folder / f"data.{kind}"
    WRITERS[kind](table, path)
    return path


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, kind):
    path = save(tmp_path, kind)
    assert contents(read(path, by="arm")) == EXPECTED
    assert list(contents(read(path, by="dose"))) == ["1", "2.5"]
    pd.testing.assert_frame_equal(only(path, ["arm", "dose"]).covariates, only(TABLE, ["arm", "dose"]).covariates)
    packed = write(tmp_path, gzip.compress(path.read_bytes()), f"{path.name}.gz")
    assert contents(read(packed, by="arm")) == EXPECTED


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind):
    path = save(tmp_path, kind, pd.concat([TABLE] * 20, ignore_index=True))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1])
    assert "cut short" in refusal(path)


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "dta", "sav", "xpt"])
def test_native_dates(tmp_path, kind):
    table = frame(a=pd.to_datetime(["2020-02-28", None]), b=pd.to_datetime(["2020-03-01"] * 2))
    assert only(save(tmp_path, kind, table), start="a", end="b", unit="days").time.tolist() == [2]


def test_spss_portable(tmp_path):
    pyreadstat.write_por(TABLE.drop(columns="arm"), str(tmp_path / "data.por"))
    assert only(tmp_path / "data.por").time == pytest.approx(TABLE["time"])


def test_single_precision_gives_the_decimals_that_were_typed(tmp_path):
    assert contents(read(save(tmp_path, "dta", TABLE.astype({"time": "float32"})), by="arm")) == EXPECTED


@pytest.mark.parametrize("kind", ["parquet", "dta"])
def test_the_order_of_categories_is_kept(tmp_path, kind):
    path = save(tmp_path, kind, frame(x=pd.Categorical(["high", "low"], ["low", "high"])))
    assert only(path, ["x"]).covariates["x"].cat.categories.tolist() == ["low", "high"]


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    def write_labelled(table, **labels):
        path = tmp_path / f"data.{request.param}"
        if request.param == "dta":
            table.to_stata(path, write_index=False, value_labels=labels)
        else:
            pyreadstat.write_sav(table, str(path), variable_value_labels=labels)
        return path

    return write_labelled


def test_labels_outrank_codes(labelled):
    assert only(labelled(frame(event=[0, 1]), event={0: "Dead", 1: "Alive"})).event.tolist() == [True, False]
    assert "0 = Died of it" in refusal(labelled(frame(event=[0, 1]), event={0: "Died of it", 1: "Well"}))
    shifted = labelled(frame(event=[0, 1]), event={0: "1", 1: "2"})
    assert "--event-value" in refusal(shifted)
    assert only(shifted, event_value=1).event.tolist() == [True, False]


def test_unknown_labels_on_zero_and_one_are_shown(labelled):
    assert "'1 = kuollut'" in refusal(labelled(frame(event=[0, 1]), event={0: "elossa", 1: "kuollut"}))


@pytest.mark.parametrize(("value", "where"), [(2, "arm=1"), ("relapse", "arm=Drug")])
def test_values_are_asked_for_by_code_or_by_label(labelled, value, where):
    path = labelled(frame(event=[1, 2, 2], arm=[1, 1, 2]), event={1: "Well", 2: "Relapse"}, arm={1: "Drug"})
    assert contents(read(path, event_value=value, where=where, by="arm")) == {"Drug": ([1, 2], [False, True])}


def test_a_label_on_a_measurement_is_refused(labelled):
    assert "--missing age=63" in refusal(labelled(frame(age=[50, 61, 63]), age={63: "too old"}), ["age"])


def test_a_label_can_say_that_a_value_is_missing(labelled):
    table = frame(age=[50, 61, 999, 70], event=[1, 0, 1, 9])
    path = labelled(table, age={999: "not asked"}, event={0: "Alive", 1: "Dead", 9: "Unknown"})
    assert only(path, ["age"]).time.tolist() == only(path, ["age"], event_value=1).time.tolist() == [1, 2]


def test_user_missing_values_of_spss(tmp_path):
    pyreadstat.write_sav(frame(time=[1, 999]), str(tmp_path / "data.sav"), missing_ranges={"time": [999]})
    assert read(tmp_path / "data.sav").left_out == {"missing value in 'time'": 1}


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    assert "pip install rdata" in refusal(FILES / "table.rds")


def test_the_sheet_with_the_columns_is_found_or_asked_for(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["time", "event"]}).to_excel(book, sheet_name="Notes")
        TABLE.to_excel(book, sheet_name="All")
        frame(time=[9]).to_excel(book, sheet_name="Pilot")
    assert contents(read(path, by="arm")) == EXPECTED
    assert "'All', 'Pilot' all have the columns. Choose one with --sheet" in refusal(path)
    assert only(path, sheet="pilot").time.tolist() == only(path, sheet=3).time.tolist() == [9]
    assert "Did you mean 'Pilot'" in refusal(path, sheet="Pilto")


@pytest.mark.parametrize(("epoch", "serial"), [(None, 43831), (CALENDAR_MAC_1904, 42369)])
def test_serial_dates_follow_the_workbook(tmp_path, epoch, serial):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append(["a", "b", "event"])
    book.active.append([serial, dt.date(2020, 1, 11), 1])
    book.save(tmp_path / "book.xlsx")
    assert only(tmp_path / "book.xlsx", start="a", end="b", unit="days").time.tolist() == [10]


@pytest.mark.parametrize("name", ["table.sas7bdat", "table.rds", "table.xls"])
def test_files_that_other_programs_wrote(tmp_path, name):
    assert contents(read(FILES / name, by="arm", id="none")) == EXPECTED
    assert only(FILES / name, start="first", end="last", unit="days", id="none").time.tolist() == [2, 1, 366, 3, 4]
    content = (FILES / name).read_bytes()
    assert "cut short" in refusal(write(tmp_path, content[: len(content) // 2], name))


def test_the_cells_of_an_old_workbook():
    assert only(FILES / "table.xls", event="died", sheet="data").event.tolist() == TABLE["event"].tolist()
    assert only(FILES / "table.xls", ["ratio"], missing="ratio=empty").covariates["ratio"].tolist() == [0.5]


def test_the_classes_of_r():
    path, only = FILES / "table.rds", partial(support.only, id="none")
    stage = only(path, ["stage"]).covariates["stage"]
    assert (stage.tolist(), list(stage.cat.categories)) == (["low", "high", "low", "high", "low"], ["low", "high"])
    assert only(path, ["site", "nodes", "row"]).covariates.to_dict("list") == {
        "site": list("ababa"),
        "nodes": [3, 0, 1, 2, 5],
        "row": [1, 3, 4, 5, 6],
    }
    assert only(path, event="died").event.tolist() == only(path, event="vital").event.tolist() == [1, 0, 1, 0, 1]
    assert only(path, time="span", unit="days").time.tolist() == [7, 14, 28, 35, 42]
    assert only(path, start="first", end="seen", unit="days").time[0] == 2.5
    assert "'patient' repeats" in refusal(path)
    assert "a matrix" in refusal(path, time="both")
    assert "no data frame" in refusal(FILES / "vector.rds")


def test_a_strict_workbook(tmp_path):
    book = openpyxl.Workbook(iso_dates=True)
    for row in (["a", "b", "event"], [dt.date(2020, 1, 1), dt.datetime(2020, 1, 11, 12), "dead"]):
        book.active.append(row)
    book.save(tmp_path / "usual.xlsx")
    # As ISO/IEC 29500 names them. The package's own namespaces are the same in both kinds.
    strict = {
        "spreadsheetml/2006/main": "spreadsheetml/main",
        "officeDocument/2006/relationships": "officeDocument/relationships",
        "officeDocument/2006/extended-properties": "officeDocument/extendedProperties",
        "drawingml/2006/main": "drawingml/main",
    }
    with zipfile.ZipFile(tmp_path / "usual.xlsx") as usual, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as archive:
        for name in usual.namelist():
            text = usual.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            for old, new in strict.items():
                text = text.replace(f"schemas.openxmlformats.org/{old}", f"purl.oclc.org/ooxml/{new}")
            archive.writestr(name, text.replace("<workbookPr ", '<workbookPr dateCompatibility="0" '))
    assert only(tmp_path / "strict.xlsx", start="a", end="b", unit="days").time.tolist() == [10.5]


@pytest.mark.parametrize("cells", [[10, 2, 1], [10.0, 2.0, 1.0]])
def test_categorical_numbers_in_parquet(tmp_path, cells):
    covariates = only(save(tmp_path, "parquet", frame(x=pd.Categorical(cells), y=cells)), ["x", "y"]).covariates
    assert (list(covariates["x"].cat.categories), covariates["y"].tolist()) == (["1", "2", "10"], [10, 2, 1])


@pytest.mark.parametrize(("kind", "levels"), [(pl.Categorical, "abc"), (pl.Enum(list("bca")), "bca")])
def test_the_levels_of_polars_do_not_depend_on_the_order_of_the_rows(tmp_path, kind, levels):
    table = pl.DataFrame({"time": [1, 2, 3], "event": 1, "x": pl.Series(list("cab"), dtype=kind)})
    table.write_parquet(tmp_path / "a.parquet")
    signed = pa.field("x", pa.dictionary(pa.int32(), pa.string()), metadata=table.to_arrow().field("x").metadata)
    arrow = table.to_arrow()
    arrow = arrow.cast(arrow.schema.set(2, signed))  # older versions of Arrow give pandas no unsigned codes
    for data in (table, arrow, tmp_path / "a.parquet"):
        column = only(data, ["x"]).covariates["x"]
        assert (column.tolist(), list(column.cat.categories)) == (list("cab"), list(levels))


def test_the_years_of_stata_are_numbers(tmp_path):
    days = pd.to_datetime(["2001-01-01", "2003-01-01", None])
    path = tmp_path / "a.dta"
    frame(year=days, day=days, last=pd.Timestamp("2003-01-11")).to_stata(
        path, convert_dates={"year": "ty", "day": "td"}
    )
    assert only(path, ["year"]).covariates["year"].tolist() == [2001, 2003]
    assert list(contents(read(path, by="year", where="year>2001"))) == ["2003"]
    assert "is a number, not a date" in refusal(path, start="year", end="last")
    assert "holds dates" in refusal(path, ["day"])


def test_stata_may_repeat_a_label(tmp_path):
    labels = {"x": {1: "low", 2: "high", 8: "other", 9: "other"}}
    frame(x=[2, 1]).to_stata(tmp_path / "a.dta", value_labels=labels)
    assert only(tmp_path / "a.dta", ["x"]).covariates["x"].tolist() == ["high", "low"]
    frame(x=[8, 9, 1]).to_stata(tmp_path / "a.dta", value_labels=labels)
    assert only(tmp_path / "a.dta", ["x"]).covariates["x"].tolist() == ["other", "other", "low"]
