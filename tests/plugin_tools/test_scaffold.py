import tomllib

import pytest

from tests.cli.running import command
from tests.plugin_tools.installing import pip_install, python, visible


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "flags", "use"),
    [
        ("My-law_2", (), "fit --models My-law_2"),
        ("My-form", ("--structure",), "fit --models weibull:My-form"),
        ("My-test", ("--statistic",), "compare --statistic My-test --replicates 19"),
    ],
)
@pytest.mark.slow
def test_the_package_passes_its_tests_installs_and_conforms(name, flags, use, tmp_path):
    made = command("plugins", "new", name, *flags)
    assert made.code == 0
    assert f"pip install -e ./{name}" in made.out
    assert "2 passed" in python("-m", "pytest", "-p", "no:cacheprovider", cwd=name)
    pip_install(tmp_path / name, tmp_path / "site")
    with visible(tmp_path / "site"):
        assert command("plugins", "check", name).code == 0
        assert command(*use.split(), "--example", "melanoma").code == 0


def test_the_package_does_not_ask_an_index_for_curekit(tmp_path):
    command("plugins", "new", "law", "--out", "deep/down")
    project = tomllib.loads((tmp_path / "deep/down/pyproject.toml").read_text())["project"]
    assert project["dependencies"] == ["numpy"]


@pytest.mark.parametrize("name", ["../up", "a b", "2nd", "a:b", 'x"', "é", "end-", "", "x" * 41, "a\n"])
def test_a_bad_name_writes_nothing(name, tmp_path):
    assert "cannot name a plugin" in command("plugins", "new", name).refusal
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "message"), [("weibull", "is taken by"), ("omnibus", "is taken by"), ("families", "part of curekit")]
)
def test_a_name_that_would_hide_a_built_in_is_refused(name, message):
    assert message in command("plugins", "new", name).refusal


def test_a_package_holds_one_kind():
    assert "either" in command("plugins", "new", "law", "--structure", "--statistic").refusal


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "law").mkdir()
    (tmp_path / "law/README.md").write_text("mine")
    assert "not an empty folder" in command("plugins", "new", "law").refusal
    assert "Cannot write" in command("plugins", "new", "law", "--out", "law/README.md/below").refusal
    assert [(path.name, path.read_text()) for path in (tmp_path / "law").iterdir()] == [("README.md", "mine")]
