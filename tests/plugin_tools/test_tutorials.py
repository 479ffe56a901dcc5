"""The three parts of the tutorial on plugins, run from their own text."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

import curekit
from tests.cli.running import command
from tests.internals.inputs import load_example
from tests.manual import DOCS, blocks
from tests.plugin_tools.installing import pip_install, python, visible


class Reader:
    """Follows a section. Its installs go to a folder, and are repeated after an edit, as if editable."""

    def __init__(self, site):
        self.site, self.package, self.edited = site, None, False
        self.names, self.printed = {}, {}

    def follow(self, title):
        for language, block in section(title):
            if target := re.match(r"# file: (\S+)", block):
                Path(target[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(target[1]).write_text(block, encoding="utf-8")
                self.edited = self.package is not None and Path(target[1]).is_relative_to(self.package / "src")
            elif language == "python":
                with visible(self.site):
                    exec(block, self.names)
            elif language == "sh":
                for line in block.splitlines():
                    self.run(line)

    def run(self, line):
        words = shlex.split(line)
        if words[:5] == ["python", "-m", "pip", "install", "-e"]:
            self.package, self.edited = Path(words[5]), True
            return
        if self.edited:
            pip_install(self.package.resolve(), self.site)
            self.edited = False
        if words[0] == "python":
            self.printed[line] = python(*words[1:], site=self.site)
            return
        assert words[0] == "curekit"
        with visible(self.site):
            ended = command(*words[1:], *(["--jobs", "1"] if words[1] in ("compare", "study") else []))
        assert ended.code == 0, ended.out + ended.err
        self.printed[line] = ended.out


def section(title):
    text = (DOCS / "plugin-tutorial.md").read_text(encoding="utf-8")
    return blocks(text.partition(f"\n## {title}\n")[2].partition("\n## ")[0])


@pytest.fixture
def reader(tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    return Reader(tmp_path / "site")


def test_the_family_tutorial_ends_in_a_j_test(reader):
    reader.follow("A family")
    assert "curekit-lindley 0.1.0" in reader.printed["curekit plugins list"]
    assert "2 passed" in reader.printed["python -m pytest lindley"]
    lindley = curekit.load("run").to_dict()["groups"][0]["models"][0]
    assert list(lindley["parameters"]) == ["theta", "cure"]
    assert 0 < lindley["statistics"]["paper"]["p_bootstrap"] <= 1
    assert Path("run/report.html").is_file()

    module = reader.site / "curekit_lindley/__init__.py"
    module.write_text(module.read_text(encoding="utf-8").replace(" + np.log1p(t)", ""), encoding="utf-8")
    with visible(reader.site):
        failed = command("plugins", "check", "lindley")
    (shown,) = (block for language, block in section("A family") if language == "text")
    assert failed.code == 1
    assert " ".join(shown.split()) in " ".join(failed.out.split())


@pytest.mark.slow
def test_the_statistic_tutorial_measures_size_and_power(reader):
    reader.follow("A statistic")
    test = curekit.load("run").tests.query("statistic == 'gain' and test == 'weibull'").iloc[0]
    drawn = curekit.load("run").replicates.query("null_model == 'weibull'")["statistic.gain.gain"]
    loglik = curekit.load("run").models.set_index("model").loglik
    gain = loglik.drop("weibull").max() - loglik["weibull"]
    assert test.p_bootstrap == pytest.approx((1 + (drawn >= gain).sum()) / 100)
    rates = curekit.load("trial").rejections.query("statistic == 'gain'").set_index("test").rate
    assert rates["weibull"] <= 0.25  # four standard errors above 5%
    assert rates["loglogistic"] >= 0.4


@pytest.mark.slow
def test_the_structure_tutorial_reaches_scipys_maximum_and_ends_in_a_papers_tables(reader):
    reader.follow("A cure structure")
    data = load_example("gbsg")
    t, event = data["time"].to_numpy(), data["event"].to_numpy(bool)

    def loss(free):
        latency, cure = stats.lognorm(np.exp(free[1]), scale=np.exp(free[0])), expit(free[2])
        density = -np.log(cure) * cure ** latency.sf(t) * latency.pdf(t)
        return -np.log(np.where(event, density, 1 + cure - cure ** latency.sf(t))).sum()

    # There is a maximum near cure = 0.33, and a higher one towards 0, which is followed down to a logit of −300.
    bounds = [(None, None), (None, None), (-300, 20)]
    inside, edge = (optimize.minimize(loss, x, method="Nelder-Mead", bounds=bounds) for x in ([7, 0, -1], [4, 0.5, -8]))
    assert edge.fun < inside.fun - 3
    assert curekit.load("run").models["loglik"][1] == pytest.approx(-edge.fun, abs=1e-3)
    assert len(reader.names["fits"].likelihood_ratio) == 1
    assert "Coverage" in reader.printed["curekit study bias.toml --out bias --runs 5 --replicates 0 --seed 1 --latex"]
