"""A study's rows on disk.

Finished runs are written in small parts, which are merged into one file when the work stops. Every step is
a whole file that appears or disappears, and rows that a kill leaves in two places are counted once.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from curekit._errors import InputError
from curekit._files import atomic_path, contents, is_leftover, remove, unwritable, write_parquet
from curekit._study import columns
from curekit._study.one_run import Finished

RUNS, REPLICATES, PARTS = "runs.parquet", "replicates.parquet", "parts"

Key = tuple[str, int]
"""A setting and a run."""


def write_part(folder: Path, finished: Sequence[Finished]) -> None:
    """The replicates come first. They count only once the rows are there too."""
    rows = [row for each in finished for row in each.rows]
    name = f"{rows[0]['setting']}-{rows[0]['run']}.parquet"
    try:
        (folder / PARTS).mkdir(exist_ok=True)
    except OSError as error:
        raise unwritable(folder / PARTS, error) from error
    kept = [columns.replicates_table(*bootstrap) for each in finished for bootstrap in each.replicates]
    if kept:
        write_parquet(folder / PARTS / f"replicates-{name}", columns.stack(kept, columns.REPLICATES))
    write_parquet(folder / PARTS / f"runs-{name}", columns.runs_table(rows))


def read_runs(folder: Path) -> pa.Table:
    """Every stored row, in a fixed order. Another process may be writing or merging meanwhile."""
    parts = {}
    for path in _parts(folder, "runs"):
        with suppress(FileNotFoundError), _opened(path) as file:
            parts[_first_key(path)] = file.read()
    merged = []
    with suppress(FileNotFoundError), _opened(folder / RUNS) as file:
        merged.append(file.read())
    try:
        held = keys_of(merged[0]) if merged else set()
        table = columns.stack([*merged, *(rows for key, rows in parts.items() if key not in held)], columns.RUNS)
    except (pa.ArrowException, KeyError) as error:
        raise InputError(f"The rows in '{folder}' are not those of a study: {error}") from error
    return table.sort_by([(name, "ascending") for name in columns.RUN_ORDER])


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
    for path in (*replicates, *parts, *filter(is_leftover, folder.iterdir())):
        remove(path)
    with suppress(OSError):
        if not contents(folder / PARTS):
            remove(folder / PARTS)
    return table


def _merge_replicates(target: Path, parts: Sequence[Path]) -> None:
    """A batch at a time, since they need not fit in memory."""
    earlier = [target] if target.exists() else []
    held = _keys_in(earlier)
    # A part's name will not do here, since its first run may have failed and have no replicates.
    new = [path for path in parts if held.isdisjoint(_keys_in([path]))]
    if not new:
        return
    schema = columns.widen(columns.REPLICATES, _fields([*earlier, *new]))
    with (
        atomic_path(target) as temporary,
        temporary.open("wb") as file,
        pq.ParquetWriter(file, schema) as out,
    ):
        for batch in _batches([*earlier, *new]):
            out.write_table(columns.conform(batch, schema))


def _keys_in(paths: Sequence[Path]) -> set[Key]:
    return {key for batch in _batches(paths, ["setting", "run"]) for key in keys_of(pa.table(batch))}


def _fields(paths: Sequence[Path]) -> Iterator[pa.Field]:
    for path in paths:
        with _opened(path) as file:
            yield from file.schema_arrow


def _batches(paths: Sequence[Path], names: list[str] | None = None) -> Iterator[pa.RecordBatch]:
    for path in paths:
        with _opened(path) as file:
            yield from file.iter_batches(columns=names)


def _parts(folder: Path, table: str) -> list[Path]:
    paths = (folder / PARTS).glob(f"{table}-{'[0-9a-f]' * 12}-*.parquet")
    return sorted(path for path in paths if path.stem.split("-", 2)[2].isdecimal())


def _first_key(part: Path) -> Key:
    """A part is named after its first run, which no other part holds."""
    _, setting, run = part.stem.split("-")
    return setting, int(run)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file, pre_buffer=False)
    except FileNotFoundError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"'{path}' is damaged or cannot be read ({error}). Restore it from a copy, or run the study "
            "in another folder."
        ) from error
