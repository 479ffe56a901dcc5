"""No file is replaced that was not clearly meant, and none that a run was made from."""

import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

import curekit
from tests.cli.running import command
from tests.internals.engine import analyse
from tests.internals.inputs import load_example
from tests.internals.interface import predicting, results

pytestmark = pytest.mark.usefixtures("only_the_fit")

PATIENTS = load_example("melanoma")
MODEL = ("--models", "exponential")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """The working directory, with the patients' file. Stored runs get no report here, which is slow to draw."""
    monkeypatch.setattr("tests.internals.outputs.pages.run_page", lambda *_: REPORT)
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    PATIENTS.to_csv("mine.csv", index=False)
    return tmp_path / "project"


REPORT = (Path(results.__file__).parents[1] / "_report/html/templates/page.html").read_text()


def fit(*arguments):
    ended = command("fit", *arguments, *MODEL)
    assert ended.code == 0, ended.err


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def refused(*arguments):
    before = files(Path.cwd().parent)
    message = command(*arguments).refusal
    assert files(Path.cwd().parent) == before
    return message


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("predict run --out a.csv", "a.csv"),
        ("predict run --out a.csv --versus no", "a-contrasts.csv"),
        ("residuals run --out a.parquet", "a.parquet"),
        ("export run --out a.xlsx --draws 2", "a.xlsx"),
        ("report run --out a.html", "a.html"),
        ("report run --out .", "report.html"),
        ("simulate exponential --parameters rate=1 --cure 0 --n 9 --out a.csv", "a.csv"),
    ],
)
def test_a_command_replaces_a_file_only_with_force(words, name, monkeypatch):
    fit("mine.csv", "--by", "ulcer", "--out", "run")
    Path(name).write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(predicting, "ask", lambda *_: pytest.fail("The work was begun."))
        assert f"'{name}' exists, and is left as it is. Choose another name, or add --force" in refused(*words.split())
    assert command(*words.split(), "--force").code == 0
    assert Path(name).read_bytes() != b"mine"
    assert "--force" in refused(*words.split())


def test_a_runs_own_report_is_rewritten_freely():
    fit("mine.csv", "--out", "run")
    assert command("report", "run").code == command("report", "run", "--out", "run/report.html").code == 0


def edit(project):
    PATIENTS[:-1].to_csv(project / "mine.csv", index=False)


@pytest.mark.parametrize("since", ["nothing", "edited", "renamed", "copied", "copied and edited", "stored long ago"])
def test_not_even_force_replaces_the_source(project, since, monkeypatch):
    fit("mine.csv", "--out", "run")
    assert not any(str(project).encode() in content for content in files("run").values())
    if "copied" in since:
        project = shutil.copytree(project, project.with_name("copy"))
    source, run = project / "mine.csv", project / "run"
    if "edited" in since:
        edit(project)
    if since == "renamed":
        source = source.rename(project / "renamed.csv")
    if since == "stored long ago":
        pq.write_table(pq.read_table(run / "data.parquet").replace_schema_metadata(), run / "data.parquet")
    if since != "copied and edited":
        (project / "runs").mkdir()
        run = run.rename(project / "runs" / "moved")
    (project.parent / "elsewhere").mkdir()
    monkeypatch.chdir(project.parent / "elsewhere")
    for name in ("predict", "residuals"):
        assert "Not even --force" in refused(name, run, "--out", source, "--force")


def test_another_file_with_the_sources_name_may_be_replaced():
    fit("mine.csv", "--out", "run")
    Path("results").mkdir()
    for _ in range(2):
        assert command("predict", "run", "--out", "results/mine.csv", "--force").code == 0


def test_a_source_is_known_through_a_link():
    Path("latest.csv").symlink_to("mine.csv")
    fit("latest.csv", "--out", "run")
    assert "Not even --force" in refused("predict", "run", "--out", "mine.csv", "--force")


