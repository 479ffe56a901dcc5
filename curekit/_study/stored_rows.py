"""A study's rows on disk.

Finished runs are written in small parts, which are merged into one file when the work stops. Every step is
a whole file that appears or disappears, and rows that stand for the same thing are joined into one. So a row
that a kill leaves in two places counts once, and a further statistic's columns join a replicate's earlier ones.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from curekit._errors import InputError
from curekit._files import atomic_path, contents, remove, unwritable, write_parquet
from curekit._storage.manifest import RUNS, opened_table
from curekit._study.folder import Record
from curekit._study.holdings import labelled
from curekit._study.one_run import Finished

REPLICATES, PARTS = "replicates.parquet", "parts"

Key = tuple[str, int]
"""A setting and a run."""
ReplicatesOf = Callable[[Set[Key]], pa.Table]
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
_MEASURES = ("events", "named", "bias", "empirical_sd", "mean_se", "rmse", "coverage", "interval_length")
_DERIVED = (
    dict.fromkeys(("n", "runs", "failed", "undefined", "replicates", "failed_replicates"), _WHOLE)
    | dict.fromkeys(("no_interval", "runs_apart"), _WHOLE)
    | dict.fromkeys(("worst_failed_share", "rate", "share", "mean", "se", "true"), _REAL)
    | dict.fromkeys((*_MEASURES, *(f"{name}_se" for name in _MEASURES)), _REAL)
    | dict.fromkeys(("null_is_true", "model_is_true", "cause_is_true"), pa.bool_())
)
_ONE_RUN_ROW = ["setting", "run", "null_model", "statistic", "censoring"]
_ONE_REPLICATE = ["setting", "run", "null_model", "scheme", "replicate"]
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


def read_runs(folder: Path, record: Record) -> pa.Table:
    """Every stored row, with the record's labels and in a fixed order. Another process may be writing meanwhile."""
    tables = []
    for path in (*_parts(folder, "runs"), folder / RUNS):  # a part that is gone has been merged by now
        with suppress(FileNotFoundError), opened_table(path) as file:
            tables.append(file.read())
    try:
        table = _joined(tables[::-1], _RUN_COLUMNS, _ONE_RUN_ROW)
    except (pa.ArrowException, KeyError) as error:
        raise InputError(f"The rows in '{folder}' are not those of a study: {error}") from error
    return labelled(table, record).sort_by(RUN_ORDER)


@contextmanager
def stored_replicates(folder: Path) -> Iterator[ReplicatesOf]:
    """A function that gives the merged replicates of some runs, if there are any, and reads little else."""
    if not (folder / REPLICATES).exists():
        yield lambda keys: _REPLICATE_COLUMNS.empty_table()
        return
    from pyarrow.dataset import ParquetFileFormat

    with (folder / REPLICATES).open("rb") as file:  # `merge_parts` has reported any damage
        whole = ParquetFileFormat().make_fragment(file)

        def of_runs(keys: Set[Key]) -> pa.Table:
            settings, runs = zip(*keys, strict=True)
            near = (pc.field("run") >= min(runs)) & (pc.field("run") <= max(runs)) & pc.field("setting").isin(settings)
            rows = whole.to_table(filter=near, use_threads=False)
            return rows.filter(_among(rows, keys))

        yield of_runs


def keys_of(table: pa.Table) -> set[Key]:
    distinct = table.select(["setting", "run"]).group_by(["setting", "run"]).aggregate([])
    return set(zip(distinct["setting"].to_pylist(), distinct["run"].to_pylist(), strict=True))


def has_unmerged_replicates(folder: Path) -> bool:
    return bool(_parts(folder, "replicates"))


def merge_parts(folder: Path, record: Record) -> pa.Table:
    """Fold the parts into the two files, give those the record's labels, and return the rows. It needs the lock."""
    table, parts, replicates = read_runs(folder, record), _parts(folder, "runs"), _parts(folder, "replicates")
    whole = [path for path in replicates if path.with_name(path.name.replace("replicates", "runs")) in parts]
    if whole or _mislabelled(folder / REPLICATES, record):
        _merge_replicates(folder / REPLICATES, whole, record)
    if parts or _mislabelled(folder / RUNS, record):
        write_parquet(folder / RUNS, table)
    for path in (*replicates, *parts):
        remove(path)
    with suppress(OSError):
        if not contents(folder / PARTS):
            remove(folder / PARTS)
    return table


def _mislabelled(path: Path, record: Record) -> bool:
    names = ["setting", "truth", "follow_up", "replicate", "j", f"j.{record['settings']['statistics'][0]}"]
    return path.exists() and not all(labelled(batch, record).equals(batch) for batch in _batches([path], names))


def _merge_replicates(target: Path, parts: Sequence[Path], record: Record) -> None:
    """Add the parts to the file a batch at a time, since the replicates need not fit in memory."""
    earlier = [target] if target.exists() else []
    schema = _stack([_schema_of(path).empty_table() for path in (*earlier, *parts)], _REPLICATE_COLUMNS).schema
    renewed = {key for batch in _batches(parts, ["setting", "run"]) for key in keys_of(batch)}
    with atomic_path(target) as temporary, temporary.open("wb") as file, pq.ParquetWriter(file, schema) as out:
        for batch in _batches(earlier):
            out.write_table(labelled(_stack([batch.filter(pc.invert(_among(batch, renewed)))], schema), record))
        with stored_replicates(target.parent) as of_runs:
            for path in parts:
                if part := _stack(list(_batches([path])), schema):
                    out.write_table(labelled(_joined([of_runs(keys_of(part)), part], schema, _ONE_REPLICATE), record))


def _among(rows: pa.Table, keys: Set[Key]) -> pa.Array:
    own = pc.binary_join_element_wise(rows["setting"], rows["run"].cast(_TEXT), " ")
    return pc.is_in(own, pa.array([f"{setting} {run}" for setting, run in keys], _TEXT))


def _joined(tables: Sequence[pa.Table], schema: pa.Schema, key: list[str]) -> pa.Table:
    """The first row with each value of the `key`. Its empty cells for a statistic are filled from the last."""
    table = _stack(tables, schema)
    if sum(map(bool, tables)) < 2:
        return table
    places = table.select(key).to_pandas().reset_index().groupby(key, dropna=False)["index"]
    first, last = table.take(places.min().to_numpy()), table.take(places.max().to_numpy())
    filled = [name for name in table.column_names if name.startswith(("j.", "statistic."))]
    return pa.table(
        {name: pc.coalesce(first[name], last[name]) if name in filled else first[name] for name in table.column_names}
    )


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
