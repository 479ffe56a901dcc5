import json
import shutil

import pandas as pd
import pytest

import curekit
from tests.cli.running import command
from tests.internals.inputs import load_example
from tests.internals.outputs import write_run


@pytest.fixture(scope="module")
def result():
    data = load_example("melanoma").assign(patient="Confidential")
    return curekit.compare(data, by="ulcer", cure="sex", models="weibull,lognormal", replicates=19, seed=1)


@pytest.fixture(scope="module")
def original(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_run(result._shown, folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def edit(folder, change):
    manifest = json.loads((folder / "run.json").read_text())
    change(manifest)
    (folder / "run.json").write_text(json.dumps(manifest))


def test_a_run_comes_back_as_it_was(result, folder):
    loaded = curekit.load(folder)
    shutil.rmtree(folder)
    assert type(loaded) is curekit.CompareResult
    assert (loaded.to_dict(), repr(loaded)) == (result.to_dict(), repr(result))
    assert set(loaded._run.tables) == set(result._run.tables)
    for name, table in result._run.tables.items():
        pd.testing.assert_frame_equal(loaded._run.tables[name], table, check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(1000), result.predict(1000))


def test_only_the_columns_in_use_are_stored(folder):
    assert list(pd.read_parquet(folder / "data.parquet")) == ["group", "time", "event", "covariate.sex"]
    assert not any(b"Confidential" in path.read_bytes() for path in folder.iterdir())


def test_a_formula_in_a_stored_run_is_never_evaluated(folder, tmp_path):
    marker = tmp_path / "evaluated"
    formula = json.dumps(f"I(open({str(marker)!r}, 'w').write('x'))")
    (folder / "run.json").write_text((folder / "run.json").read_text().replace(': "sex"', f": {formula}"))
    assert command("show", folder).code == 0
    assert "formula" in command("predict", folder).refusal
    assert not marker.exists()


def test_no_file_name_comes_from_the_manifest(result, folder):
    outside = shutil.copy(folder / "data.parquet", folder.with_name("outside.parquet"))
    edit(folder, lambda manifest: manifest["tables"].update({"../outside": manifest["tables"]["data"]}))
    assert set(curekit.load(folder)._run.tables) == set(result._run.tables)
    write_run(result._shown, folder)
    assert outside.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: run.update(format_version=99), "format 99.*Upgrade"),
        (lambda run: run.update(format_version="1"), "damaged.*format_version"),
        (lambda run: run.update(kind="other"), "damaged.*kind"),
        (lambda run: run.update(groups=[]), "groups is empty"),
        (lambda run: run.update(seed=float("nan")), "holds NaN"),
        (lambda run: run["settings"].pop("by"), "settings.by is missing"),
        (lambda run: run["tables"].pop("replicates"), "tables.replicates is missing"),
        (lambda run: run["groups"][1].pop("mj"), r"groups\[1\].mj is missing"),
        (lambda run: run["groups"][0]["models"][1].update(aic="low"), r"models\[1\].aic has the wrong type"),
        (lambda run: run["fitted"][0]["record"]["formulas"][0].pop("formula"), r"formulas\[0\].formula is missing"),
    ],
)
def test_a_faulty_manifest_is_named(folder, change, message):
    edit(folder, change)
    with pytest.raises(curekit.InputError, match=message):
        curekit.load(folder)


@pytest.mark.parametrize("name", ["run.json", "replicates.parquet"])
@pytest.mark.parametrize("damage", ["removed", "cut short", "swapped"])
def test_a_faulty_file_is_named(folder, name, damage):
    content = (folder / name).read_bytes()[:900] if damage == "cut short" else (folder / "data.parquet").read_bytes()
    (folder / name).unlink()
    if damage != "removed":
        (folder / name).write_bytes(content)
    assert name in command("show", folder).refusal


@pytest.mark.parametrize(("name", "message"), [("absent", "does not exist"), ("run.json", "is a file")])
def test_what_is_no_folder_is_refused(folder, name, message):
    assert message in command("show", folder / name).refusal
