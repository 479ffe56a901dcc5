"""Self-contained HTML pages, made from stored results alone."""

from curekit._report.html.run import run_fragment, run_page

__all__ = ["run_fragment", "run_page"]
