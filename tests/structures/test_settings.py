"""A structure's settings, wherever a family's work."""

import html
import inspect
import json
import re
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import curekit
from tests.internals.interface import app
from tests.plugin_tools.installing import place, visible
from tests.structures.cases import Binomial

pytestmark = pytest.mark.usefixtures("only_the_fit")

TRUTH = {"cure": 0.3, "parameters": {"rate": 1}}
DRAWN = {**TRUTH, "n": 80, "follow_up": {"fixed": 5}, "seed": 1}
HOOK = "@curekit.hookimpl\ndef curekit_structures():\n    return [Binomial()]\n"


@pytest.fixture(autouse=True, scope="module")
def installed(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    place(site, "binomial", f"import numpy as np\nimport curekit\n{inspect.getsource(Binomial)}\n{HOOK}")
    with visible(site):
        yield


@pytest.fixture(scope="module")
def data():
    return curekit.simulate("exponential", structure=Binomial(5), **DRAWN)


def survival(t, n, cure, rate):
    return (cure ** (1 / n) + (1 - cure ** (1 / n)) * np.exp(-rate * t)) ** n


def settings_of(result):
    return [model["settings"] for model in result.to_dict()["groups"][0]["models"]]


def recipe(page):
    text = html.unescape(page.read_text(encoding="utf-8"))
    return next(block for block in re.findall(r"<pre[^>]*>(?:<code[^>]*>)?([^<]*)", text) if "binomial" in block)


@pytest.mark.parametrize(
    "options",
    [
        {"model": {"model": "exponential:binomial", "n": 5}},
        {"model": {"model": "exponential", "structure": Binomial(3), "n[binomial]": 5}},
        {"model": {"model": "exponential", "structure": Binomial(5)}},
        {"model": {"model": "exponential:binomial", "n": 5}, "settings": {"binomial": {"n": 3}}},
        *(
            {"model": "exponential:binomial", "settings": {name: {"n": 5}}}
            for name in ("binomial", "exponential", "exponential:binomial")
        ),
    ],
)
def test_each_way_of_giving_a_setting(data, options):
    fit = curekit.fit(data, **options)
    assert settings_of(fit) == [{"n": 5}]
    predicted = fit.predict([1], models="exponential:binomial").set_index("quantity")["estimate"]
    assert predicted["survival"] == pytest.approx(survival(1, 5, **fit.estimates))


def test_a_config_may_set_a_structure_that_a_flag_leaves_out(data, tmp_path):
    config = tmp_path / "analysis.toml"
    config.write_text('models = ["exponential:binomial", "exponential"]\n[settings.binomial]\nn = 5\n')
    assert settings_of(curekit.fit(data, config=config)) == [{"n": 5}, {}]
    assert settings_of(curekit.fit(data, config=config, models="exponential")) == [{}]


def test_a_stored_run_keeps_each_candidates_setting(data, tmp_path):
    models = [{"model": "exponential:binomial", "label": f"n={n}", "n": n} for n in (1, 5)]
    fits = curekit.fit(data, models=models, out=tmp_path / "run")
    assert fits.models["loglik"][0] == pytest.approx(curekit.fit(data, model="exponential").loglik)
    loaded = curekit.load(tmp_path / "run")
    for families in (None, [Binomial(9)]):
        pd.testing.assert_frame_equal(loaded.predict([1], families=families), fits.predict([1]))
    assert tomllib.loads(recipe(tmp_path / "run/report.html"))["models"] == models
    loaded.export(tmp_path / "book.xlsx", draws=5, times=[1], models=["n=5"], mortality="none")
    notes = {row[2]: row[3] for row in openpyxl.load_workbook(tmp_path / "book.xlsx")["notes"].values}
    assert notes["settings"] == "n = 5"
    assert notes["S(t)"].endswith(")^5")


def test_a_setting_that_the_family_has_too_is_followed_by_the_structures_name(data):
    class Cut(Binomial):
        def __init__(self, cuts=2):
            super().__init__(cuts)

        settings = property(lambda self: {"cuts": self.n})

    fit = curekit.fit(data, model={"model": "piecewise", "structure": Cut(), "cuts": [1], "cuts[binomial]": 4})
    assert settings_of(fit) == [{"cuts": [1], "cuts[binomial]": 4}]
    pd.testing.assert_frame_equal(fit.predict([1], families=[Cut()]), fit.predict([1]))


def test_simulate_draws_with_the_setting(data, tmp_path):
    flags = "--parameters rate=1 --cure 0.3 --n 80 --follow-up fixed=5 --seed 1 --settings n=5"
    CliRunner().invoke(app, ["simulate", "exponential:binomial", *flags.split(), "--out", str(tmp_path / "a.csv")])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv")["time"], data["time"])
    for model in ("exponential", [{"model": "exponential", "share": 0.5, "parameters": {"rate": 1}}] * 2):
        keys = DRAWN | {"n": 20_000} | ({} if model == "exponential" else {"parameters": None})
        times = curekit.simulate(model, structure="binomial", settings={"n": 9}, **keys)["time"]
        assert (times > 1).mean() == pytest.approx(survival(1, 9, 0.3, 1), abs=0.012)  # with n = 2, it is 0.51


@pytest.mark.slow
def test_a_study_tells_the_true_setting_and_its_recipe_repeats_it(tmp_path):
    spec = {
        "truth": [{"model": "exponential:binomial", "n[binomial]": 5, **TRUTH}],
        "models": [{"model": "exponential:binomial", "label": f"n={n}", "n": n} for n in (2, 5)],
        "n": 80,
        "follow_up": {"fixed": 5},
    }
    result = curekit.study(spec, out=tmp_path / "study", runs=2, replicates=0, seed=1, jobs=1)
    assert set(result.estimates.query("model_is_true")["model"]) == {"n=5"}
    again = curekit.study(tomllib.loads(recipe(result.report(tmp_path / "page.html"))), jobs=1)
    pd.testing.assert_frame_equal(again.runs, result.runs)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"m": 3}, "'exponential:binomial' has no setting 'm'"), ({"n": 0}, "'binomial' refuses .* at least 1")],
)
def test_a_wrong_setting_is_refused(data, keys, message):
    with pytest.raises(curekit.InputError, match=message):
        curekit.fit(data, model={"model": "exponential:binomial", **keys})


def test_the_list_of_plugins_names_the_settings():
    listed = json.loads(CliRunner().invoke(app, ["plugins", "list", "--json"]).output)
    assert {each["name"]: each["settings"] for each in listed["structures"]}["binomial"] == ["n"]
