"""Named sets of candidates, from a config, an included file, Python and a plugin."""

import shlex

import pytest

import curekit
from tests.cli.running import command
from tests.internals.interface import make_plan
from tests.internals.studies import make_plan as study_plan
from tests.plugin_tools.installing import place, visible
from tests.report.results import Page
from tests.study.designs import TOML, small
from tests.test_registry import offering, renamed

TEAM = """
[sets]
simple = ["weibull", "lognormal"]
ours = ["simple", "weibull:nocure", {model = "piecewise", cuts = [700, 1500], label = "steps"}]
"""
OURS = ["weibull", "lognormal", "weibull:nocure", "steps"]


@pytest.fixture
def write(tmp_path):
    def file(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file


def labels(**given):
    return [each.label for each in make_plan(given, test=False).fitting.candidates]


def test_a_set_comes_from_a_config_a_file_or_python(write):
    team = write("shared/team.toml", TEAM)
    assert labels(config=write("own.toml", f'models = "ours"\n{TEAM}')) == OURS
    assert labels(config=write("a.toml", 'include = "shared/team.toml"'), models="ours") == OURS
    assert labels(include=team, models="ours,gamma") == [*OURS, "gamma"]
    assert labels(include=[team], sets={"more": ["gamma", "simple"]}, models="more,ours") == ["gamma", *OURS]


def test_an_include_is_relative_to_its_own_file_and_may_be_reached_twice(write):
    team = write("shared/team.toml", TEAM)
    write("shared/more.toml", 'include = "team.toml"\n[sets]\nmore = ["ours", "gamma"]')
    config = write("own/a.toml", 'include = ["../shared/more.toml", "../shared/../shared/team.toml"]\nmodels = "more"')
    assert labels(config=config, include=team) == [*OURS, "gamma"]


def test_a_member_keeps_its_keys_within_its_own_set(write):
    sets = '[sets]\nadjusted = [{model = "weibull", cure = "sex"}, "paper"]\nplain = ["weibull"]'
    config = write("a.toml", f'models = "adjusted"\n{sets}')
    for models, formulas in ((None, {"cure": "sex"}), ("weibull", {"cure": "sex"}), ("plain", {})):
        assert make_plan({"config": config, "models": models}, test=False).fitting.candidates[0].formulas == formulas
    with pytest.raises(curekit.InputError, match="Two candidates are called 'weibull'"):
        labels(config=config, models="adjusted,plain")


def test_with_causes_a_set_gives_the_members_that_allow_them(write):
    config = write("a.toml", 'causes = [1, 2]\nsets.a = ["weibull", {model = "gamma", structure = "nonmixture"}]')
    assert labels(config=config, models="a,gompertz") == ["weibull", "gompertz"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('include = "team.toml"\nsets.ours = ["gamma"]', r"Two sets are called 'ours'.*team\.toml.*a\.toml"),
        ('[sets]\nwider = ["gamma"]', "Two sets are called 'wider'.*curekit"),
        ('sets.gamma = ["weibull"]', "has the name of a family"),
        ('sets.cox = ["weibull"]', "has the name of a family"),
        ('sets.a = ["weibull", "a"]', "holds itself: 'a' holds 'a'"),
        ('sets = {a = ["b"], b = ["c"], c = ["paper", "b"]}', "holds itself: 'b' holds 'c' holds 'b'"),
        ('include = "a.toml"', "circle"),
        ('include = "back.toml"', r"circle: .*a\.toml' includes .*back\.toml' includes .*a\.toml'"),
        ('include = "none.toml"', "cannot be read"),
        ("include = [1]", "names of TOML files"),
        ('include = "seeded.toml"', "has the key 'seed'"),
        ("sets.a = []", "is empty"),
        ('sets.a = [{label = "x"}]', "table with the key 'model'"),
        ('sets."a,b" = ["weibull"]', "cannot be called 'a,b'"),
        ('[sets]\na = ["weibull"]\nmodels = "a"', "Move it above"),
        ('include = "team.toml"\nmodels = "our"', "Did you mean 'ours'"),
        ('wider = "a"\nsets.a = [{model = "gamma", cure = "sex"}]', "'gamma' has its own formula"),
    ],
)
def test_what_is_refused(text, message, write):
    write("team.toml", TEAM), write("back.toml", 'include = "a.toml"'), write("seeded.toml", "seed = 1")
    with pytest.raises(curekit.InputError, match=message):
        make_plan({"config": write("a.toml", text)}, test=True)


@pytest.mark.usefixtures("default_wider")
def test_the_default_search_is_the_set_wider():
    searched = [each.label for each in make_plan({}, test=True).bootstrap.wider]
    assert searched == labels(models="wider") == labels(models="standard,spline1,spline2,spline3")


@pytest.mark.usefixtures("only_the_fit")
def test_a_stored_run_and_its_recipe_outlive_the_file(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    team = write("team.toml", '[sets]\npoor = ["exponential"]\nrich = [{model = "piecewise", cuts = [0.7, 1.3, 3]}]')
    options = {"example": "gbsg", "replicates": 19, "seed": 1, "jobs": 1}
    first = curekit.compare(**options, include=team, models="poor", wider="rich", out="run")
    team.unlink()
    assert first.to_dict()["settings"]["wider"][0]["settings"]["cuts"] == [0.7, 1.3, 3]
    page = Page(curekit.load("run").report("page.html").read_text(encoding="utf-8"))
    write("analysis.toml", page.by_id["file"])
    assert command(*shlex.split(page.by_id["command"])[1:], "--jobs", 1, "--json").json == first.to_dict()


def test_a_study_records_the_members(write):
    write("studies/team.toml", TEAM)
    file = write("studies/s.toml", 'include = "team.toml"' + TOML.replace('["weibull", "gompertz"]', '"ours"'))
    written = ["weibull", "lognormal", "weibull:nocure", {"model": "piecewise", "cuts": [700, 1500], "label": "steps"}]
    plans = map(study_plan, (file, small(models=written), small(models="mine", sets={"mine": written})))
    first, *others = (plan.record()["grid"] for plan in plans)
    assert others == [first, first]


def test_a_plugin_provides_sets(tmp_path):
    sets = "{'lab': ['weibull', {'model': Rayleigh()}], 'paper': ['gamma'], 'genf': ['gamma'], 'empty': []}"
    place(tmp_path, "lab", offering(sets, "curekit_sets"))
    place(tmp_path, "old", offering(f"[{renamed('standard')}]"))
    with visible(tmp_path):
        assert labels(models="lab,standard") == ["weibull", "rayleigh", "standard"]
        listed = command("plugins", "--json").json
        assert "lab (curekit-lab 1.2): weibull, rayleigh" in command("plugins").out
        assert "Two sets are called 'paper'" in command("fit", "--example", "gbsg", "--models", "paper").refusal
    assert [each["name"] for each in listed["sets"] if each["package"] == "curekit"] == ["paper", "standard", "wider"]
    assert [(each["kind"], each["name"]) for each in listed["clashes"]] == [("set", "genf"), ("set", "paper")]
    assert "'empty'" in listed["failures"][0]["reason"]
