"""Writing and reading the run of a fit or a comparison."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import evolve, frozen

from curekit._errors import InputError
from curekit._files import exists, write_json, write_parquet
from curekit._results.document import Malformed, plain, read
from curekit._results.records import SUMMARIES, Comparison, StoredFit, Summary
from curekit._results.run import Run
from curekit._storage.folder import require_writable, staged
from curekit._storage.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    TABLES,
    blaming_manifest,
    damaged,
    opened_table,
    read_manifest,
    table_file,
)
from curekit._storage.migration import migrate
from curekit._storage.sources import fingerprints, require_no_source

if TYPE_CHECKING:
    import pandas as pd

_SOURCES = b"curekit.sources"
"""The key in the metadata of data.parquet that holds `Run.sources`."""


@frozen
class _Listed:
    rows: int
    columns: tuple[str, ...]


@frozen
class _Contents:
    """What run.json holds beside the summary."""

    fitted: tuple[StoredFit, ...]
    tables: dict[str, _Listed]


def write_run(run: Run, folder: Path, force: bool | None = False) -> None:
    def check() -> None:
        require_sources_outside(folder, run.sources or frozenset())
        if not force:
            require_same_data(folder, run.tables["data"], run.summary.settings.by)

    with staged(folder, check) as new:
        listed = {}
        for name in TABLES:
            if (table := run.tables.get(name)) is not None:
                known = name == "data" and run.sources is not None
                about = {_SOURCES: " ".join(sorted(run.sources or ())).encode()} if known else {}
                write_parquet(new / table_file(name), table, about)
                listed[name] = _Listed(len(table), tuple(table.columns))
        contents = _Contents(tuple(run.fitted), listed)
        write_json(new / MANIFEST, {"format_version": FORMAT_VERSION, **plain(run.summary), **plain(contents)})


def require_sources_outside(folder: Path, sources: frozenset[str]) -> None:
    for name in require_writable(folder):
        require_no_source(folder / name, sources, or_copy=False)


def require_same_data(folder: Path, data: "pd.DataFrame", by: str | None) -> None:
    """Refuse to replace a run of other subjects. The same subjects may come with other covariates or groups."""
    import pandas as pd

    if not exists(folder / MANIFEST):
        return
    with suppress(InputError):  # a damaged run cannot be shown to be of the same data
        earlier = read_run(folder, read_manifest(folder))
        stored, same_groups = earlier.tables["data"], by is not None and by == earlier.summary.settings.by
        shared = [name for name in data if name in stored and (same_groups or name != "group")]
        first, second = (
            np.sort(pd.util.hash_pandas_object(table[shared], index=False).to_numpy()) for table in (stored, data)
        )
        if np.array_equal(first, second):
            return
    raise InputError(
        f"'{folder}' holds a run of other data, and is left as it is. Choose another folder, or add --force."
    )


def read_run(folder: Path, manifest: dict[str, Any]) -> Run:
    """Everything is read at once, so that the run does not change if its folder is replaced."""
    with blaming_manifest(folder):
        summary, contents = _records(manifest)
    tables = {name: _read_table(folder, name, contents.tables[name]) for name in TABLES if name in contents.tables}
    run = Run(summary, contents.fitted, tables)
    with opened_table(folder / table_file("data")) as data:
        sources = (data.schema_arrow.metadata or {}).get(_SOURCES)
    if sources is None:
        return run
    # A project may have been moved and its data edited since. They then most likely lie beside the run.
    beside = fingerprints(folder.resolve().parent / name for name in run.source_names)
    return evolve(run, sources=beside.union(sources.decode(errors="replace").split()))


def _records(manifest: dict[str, Any]) -> tuple[Summary, _Contents]:
    if str(manifest.get("kind")) not in SUMMARIES:
        raise Malformed("kind is not 'fit', 'compare', 'backtest' or 'study'")
    migrate(manifest)
    summary, contents = read(SUMMARIES[manifest["kind"]], manifest), read(_Contents, manifest)
    if not summary.groups:
        raise Malformed("groups is empty")
    if summary.groups[0].group is not None and summary.settings.by is None:
        raise Malformed("settings.by is missing")
    further = {"replicates": isinstance(summary, Comparison), "life_table": summary.settings.options.get("life_table")}
    further["backtest"] = summary.kind == "backtest"
    for name in ("data", "kaplan_meier", *filter(further.get, further)):
        if name not in contents.tables:
            raise Malformed(f"tables.{name} is missing")
    return summary, contents


def _read_table(folder: Path, name: str, expected: _Listed) -> "pd.DataFrame":
    path = folder / table_file(name)
    if not path.is_file():
        raise damaged(folder, f"{path.name} is missing")
    with opened_table(path) as stored:
        if _Listed(stored.metadata.num_rows, tuple(stored.schema_arrow.names)) != expected:
            raise ValueError(f"its rows or columns are not those that {MANIFEST} lists")
        return stored.read(use_threads=False).to_pandas(use_threads=False)