def test_no_other_input_is_replaced():
    shutil.copy(Path(curekit.__file__).with_name("_examples") / "life_table.csv", "rates.csv")
    Path("options.csv").write_text('life_table = "rates.csv"\nage = "age"\nsex = "sex"\nunit = "days"')
    Path("new.csv").write_text("ulcer\nyes\n")
    fit("mine.csv", "--config", "options.csv", "--cure", "ulcer", "--out", "run")
    for name in ("rates.csv", "options.csv", "new.csv", "run/data.parquet", "run/life_table.parquet"):
        assert "would overwrite" in refused("predict", "run", "--new", "new.csv", "--out", name, "--force")
    words = "simulate exponential --n 9 --life-table rates.csv --out rates.csv --force"
    assert "would overwrite" in refused(*words.split())
    assert "would overwrite" in refused("fit", "run/data.parquet", "--out", "run", "--force")
    with pytest.raises(curekit.InputError, match="would overwrite"):
        curekit.fit("run/data.parquet", model="exponential").save("run", force=True)


@pytest.mark.parametrize("further", ["", "--by sex", "--cure ulcer", "--by ulcer --latency age"])
def test_the_same_data_may_be_rerun_into_their_folder(further):
    fit("mine.csv", "--by", "ulcer", "--out", "run")
    PATIENTS[::-1].to_parquet("same.parquet")
    fit("same.parquet", *further.split(), "--out", "run")
    assert curekit.load("run").to_dict()["data"]["source"] == "same.parquet"
    curekit.load("run").save("run")


@pytest.mark.parametrize("other", [PATIENTS[:-1], PATIENTS.assign(ulcer=PATIENTS["ulcer"].to_numpy()[::-1])])
def test_a_run_of_other_data_is_replaced_only_with_force(other, monkeypatch):
    fit("mine.csv", "--by", "ulcer", "--out", "run")
    other.to_csv("mine.csv", index=False)
    result = curekit.fit(other, by="ulcer", model="exponential")
    with monkeypatch.context() as patch:
        patch.setattr(analyse, "fit_group", lambda *_, **__: pytest.fail("The work was begun."))
        assert "other data" in refused("compare", "mine.csv", "--by", "ulcer", "--out", "run")
        for store in (result.save, lambda out: curekit.fit(other, by="ulcer", out=out)):
            with pytest.raises(curekit.InputError, match="other data"):
                store("run")
    Path("a.toml").write_text("force = true")
    fit("mine.csv", "--by", "ulcer", "--out", "run", "--config", "a.toml")
    assert curekit.load("run").to_dict()["data"]["hash"] == result.to_dict()["data"]["hash"]
    curekit.fit(example="gbsg", model="exponential").save("run", force=True)


def test_a_program_may_write_its_workbook_and_its_report_again_but_nothing_else():
    PATIENTS.to_excel("mine.xlsx", index=False)
    PATIENTS.to_excel("other.xlsx", index=False)
    Path("other.html").write_text("<p>mine")
    result = curekit.fit("mine.xlsx", model="exponential:nocure", out="run")
    for draws in (1, 2):
        result.export("a.xlsx", draws=draws)
        result.report("a.html")
    assert len(pd.read_excel("a.xlsx", "draws", engine="openpyxl")) == 2
    book = openpyxl.load_workbook("a.xlsx")
    book.create_sheet("my model")
    book.save("a.xlsx")
    for write, name in [(result.export, "a.xlsx"), (result.export, "other.xlsx"), (result.report, "other.html")]:
        with pytest.raises(curekit.InputError, match="left as it is"):
            write(name)
        write(name, force=True)
    for each in (result, curekit.load("run")):
        with pytest.raises(curekit.InputError, match="would overwrite"):
            each.export("mine.xlsx", force=True)


@pytest.mark.parametrize(("name", "message"), [("absent/a.csv", "cannot be written"), ("folder.csv", "is a folder")])
def test_an_impossible_place_is_refused_before_the_work(name, message, monkeypatch):
    fit("mine.csv", "--out", "run")
    Path("folder.csv").mkdir()
    monkeypatch.setattr(predicting, "ask", lambda *_: pytest.fail("The work was begun."))
    assert message in refused("predict", "run", "--out", name, "--force")
