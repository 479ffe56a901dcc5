import copy
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import curekit
from tests.internals.outputs import Comparison, pictures, read, run_page, study_page
from tests.report import results
from tests.report.results import HANDLER, LABELS, SCRIPT, Page, html_of


def test_the_page_opens_with_the_verdict_and_keeps_its_order():
    result, page = results.melanoma(), Page(html_of(results.melanoma))
    parts = [
        "The candidate set is not rejected at the 5% level",
        f"p = {result.p_value:.3f}",
        "Cure fraction: not determined",
        "Plateau: not shown",
        "The Kaplan–Meier estimate with its pointwise",
        "J and MJ tests (paper statistic)",
        "Tests (adjusted statistic)",
        f"{result.models['aic'][0]:.2f}",
        "Bootstrap distributions",
        "Cribari-Neto",
        "curekit compare --example melanoma",
        result.to_dict()["data"]["hash"],
    ]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places) and places[0] < 80
    assert len(page.images) == 3 + 2 * 3
    assert all(len(image["alt"]) > 40 for image in page.images)


@pytest.mark.parametrize("make", [results.hostile, results.study])
def test_labels_add_no_element_and_nothing_is_fetched(make):
    page = Page(html_of(make))
    assert SCRIPT in page.text
    assert not {"script", "i"} & {tag for tag, _ in page.elements}
    for _, attributes in page.elements:
        assert not any(name.startswith("on") for name in attributes)
        assert all(attributes.get(name, "#").startswith(("#", "data:")) for name in ("src", "href"))
    assert any("default-src 'none'" in attributes.get("content", "") for _, attributes in page.elements)


def test_hostile_labels_are_text_in_the_page_and_its_pictures():
    page = Page(html_of(results.hostile))
    assert all(text in page.text for text in (HANDLER, results.BY, *LABELS[:2], "生存 🙂 \\x07"))
    assert {*LABELS[:2], "生存 🙂 <U+0007>"} <= {text.strip() for text in page.svg(0).itertext()}


def test_failures_and_every_warning_are_shown():
    page = Page(html_of(results.hostile))
    for group in results.hostile().to_dict()["groups"]:
        for warning in group["warnings"]:
            assert " ".join(warning.replace("\x07", "\\x07").split()) in page.text
    assert "1 group could not be analysed. No fit was obtained for broken." in page.text


def test_a_rejected_set_comes_with_advice():
    two_waves = np.append(np.linspace(1, 2, 100), np.linspace(30, 32, 100))
    result = curekit.compare(time=two_waves, event=np.ones(200), replicates=19, seed=1, jobs=1)
    text = Page(run_page(result._run)).text
    assert "set is rejected" in text
    assert f"What to try next {result.to_dict()['groups'][0]['advice'][0]}" in text


def test_fits_that_coincide_give_no_verdict_and_no_histogram():
    models = ["weibull", {"model": "weibull", "label": "twin"}]
    page = Page(
        run_page(curekit.compare(example="melanoma", models=models, replicates=19, statistic="paper", jobs=1)._run)
    )
    assert "There is no verdict" in page.text
    assert len(page.images) == 3
    assert not re.search(r"\b(None|nan)\b", page.text)


def test_a_page_in_which_nothing_could_be_fitted_still_shows_the_data():
    page = Page(run_page(curekit.fit(example="melanoma", model=results.Broken())._run))
    assert "No model could be fitted." in page.text
    assert len(page.images) == 1


@pytest.mark.parametrize(
    ("make", "said", "unsaid"),
    [
        (
            results.melanoma,
            ["curekit's own", "verdict is that of “paper”", "not the paper's scheme", "chose the scheme"],
            ["partial information", "delayed entry", "extension of the paper", "Coefficients"],
        ),
        (
            results.regression,
            [
                "weibull as a mixture cure model; lognormal:nonmixture as a non-mixture cure model",
                "cure fraction depended on hormone. The time to the event depended on age.",
                "delayed entry",
                "steps of 1 (rounding: down)",
                "partial information",
                "exponential times",
                "extension of the paper",
                "hormone: yes against no",
                "odds ratio",
                "an average over the subjects",
                "before which few or none had entered",
            ],
            ["curekit's own", "chose the scheme", "not the paper's scheme"],
        ),
        (
            results.dozen,
            ["without a cure fraction", "Likelihood-ratio tests"],
            ["Bootstrap", "MJ test", "Seed"],
        ),
        (results.study, ["3 settings, with 4 samples", "19 bootstrap replicates"], ["curekit's own"]),
    ],
)
@pytest.mark.slow
def test_the_words_are_true_of_the_options(make, said, unsaid):
    text = Page(html_of(make)).text
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


