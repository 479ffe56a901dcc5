"""The pages of the manual, and running their examples."""

import io
import re
import shlex
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

from tests.cli.running import command

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = sorted(DOCS.glob("*.md"))


def blocks(text):
    """The language and the content of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", text, flags=re.M | re.S)


def pictures(page):
    return re.findall(r"\]\(images/(.+?)\)", page.read_text(encoding="utf-8"))


def run_examples(page, folder):
    """Run a page's Python and its curekit commands in a folder, and return what they printed."""
    namespace = {"__name__": "__main__"}
    plt.switch_backend("agg")
    with chdir(folder), matplotlib.rc_context({"savefig.dpi": 110}), redirect_stdout(io.StringIO()) as printed:
        for language, code in blocks(page.read_text(encoding="utf-8")):
            first, _, rest = code.partition("\n")
            if first.startswith("# file: "):
                Path(first.removeprefix("# file: ")).write_text(rest, encoding="utf-8")
            elif language == "python":
                exec(compile(code, page.name, "exec"), namespace)
            elif language == "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    program, *words = shlex.split(line, comments=True)
                    assert program == "curekit", line
                    ended = command(*words)
                    assert ended.code == 0, f"{line}\n{ended.err}"
                    print(ended.out)
    plt.close("all")
    return printed.getvalue()
