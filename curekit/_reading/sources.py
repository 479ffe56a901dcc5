"""From whatever was given (a path, a DataFrame, arrays or an example) to a table of the columns in use."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from curekit._errors import InputError, suggest
from curekit._limits import require_rows
from curekit._reading.column import Column
from curekit._reading.dates import date_readings
from curekit._reading.formats import read_file
from curekit._reading.formats.frames import as_frame, is_frame, read_frame
from curekit._reading.numbers import is_number
from curekit._reading.options import ARRAY_ROLES, NO_ID, PERSON, DataOptions, alternatives, flag_of, is_array
from curekit._reading.sexes import WORDS
from curekit._reading.subjects import telling_columns
from curekit._reading.table import Need, Picker, Request, Table

EXAMPLES = ("gbsg", "melanoma")
EXAMPLE_UNIT = "days"
# No column can serve as two of these.
_DISTINCT = ("time", "event", "weights", "background_hazard", *PERSON)


@attrs.frozen
class Source:
    """A table, and the options with each condition in the reading that its header bears out.

    `roles` has the columns of "event", "by" and so on, and `exits` those of --time or --end, or of --upper and
    --lower. `read_spare` goes back to the data for more columns.
    """

    table: Table
    options: DataOptions
    roles: Mapping[str, Column]
    exits: Sequence[Column]
    name: str | None
    read_spare: Callable[[Picker], Mapping[str, Any]]


def open_source(data: Any, options: DataOptions, covariates: Sequence[str]) -> Source:
    """Read the columns that the options and the formulas use."""
    exit_roles = ["upper", "lower"] if options.lower is not None else ["time" if options.start is None else "end"]
    others = [role for role in ("event", "entry", "by", "id", *ARRAY_ROLES) if role not in ("time", "lower", "upper")]
    given = {role: getattr(options, role) for role in ("start", *exit_roles[::-1], *others)}
    given["id"] = None if options.id == NO_ID else options.id
    arrays = {role: value for role, value in given.items() if is_array(value)}
    names = {role: str(value) for role, value in given.items() if value is not None and role not in arrays}
    by_role = {role: Need(flag_of(role), _readings(role, name)) for role, name in names.items()}
    needs = [
        *(Need("a formula", ((name,),)) for name in covariates),
        *(Need("--where", tuple((each.column,) for each in readings)) for readings in options.where),
        *by_role.values(),
    ]
    request = Request(needs, options.encoding, options.sheet, telling_columns)
    if options.example is not None:
        if data is not None:
            raise InputError("Give either data or --example, not both.")
        data = load_example(options.example)
    table = _read_table(data, request)

    has = table.columns.__contains__
    found = {role: [table.columns[name] for name in need.among(has)] for role, need in by_role.items()}
    _require_distinct(found)
    found |= {role: [_array_column(role, values)] for role, values in arrays.items()}
    _require_same_rows([*table.columns.values(), *(column for columns in found.values() for column in columns)])
    _require_same_index([data, *arrays.values()])
    exits = [column for role in exit_roles for column in found.pop(role)]
    for role in [role for role, columns in found.items() if not columns]:
        found[role] = [Column(flag_of(role), np.full(len(exits[0].values), names[role], dtype=object))]
    where = [(next(each for each in readings if has(each.column)),) for readings in options.where]
    return Source(
        table,
        attrs.evolve(options, where=where),
        {role: columns[0] for role, columns in found.items()},
        exits,
        Path(data).name if isinstance(data, str | os.PathLike) else options.example,
        partial(_read_spare, data, request),
    )


def _readings(role: str, name: str) -> tuple[tuple[str, ...], ...]:
    """An age, a sex or a year that is no column's name is everyone's."""
    if role in ("time", "end"):
        return alternatives(name)
    if role == "year":
        is_value = is_number(name) or "" in date_readings(name, None)
    else:
        is_value = (role == "age" and is_number(name)) or (role == "sex" and name.casefold() in WORDS)
    return ((name,), ()) if is_value else ((name,),)


def _require_distinct(named: Mapping[str, Sequence[Column]]) -> None:
    for roles in (_DISTINCT, *((end, *_DISTINCT) for end in ("lower", "upper"))):
        role_of: dict[str, str] = {}
        for role, column in [(each, column) for each in roles for column in named.get(each, ())]:
            if (other := role_of.setdefault(column.name, role)) != role:
                raise InputError(
                    f"{flag_of(other)} and {flag_of(role)} both name '{column.name}'. Name a column for each."
                )


def _read_table(data: Any, request: Request) -> Table:
    if isinstance(data, str | os.PathLike):
        if not request.needs:
            raise InputError("The times and events are arrays, so nothing would be read from the file.")
        return read_file(Path(data), request)
    for flag in ("encoding", "sheet"):
        if getattr(request, flag) is not None:
            raise InputError(f"--{flag} has no effect unless the data are a file. Leave it out.")
    if is_frame(data := as_frame(data)):
        return read_frame(data, request)
    if data is not None:
        raise InputError(
            f"The data must be a DataFrame or a file's path, not a {type(data).__name__}. "
            "Arrays go in time= and event=."
        )
    for need in (need for need in request.needs if all(need.readings)):
        raise InputError(
            f"There are no data in which to find the column '{need.readings[0][0]}' for {need.purpose}. Give a data "
            "file, a DataFrame or --example gbsg; in Python, time and event may also be arrays."
        )
    return Table({})


def _read_spare(data: Any, request: Request, pick: Picker) -> Mapping[str, Any]:
    if isinstance(data, str | os.PathLike) and not Path(data).expanduser().is_file():
        return {}  # a pipe can be read only once
    return _read_table(data, attrs.evolve(request, spare=pick)).spare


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


def load_example(name: str) -> pd.DataFrame:
    """A bundled data set, `gbsg` or `melanoma`, with `time` in days, `event` as 0 or 1, and covariates."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example called '{name}'. {suggest(str(name), EXAMPLES)}")
    with (files("curekit") / "_examples" / f"{name}.csv").open("rb") as stream:
        return pd.read_csv(stream)
