import re

from tests.make_pictures import DOCS, PAGES, blocks, run_examples


def test_the_page_quotes_what_its_code_prints(tmp_path, capsys):
    run_examples("worked-analysis.md", tmp_path)
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    quoted = "".join(text for language, text in blocks("worked-analysis.md") if language == "text")
    assert [line for line in quoted.splitlines() if line.split() not in printed] == []
    assert {path.name for path in tmp_path.glob("*.png")} == {path.name for path in DOCS.glob("images/gbsg-*")}


def test_every_picture_that_a_page_shows_is_saved_by_its_code_and_kept():
    for page in PAGES:
        text = (DOCS / page).read_text(encoding="utf-8")
        shown = re.findall(r"\]\(images/(.+?)\)", text)
        assert shown == re.findall(r'savefig\("(.+?)"\)', text)
        assert all((DOCS / "images" / name).is_file() for name in shown)