@pytest.mark.slow
def test_a_stored_run_gives_the_same_page_whatever_the_users_settings(tmp_path):
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "svg.fonttype": "path"}):
        results.regression().save(tmp_path / "run")
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "run" / "report.html").read_text(encoding="utf-8") == html_of(results.regression)
    code = (
        "import sys, curekit; run = curekit.load('run'); run._repr_html_(); "
        "assert not {'matplotlib', 'formulaic', 'curekit_families'} & set(sys.modules); "
        "run.report('again.html'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "again.html").read_text(encoding="utf-8") == html_of(results.regression)
    record = tmp_path / "run" / "run.json"
    text = record.read_text(encoding="utf-8")
    record.write_text(text.replace('"family": "lognormal"', '"family": "uninstalled"'), encoding="utf-8")
    page = curekit.load(tmp_path / "run").report(tmp_path / "without.html").read_text(encoding="utf-8")
    assert "The effects under" in page and "The prognosis by" not in page
    assert "The prognosis by" in html_of(results.regression)


def test_many_groups_open_with_a_table_and_share_a_limit_on_plots(monkeypatch):
    monkeypatch.setattr(pictures, "MOST_PICTURES", 3)
    frame = results.example("gbsg").assign(site=lambda rows: rows.index % 6)
    page = Page(run_page(curekit.fit(frame, by="site", model="weibull")._run))
    heads = re.escape("site Lowest AIC Plateau Cure (95% interval) Subjects Events")
    assert re.search(heads + r" 0 weibull [a-z ]+ not determined \(0 to 0\.\d+\) 115", page.text)
    assert len(page.images) == 3
    assert page.text.count("plots are left out") == 5


def test_the_table_of_verdicts_selects_nothing_from_a_rejected_set(monkeypatch):
    monkeypatch.setattr(pictures, "MOST_PICTURES", 0)
    run = results.hostile()._run
    document = results.hostile().to_dict()
    small, analysed = sorted(document["groups"], key=lambda group: group["n"])
    groups = [copy.deepcopy(analysed) | {"group": f"g{index}"} for index in range(4)]
    groups[0]["verdict"] |= {"rejected": True, "p_value": 0.01}
    groups[1]["verdict"] |= {"rejected": False, "p_value": 0.4, "selected": "best"}
    groups[1]["models"][1]["name"] = "best"
    text = Page(run_page(evolve(run, summary=read(Comparison, document | {"groups": [*groups, small]})))).text
    assert all(row in text for row in ("g0 rejected – 0.010", "g1 not rejected best 0.400", "not analysed – –"))


def test_a_large_sample_gives_a_small_page():
    rng = np.random.default_rng(1)
    event_time, censoring = rng.exponential(size=(2, 50_000))
    frame = pd.DataFrame({"time": np.minimum(event_time, censoring), "event": event_time < censoring})
    assert len(run_page(curekit.fit(frame, model="exponential:nocure")._run)) < 300_000


def test_a_notebook_gets_tables_and_no_styles():
    for html in (results.hostile()._repr_html_(), results.study()._repr_html_()):
        page = Page(html)
        tags = {tag for tag, _ in page.elements}
        assert "table" in tags and not tags & {"style", "img", "script", "html"}
        assert SCRIPT in page.text


def test_a_study_opens_with_its_size_and_power():
    rates = results.study().rejections.query("calibration == 'FB'")
    page = Page(html_of(results.study))
    for words, true in (("a true null", True), ("A false null", False)):
        own = rates["rate"][rates["null_is_true"] == true]
        ends = re.search(f"{words} was rejected in (.*?) of runs", page.text)[1].split(" to ")
        assert (ends[0], ends[-1]) == (f"{own.min():.1%}", f"{own.max():.1%}")
    assert [image["alt"].split()[0] for image in page.images] == ["Size", "Size", "Power", *["Bias", "Coverage"] * 2]


def test_a_study_says_when_a_size_is_too_large():
    rates = results.study().rejections.query("calibration == 'FB' and test == 'weibull'")
    rates = rates.assign(rate=[0.11, 0.13, 0.05], runs=1000)
    text = Page(
        study_page(results.study().to_dict(), {"rejections": rates, "estimates": results.study().estimates})
    ).text
    assert "above 10% by more than Monte Carlo error in 1 of 3 cases" in text


def test_a_study_without_replicates_opens_with_its_estimates():
    result = curekit.study(results.STUDY, replicates=0, runs=1, jobs=1)
    page = Page(results.study_html(result))
    assert "There are no rejection rates." in page.text and "How often each model is selected" in page.text
    bias = result.estimates.query("model_is_true and parameter == 'cure'")["bias"].min()
    assert f"Under a true model, the bias of the cure fraction was {bias:.3f}".replace("-", "−") in page.text
    assert {image["alt"].split()[0] for image in page.images} == {"Bias", "Coverage"}
