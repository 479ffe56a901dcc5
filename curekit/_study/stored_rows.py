"""A study's rows on disk.

Finished runs are written in small parts, which are merged into one file when the work stops. Every step is
a whole file that appears or disappears, and rows that a kill leaves in two places are counted once.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from curekit._errors import InputError
from curekit._files import atomic_path, contents, remove, unwritable, write_parquet
from curekit._storage.manifest import RUNS, opened_table
from curekit._study.one_run import Finished

REPLICATES, PARTS = "replicates.parquet", "parts"

Key = tuple[str, int]
"""A setting and a run."""
_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_KEY = {"setting": _TEXT, "truth": _TEXT, "n": _WHOLE, "follow_up": _TEXT, "run": _WHOLE, "null_model": _TEXT}
_FAILURE = dict.fromkeys(("status", "reason", "failed_model"), _TEXT)
_RUN_COLUMNS = pa.schema(
    _KEY
    | dict.fromkeys(("statistic", "censoring", "scheme"), _TEXT)
    | _FAILURE
    | {"events": _WHOLE, "exponentiality_p": _REAL, "fit_status": _TEXT}
    | dict.fromkeys(("loglik", "aic", "bic", "q_mean", "q_sd", "bias", "z"), _REAL)
    | dict.fromkeys(("j", "p_bootstrap", "p_asymptotic", "mj", "mj_p_bootstrap", "mj_p_asymptotic"), _REAL)
    | {"selected": _TEXT, "failed_replicates": _WHOLE, "boundary_replicates": _WHOLE}
    | dict.fromkeys(("replicate_reason", "note"), _TEXT)
    | dict.fromkeys(("best_correlation", "best_share"), _REAL)
)
"""Columns named after candidates, their parameters and causes follow these."""
_REPLICATE_COLUMNS = pa.schema(
    _KEY | {"scheme": _TEXT, "replicate": _WHOLE} | _FAILURE | dict.fromkeys(("q_mean", "q_sd", "j"), _REAL)
)
# Of the derived tables. Their other columns are text.
_DERIVED = (
    dict.fromkeys(("n", "runs", "failed", "undefined", "replicates", "failed_replicates", "no_interval"), _WHOLE)
    | dict.fromkeys(("events", "events_se", "worst_failed_share", "rate", "share", "mean", "se"), _REAL)
    | dict.fromkeys(
        ("true", "bias", "bias_se", "rmse", "rmse_se", "coverage", "coverage_se", "named", "named_se"), _REAL
    )
    | dict.fromkeys(("null_is_true", "model_is_true", "cause_is_true"), pa.bool_())
)
RUN_ORDER = [(name, "ascending") for name in ("truth", "n", "follow_up", "run", "null_model", "statistic", "censoring")]


def write_part(folder: Path, finished: Sequence[Finished]) -> None:
    """Store some finished runs. Their replicates are written first, and count only once the rows are there too."""
    rows = [row for each in finished for row in each.rows]
    name = f"{rows[0]['setting']}-{rows[0]['run']}.parquet"
    try:
        (folder / PARTS).mkdir(exist_ok=True)
    except OSError as error:
        raise unwritable(folder / PARTS, error) from error
    kept = [_replicates_table(*bootstrap) for each in finished for bootstrap in each.replicates]
    if kept:
        write_parquet(folder / PARTS / f"replicates-{name}", _stack(kept, _REPLICATE_COLUMNS))
    write_parquet(folder / PARTS / f"runs-{name}", runs_table(rows))


def read_runs(folder: Path) -> pa.Table:
    """Every stored row, in a fixed order. Another process may be writing or merging meanwhile."""
    parts = {}
    for path in _parts(folder, "runs"):
        with suppress(FileNotFoundError), opened_table(path) as file:
            parts[_first_key(path)] = file.read()
    merged = []
    with suppress(FileNotFoundError), opened_table(folder / RUNS) as file:
        merged.append(file.read())
    try:
        held = keys_of(merged[0]) if merged else set()
        table = _stack([*merged, *(rows for key, rows in parts.items() if key not in held)], _RUN_COLUMNS)
    except (pa.ArrowException, KeyError) as error:
        raise InputError(f"The rows in '{folder}' are not those of a study: {error}") from error
    return table.sort_by(RUN_ORDER)


def keys_of(table: pa.Table) -> set[Key]:
    distinct = table.select(["setting", "run"]).group_by(["setting", "run"]).aggregate([])
    return set(zip(distinct["setting"].to_pylist(), distinct["run"].to_pylist(), strict=True))


def has_unmerged_replicates(folder: Path) -> bool:
    return bool(_parts(folder, "replicates"))


def merge_parts(folder: Path) -> pa.Table:
    """Fold the parts into the two files, and return the rows. Only the holder of the lock may."""
    table, parts = read_runs(folder), _parts(folder, "runs")
    replicates = _parts(folder, "replicates")
    if replicates:
        done = keys_of(table)
        _merge_replicates(folder / REPLICATES, [path for path in replicates if _first_key(path) in done])
    if parts:
        write_parquet(folder / RUNS, table)
    for path in (*replicates, *parts):
        remove(path)
    with suppress(OSError):
        if not contents(folder / PARTS):
            remove(folder / PARTS)
    return table


def _merge_replicates(target: Path, parts: Sequence[Path]) -> None:
    """Add the parts to the file a batch at a time, since the replicates need not fit in memory."""
    earlier = [target] if target.exists() else []
    held = _keys_in(earlier)
    # A part's name will not do here, since its first run may have failed and have no replicates.
    new = [path for path in parts if held.isdisjoint(_keys_in([path]))]
    if not new:
        return
    schema = _stack([_schema_of(path).empty_table() for path in (*earlier, *new)], _REPLICATE_COLUMNS).schema
    with atomic_path(target) as temporary, temporary.open("wb") as file, pq.ParquetWriter(file, schema) as out:
        for batch in _batches([*earlier, *new]):
            out.write_table(_stack([batch], schema))


def _keys_in(paths: Sequence[Path]) -> set[Key]:
    return {key for batch in _batches(paths, ["setting", "run"]) for key in keys_of(batch)}


def _schema_of(path: Path) -> pa.Schema:
    with opened_table(path) as file:
        return file.schema_arrow


def _batches(paths: Sequence[Path], names: list[str] | None = None) -> Iterator[pa.Table]:
    for path in paths:
        with opened_table(path) as file:
            yield from map(pa.table, file.iter_batches(columns=names))


def _parts(folder: Path, table: str) -> list[Path]:
    paths = (folder / PARTS).glob(f"{table}-{'[0-9a-f]' * 12}-*.parquet")
    return sorted(path for path in paths if path.stem.split("-", 2)[2].isdecimal())


def _first_key(part: Path) -> Key:
    """A part is named after its first run, which no other part holds."""
    _, setting, run = part.stem.split("-")
    return setting, int(run)


def _stack(tables: Sequence[pa.Table], schema: pa.Schema) -> pa.Table:
    """The rows of all tables, with the columns of `schema` and then any others in the order of their names."""
    table = pa.concat_tables([schema.empty_table(), *tables], promote_options="permissive")
    return table.select([*schema.names, *sorted(set(table.schema.names) - set(schema.names))])


def runs_table(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    others = sorted(set().union(*rows) - set(_RUN_COLUMNS.names))
    schema = pa.schema([*_RUN_COLUMNS, *(pa.field(name, _REAL) for name in others)])
    columns = [pa.array([row.get(field.name) for row in rows], field.type, from_pandas=True) for field in schema]
    return pa.table(columns, schema=schema)


def derived_table(frame: Any) -> pa.Table:
    """Give a derived table the same types in every study, also where it or one of its columns is empty."""
    return pa.table({name: pa.array(list(frame[name]), _DERIVED.get(name, _TEXT), from_pandas=True) for name in frame})


def _replicates_table(key: Mapping[str, Any], columns: Mapping[str, Any]) -> pa.Table:
    rows = len(columns["replicate"])
    return pa.table(
        {name: pa.repeat(value, rows) for name, value in key.items()}
        | {
            name: pa.array(column, _TEXT if column.dtype.kind == "O" else None, from_pandas=True)
            for name, column in columns.items()
        }
    )
