import datetime as dt
import gzip
import sys

import openpyxl
import pandas as pd
import pyreadstat
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.reading.dbase_files import write_dbase
from tests.reading.support import EXPECTED, TABLE, contents, frame, only, read, refusal, write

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
    dataset = read(labelled(frame(event=[0, 1]), event={0: "vivo", 1: "morto"}))
    assert dataset.groups[0].event.tolist() == [False, True]
    assert "1 = morto" in dataset.warnings[0]


@pytest.mark.parametrize(("value", "where"), [(2, "arm=1"), ("relapse", "arm=Drug")])
def test_values_are_asked_for_by_code_or_by_label(labelled, value, where):
    path = labelled(frame(event=[1, 2, 2], arm=[1, 1, 2]), event={1: "Well", 2: "Relapse"}, arm={1: "Drug"})
    assert contents(read(path, event_value=value, where=where, by="arm")) == {"Drug": ([1, 2], [False, True])}


def test_a_label_on_a_measurement_gets_a_warning(labelled):
    dataset = read(labelled(frame(age=[50, 61, 999]), age={999: "not asked"}), ["age"])
    assert dataset.groups[0].covariates["age"].tolist() == [50, 61, 999]
    assert "not asked" in dataset.warnings[0]


def test_user_missing_values_of_spss(tmp_path):
    pyreadstat.write_sav(frame(time=[1, 999]), str(tmp_path / "data.sav"), missing_ranges={"time": [999]})
    assert read(tmp_path / "data.sav").left_out == {"missing value in 'time'": 1}


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = save(tmp_path, "sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "pip install pyreadstat" in refusal(path)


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
