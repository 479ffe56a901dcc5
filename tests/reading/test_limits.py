"""Each limit is lowered where reaching the real one would take long."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from curekit import InputError
from tests.internals.inputs import REPLICATES, readstat
from tests.internals.inputs import limits as _limits
from tests.reading.dbase_files import dbase_header
from tests.reading.support import frame, read, refusal, write


@pytest.mark.parametrize("count", [0, -1, 1_000_001, 2.5, True, "9"])
def test_replicates_out_of_range(count):
    REPLICATES.settle(np.int64(1_000_000))
    with pytest.raises(InputError, match="--replicates"):
        REPLICATES.settle(count)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.csv", pd.DataFrame.to_csv),
        ("a.parquet", pd.DataFrame.to_parquet),
        ("a.xlsx", pd.DataFrame.to_excel),
        ("a.dta", pd.DataFrame.to_stata),
        ("a.zsav", lambda table, path: pyreadstat.write_sav(table, path, compress=True)),
        ("a.xpt", pyreadstat.write_xport),
    ],
)
def test_rows(tmp_path, monkeypatch, name, save):
    path = str(tmp_path / name)
    save(frame(time=range(30)), path)
    monkeypatch.setattr(_limits, "MAX_ROWS", 30)
    assert read(path).rows_read == 30
    monkeypatch.setattr(_limits, "MAX_ROWS", 29)
    assert "limit of 29 rows" in refusal(path)


def test_rows_that_a_header_claims(tmp_path):
    assert "limit of 10,000,000 rows" in refusal(write(tmp_path, dbase_header([("A", "N", 1, 0)], 2**31), "a.dbf"))


def test_columns_and_line_length(tmp_path):
    assert "limit of 10,000." in refusal(write(tmp_path, "time,event" + ",x" * 10_000))
    assert "Line 2 is longer" in refusal(write(tmp_path, "time,event\n" + "1," * 600_000))


def test_a_small_gzip_file_with_too_many_rows(tmp_path):
    path = write(tmp_path, gzip.compress(b"time,event\n") + gzip.compress(b"1,1\n" * 1_000_000) * 11)
    assert "limit of 10,000,000 rows" in refusal(path)


def test_a_gzip_bomb(tmp_path):
    path = write(tmp_path, gzip.compress(b"0" * 10_000_000) * 20)
    assert "unpacks to more than 100 MB" in refusal(path)


def test_bombs_in_other_formats(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "ALWAYS_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 5_000_000)
    frame(time=["1" * 5_000_000]).to_parquet(tmp_path / "a.parquet", compression="zstd")
    assert "unpacks to more" in refusal(tmp_path / "a.xlsx")
    assert "unpacks to more" in refusal(tmp_path / "a.parquet")
    pyreadstat.write_sav(frame(note=["x" * 200] * 100), str(tmp_path / "a.zsav"), compress=True)
    for module in (_limits, readstat):
        monkeypatch.setattr(module, "MAX_UNPACKED_BYTES", 10_000)
    assert "unpacks to more" in refusal(tmp_path / "a.zsav")


def test_a_sheet_that_is_vast_and_nearly_empty(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "event"])
    book.active.cell(1_048_576, 16_384, 1)
    book.save(tmp_path / "a.xlsx")
    assert "reaches to cell XFD1048576" in refusal(tmp_path / "a.xlsx")


def test_a_long_cell(tmp_path):
    def with_note(length):
        return write(tmp_path, f"time,event,note\n1,1,{'x' * length}\n")

    assert read(with_note(131_072)).rows_read == 1
    assert "Line 2" in (message := refusal(with_note(131_073))) and "limit of 131,072 characters" in message


def test_one_row_too_many_is_refused_before_any_is_parsed(tmp_path, monkeypatch):
    frame(time=range(30)).to_csv(tmp_path / "a.csv")
    monkeypatch.setattr(_limits, "MAX_ROWS", 29)
    monkeypatch.setattr("tests.internals.inputs.delimited.collect", None)
    assert "limit of 29 rows" in refusal(tmp_path / "a.csv")


def test_too_wide_a_sheet_is_refused_unless_another_is_meant(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([f"gene{index}" for index in range(10_001)])
    book.save(tmp_path / "one.xlsx")
    sheet = book.create_sheet()
    for row in (["time", "event"], [3, 1]):
        sheet.append(row)
    book.save(tmp_path / "two.xlsx")
    assert read(tmp_path / "two.xlsx").rows_read == 1
    assert "10,001 columns" in refusal(tmp_path / "one.xlsx")
