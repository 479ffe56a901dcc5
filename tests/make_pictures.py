"""Redraw docs/images by running the code of the pages that show them: `python -m tests.make_pictures [PAGE ...]`."""

import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.manual import DOCS, PAGES, pictures, run_examples


def main():
    for page in [DOCS / name for name in sys.argv[1:]] or filter(pictures, PAGES):
        with tempfile.TemporaryDirectory() as folder:
            run_examples(page, folder)
            for name in pictures(page):
                with Image.open(Path(folder, name)) as image:
                    # A palette keeps the file small.
                    image.convert("RGB").quantize(256).save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    main()
