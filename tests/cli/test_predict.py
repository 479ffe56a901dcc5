import csv

import pandas as pd
import pytest

import curekit
from tests import sharing
from tests.cli.running import command
from tests.internals.inputs import load_example
from tests.internals.outputs import write_run

NEW = pd.DataFrame({"stage": ["2", "1"], "age": [45.5, 70.0]})


@pytest.fixture(scope="module")
@sharing.only_the_fit()
def result():
    data = load_example("melanoma")
    data["stage"] = pd.Categorical(data["ulcer"].map({"no": "1", "yes": "2"}))
    data["arm"] = data["sex"].map({"male": "=1+1", "female": "-1"})
    models = [{"model": "weibull", "latency": "age"}, "lognormal"]
    return curekit.fit(data, by="arm", models=models, cure="stage")


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_run(result._run, folder)
    return folder


def test_json_holds_the_table_and_tells_infinite_from_missing(result, folder):
    options = ("--times", "2000,0", "--quantiles", "0.99", "--models", "weibull", "--level", 0.9, "--json")
    rows = command("predict", folder, *options).json["predictions"]
    table = result.predict([2000, 0], quantiles=0.99, models="weibull", level=0.9)
    survival = table.query("quantity == 'survival'")
    assert [row["lower"] for row in rows if row["quantity"] == "survival"] == pytest.approx(list(survival["lower"]))
    last = rows[-1]
    assert (last["probability"], last["estimate"], last["se"]) == (0.99, None, None)
    assert "estimate" in last["infinite"]
    assert "se" not in last["infinite"]


def test_new_subjects_are_read_as_a_data_file_is(result, folder, tmp_path):
    (tmp_path / "new.csv").write_text("Age;name;STAGE\n45,5;A;2,0\n70;B;1,0\n", encoding="utf-16")
    options = ("--new", tmp_path / "new.csv", "--times", 1000, "--out", tmp_path / "table.parquet")
    ended = command("predict", folder, *options)
    assert (ended.code, ended.out) == (0, "")
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "table.parquet"), result.predict(1000, new=NEW).reset_index(drop=True)
    )


def test_one_subject_needs_only_the_columns_of_the_models_asked_for(result):
    one = result.predict(1000, new={"stage": 2}, models="lognormal")
    pd.testing.assert_frame_equal(
        one, result.predict(1000, new=NEW[:1], models=iter(["lognormal"])).reset_index(drop=True)
    )


def test_the_text_names_each_subject(result, folder, tmp_path):
    NEW.to_csv(tmp_path / "new.csv", index=False)
    text = command("predict", folder, "--new", tmp_path / "new.csv", "--times", 1000, "--full").out
    for model in ("forecast", "weibull, if it holds for ever"):
        assert f"{model}; arm = =1+1; subject 1 (age = 45.5, stage = 2)" in text
    survival = result.predict(1000, new=NEW).query("quantity == 'survival'")["estimate"]
    assert all(f"{value:.4f}" in text for value in survival)


def test_the_text_is_one_table_of_models_by_quantity(result, folder):
    text = command("predict", folder, "--times", "1000,2000", "--versus=-1").out
    tables = [result.predict([1000, 2000]), result.contrasts("-1", [1000, 2000])]
    for printed, table in zip(text.split("Contrasts, against arm = -1"), tables, strict=True):
        lines = {tuple(line.split()[:3]): line for line in printed.splitlines()}
        for row in table.query("quantity == 'survival'").itertuples():
            line = lines[row.group, row.model, f"{row.time:g}"]
            assert f"{row.estimate:#.3g} ({row.lower:#.3g} to {row.upper:#.3g})" in line
    assert command("predict", folder).out.count(" lognormal ") == 2


def test_a_csv_file_holds_no_formula(folder, tmp_path):
    assert command("predict", folder, "--times", 1000, "--out", tmp_path / "table.csv").code == 0
    with (tmp_path / "table.csv").open(newline="") as file:
        assert {row["group"] for row in csv.DictReader(file)} == {"'=1+1", "-1"}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("stage,age\n3,50", "'3'"),
        ("stage,age\n1,old", "old"),
        ("stage,age\n1,", "row 1"),
        ("stage,x\n1,2", "'age'"),
    ],
)
def test_faulty_subjects_are_refused(folder, tmp_path, rows, words):
    (tmp_path / "new.csv").write_text(rows)
    assert words in command("predict", folder, "--new", tmp_path / "new.csv").refusal


def test_out_never_replaces_an_input_and_needs_a_known_ending(folder, tmp_path):
    new = tmp_path / "new.csv"
    NEW.to_csv(new, index=False)
    assert "would overwrite" in command("predict", folder, "--new", new, "--out", new).refusal
    assert "would overwrite" in command("predict", folder, "--out", folder / "data.parquet").refusal
    assert ".csv or .parquet" in command("predict", folder, "--out", tmp_path / "table.xlsx").refusal
    assert "cannot be written" in command("predict", folder, "--out", tmp_path / "absent" / "table.csv").refusal


def test_predicting_from_a_rejected_model_is_warned_of(tmp_path):
    write_run(curekit.compare(example="gbsg", replicates=19, seed=1, models="gompertz,lognormal")._run, tmp_path)
    assert "rejected 'gompertz'" in command("predict", tmp_path, "--models", "gompertz").err
