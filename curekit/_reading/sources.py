"""From whatever was given (a path, a DataFrame, arrays or an example) to a table of the columns in use."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.cells import quote
from curekit._reading.column import Column, plain_place
from curekit._reading.examples import load_example
from curekit._reading.formats import read_file
from curekit._reading.options import DataOptions, is_array
from curekit._reading.table import Request, Table


@attrs.frozen
class Source:
    """A table, the columns that play each role ("time", "event", "by" and so on), and the data's name."""

    table: Table
    roles: Mapping[str, Column]
    name: str | None


def open_source(data: Any, options: DataOptions, covariates: Sequence[str]) -> Source:
    """Read the columns that the options and the formulas use."""
    exit_roles = ("time",) if options.start is None else ("start", "end")
    given = {role: getattr(options, role) for role in (*exit_roles, "event", "entry", "by")}
    arrays = {role: value for role, value in given.items() if is_array(value)}
    names = {role: str(value) for role, value in given.items() if value is not None and role not in arrays}
    wanted = dict.fromkeys(covariates, "a formula") | dict.fromkeys(options.where, "--where")
    wanted |= {name: f"--{role}" for role, name in names.items()}
    table, name = _read_table(data, options, Request(wanted, options.encoding, options.sheet))
    roles = {role: table.columns[name] for role, name in names.items()}
    roles |= {role: _array_column(role, values) for role, values in arrays.items()}
    _require_same_rows([*table.columns.values(), *roles.values()])
    _require_same_index([data, *arrays.values()])
    if "time" in names and names["time"] == names.get("event"):
        raise InputError(f"--time and --event both name '{names['time']}'. Name a column for each.")
    return Source(table, roles, name)


def _read_table(data: Any, options: DataOptions, request: Request) -> tuple[Table, str | None]:
    if options.example is not None:
        if data is not None:
            raise InputError("Give either data or --example, not both.")
        data = load_example(options.example)
    if isinstance(data, str | os.PathLike):
        if not request.columns:
            raise InputError("The times and events are arrays, so nothing would be read from the file.")
        return read_file(Path(data), request), Path(data).name
    for flag in ("encoding", "sheet"):
        if getattr(request, flag) is not None:
            raise InputError(f"--{flag} has no effect unless the data are a file. Leave it out.")
    if data is not None:
        return _frame_table(_as_frame(data), request), options.example
    if request.columns:
        name, purpose = next(iter(request.columns.items()))
        raise InputError(
            f"There are no data in which to find the column '{name}' for {purpose}. Give a data file, a "
            "DataFrame or --example gbsg; in Python, time and event may also be arrays."
        )
    return Table({}), None


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise InputError(f"The mapping is not a table of columns: {error}.") from None
    raise InputError(
        f"The data must be a DataFrame or a file's path, not a {type(data).__name__}. Arrays go in time= and event=."
    )


def _frame_table(frame: pd.DataFrame, request: Request) -> Table:
    require_rows(len(frame))
    positions = request.locate([str(title) for title in frame.columns])
    columns = {name: Column.of(name, frame.iloc[:, position]) for name, position in positions.items()}
    return Table(columns, lambda row: f"{plain_place(row)} (index {quote(frame.index[row])})")


def _array_column(role: str, values: Any) -> Column:
    if getattr(values, "ndim", 1) != 1 or isinstance(values, set | frozenset | Mapping):
        raise InputError(f"{role} must be a column's name, or a one-dimensional array with a value for each row.")
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    series = pd.Series(values)
    require_rows(len(series))
    return Column.of(role, series)


def _require_same_rows(columns: Sequence[Column]) -> None:
    first = columns[0]
    for column in columns:
        if len(column.values) != len(first.values):
            raise InputError(
                f"'{first.name}' has {len(first.values):,} values but '{column.name}' has "
                f"{len(column.values):,}. They must have the same length, with a value for each row."
            )
    if not len(first.values):
        raise InputError("The data have no rows.")


def _require_same_index(given: Sequence[Any]) -> None:
    """pandas users expect a Series to be paired by its index; pairing it by position would mix subjects."""
    indexes = [item.index for item in given if isinstance(item, pd.Series | pd.DataFrame)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise InputError(
            "The Series and the DataFrame given do not share one index, so their rows cannot be paired. "
            "Align them, or pass .to_numpy() to pair them by position."
        )
