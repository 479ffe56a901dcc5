"""What a page offers for repeating its run is given to a real shell, and must give the same results."""

import json
import shutil
import subprocess
import tomllib

import pandas as pd
import pytest

import curekit
from tests.internals.interface import main
from tests.internals.outputs import pictures, run_page, toml_text
from tests.report import results
from tests.report.results import Page

ODD = "it's (a) b\\c; * & <é> ^ #~{}|"
"""Every shell passes this on between double quotes."""


@pytest.fixture(autouse=True)
def _without_pictures(monkeypatch, tmp_path):
    monkeypatch.setattr(pictures, "MOST_PICTURES", 0)
    monkeypatch.chdir(tmp_path)


def repeated(page, tmp_path, capsys):
    if shutil.which("sh") is None:
        pytest.skip("There is no POSIX shell on the PATH.")
    if "file" in page.by_id:
        (tmp_path / "analysis.toml").write_text(page.by_id["file"], encoding="utf-8")
    # cmd knows no single quotes, and it or PowerShell acts on these signs within double ones.
    assert "'" not in "".join(page.by_id["command"].split('"')[::2])
    assert not set("$`%!“”") & set(page.by_id["command"])
    echo = f"printf '%s\\0' {page.by_id['command']}"
    words = subprocess.run(["sh", "-c", echo], capture_output=True, check=True).stdout.decode().split("\0")
    with pytest.raises(SystemExit) as stopped:
        main([*words[1:-1], "--json"])
    assert not stopped.value.code
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("options", "needs_file"),
    [
        ({"models": "weibull,lognormal:nonmixture", "cure": "sex + log(age)", "resolution": 1}, False),
        ({"models": ["weibull", {"model": "piecewise", "cuts": [900], "label": 'a "b"\t\\'}]}, True),
        (
            {"models": ["weibull", {"model": "lognormal", "latency": "age"}], "statistic": "adjusted,paper"},
            True,
        ),
        ({"models": "weibull,exponential", "where": {"a=b": "x, y"}}, True),
        ({"models": "weibull,exponential", "where": ["age>=30", "a=b=x, y"], "missing": {"age": [-9, 52]}}, False),
    ],
)
@pytest.mark.slow
def test_a_comparison_is_repeated(tmp_path, capsys, options, needs_file):
    frame = results.example("melanoma").rename(columns={"time": ODD})
    frame = frame.assign(event=-frame["event"], **{"a=b": "x, y"})
    frame.to_csv(name := f"-{ODD}.csv".replace("\\", ""), index=False)
    options = {"time": ODD, "event_value": -1, "where": "ulcer=yes", "replicates": 19, "jobs": 1} | options
    result = curekit.compare(name, seed=3, **options)
    page = Page(run_page(result._run))
    assert ("file" in page.by_id) == needs_file
    assert repeated(page, tmp_path, capsys) == result.to_dict()


@pytest.mark.parametrize("text", ["$(echo x)", "`y`", "%PATH%", "a!b", "“b”", 'a"b', "a\\"])
@pytest.mark.parametrize("named", ["column", "file"])
def test_what_no_quoting_protects_in_every_shell_goes_in_the_file(tmp_path, capsys, text, named):
    column, name = (text, "data.csv") if named == "column" else ("time", f"{text}.csv".replace("\\", "\\\\"))
    results.example("melanoma").rename(columns={"time": column}).to_csv(tmp_path / name, index=False)
    result = curekit.fit(tmp_path / name, time=column, model="exponential")
    page = Page(run_page(result._run))
    assert "file" in page.by_id
    assert repeated(page, tmp_path, capsys) == result.to_dict()


def test_a_fit_of_arrays_is_repeated_from_a_file_as_the_page_says(tmp_path, capsys):
    frame = results.example("melanoma")
    result = curekit.fit(time=frame["time"].to_numpy(), event=frame["event"].to_numpy(), model="piecewise")
    page = Page(run_page(result._run))
    assert "Save them as data.csv" in page.text and "named time and event" in page.text
    frame.to_csv("data.csv", index=False)
    assert repeated(page, tmp_path, capsys)["groups"] == result.to_dict()["groups"]


