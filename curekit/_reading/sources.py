"""From whatever was given (a path, a DataFrame, arrays or an example) to a table of the columns in use."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.resources import files
from itertools import combinations
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from curekit._errors import InputError, suggest
from curekit._limits import require_rows
from curekit._reading.column import Column
from curekit._reading.dates import is_date
from curekit._reading.formats import read_table
from curekit._reading.missing import declare_missing, keeping
from curekit._reading.numbers import is_number
from curekit._reading.options import NO_ID, PERSON, DataOptions, alternatives, flag_of, is_array
from curekit._reading.sexes import WORDS
from curekit._reading.subjects import telling_columns
from curekit._reading.table import Need, Picker, Request, Table

EXAMPLES = ("gbsg", "melanoma")
EXAMPLE_UNIT = "days"
# No column can serve as two of these, except as both ends of intervals.
_DISTINCT = ("lower", "upper", "time", "event", "weights", "background_hazard", *PERSON)


@attrs.frozen
class InputColumns:
    """The columns that the options and the formulas use, each with what the options say about its cells."""

    table: Table
    options: DataOptions
    """With each condition of --where in the reading that the header bears out."""
    by_name: Mapping[str, Column]
    by_role: Mapping[str, Column]
    """The columns of "event", "by" and so on."""
    exits: Sequence[Column]
    """The columns of --time or --end, or else those of --upper and --lower."""
    read_spare: Callable[[Picker], Mapping[str, Any]]
    """Goes back to the data for more columns."""


def open_columns(data: Any, options: DataOptions, covariates: Sequence[str], warnings: list[str]) -> InputColumns:
    """Read the columns in use from a file, a table, arrays or an example."""
    exit_roles = ["upper", "lower"] if options.lower is not None else ["time" if options.start is None else "end"]
    others = ["event", "entry", "by", "id", "weights", *PERSON, "background_hazard"]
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
    warnings += table.warnings

    has = table.columns.__contains__
    options = options.replace(where=[(next(each for each in ways if has(each.column)),) for ways in options.where])
    found = {role: need.among(has) for role, need in by_role.items()}
    _require_distinct(found)
    # An array, and a value that is given for all subjects, become columns under their option's flag.
    columns = {name: table.column(name) for name in table.columns}
    columns |= {flag_of(role): _array_column(role, values) for role, values in arrays.items()}
    rows = _count_rows(list(columns.values()), [data, *arrays.values()])
    for role in (role for role in found if not found[role]):
        columns[flag_of(role)] = Column(flag_of(role), np.full(rows, names[role], dtype=object))
    found = {role: found.get(role) or (flag_of(role),) for role in (*found, *arrays)}
    columns = _with_options(columns, options, found.get("event", [None])[0], warnings)
    exits = [columns[name] for role in exit_roles for name in found.pop(role)]
    roles = {role: columns[name] for role, (name,) in found.items()}
    return InputColumns(table, options, columns, roles, exits, partial(_read_spare, data, request))


def _with_options(
    columns: Mapping[str, Column], options: DataOptions, status: str | None, warnings: list[str]
) -> dict[str, Column]:
    """The columns with their decimal marks, their orders of dates, and the values that are missing or real."""
    found, selected = {}, options.values_asked("=")
    for name, column in declare_missing(columns, vars(options), warnings, status).items():
        if name != status:  # to select an unknown status is not to know it
            column = keeping(column, selected.get(name, ()))
        found[name] = attrs.evolve(column, decimal_mark=options.decimal_mark, date_order=options.date_order_of(name))
    return found


def _readings(role: str, name: str) -> tuple[tuple[str, ...], ...]:
    """An age, a sex or a year that is no column's name is everyone's."""
    if role in ("time", "end"):
        return alternatives(name)
    if role == "sex":
        is_value = name.casefold() in WORDS
    else:
        is_value = role in PERSON and (is_number(name) or (role == "year" and is_date(name)))
    return ((name,), ()) if is_value else ((name,),)


def _require_distinct(named: Mapping[str, Sequence[str]]) -> None:
    for one, other in combinations([role for role in _DISTINCT if role in named], 2):
        if (shared := set(named[one]) & set(named[other])) and (one, other) != ("lower", "upper"):
            raise InputError(f"{flag_of(one)} and {flag_of(other)} both name '{min(shared)}'. Name a column for each.")


def _read_table(data: Any, request: Request) -> Table:
    if isinstance(data, str | os.PathLike) and not request.needs:
        raise InputError("The times and events are arrays, so nothing would be read from the file.")
    if isinstance(data, np.ndarray | pd.Series | list):
        raise InputError("The data must be a DataFrame or a file's path. Arrays go in time= and event=.")
    if data is not None:
        return read_table(data, request)
    for need in (need for need in request.needs if all(need.readings)):
        raise InputError(
            f"There are no data in which to find the column '{need.readings[0][0]}' for {need.purpose}. Give a data "
            "file, a DataFrame or --example gbsg; in Python, time and event may also be arrays."
        )
    return read_table({}, request)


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


def _count_rows(columns: Sequence[Column], given: Sequence[Any]) -> int:
    """The length that all columns share. `given` has the table and the arrays from which they came."""
    first = columns[0]
    for column in columns:
        if len(column.values) != len(first.values):
            raise InputError(
                f"'{first.name}' has {len(first.values):,} values but '{column.name}' has "
                f"{len(column.values):,}. They must have the same length, with a value for each row."
            )
    if not len(first.values):
        raise InputError("The data have no rows.")
    # pandas users expect a Series to be paired by its index, and pairing it by position would mix subjects.
    indexes = [item.index for item in given if isinstance(item, pd.Series | pd.DataFrame)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise InputError(
            "The Series and the DataFrame given do not share one index, so their rows cannot be paired. "
            "Align them, or pass .to_numpy() to pair them by position."
        )
    return len(first.values)


def load_example(name: str) -> pd.DataFrame:
    """A bundled data set, `gbsg` or `melanoma`, with `time` in days, `event` as 0 or 1, and covariates."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example called '{name}'. {suggest(str(name), EXAMPLES)}")
    with (files("curekit") / "_examples" / f"{name}.csv").open("rb") as stream:
        return pd.read_csv(stream)
