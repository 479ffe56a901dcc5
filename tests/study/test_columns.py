"""Estimates that fall into clumps, and several studies side by side."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import curekit
from curekit import plots, study
from tests.cli.running import command
from tests.internals.studies import performance
from tests.report.results import Page
from tests.study.designs import small
from tests.study.test_results import STORED, one


class TwoWeibulls(curekit.Distribution):
    """Two components of shape 3, which can swap. Which of them starts as the early one depends on the sample."""

    name = "twoweibulls"
    parameters = (
        curekit.Parameter("scale1", curekit.POSITIVE),
        curekit.Parameter("scale2", curekit.POSITIVE),
        curekit.Parameter("w", curekit.UNIT),
    )

    def log_survival(self, t, scale1, scale2, w):
        return np.logaddexp(np.log(w) - (t / scale1) ** 3, np.log1p(-w) - (t / scale2) ** 3)

    def log_density(self, t, scale1, scale2, w):
        first, second = (np.log(3 * t**2 / scale**3) - (t / scale) ** 3 for scale in (scale1, scale2))
        return np.logaddexp(np.log(w) + first, np.log1p(-w) + second)

    def sample(self, rng, size, scale1, scale2, w):
        return np.where(rng.random(size) < w, scale1, scale2) * rng.weibull(3, size)

    def initial(self, event_times):
        scale1, scale2 = np.quantile(event_times, [0.2, 0.8] if len(event_times) % 3 else [0.8, 0.2])
        return {"scale1": scale1, "scale2": scale2, "w": 0.5}


@pytest.mark.slow
def test_swapped_components_do_not_set_the_bias():
    true = {"scale1": 0.5, "scale2": 3.0, "w": 0.45}
    truth = {"model": TwoWeibulls(), "cure": 0.3, "parameters": true}
    result = study(small(truth=truth, models=TwoWeibulls(), n=120, runs=12, replicates=0), jobs=1)
    runs = result.runs
    swapped = runs["estimate.scale1"] > runs["estimate.scale2"]
    assert 0 < swapped.sum() < 9
    for name, value in true.items():
        row, own = one(result.estimates, parameter=name), runs[f"estimate.{name}"][~swapped]
        assert (row["bias"], row["empirical_sd"]) == pytest.approx((own.mean() - value, own.std()))
        assert (row["runs"], row["runs_apart"], row["coverage"]) == (12, swapped.sum(), runs[f"covered.{name}"].mean())
    assert one(result.estimates, parameter="cure")["runs_apart"] == 0
    assert "separate clumps" in result.warnings[0] and "Apart" in repr(result)


def measures(estimates, lower, upper, se, true=0.0):
    columns = {"true": true, "error": estimates - true, "se": se, "lower": lower, "upper": upper, "covered": 1.0}
    fits = pd.DataFrame({f"{kind}.a": values for kind, values in columns.items()})
    return dict(performance(fits.assign(fit_status=np.where(np.isnan(fits["se.a"]), "boundary", "ok")), ["a"]))["a"]


def normal(runs):
    return np.random.default_rng(runs).normal(size=runs)


@pytest.mark.parametrize("runs", [10, 50, 1000])
def test_ordinary_skewed_and_bounded_estimates_are_one_clump(runs):
    z = normal(runs)
    skewed, bounded = np.exp(z), np.where(z > 0, 0.25 + 0.05 * z, 0)
    for row in (
        measures(z, z - 1.96, z + 1.96, 1.0),
        measures(skewed, skewed / 7.1, skewed * 7.1, skewed, true=1.0),
        measures(bounded, 0.0, bounded + 0.3, np.where(z > 0, 0.1, np.nan), true=0.2),
        measures(z.clip(0), 0.0, z.clip(0) + 2, np.where(z > 0, 1, np.nan)),
    ):
        assert row["runs_apart"] == 0


@pytest.mark.parametrize("runs", [10, 50, 1000])
@pytest.mark.parametrize(("far", "se"), [([15], 1), ([1e6], 1e6), ([-1e300], np.nan), ([40, 900, -1e5], 1e5)])
def test_wild_runs_are_set_aside(runs, far, se):
    z, errors = normal(runs), np.r_[np.ones(runs), np.full(len(far), se)]
    estimates = np.r_[z, far]
    row = measures(estimates, estimates - 1.96 * errors, estimates + 1.96 * errors, errors)
    expected = {
        "runs_apart": len(far),
        "bias": z.mean(),
        "bias_se": stats.sem(z),
        "mean_se": 1,
        "interval_length": 3.92,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_the_clump_at_the_truth_speaks_unless_it_is_small():
    z = normal(120)
    three = z + np.repeat([-20, 0, 20], 40)
    assert measures(three, three - 2, three + 2, 1.0)["bias"] == pytest.approx(z[40:80].mean())
    few = z + np.repeat([0, 20], [15, 105])
    row = measures(few, few - 2, few + 2, 1.0)
    assert row["runs_apart"] == 105 and np.isnan([row["bias"], row["rmse"], row["mean_se"]]).all()


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    top = tmp_path_factory.mktemp("studies")
    study(small(n=[60, 80], seed=6, replicates=0), jobs=1).save(top / "new")
    return STORED, top / "new"


def test_several_studies_open_as_one(folders):
    both, alone = curekit.load(*folders), {folder.name: curekit.load(folder) for folder in folders}
    for table in ("rejections", "estimates", "selection", "means", "counts", "runs"):
        assert getattr(both, table).columns[0] == "study"
        for name, result in alone.items():
            own = getattr(result, table)
            rows = getattr(both, table).query(f"study == '{name}'")[own.columns].reset_index(drop=True)
            assert len(own) == len(rows) and (own.empty or rows.astype(object).equals(own.astype(object)))
    document = command("show", *folders, "--json").json
    assert document == json.loads(json.dumps(both.to_dict())) == curekit.load(list(folders)).to_dict()
    assert [row["study"] for row in document["counts"]] == list(both.counts.study) == [STORED.name, "new", "new"]
    assert document["studies"]["new"]["seed"] == both.studies["new"].seed == 6
    assert all("Study" in text and STORED.name in text for text in (command("show", *folders).out, both.to_latex()))
    named = curekit.load({"A": folders[1], "B": folders[1]})
    ax = plots.estimates(named, measure="mean_se", n=60, models="weibull", ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["A", "B"]
    assert plots.rejections(both, study=STORED.name, ax=Figure().add_subplot()).lines


def test_their_report_has_each_ones_findings_and_recipe(folders, tmp_path):
    assert "--out" in command("report", *folders).refusal
    assert command("report", *folders, "--out", tmp_path / "both.html").code == 0
    text = Page((tmp_path / "both.html").read_text(encoding="utf-8")).text
    assert all(each in text for each in ("Methods: new", f"Methods: {STORED.name}", "seed = 5", "seed = 6"))


def test_what_cannot_be_opened_together(folders, tmp_path):
    assert "given twice" in command("show", STORED, STORED).refusal
    assert (
        "Only studies" in command("show", STORED, next(STORED.with_name("format_2").glob("*/run.json")).parent).refusal
    )
    other = curekit.load(STORED).save(tmp_path / STORED.name)
    assert len(set(curekit.load(STORED, other).counts.study)) == 2
    record = json.loads((other / "run.json").read_text())
    (other / "run.json").write_text(json.dumps(record | {"settings": record["settings"] | {"alpha": 0.1}}))
    assert "different levels" in command("show", STORED, other).refusal
