"""Runs of every released format open whole, and give what they gave when they were made."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import curekit
from tests.cli.running import command
from tests.internals.outputs import FORMAT_VERSION
from tests.predict.cases import pick
from tests.stored.make import predicted

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("format_*/*/run.json"))


@pytest.fixture(params=RUNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def folder(request):
    return request.param


def test_every_format_has_its_runs():
    assert {path.parent.name for path in RUNS} == {f"format_{n + 1}" for n in range(FORMAT_VERSION)}


def as_stored(value, stored):
    """Without the keys that a migration has added, and with those that repeated others before format 3."""
    if isinstance(stored, dict):
        if "q_mean" in value:
            value = next(iter(value["statistics"].values())) | value
        if "last_time" in value:
            by_test = None if value["p_value"] is None else value["p_value"] <= 0.05
            value = value | {"sufficient": value["finding"] == "shown" if value["finding"] else by_test}
        return {key: as_stored(value[key], stored[key]) for key in stored}
    return [as_stored(*pair) for pair in zip(value, stored, strict=True)] if isinstance(stored, list) else value


def test_a_run_of_format_1_keeps_the_verdict_that_it_had():
    folder = Path(__file__).parent / "format_1" / "compare"
    groups, shown = json.loads((folder / "run.json").read_text())["groups"], command("show", folder).out
    for group, row in zip(groups, curekit.load(folder).verdict.itertuples(), strict=True):
        mj = group["mj"]
        assert row[2:] == ("paper", mj["p_bootstrap"], mj["rejected"], mj["selected"])
        assert f"(MJ test, p = {mj['p_bootstrap']:.3f})" in shown
    assert "Plateau:" not in shown


@pytest.mark.usefixtures("rendered_pictures")
def test_a_run_of_format_1_is_saved_again_in_todays_format(tmp_path):
    old = curekit.load(Path(__file__).parent / "format_1" / "compare")
    assert curekit.load(old.save(tmp_path)).to_dict() == old.to_dict()


def test_it_opens_whole(folder):
    result, manifest = curekit.load(folder), json.loads((folder / "run.json").read_text())
    groups = [{key: value for key, value in each.items() if key != "warning_kinds"} for each in manifest["groups"]]
    assert as_stored(result.to_dict()["groups"], groups) == groups
    assert {f"{name}.parquet" for name in result._run.tables} == {path.name for path in folder.glob("*.parquet")}
    pd.testing.assert_frame_equal(result.kaplan_meier, pd.read_parquet(folder / "kaplan_meier.parquet"))
    models = [model for group in manifest["groups"] for model in group["models"]]
    assert list(result.models["aic"]) == [model["aic"] for model in models]
    assert len(result.parameters) == sum(len(model["parameters"]) for model in models)
    if folder.name == "compare":
        assert (len(result.tests), len(result.vuong), len(result.replicates)) == (12, 2, 4 * 19)
    assert all(f"{model['aic']:.2f}" in command("show", folder).out for model in models)


def test_it_predicts_as_it_did(folder):
    expected = json.loads(folder.with_name("predictions.json").read_text())[folder.name]
    table = predicted(curekit.load(folder), expected["new"])
    assert list(table["quantity"]) == expected["quantity"]
    for key in ("estimate", "se"):
        np.testing.assert_allclose(table[key].replace(np.inf, np.nan), np.array(expected[key], float), rtol=1e-4)


def test_its_forecast_follows_the_observed_curve_and_widens_after_it(folder):
    result = curekit.load(folder)
    table = result.predict([2000, 8000], quantiles=[], models="forecast", mortality="none")
    observed = result.kaplan_meier
    if folder.name == "visits":  # its net survival is not observed, so the fit's stands in
        observed = predicted(result, None).query("quantity == 'survival'").rename(columns={"estimate": "survival"})
    groups = (each.groupby("group", dropna=False) for each in (table, observed))
    for (_, rows), (_, steps) in zip(*groups, strict=True):
        seen = steps.query("time <= 2000")["survival"].iloc[-1]
        lower, estimate, upper = (pick(rows, "survival", end) for end in ("lower", "estimate", "upper"))
        assert lower[0] < seen < upper[0] and estimate[0] == pytest.approx(seen, abs=0.04)
        assert 0 <= lower[1] < estimate[1] < upper[1] <= upper[0] and np.diff(upper - lower) > 0


def test_it_reports(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "run")
    assert command("report", copy) == (0, f"{copy / 'report.html'}\n", "")
    page = (copy / "report.html").read_text(encoding="utf-8")
    assert all(f"{aic:.2f}" in page for aic in curekit.load(copy).models["aic"])
