"""The columns of the stored tables, and their types."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_KEY = {"setting": _TEXT, "truth": _TEXT, "n": _WHOLE, "follow_up": _TEXT, "run": _WHOLE, "null_model": _TEXT}
_FAILURE = dict.fromkeys(("status", "reason", "failed_model"), _TEXT)

RUNS = pa.schema(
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
"""Columns named after candidates and their parameters follow these."""

REPLICATES = pa.schema(
    _KEY | {"scheme": _TEXT, "replicate": _WHOLE} | _FAILURE | dict.fromkeys(("q_mean", "q_sd", "j"), _REAL)
)

# Of the derived tables. Their other columns are text.
_DERIVED = (
    dict.fromkeys(("n", "runs", "failed", "undefined", "replicates", "failed_replicates"), _WHOLE)
    | dict.fromkeys(("events", "events_se", "worst_failed_share", "rate", "share", "mean", "se"), _REAL)
    | {"null_is_true": pa.bool_()}
)

RUN_ORDER = ("truth", "n", "follow_up", "run", "null_model", "statistic", "censoring")


def widen(schema: pa.Schema, others: Iterable[pa.Field]) -> pa.Schema:
    """`schema`, then the other columns in the order of their names."""
    known = set(schema.names)
    extra = {field.name: field for field in others if field.name not in known}
    return pa.schema([*schema, *(extra[name] for name in sorted(extra))])


def conform(table: Any, schema: pa.Schema) -> pa.Table:
    """A table or a batch with exactly these columns. Those that it lacks are null."""
    present = set(table.schema.names)
    return pa.table(
        [table[field.name] if field.name in present else pa.nulls(len(table), field.type) for field in schema],
        schema=schema,
    )


def stack(tables: Sequence[pa.Table], schema: pa.Schema) -> pa.Table:
    schema = widen(schema, (field for table in tables for field in table.schema))
    return pa.concat_tables([conform(table, schema) for table in tables or [schema.empty_table()]])


def runs_table(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    schema = widen(RUNS, (pa.field(name, _REAL) for name in set().union(*rows)))
    columns = [pa.array([row.get(field.name) for row in rows], field.type, from_pandas=True) for field in schema]
    return pa.table(columns, schema=schema)


def derived_table(frame: Any) -> pa.Table:
    """A DataFrame with the same types in every study, also where it or one of its columns is empty."""
    return pa.table({name: pa.array(list(frame[name]), _DERIVED.get(name, _TEXT), from_pandas=True) for name in frame})


def replicates_table(key: Mapping[str, Any], columns: Mapping[str, Any]) -> pa.Table:
    rows = len(columns["replicate"])
    return pa.table(
        {name: pa.repeat(value, rows) for name, value in key.items()}
        | {
            name: pa.array(column, _TEXT if column.dtype.kind == "O" else None, from_pandas=True)
            for name, column in columns.items()
        }
    )
