"""Writing and reading the run of a fit or a comparison."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from curekit._analysis.run import Run
from curekit._files import write_json, write_parquet
from curekit._storage.folder import staged
from curekit._storage.manifest import FORMAT_VERSION, MANIFEST, TABLES, damaged, table_file
from curekit._storage.migration import migrate
from curekit._storage.shape import fault_in

if TYPE_CHECKING:
    import pandas as pd

_STORAGE_KEYS = ("format_version", "fitted", "tables")


def write_run(run: Run, folder: Path) -> None:
    with staged(folder) as new:
        contents = {}
        for name in TABLES:
            if (table := run.tables.get(name)) is not None:
                write_parquet(new / table_file(name), table)
                contents[name] = {"rows": len(table), "columns": list(table.columns)}
        manifest = {"format_version": FORMAT_VERSION, **run.summary, "fitted": run.fitted, "tables": contents}
        write_json(new / MANIFEST, manifest)


def read_run(folder: Path, manifest: dict[str, Any]) -> Run:
    """Everything is read at once, so that the run does not change if its folder is replaced."""
    if fault := fault_in(manifest):
        raise damaged(folder, f"in {MANIFEST}, {fault}")
    migrate(manifest)
    listed = manifest["tables"]
    tables = {name: _read_table(folder, name, listed[name]) for name in TABLES if name in listed}
    summary = {key: value for key, value in manifest.items() if key not in _STORAGE_KEYS}
    return Run(summary, manifest["fitted"], tables)


def _read_table(folder: Path, name: str, expected: Mapping[str, Any]) -> "pd.DataFrame":
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = folder / table_file(name)
    if not path.is_file():
        raise damaged(folder, f"{path.name} is missing")
    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file)
            if (stored.metadata.num_rows, stored.schema_arrow.names) != (
                expected["rows"],
                expected["columns"],
            ):
                raise ValueError(f"its rows or columns are not those that {MANIFEST} lists")
            return stored.read(use_threads=False).to_pandas(use_threads=False)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise damaged(folder, f"{path.name} cannot be read ({str(error).strip().rstrip('.')})") from None
