"""Redraw docs/images by running the code of the pages that show them: `python tests/make_pictures.py [PAGE ...]`."""

import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGES = sorted(page.name for page in DOCS.glob("*.md") if "](images/" in page.read_text(encoding="utf-8"))


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.M | re.S)


def run_examples(page, folder):
    namespace = {}
    with chdir(folder), matplotlib.rc_context({"savefig.dpi": 110}):
        plt.switch_backend("agg")
        for language, text in blocks(page):
            if named := re.match(r"# file: (.+)", text):
                Path(named[1]).write_text(text, encoding="utf-8")
            elif language == "python":
                exec(text, namespace)
            elif language == "sh":
                for line in text.splitlines():
                    program = "from curekit._cli.main import main; main()"
                    subprocess.run([sys.executable, "-c", program, *shlex.split(line)[1:]], check=True)
        plt.close("all")


def main():
    for page in sys.argv[1:] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            run_examples(page, folder)
            for path in Path(folder).glob("*.png"):
                with Image.open(path) as image:
                    # A palette keeps the file small.
                    small = image.convert("RGB").quantize(256)
                    small.save(DOCS / "images" / path.name, optimize=True)


if __name__ == "__main__":
    main()
