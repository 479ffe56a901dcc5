import inspect

import pytest
import typer

import curekit
from tests.cli.running import command
from tests.internals.inputs import load_example
from tests.internals.interface import KEYS as _KEYS
from tests.internals.interface import app, make_plan


@pytest.fixture
def plan(tmp_path):
    def from_text(text, **given):
        (tmp_path / "options.toml").write_text(text, encoding="utf-8")
        return make_plan({"config": tmp_path / "options.toml", **given}, test=True)

    return from_text


def candidates(plan):
    return {
        each.label: (each.family.settings.get("cuts"), each.formulas.get("cure")) for each in plan.fitting.candidates
    }


@pytest.mark.parametrize("name", ["fit", "compare"])
def test_the_command_the_function_and_the_file_have_the_same_options(name):
    flags = {parameter.name for parameter in typer.main.get_command(app).commands[name].params}
    keywords = set(inspect.signature(getattr(curekit, name)).parameters)
    assert flags - {"full", "json", "latex"} == keywords - {"frame", "y", "model", "settings", "sets", "progress"}
    if name == "compare":
        assert flags - {"config"} == set(_KEYS) - {"settings", "sets"}


def test_a_file_gives_what_the_flags_give_and_its_paths_are_its_own(tmp_path):
    load_example("melanoma").to_csv(tmp_path / "data.csv", index=False)
    text = 'data = "data.csv"\nwhere = {sex = "male"}\nevent-value = 1\nreplicates = 19\nseed = 0\njson = true'
    (tmp_path / "a.toml").write_text(text, encoding="utf-8-sig")
    flags = ("--where", "sex=male", "--event-value", 1, "--replicates", 19, "--seed", 0, "--json")
    expected = command("compare", tmp_path / "data.csv", *flags).json
    assert command("compare", "--config", tmp_path / "a.toml").json == expected
    assert curekit.compare(config=tmp_path / "a.toml").to_dict() == expected
    assert command("fit", "--config", tmp_path / "a.toml").json["data"] == expected["data"]


def test_out_is_beside_the_file(plan, tmp_path):
    assert plan('out = "run"').out == tmp_path / "run"


def test_what_is_given_overrides_the_file_even_with_a_default_value(plan):
    bootstrap = plan("replicates = 19\nalpha = 0.1\nseed = 5", replicates=499, seed=0, alpha=None).bootstrap
    assert (bootstrap.replicates, bootstrap.seed, bootstrap.alpha) == (499, 0, 0.1)


def test_what_is_given_overrides_other_ways_of_saying_it(plan):
    assert "data" not in plan('data = "a.csv"\nsheet = 2', example="gbsg").options
    assert plan('example = "gbsg"', data="a.csv").reading.example is None
    assert plan('start = "a"\nend = "b"\nunit = "days"', time="t").reading.start is None
    assert plan('time = "t"', start="a", end="b").reading.end == "b"


@pytest.mark.parametrize(
    "text",
    [
        'models = ["weibull", {model = "piecewise", cuts = [1, 2]}]',
        'models = "weibull,piecewise"\n[settings.piecewise]\ncuts = [1, 2]',
        "[models.weibull]\n[models.piecewise]\ncuts = [1, 2]",
        '[[models]]\nmodel = "weibull"\n[[models]]\nmodel = "piecewise"\ncuts = [1, 2]',
    ],
)
def test_each_way_to_give_settings_also_under_other_models(plan, text):
    cuts = candidates(plan(text))["piecewise"][0]
    assert list(cuts) == [1, 2]
    assert list(candidates(plan(text))) == ["weibull", "piecewise"]
    assert candidates(plan(text, models="piecewise,gamma")) == {
        "piecewise": (cuts, None),
        "gamma": (None, None),
    }
    assert list(candidates(plan(text, models="gamma,weibull"))) == ["gamma", "weibull"]


def test_a_candidate_keeps_its_own_label_and_formula(plan):
    text = 'cure = "age"\n[models.weibull]\n[models.by_sex]\nmodel = "weibull"\ncure = "sex"'
    assert candidates(plan(text)) == {"weibull": (None, "age"), "by_sex": (None, "sex")}
    assert candidates(plan(text, models="by_sex", cure="year")) == {"by_sex": (None, "sex")}


@pytest.mark.parametrize("table", ["settings", "models"])
def test_settings_given_in_python_override_the_files(plan, table):
    given = {"models": "piecewise", "settings": {"piecewise": {"cuts": [3]}}}
    assert list(candidates(plan(f"[{table}.piecewise]\ncuts = [1]", **given))["piecewise"][0]) == [3]


@pytest.mark.parametrize("table", ["settings", "models"])
def test_a_mistyped_models_settings_are_not_dropped_in_silence(plan, table):
    with pytest.raises(curekit.InputError, match="Did you mean 'piecewise'"):
        plan(f"[{table}.piecwise]\ncuts = [1]", models="piecewise,weibull")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicate = 9", "unknown key 'replicate'. Did you mean 'replicates'"),
        ("[piecewise]\ncuts = [1]", r"\[settings.piecewise\]"),
        ("[models.piecewise]\ncut = [1]", "Did you mean 'cuts'"),
        ("[models]\ncuts = [1]", "'cuts' is not one"),
        ('seed = "1"', "'seed' must be a whole number"),
        ("jobs = true", "'jobs' must be a whole number"),
        ("event-value = 1\nevent_value = 2", "twice"),
        ("seed = ", "not valid TOML"),
    ],
)
def test_a_faulty_file_is_refused(plan, text, message):
    with pytest.raises(curekit.InputError, match=message):
        plan(text)


def test_an_unreadable_file_is_refused(tmp_path):
    assert "cannot be read" in command("fit", "--config", tmp_path / "absent.toml").refusal
    (tmp_path / "wide.toml").write_text("seed = 1", encoding="utf-16")
    assert "UTF-8" in command("fit", "--config", tmp_path / "wide.toml").refusal
