"""Truths that blend families, and the scoring of the verdict's selection."""

import tomllib

import numpy as np
import pytest
from scipy import stats

import curekit
from tests.cli.running import command
from tests.report.results import Page

BLEND = [
    {"model": "weibull", "share": 0.6, "parameters": {"k": 2, "lam": 1}},
    {"model": "exponential", "share": 0.4, "shift": 1.5, "parameters": {"rate": 2}},
]


def survival(t):
    return 0.6 * stats.weibull_min.sf(t, 2) + 0.4 * stats.expon.sf(t, 1.5, 0.5)


@pytest.mark.parametrize("entry", [0, 0.8])
def test_a_blend_is_drawn_from_its_own_distribution(entry):
    late = {"entry": {"fixed": entry}} if entry else {}
    time = curekit.simulate(BLEND, cure=0, n=4000, seed=1, **late)["time"]
    assert stats.kstest(time, lambda t: 1 - survival(t) / survival(entry)).pvalue > 0.001


def test_the_command_takes_a_blend():
    model = '[{model = "exponential", shift = 2, parameters = {rate = 1}}]'
    lines = command("simulate", model, "--n", 200, "--cure", 0, "--seed", 1).out.splitlines()
    assert 2 < min(float(line.split(",")[0]) for line in lines[1:]) < 2.1


@pytest.mark.parametrize(
    ("change", "words"),
    [({"share": 0.5}, "add up to 0.9"), ({"shift": -1}, "component 1.*negative"), ({"weight": 1}, "'weight' is not")],
)
def test_a_faulty_blend_is_refused(change, words):
    with pytest.raises(curekit.InputError, match=words):
        curekit.simulate([BLEND[0] | change, BLEND[1]], cure=0, n=10)


def test_a_study_scores_the_verdicts_selection_and_its_page_repeats_it(tmp_path):
    truth = {"model": BLEND, "cure": 0.3}
    spec = {"truth": truth, "n": 60, "follow_up": {"fixed": 6}, "statistics": ["paper", "omnibus"], "seed": 1}
    result = curekit.study(spec, runs=6, replicates=19, alpha=0.2, jobs=1)
    assert not result.rejections["null_is_true"].any()
    chosen = []
    for _, rows in result.runs.query("statistic == 'omnibus'").groupby("run"):
        kept = rows[rows["p_bootstrap"] > 0.2]
        chosen.append((kept if len(kept) else rows).sort_values("aic")["null_model"].iloc[0])
    scored = result.selection.query("criterion == 'verdict'")
    assert set(scored["statistic"]) == {"omnibus"}
    assert scored["share"].tolist() == [np.mean(np.array(chosen) == name) for name in scored["model"]]
    text = Page(result.report(tmp_path).read_text(encoding="utf-8")).by_id["file"]
    assert curekit.study(tomllib.loads(text), runs=1, jobs=1).runs.equals(result.runs.query("run == 1"))


def test_a_study_tests_one_candidate_if_its_statistics_need_no_competitor():
    spec = {"truth": {"model": BLEND, "cure": 0.3}, "n": 60, "follow_up": {"fixed": 6}, "models": "weibull"}
    result = curekit.study(spec, runs=2, replicates=19, statistic="omnibus", jobs=1)
    assert result.rejections["runs"].tolist() == [2, 2] and "Rejection rates" in repr(result)
    with pytest.raises(curekit.InputError, match="two or more"):
        curekit.study(spec | {"statistic": "paper"})
