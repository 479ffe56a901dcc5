import re
import shutil
import subprocess

import pytest

import curekit
from tests.cli.running import command
from tests.internals.outputs import TextTable, escape, latex
from tests.report import results

MARKUP = [r"\input{secret}", "50% & $5 #1 a_b ~^ }{", "[2cm]", "*", "(lr)", "^^5cend", "a\nb\n\nc", '"é" --<b>| ≥α']


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a_b & 5% #1 $2", r"a\_b \& 5\% \#1 \$2"),
        (r"\par{}", r"\textbackslash{}par\{\}"),
        ("-1.5 to 2e-05, PD-1", "$-$1.5 to 2e-05, PD-1"),
        ("<0.001", "$<$0.001"),
        ("a--b", "a-{}-b"),
        ("λ ≥ Δ", r"$\lambda$ $\ge$ $\Delta$"),
    ],
)
def test_text_stays_text(text, expected):
    assert escape(text) == expected


def cells(source, title):
    body = source.split(rf"\caption{{{title}")[1].split(r"\toprule")[1].split(r"\bottomrule")[0]
    heads, *rows = (line.removesuffix(r" \\").split(" & ") for line in body.splitlines() if " & " in line)
    return [dict(zip(heads, row, strict=True)) for row in rows]


def test_the_tables_hold_the_results_numbers():
    result = results.melanoma()
    fits, tests = cells(result.to_latex(), "Fits"), cells(result.to_latex(), "J and MJ tests (paper")
    assert [float(row["AIC"]) for row in fits] == pytest.approx(list(result.models["aic"]), abs=0.005)
    expected = result.tests.query("statistic == 'paper'")["p_bootstrap"]
    assert [float(row["p (bootstrap)"]) for row in tests] == pytest.approx(list(expected), abs=0.0005)


def test_a_warning_cannot_leave_its_comment():
    assert all(line.startswith("%") for line in latex([], ["one\n\\two\r\\three"]).strip().splitlines())


def test_a_long_table_is_continued_and_loses_no_row():
    source = latex([(None, TextTable("Long", ("a", "b"), [(f"row{i}", "1") for i in range(100)]))], [])
    assert re.findall(r"row(\d+)", source) == [str(i) for i in range(100)]
    assert source.count("(continued)") == source.count(r"\begin{table}") - 1 > 0


@pytest.fixture(scope="module")
def study():
    truth = {"label": MARKUP[1], "model": "weibull", "cure": 0.3, "parameters": {"k": 2.6, "lam": 1.4}}
    grid = {"models": ["weibull", "gompertz"], "n": [60], "follow_up": [{"rate": 0.1}], "truth": [truth]}
    return curekit.study({"seed": 1, "runs": 3, "replicates": 19, **grid}, jobs=1)


def test_each_of_a_studys_tables_says_what_its_brackets_hold(study):
    floats = study.to_latex().split(r"\begin{table}")[1:]
    assert all("Monte Carlo standard errors" in text for text in floats if re.search(r"\d \(\d", text))
    assert cells(study.to_latex(), "Estimates")[0]["Truth"] == escape(MARKUP[1])


def test_the_commands_print_it(study, tmp_path):
    fitted = command("fit", "--example", "melanoma", "--models", "weibull", "--latex", "--out", tmp_path / "run")
    assert fitted.out == curekit.load(tmp_path / "run").to_latex() == command("show", tmp_path / "run", "--latex").out
    assert command("show", study.save(tmp_path / "study"), "--latex").out == study.to_latex()
    assert "not both" in command("fit", "--example", "melanoma", "--latex", "--json").refusal


def assert_compiles(body, folder, preamble):
    source = f"\\documentclass{{article}}{preamble}\\begin{{document}}\n{body}\\end{{document}}"
    (folder / "paper.tex").write_text(source, encoding="utf-8")
    ended = subprocess.run(
        ["pdflatex", "-draftmode", "-halt-on-error", "paper"], cwd=folder, capture_output=True, check=False, input=b""
    )
    assert ended.returncode == 0, ended.stdout[-1000:]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_it_compiles(study, tmp_path, packages):
    hostile = latex(
        [(text, TextTable(text, (text, text), [(text, text)] * 2, notes=(text,))) for text in MARKUP], MARKUP
    )
    assert_compiles(hostile + results.melanoma().to_latex() + study.to_latex(), tmp_path, rf"\usepackage{{{packages}}}")


def labelled(*labels):
    return latex([(None, TextTable("Regions", ("region", "n"), [(label, "1") for label in labels]))], [])


def test_the_header_says_what_a_label_needs():
    assert r"\usepackage[T1]{fontenc}" in labelled("Śląskie") and "fontenc" not in labelled("Zürich")
    assert "XeLaTeX" in labelled("Ħamrun") and "XeLaTeX" in labelled("Київ")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("with_t1", [False, True])
def test_every_character_compiles_as_the_header_says(tmp_path, with_t1):
    sources = {each: labelled(each) for each in map(chr, [*range(0xA0, 0x400), *range(0x2000, 0x2200)])}
    body = labelled(*(c for c, text in sources.items() if "XeLaTeX" not in text and ("fontenc" in text) == with_t1))
    assert_compiles(body, tmp_path, "".join(re.findall(r"\\usepackage\S*}", body)))
