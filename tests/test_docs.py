"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import curekit
from tests.cli.running import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These install packages, so tests/plugin_tools/test_tutorials.py runs them.
TUTORIALS = {"plugin-tutorial.md", "statistic-tutorial.md", "structure-tutorial.md"}


def examples(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    return [(language, code) for language, code in blocks if language in ("python", "sh") or "# file: " in code]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name not in TUTORIALS and examples(page)],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in examples(page):
        first, _, rest = code.partition("\n")
        if first.startswith("# file: "):
            Path(first.removeprefix("# file: ")).write_text(rest, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("curekit "):
                    ended = command(*shlex.split(line, comments=True)[1:])
                    assert ended.code == 0, f"{line}\n{ended.err}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), flags=re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\(([\w-]+\.md)", (ROOT / "docs" / "index.md").read_text(encoding="utf-8")))
    assert listed == {page.name for page in PAGES[1:]} - {"index.md"}


def test_every_formula_of_the_grammar_can_be_fitted():
    formulas = re.findall(r"^\| `(.*?)` \|", (ROOT / "docs" / "formulas.md").read_text(encoding="utf-8"), flags=re.M)
    assert formulas
    for formula in formulas:
        assert curekit.fit(example="gbsg", model="exponential:nocure", latency=formula).status == "converged", formula


def test_the_readmes_test_command_is_the_one_that_ci_runs():
    last = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert f"\n{last}\n" in PAGES[0].read_text(encoding="utf-8")
