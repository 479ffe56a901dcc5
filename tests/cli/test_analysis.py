import re

import pytest

import curekit
from tests.cli.running import command
from tests.internals.inputs import load_example
from tests.internals.interface import plan, results

QUICK = ("compare", "--example", "melanoma", "--replicates", 19)


def test_json_has_the_promised_keys_and_is_what_python_gives():
    document = command(*QUICK, "--seed", 1, "--json").json
    assert document == curekit.compare(example="melanoma", replicates=19, seed=1).to_dict()
    (group,) = document["groups"]
    assert (document["seed"], group["group"], group["n"], group["events"]) == (1, None, 205, 57)
    assert {"censoring", "warnings"} <= set(group)
    assert {"statistic", "p_bootstrap", "p_asymptotic", "selected", "rejected"} <= set(group["mj"])
    for model in group["models"]:
        assert {"name", "status", "loglik", "aic", "bic", "q_mean", "q_sd", "bias", "failed_replicates"} <= set(model)
        assert {"j", "p_bootstrap", "p_asymptotic"} <= set(model["statistics"]["paper"])
        assert {"estimate", "se", "lower", "upper"} <= set(model["parameters"]["cure"])


def test_a_fit_has_no_tests():
    (group,) = command("fit", "--example", "melanoma", "--models", "gamma", "--models", "weibull", "--json").json[
        "groups"
    ]
    assert [model["name"] for model in group["models"]] == ["gamma", "weibull"]
    assert "mj" not in group
    assert "j" not in group["models"][0]


@pytest.mark.usefixtures("fresh_fits")
def test_a_drawn_seed_is_printed_and_repeats_the_run():
    first = command(*QUICK)
    second = command(*QUICK, "--seed", re.search(r"--seed (\d+)", first.err)[1])
    assert second.out == first.out
    assert "--seed" not in second.err


def test_a_rejection_is_no_failure_and_is_put_in_words():
    ended = command("compare", "--example", "gbsg", "--models", "weibull,gompertz", "--replicates", 99, "--seed", 1)
    assert ended.code == 0
    for words in ("686 subjects, 299 events", "conditional scheme", "set is rejected", "What to try next"):
        assert words in ended.out
    assert "198/198" in ended.err


def test_the_answer_has_one_table_and_full_adds_the_rest(tmp_path):
    (tmp_path / "full.toml").write_text("full = true")
    fit = ("fit", "--example", "gbsg", "--models", "weibull,lognormal")
    brief, full = command(*fit).out, command(*fit, "--full").out
    assert brief.count("\n---") == 1 and "Read 686 rows" in brief and "Kaplan–Meier estimates" in full
    assert full.startswith(brief[: brief.index("For all the estimates")])
    assert command(*fit, "--config", tmp_path / "full.toml").out == full
    assert curekit.fit(example="gbsg", models="weibull,lognormal").to_text(full=True).split() == full.split()


def test_one_model_or_covariates_bring_the_estimates_with_their_link_and_fixed_values():
    one = command("fit", "--example", "gbsg", "--models", "weibull", "--fixed", "k=1.5").out
    assert "Candidates" not in one and "1.500 (fixed)" in one
    options = ("--models", "weibull,lognormal", "--cure", "hormone", "--link", "loglog", "--fixed", "k=1.5")
    both = command("fit", "--example", "gbsg", *options).out
    assert "In weibull, k is fixed at 1.5" in both and "yes against no" in both.split("Effects under lognormal")[1]
    assert "a positive one means that fewer are cured" in both and "odds ratio" not in both


def test_show_prints_what_the_run_did(tmp_path):
    ran = command(*QUICK, "--by", "ulcer", "--seed", 1, "--out", tmp_path / "run")
    shown = command("show", tmp_path / "run")
    assert (shown.code, shown.out) == (0, ran.out)
    assert "Warning: Group 'no': There are only 16 events" in shown.err
    assert "Warning" not in shown.out
    assert (tmp_path / "run" / "report.html").is_file()
    assert command("show", tmp_path / "run", "--json").json == curekit.load(tmp_path / "run").to_dict()


def test_a_stored_study_is_shown_but_neither_replaced_nor_predicted_from(tmp_path):
    truth = {"label": "W", "model": "weibull", "cure": 0.3, "parameters": {"k": 2, "lam": 1}}
    spec = {"truth": [truth], "n": [60], "follow_up": [{"rate": 0.1}], "models": ["weibull", "lognormal"]}
    study = curekit.study(spec, tmp_path, runs=2, replicates=19, seed=1, jobs=1)
    assert command("show", tmp_path, "--json").json == study.to_dict()
    assert "lognormal" in command("show", tmp_path).out
    assert "study" in command("predict", tmp_path).refusal
    assert "study" in command(*QUICK, "--out", tmp_path).refusal


def test_out_is_checked_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "analyse", lambda *_, **__: pytest.fail("the work began"))
    (tmp_path / "thesis.tex").touch()
    assert "thesis.tex" in command(*QUICK, "--out", tmp_path).refusal


def test_the_results_are_printed_if_saving_fails(tmp_path, monkeypatch):
    def fail(*_):
        raise curekit.InputError("The disk is full.")

    monkeypatch.setattr(results, "write_run", fail)
    ended = command(*QUICK, "--out", tmp_path)
    assert ended.code == 2
    assert "The candidate set is" in ended.out
    assert ended.err.endswith("Error: The disk is full.\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--models", "weibul,gamma"], "Did you mean 'weibull'"),
        (["--models", "weibull", "--statistic", "paper"], "two or more"),
        (["--models", ""], "No model"),
        (["--replicates", "0"], "--replicates"),
        (["--replicates", "many"], "Invalid value"),
        (["--alpha", "5"], "--alpha"),
        (["--seed", "-1"], "--seed"),
        (["--jobs", "0"], "--jobs"),
        (["--censoring", "uniform"], "conditional"),
        (["--statistic", "papers"], "Did you mean 'paper'"),
        (["--time", "days"], "no column 'days'"),
        (["--cure", "weight"], "no column 'weight'"),
        (["--resolution", "month"], "resolution"),
        (["--out", ""], "--out"),
        (["data.csv"], "not both"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, words):
    assert words in command("compare", "--example", "melanoma", *options).refusal


def test_no_data_points_to_the_example():
    assert "--example gbsg" in command("compare").refusal


def test_labels_and_column_names_stay_text(tmp_path):
    labels = {"male": "[bold red]m[/] :smile: <b>", "female": "[/x]\x1b]0;title\x07"}
    data = load_example("melanoma")
    data.assign(**{"arm [code]": data["sex"].map(labels)}).to_csv(tmp_path / "data.csv", index=False)
    ended = command("fit", tmp_path / "data.csv", "--by", "arm [code]", "--models", "weibull", "--cure", "ulcer")
    for words in ("arm [code] = [bold red]m[/] :smile: <b>", r"= [/x]\x1b]0;title\x07", "ulcer: yes against no"):
        assert words in ended.out
    refusal = command("fit", tmp_path / "data.csv", "--time", "[/b]\x1b[2J").refusal
    assert r"'[/b]\x1b[2J'" in refusal
    assert "\x1b" not in ended.out + ended.err + refusal
