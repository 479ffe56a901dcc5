"""plugins/example, installed as a distribution of its own."""

import json

import numpy as np
import pytest
from scipy import stats

import curekit
from tests.cli.running import command
from tests.plugin_tools.installing import CHECKOUT, pip_install, python, visible

EXAMPLE = CHECKOUT / "plugins/example"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pip_install(EXAMPLE, folder)
    return folder


@pytest.fixture
def installed(site):
    with visible(site):
        yield


def test_it_is_listed_and_passes_every_check(installed):
    (burr,) = (family for family in command("plugins", "--json").json["families"] if family["name"] == "burr")
    assert (burr["package"], burr["version"], burr["fast_path"]) == ("curekit-burr", "0.1.0", True)
    report = command("plugins", "check", "burr", "--json").json
    assert (report["passed"], report["skipped"]) == (True, [])


@pytest.mark.usefixtures("only_the_fit")
def test_its_fit_is_that_of_scipys_burr(installed):
    own, adapted = curekit.fit(example="gbsg", models=["burr", curekit.from_scipy(stats.burr12)]).models.loglik
    assert own == pytest.approx(adapted, abs=1e-4)


def test_the_command_finds_it_in_a_new_process_and_records_its_package(site):
    options = ["--example=melanoma", "--models=burr,lognormal", "--replicates=19", "--seed=1", "--json"]
    printed = json.loads(python("-m", "curekit", "compare", *options, site=site))
    assert "curekit-burr" in {plugin["package"] for plugin in printed["versions"]["plugins"]}
    assert [model["failed_replicates"] for model in printed["groups"][0]["models"]] == [0, 0]
    assert 0 < printed["groups"][0]["mj"]["p_bootstrap"] <= 1


def test_it_serves_as_a_truth_and_a_candidate_in_a_study(installed):
    truth = {"label": "Burr", "model": "burr", "cure": 0.3, "parameters": {"c": 4, "k": 0.6, "scale": 1}}
    spec = {"models": ["burr", "gompertz"], "n": [200], "follow_up": [{"rate": 0.05}], "truth": [truth]}
    result = curekit.study(spec, runs=4, replicates=19, seed=1, jobs=1)
    rates = result.rejections.query("calibration == 'FB'").set_index("test").rate
    assert rates["gompertz"] > 0.7
    assert rates["burr"] <= 0.5
    assert np.all(result.counts.failed == 0)
