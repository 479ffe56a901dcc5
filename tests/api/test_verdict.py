"""What a comparison concludes, and how it says so."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curekit
from tests.cli.running import command
from tests.predict.cases import trial
from tests.report.results import Page


@pytest.fixture(scope="module")
def gbsg():
    return curekit.compare(example="gbsg", replicates=99, seed=1, jobs=1)


def group_of(result):
    return result.to_dict()["groups"][0]


class Fixed(curekit.Statistic):
    """Gives each candidate the p-value that the test asks for."""

    name, needs_competitor = "fixed", False

    def __init__(self, p_values, selects_by_aic=True):
        self.p_values, self.selects_by_aic = p_values, selects_by_aic

    def reduce(self, block):
        return {"p": np.full(len(block.loglik[block.null]), self.p_values[block.null])}

    def test(self, observed, replicates, n):
        return curekit.Outcome(statistic=0.0, p_bootstrap=observed["p"])


def test_the_verdict_follows_omnibus_and_the_papers_numbers_stay(gbsg):
    paper = curekit.compare(example="gbsg", replicates=99, seed=1, jobs=1, statistic="paper")
    pd.testing.assert_frame_equal(gbsg.tests[:4], paper.tests)
    assert group_of(gbsg)["mj"] == group_of(paper)["mj"]
    omnibus = gbsg.tests.query("statistic == 'omnibus' and test != 'MJ'").set_index("test")["p_bootstrap"]
    assert group_of(gbsg)["verdict"]["p_values"] == omnibus.to_dict()
    assert gbsg.verdict.iloc[0, 1:].tolist() == ["omnibus", omnibus.max(), True, "loglogistic"]
    assert (gbsg.p_value, gbsg.rejected, gbsg.selected) == (omnibus.max(), True, "loglogistic")
    assert paper.verdict["statistic"][0] == "paper"


# On gbsg, AIC rises from the log-logistic through the Weibull to the Gompertz, by more than 10 each time.
@pytest.mark.parametrize(
    ("p_values", "by_aic", "rejected", "selected"),
    [
        ((0.9, 0.5, 0.06), True, False, "loglogistic"),
        ((0.1, 0.9, 0.05), True, False, "weibull"),
        ((0.05, 0.04, 0.01), True, True, "loglogistic"),
        ((0.1, 0.9, 0.5), False, False, "gompertz"),
    ],
)
def test_selection(p_values, by_aic, rejected, selected):
    statistic = Fixed(dict(zip(("weibull", "gompertz", "loglogistic"), p_values, strict=True)), by_aic)
    result = curekit.compare(example="gbsg", statistic=statistic, replicates=19, jobs=1)
    assert (result.rejected, result.selected, result.p_value) == (rejected, selected, max(p_values))
    assert ("AIC points behind loglogistic" in " ".join(repr(result).split())) == (selected != "loglogistic")


def test_the_answer_comes_first_and_names_the_miss(gbsg):
    text, miss = " ".join(repr(gbsg).split()), group_of(gbsg)["verdict"]["misfit"]
    parts = ["set is rejected", "only the closest", "points too", "Cure fraction", "Plateau:", "gengamma", "Read 686"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places) and places[0] < 20
    p, curve = gbsg.parameters.query("model == 'loglogistic'")["estimate"].to_numpy(), gbsg.kaplan_meier
    assert miss["fitted"] == pytest.approx(p[2] + (1 - p[2]) / (1 + p[1] * miss["time"] ** p[0]))
    assert miss["observed"] in curve["survival"][np.searchsorted(curve["time"], miss["time"]) - 1 :][:2].tolist()
    assert miss["start"] <= miss["time"] <= miss["end"]


def test_a_burst_of_early_events_is_rejected_and_located():
    levels = (np.arange(900) + 0.5) / 900
    time = np.concatenate([np.linspace(0.001, 0.1, 100), stats.weibull_min.ppf(levels, 3, scale=4), np.full(500, 12)])
    result = curekit.compare(time=time, event=time < 12, models="gompertz", replicates=39, seed=1)
    miss = group_of(result)["verdict"]["misfit"]
    assert result.rejected and repr(result).startswith("The model gompertz is rejected")
    assert miss["time"] < 0.2 and miss["fitted"] - miss["observed"] > 0.05


def test_the_papers_test_has_one_line_and_is_no_second_verdict():
    sample = curekit.simulate("weibull", {"k": 1.5, "lam": 1}, cure=0.3, n=200, follow_up={"fixed": 6}, seed=1)
    statistics = [Fixed({"weibull": 0.01, "loglogistic": 0.01}), "paper"]
    result = curekit.compare(sample, models="weibull,loglogistic", statistic=statistics, replicates=19, seed=1)
    text, mj = " ".join(repr(result).split()), group_of(result)["statistics"]["paper"]
    assert result.rejected and not mj["rejected"]
    assert f"MJ test has p = {mj['p_bootstrap']:.3f} (MJ = {mj['statistic']:.3f}, the J of {mj['selected']})" in text
    assert "not rejected" not in text


def test_fits_that_coincide_still_get_a_verdict():
    result = curekit.compare(trial(), models=["weibull", {"model": "weibull", "label": "twin"}], replicates=19, seed=1)
    assert result.tests["p_bootstrap"].notna().tolist() == [False] * 3 + [True] * 3
    assert result.tests["bias"].isna().all()
    assert result.selected == "twin"


def test_the_repeat_command_gives_the_default_verdict_again(gbsg, tmp_path):
    page = Page(gbsg.report(tmp_path).read_text(encoding="utf-8"))
    again = command(*shlex.split(page.by_id["command"])[1:], "--json").json
    assert again["groups"][0]["verdict"] == group_of(gbsg)["verdict"]
    assert "The statistic “omnibus” is curekit's own" in page.text


@pytest.mark.usefixtures("only_the_fit")
def test_a_set_stands_for_its_members_and_leaves_room_for_ones_own():
    own = {"model": "piecewise", "cuts": [500, 1500]}
    models = curekit.fit(example="melanoma", models=["lognormal", "paper", own]).models["model"].tolist()
    assert models == ["lognormal", "weibull", "gompertz", "loglogistic", "genf", "gengamma", "piecewise"]


@pytest.mark.slow
def test_the_standard_set_does_not_bury_the_answer():
    result = curekit.compare(example="melanoma", models="standard", replicates=1, alpha=0.5, seed=1, jobs=1)
    assert len(result.models) == 14 and result.tests.query("statistic == 'omnibus'")["p_bootstrap"].notna().all()
    assert len(result.warnings) < 8


@pytest.mark.parametrize(("replicates", "alpha", "fewest"), [(9, 0.05, 19), (18, 0.05, 19), (98, 0.01, 99)])
def test_a_test_that_could_never_reject_is_refused(replicates, alpha, fewest):
    with pytest.raises(curekit.InputError, match=f"Give --replicates {fewest} or more"):
        curekit.compare(example="melanoma", replicates=replicates, alpha=alpha)


def test_no_key_of_a_model_can_contradict_the_verdict(gbsg):
    group = group_of(gbsg)
    assert group["verdict"]["rejected"] and "sufficient" not in group["follow_up"]
    assert not any({"j", "p_bootstrap", "p_asymptotic", "rejected"} & set(model) for model in group["models"])
