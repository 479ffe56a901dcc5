import csv

import pandas as pd
import pytest

from tests.internals.outputs import write_table

FORMULAS = ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "\t1", "\r=1"]
HARMLESS = ["-1", "+2.5", "a=b", "a\r=1", "é"]


@pytest.mark.parametrize("dtype", [object, "string"])
def test_only_text_that_a_spreadsheet_would_run_is_changed(tmp_path, dtype):
    table = pd.DataFrame({"=head": pd.Series(FORMULAS + HARMLESS, dtype=dtype), "value": -1.5e-9})
    write_table(tmp_path / "table.csv", table)
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8-sig") as file:
        texts, values = zip(*csv.reader(file), strict=True)
    assert list(texts) == [f"'{text}" for text in ["=head", *FORMULAS]] + HARMLESS
    assert set(values[1:]) == {"-1.5e-09"}
    write_table(tmp_path / "table.parquet", table)
    assert list(pd.read_parquet(tmp_path / "table.parquet")["=head"]) == FORMULAS + HARMLESS
