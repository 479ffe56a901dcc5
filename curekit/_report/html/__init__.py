"""Self-contained HTML pages, made from stored results alone. Only a whole page imports Matplotlib."""

from curekit._report.html.run import run_fragment, run_page
from curekit._report.html.study import study_fragment, study_page

__all__ = ["run_fragment", "run_page", "study_fragment", "study_page"]
