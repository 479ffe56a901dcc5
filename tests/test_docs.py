"""The examples in the README and the docs run and print what is quoted, and the links lead somewhere."""

import re

import pytest

import curekit
from tests.manual import DOCS, PAGES, ROOT, blocks, pictures, run_examples

README = ROOT / "README.md"
TUTORIAL = DOCS / "plugin-tutorial.md"  # it installs packages, so tests/plugin_tools/test_tutorials.py runs it


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=lambda page: page.name)
def test_a_page_shows_what_its_examples_give(page, tmp_path, request):
    if "Beyond the set" in page.read_text(encoding="utf-8"):
        request.getfixturevalue("default_wider")
    printed = " ".join(run_examples(page, tmp_path).split())
    quoted = "".join(code for language, code in blocks(page.read_text(encoding="utf-8")) if language == "text")
    assert [line for line in quoted.splitlines() if " ".join(line.split()) not in printed] == []
    assert {path.name for path in tmp_path.glob("*.png")} == set(pictures(page))


def test_the_readmes_example_runs(tmp_path):
    assert run_examples(README, tmp_path)


def test_every_picture_is_shown():
    assert {path.name for path in DOCS.glob("images/*")} == {name for page in PAGES for name in pictures(page)}


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), flags=re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\(([\w-]+\.md)", (DOCS / "index.md").read_text(encoding="utf-8")))
    assert listed == {page.name for page in PAGES} - {"index.md"}


def test_every_formula_of_the_grammar_can_be_fitted():
    grammar = (DOCS / "regression.md").read_text(encoding="utf-8").partition("## Formulas")[2]
    examples = re.findall(r"^\| (`.*?`) \|", grammar, flags=re.M)
    formulas = re.findall(r"`(.*?)`", " ".join(examples))
    assert formulas
    for formula in formulas:
        assert curekit.fit(example="gbsg", model="exponential:nocure", latency=formula).status == "converged", formula


def test_the_readmes_test_command_is_the_one_that_ci_runs():
    last = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert f"\n{last}\n" in README.read_text(encoding="utf-8")
