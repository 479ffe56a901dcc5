import datetime as dt
import struct

import numpy as np
import pytest
from dbfread import DBF

from tests.internals.inputs import dbase
from tests.reading.dbase_files import write_dbase
from tests.reading.support import contents, only, read, refusal

SIMPLE = [("TIME", "N", 5, 1), ("EVENT", "L", 1, 0), ("ARM", "C", 8, 0)]


def test_a_registry_agrees_with_dbfread(tmp_path, monkeypatch):
    monkeypatch.setattr(dbase, "_BLOCK_BYTES", 1000)  # many blocks, and a last one that is short
    rng = np.random.default_rng(1)
    fields = [("SITE", "C", 3, 0), ("DIAG", "D", 8, 0), ("LAST", "C", 10, 0), ("STATE", "N", 1, 0)]
    fields += [("CHEMO", "C", 5, 0), ("SIZE", "N", 7, 2)]
    rows = []
    for _ in range(300):
        start = dt.date(2000, 1, 1) + dt.timedelta(int(rng.integers(5000)))
        end = start + dt.timedelta(int(rng.integers(3000)))
        diagnosed = f"{start:%Y%m%d}" if rng.random() > 0.1 else ""
        site, chemo = rng.choice(["C53", "C50"]), rng.choice(["Não", "Sim"])
        rows.append([site, diagnosed, f"{end:%d/%m/%Y}", rng.integers(1, 5), chemo, f"{rng.normal():.2f}"])
    path = write_dbase(tmp_path / "r.dbf", fields, rows, deleted=range(0, 300, 7), encoding="cp850", driver=2)

    options = {"start": "DIAG", "end": "LAST", "unit": "days", "event": "STATE", "event_value": 3}
    dataset = read(path, ["SIZE"], where="SITE=C53", by="CHEMO", **options)

    reference = DBF(path, load=True)
    assert (dataset.rows_read, dataset.left_out["marked as deleted"]) == (300, len(reference.deleted))
    assert [group.label for group in dataset.groups] == ["Não", "Sim"]
    for group in dataset.groups:
        kept = [r for r in reference if (r["SITE"], r["CHEMO"]) == ("C53", group.label) and r["DIAG"]]
        ends = [dt.datetime.strptime(record["LAST"], "%d/%m/%Y").date() for record in kept]
        assert group.time.tolist() == [(end - r["DIAG"]).days for end, r in zip(ends, kept, strict=True)]
        assert group.event.tolist() == [record["STATE"] == 3 for record in kept]
        assert group.covariates["SIZE"].tolist() == [record["SIZE"] for record in kept]


def test_the_binary_types_of_foxpro_agree_with_dbfread(tmp_path):
    fields = [("A", "T", 8, 0), ("B", "D", 8, 0), ("EVENT", "I", 4, 0), ("X", "B", 8, 0), ("Y", "Y", 8, 4)]
    row = [
        struct.pack("<ii", 2458850, 21_600_000),
        "20200103",
        *map(struct.pack, ["<i", "<d", "<q"], [1, 0.1, -12345]),
    ]
    path = write_dbase(tmp_path / "v.dbf", fields, [row], version=0x30)
    (record,) = DBF(path, ignore_missing_memofile=True)
    group = only(path, ["X", "Y"], start="A", end="B", unit="days")
    assert group.time[0] == (dt.datetime(2020, 1, 3) - record["A"]) / dt.timedelta(1) == 1.75
    assert group.covariates.iloc[0].tolist() == [record["X"], float(record["Y"])]


def test_the_null_flags_of_foxpro(tmp_path):
    fields = [("TIME", "N", 2, 0, 2), ("EVENT", "N", 1, 0, 2), ("_NullFlags", "0", 1, 0, 5)]
    path = write_dbase(tmp_path / "v.dbf", fields, [[1, 1, b"\0"], [2, 0, b"\2"], [0, 1, b"\1"]], version=0x30)
    assert read(path, missing="event=empty").left_out == {"missing value in 'time'": 1, "missing value in 'event'": 1}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_table_that_names_no_code_page(tmp_path, encoding):
    assert only(write_dbase(tmp_path / "d.dbf", SIMPLE, [[1, "T", "Não"]], encoding=encoding), by="arm").label == "Não"


def test_empty_cells(tmp_path):
    rows = [["1.5", "T", "a"], ["", "T", "a"], ["*****", "F", "a"], ["2", "?", "a"], ["3,5", "n", "a"]]
    assert contents(read(write_dbase(tmp_path / "d.dbf", SIMPLE, rows))) == {None: ([1.5, 3.5], [True, False])}


def test_an_error_counts_deleted_records_among_the_rows(tmp_path):
    path = write_dbase(tmp_path / "d.dbf", SIMPLE, [["-1", "T", ""], ["1x", "T", ""]], deleted=[0])
    assert "row 2: '1x' is not a number" in refusal(path)


@pytest.mark.parametrize("declared", ["1251", "ANSI 1251", "CP1251\n"])
def test_the_code_page_file_of_gis_programs(tmp_path, declared):
    path = write_dbase(tmp_path / "d.dbf", SIMPLE, [[1, "T", "Нет"]], encoding="cp1251", driver=3)
    assert only(path, by="arm", encoding="cp1251").label == "Нет"
    path.with_suffix(".cpg").write_text(declared)
    assert only(path, by="arm").label == "Нет"


def test_a_memo_matters_only_if_it_is_used(tmp_path):
    path = write_dbase(tmp_path / "d.dbf", [*SIMPLE[:2], ("NOTE", "M", 10, 0)], [[1, "T", "7"]])
    assert only(path).time.tolist() == [1]
    assert "memo" in refusal(path, by="NOTE")


def test_padding_after_the_end_is_not_records(tmp_path):
    path = write_dbase(tmp_path / "d.dbf", SIMPLE, [[1, "T", "a"]])
    path.write_bytes(path.read_bytes() + bytes(100))
    assert read(path).rows_read == 1
