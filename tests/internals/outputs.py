"""The private names that the tests use: records, stored runs and reports."""

from curekit._curves.measures import MEASURES, Outcomes
from curekit._files import atomic_path, is_temporary, write_json, write_parquet
from curekit._report import forecast_sheet, spreadsheet, wording
from curekit._report.answer import answer
from curekit._report.characters import printable
from curekit._report.figures.curves import visible
from curekit._report.figures.text import distinct
from curekit._report.figures.traces import stored_panels
from curekit._report.guarding import guarded
from curekit._report.html import pages, pictures
from curekit._report.html.pages import run_page
from curekit._report.html.repeat import toml_text
from curekit._report.html.study_page import study_page
from curekit._report.latex import escape, latex
from curekit._report.layout import Bullet, Heading, render
from curekit._report.table_files import write_table
from curekit._report.tables import TextTable
from curekit._results.document import plain, read
from curekit._results.records import Comparison
from curekit._storage import runs
from curekit._storage.folder import require_writable
from curekit._storage.manifest import FORMAT_VERSION, TABLES, table_file
from curekit._storage.runs import write_run
