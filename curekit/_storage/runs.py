"""Writing and reading the run of a fit or a comparison."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from attrs import frozen

from curekit._files import write_json, write_parquet
from curekit._results.document import Malformed, plain, read
from curekit._results.records import SUMMARIES, Comparison, StoredFit, Summary
from curekit._results.run import Run
from curekit._storage.folder import staged
from curekit._storage.manifest import FORMAT_VERSION, MANIFEST, TABLES, damaged, table_file
from curekit._storage.migration import migrate

if TYPE_CHECKING:
    import pandas as pd


@frozen
class _Listed:
    rows: int
    columns: tuple[str, ...]


@frozen
class _Contents:
    """What run.json holds beside the summary."""

    fitted: tuple[StoredFit, ...]
    tables: dict[str, _Listed]


def write_run(run: Run, folder: Path) -> None:
    with staged(folder) as new:
        listed = {}
        for name in TABLES:
            if (table := run.tables.get(name)) is not None:
                write_parquet(new / table_file(name), table)
                listed[name] = _Listed(len(table), tuple(table.columns))
        contents = _Contents(tuple(run.fitted), listed)
        write_json(new / MANIFEST, {"format_version": FORMAT_VERSION, **plain(run.summary), **plain(contents)})


def read_run(folder: Path, manifest: dict[str, Any]) -> Run:
    """Everything is read at once, so that the run does not change if its folder is replaced."""
    try:
        summary, contents = _records(manifest)
    except Malformed as fault:
        raise damaged(folder, f"in {MANIFEST}, {fault}") from None
    tables = {name: _read_table(folder, name, contents.tables[name]) for name in TABLES if name in contents.tables}
    return Run(summary, contents.fitted, tables)


def _records(manifest: dict[str, Any]) -> tuple[Summary, _Contents]:
    if str(manifest.get("kind")) not in SUMMARIES:
        raise Malformed("kind is not 'fit', 'compare' or 'study'")
    migrate(manifest)
    summary, contents = read(SUMMARIES[manifest["kind"]], manifest), read(_Contents, manifest)
    if not summary.groups:
        raise Malformed("groups is empty")
    if summary.groups[0].group is not None and summary.settings.by is None:
        raise Malformed("settings.by is missing")
    further = {"replicates": isinstance(summary, Comparison), "life_table": summary.settings.options.get("life_table")}
    for name in ("data", "kaplan_meier", *filter(further.get, further)):
        if name not in contents.tables:
            raise Malformed(f"tables.{name} is missing")
    return summary, contents


def _read_table(folder: Path, name: str, expected: _Listed) -> "pd.DataFrame":
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = folder / table_file(name)
    if not path.is_file():
        raise damaged(folder, f"{path.name} is missing")
    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file)
            if _Listed(stored.metadata.num_rows, tuple(stored.schema_arrow.names)) != expected:
                raise ValueError(f"its rows or columns are not those that {MANIFEST} lists")
            return stored.read(use_threads=False).to_pandas(use_threads=False)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise damaged(folder, f"{path.name} cannot be read ({str(error).strip().rstrip('.')})") from None
