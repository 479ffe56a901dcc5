"""Where a table, a workbook or a report may be written. It is settled before the work."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from curekit._errors import InputError
from curekit._files import exists, try_writing, unwritable
from curekit._results.run import Run
from curekit._storage.folder import as_path, clear_up
from curekit._storage.manifest import MANIFEST, REPORT, RUNS, TABLES, table_file
from curekit._storage.sources import fingerprints, require_no_source, source_in_the_way


def require_free(
    file: Path,
    *,
    force: bool | None,
    run: Run | None = None,
    inputs: Iterable[object] = (),
    is_earlier: Callable[[Path], bool] | None = None,
) -> None:
    """Refuse a file that cannot be written, or that would replace one which was not clearly meant.

    Args:
        force: Whether a file that exists may be replaced. The `inputs` and the sources of `run` never may.
        is_earlier: Recognises an earlier output of the same kind, which is replaced even without `force`.
    """
    try:
        if file.is_dir():
            raise InputError(f"'{file}' is a folder. Give the name of a file.")
        if exists(file):
            _require_no_input(file, run, inputs)
        if os.path.lexists(file) and not force and not (is_earlier and (not file.stat().st_size or is_earlier(file))):
            raise InputError(f"'{file}' exists, and is left as it is. Choose another name, or add --force.")
        try_writing(file.parent)
        clear_up(file.parent)
    except OSError as error:
        raise unwritable(file, error) from error


def _require_no_input(file: Path, run: Run | None, inputs: Iterable[object]) -> None:
    if file.name.lower() in (MANIFEST, RUNS, *map(table_file, TABLES)) and exists(file.with_name(MANIFEST)):
        raise InputError(f"That would overwrite '{file}', which is part of a stored run. Choose another name.")
    require_no_source(file, fingerprints(inputs), or_copy=False)
    if run and run.sources is not None:
        require_no_source(file, run.sources, or_copy=True)
    elif run and file.name.casefold() in map(str.casefold, run.source_names):
        raise source_in_the_way(file)


def is_report(file: Path) -> bool:
    """Whether curekit wrote this page. Every release's begins with the same policy for its content."""
    with file.open("rb") as page:
        return b"img-src data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'" in page.read(1000)


def report_path(given: object) -> Path:
    """Where a report goes. A slip must not put a page in place of a data file or a run's own."""
    path = as_path(given, "A report")
    if os.path.isdir(path):  # noqa: PTH112 (Path's own raises where it may not look)
        return path / REPORT
    if os.path.lexists(path) and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"'{path}' exists and is not a page, so it is left as it is. Choose a name in .html.")
    return path
