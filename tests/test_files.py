import json

import numpy as np
import pandas as pd
import pytest

from curekit import InputError
from tests.internals.outputs import atomic_path, is_temporary, write_json, write_parquet


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    target = tmp_path / "kept.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        assert is_temporary(temporary) and not is_temporary(target)
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_json_has_null_for_every_number_that_it_cannot_hold(tmp_path):
    write_json(tmp_path / "a.json", {"a": np.array([1.5, np.nan]), "b": (np.float64("-inf"), np.int8(2), "é")})
    assert json.loads((tmp_path / "a.json").read_text("ascii")) == {"a": [1.5, None], "b": [None, 2, "é"]}


def test_parquet_holds_the_columns_alone(tmp_path):
    write_parquet(tmp_path / "a.parquet", pd.DataFrame({"x": [3, 4]}, index=[7, 9]))
    assert pd.read_parquet(tmp_path / "a.parquet").to_dict() == {"x": {0: 3, 1: 4}}


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"missing.a\.json' cannot be written"):
        write_json(tmp_path / "missing" / "a.json", {})