def test_intervals_weights_and_a_life_table_are_repeated(tmp_path, capsys):
    frame = results.example("melanoma").assign(a=lambda rows: rows["time"] // 500 * 500, n=2)
    frame.assign(b=(frame["a"] + 500).where(frame["event"] == 1)).to_csv("data.csv", index=False)
    table = pd.DataFrame({"age": range(111), "hazard": 1e-3})
    options = {"lower": "a", "upper": "b", "visits": range(500, 6000, 500), "weights": "n", "unit": "days"}
    result = curekit.fit("data.csv", model="exponential", life_table=table, age="age", **options)
    page = Page(run_page(result._run))
    assert "Save it as life_table.csv" in page.text and "--visits " in page.by_id["command"]
    table.to_csv("life_table.csv", index=False)
    again = repeated(page, tmp_path, capsys)
    assert again["groups"] == result.to_dict()["groups"]
    assert again["settings"] == result.to_dict()["settings"] | {"life_table": "life_table.csv"}


@pytest.mark.parametrize("causes", [["tumour", "-1"], ["heart, lung", "other"]])
def test_causes_are_repeated(tmp_path, capsys, causes):
    frame = results.example("melanoma")
    frame.assign(cause=frame["cause"].map(dict(enumerate(["alive", *causes])))).to_csv("data.csv", index=False)
    result = curekit.fit("data.csv", model="exponential", event="cause", causes=causes)
    assert repeated(Page(run_page(result._run)), tmp_path, capsys) == result.to_dict()


def test_a_family_that_no_package_provides_is_named():
    assert "No installed package provided broken." in Page(run_page(results.hostile()._run)).text


def test_a_study_is_repeated_with_the_options_that_overrode_its_file():
    regression = results.WEIBULL | {
        "label": "covariates",
        "structure": "nonmixture",
        "covariates": {"arm": {"levels": {"a": 0.5, "b c": 0.5}}},
        "coefficients": {"cure:arm[T.b c]": 0.5},
        "entry": {"uniform": [0, 0.2]},
        "n": 60,
        "models": ["exponential", {"model": "weibull:nonmixture", "cure": "arm"}],
    }
    steps = {"model": "piecewise", "cure": 0.2, "cuts": [1], "parameters": {"h1": 1, "h2": 2}, "n": 40}
    steps["follow_up"] = [{"fixed": 3}, {"rate": 0.2, "label": "loss"}]
    spec = results.STUDY | {"truth": [*results.STUDY["truth"], regression, steps]}
    first = curekit.study(spec, runs=1, replicates=0, seed=7, resolution="1/12", jobs=1)
    rebuilt = tomllib.loads(Page(results.study_html(first)).by_id["file"])
    assert len(rebuilt["truth"]) == 4
    assert curekit.study(rebuilt, jobs=1).to_dict() == first.to_dict()


def test_any_text_survives_as_toml():
    text = "".join(map(chr, [*range(0x250), 0x2028, 0x202E, 0x1F642]))
    keys = {text: [text, 1e-300, True, {"é": 1}]}
    assert tomllib.loads(toml_text(keys | {"gone": None}, "t", [keys])) == keys | {"t": [keys]}


@pytest.mark.parametrize(
    ("column", "sign"), [("patient_id", "!="), ("hospital number", "!="), ("hospital number", "=")]
)
def test_a_run_keeps_no_identifier_from_where(tmp_path, column, sign):
    names = [f"SECRET{row}" for row in range(30)]
    table = pd.DataFrame({"time": range(1, 31), "event": [1, 1, 0] * 10, column: names, "site": "North"}, index=names)
    where = [column + sign + ",".join(names[:15]), "site=North"]
    curekit.fit(table.assign(time=table["time"].shift()), where=where, model="weibull", out=tmp_path / "run")
    for name in ("report.html", "run.json"):
        text = (tmp_path / "run" / name).read_text(encoding="utf-8")
        assert "SECRET" not in text and "withheld" in text and "North" in text
