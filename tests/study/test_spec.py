import pytest

from curekit import InputError
from tests.internals.inputs import label
from tests.internals.studies import make_plan, shipped_studies
from tests.study.designs import GOMPERTZ, TOML, WEIBULL, small, with_truth

X = {"covariates": {"x": {"normal": [0, 1]}, "z": {"binary": 0.5}}}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (small(replicate=9), "'replicate' is not a key of a study. Did you mean 'replicates'"),
        (small(runs=0), "'runs' must be a whole number from 1"),
        (small(runs=True), "'runs' must be a whole number"),
        (small(replicates=10**9), "limit of 1,000,000"),
        (small(seed=-1), "'seed' must be"),
        (small(alpha=5), "'alpha' must lie between 0 and 1"),
        (small(n=[100, 2.5]), "'n' must be a whole number"),
        (small(n=[]), "'n' is empty"),
        (small(n=None), "'n' is missing"),
        (small(n=[50, 50]), "appears twice"),
        (small(truth=[WEIBULL, GOMPERTZ | {"label": "W"}]), "appears twice"),
        (small(truth=None), r"no \[\[truth\]\]"),
        (small(cure=0.3), r"belongs in its \[\[truth\]\]"),
        (small(cure="age"), "'weibull': The formula 'age' uses 'age', which is no column"),
        (small(models=["weibull"], statistics="paper"), "two or more"),
        (small(models=["weibul", "gompertz"]), "Did you mean 'weibull'"),
        (small(censoring=["auto", "conditonal"]), "Did you mean 'conditional'"),
        (small(statistics=["adjustd"]), "Did you mean 'adjusted'"),
        (small(nulls="true"), "Did you mean 'truth'"),
        (small(nulls="truth", models=["lognormal", "gompertz"]), "no candidate holds this truth"),
        (small(follow_up=0.1), "'follow_up' must be a table"),
        (small(follow_up={"rat": 0.1}), "Did you mean 'rate'"),
        (small(follow_up={"rate": float("nan")}), "finite number"),
        (small(follow_up={"rate": -1}), "must be positive"),
        (small(follow_up={"uniform": [4, 2]}), "lower < upper"),
        (small(follow_up={"uniform": [-1, 2]}), "cannot start below 0"),
        (small(follow_up={}), "their follow-up must end"),
        (small(follow_up={"rate": 1, "rounding": "up"}), "--resolution"),
        (small(follow_up={"rate": 1, "ignore_resolution": True}), "needs a 'resolution'"),
        (with_truth(lable="x"), r"In truth 1 \('W'\): 'lable' is not a key of a truth. Did you mean 'label'"),
        (with_truth(runs=5), "Move it above"),
        (with_truth(label="a\x1b[2J"), "one line of text"),
        (with_truth(model=None), "'model' is missing"),
        (with_truth(cure=None), "'cure' is missing"),
        (with_truth(cure=30), "below 1, not 30"),
        (with_truth(cure=0, structure="nonmixture"), "above 0"),
        (with_truth(structure="nocure"), "has no cure fraction"),
        (with_truth(parameters={"k": 2}), "add lam"),
        (with_truth(parameters={"k": 2, "lambda": 1}), "Did you mean 'lam'"),
        (
            with_truth(parameters={"k": -2, "lam": 1}),
            r"'k' of 'weibull' is -2, outside its range \(positive\)",
        ),
        (with_truth(model="piecewise", parameters={"h1": 1, "h2": 1, "h3": 1}), "cuts"),
        (with_truth(covariates={"time": {"binary": 0.5}}), "cannot be called 'time'"),
        (with_truth(covariates={"x": {"binary": 2}}), "between 0 and 1"),
        (with_truth(covariates={"x": {"levels": {"a": 0.5, "b": 0.2}}}), "add up to 1"),
        (with_truth(covariates={"x": {"levels": {"=1+1": 0.5, "b": 0.5}}}), "cannot start with ="),
        (with_truth(**X, coefficients={"shape:x": 1}), "'lam:COVARIATE' or 'cure:COVARIATE' or 'k:COVARIATE'"),
        (with_truth(**X, coefficients={"lam:y": 1}), "not among the covariates"),
        (with_truth(**X, coefficients={"lam:x": 1, "latency:x": 2}), "given twice"),
        (with_truth(**X, coefficients={"cure:x": 1}, cure=0), "nobody is cured"),
        (with_truth(entry={"normal": [0, 1]}), "'normal' is not a key of 'entry'"),
        (
            with_truth(entry={"rate": 1}, follow_up={"rate": 1, "resolution": 1, "ignore_resolution": True}),
            "before entry",
        ),
        ("paper1", "Did you mean 'paper-1'"),
        (7, "A study is a TOML file"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(spec, message):
    with pytest.raises(InputError, match=message):
        make_plan(spec)


@pytest.mark.parametrize("content", [b"seed = ", b"\xff\xfe", b"n = " + b"[" * 100_000])
def test_a_file_that_is_not_toml_is_named(tmp_path, content):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.toml' is not valid TOML"):
        make_plan(tmp_path / "bad.toml")


def test_a_label_may_hold_a_no_break_space():
    assert label("5\u00a0mg") == "5\u00a0mg"


def test_a_file_and_a_mapping_give_one_plan(tmp_path):
    (tmp_path / "a.toml").write_text(TOML, encoding="utf-8-sig")
    assert make_plan(tmp_path / "a.toml", runs=2).record() == make_plan(small()).record()


@pytest.mark.parametrize("name", shipped_studies())
def test_every_shipped_study_is_valid_and_seeded(name):
    assert make_plan(name).seed is not None


def test_the_papers_studies_have_its_26_settings_and_172_rates():
    settings = [*make_plan("paper-1").settings, *make_plan("paper-2").settings]
    assert len(settings) == 26
    assert sum(2 * (len(setting.nulls) + 1) for setting in settings) == 172


def test_a_truth_may_have_its_own_part_of_the_grid():
    own = {"n": [30, 40], "follow_up": {"fixed": 3}, "models": ["gompertz", "gamma"]}
    grid = make_plan(small(truth=[WEIBULL, GOMPERTZ | own]), resolution="1/12").record()["grid"]
    assert [(each["truth"], each["n"], each["follow_up_label"], each["nulls"]) for each in grid] == [
        ("W", 60, "rate 0.1, step 1/12 down", ["weibull", "gompertz"]),
        ("G", 30, "fixed 3, step 1/12 down", ["gompertz", "gamma"]),
        ("G", 40, "fixed 3, step 1/12 down", ["gompertz", "gamma"]),
    ]


MODELS = [
    *("weibull", "weibull:nonmixture", "weibull:nocure", "gengamma", "exponential"),
    {"model": "weibull", "label": "by x", "latency": "x"},
    {"model": "weibull", "label": "by both", "latency": "x * z", "cure": "z"},
]


@pytest.mark.parametrize(
    ("truth", "true"),
    [
        ({}, {"weibull", "gengamma", "by x", "by both"}),
        ({"structure": "nonmixture"}, {"weibull:nonmixture"}),
        ({"cure": 0}, {"weibull", "weibull:nocure", "gengamma", "by x", "by both"}),
        ({"coefficients": {"lam:x": 0.5, "cure:z": 0}}, {"by x", "by both"}),
        ({"coefficients": {"lam:z:x": 0.5}}, {"by both"}),
        ({"coefficients": {"cure:x": 0.5}}, set()),
    ],
)
def test_a_null_is_true_if_it_holds_the_truth(truth, true):
    [setting] = make_plan(with_truth(**X, **truth, models=MODELS)).settings
    assert set(setting.true_models) == true


@pytest.mark.parametrize(("other", "nulls"), [("weibull", ("weibull",)), ("gompertz", ("gengamma",))])
def test_a_size_study_prefers_the_truths_own_family(other, nulls):
    assert make_plan(small(models=["gengamma", other], nulls="truth")).settings[0].nulls == nulls


def test_what_the_fits_are_told_stays_out_of_the_record():
    plan = make_plan(with_truth(sampling={"censored": 0.5}, follow_up={"fixed": 3, "resolution": 0.5}))
    [setting] = plan.record()["grid"]
    assert setting["data"]["resolution"] == 0.5 and "weight_kind" not in setting["data"]
