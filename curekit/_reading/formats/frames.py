"""Tables in memory: those of pandas, polars and Arrow."""

from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.cells import natural_key, quote, spell
from curekit._reading.column import Column, plain_place
from curekit._reading.table import Request, Table


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas") and len(getattr(data, "shape", ())) != 1:  # a Series of polars has one dimension
        return data.to_pandas()
    if not isinstance(data, Mapping):
        raise InputError(f"A table must be a DataFrame or a file's path, not a {type(data).__name__}.")
    try:
        return pd.DataFrame(dict(data))
    except ValueError as error:
        raise InputError(f"The mapping is not a table of columns: {error}.") from None


def read_frame(data: Any, request: Request) -> Table:
    """The wanted columns of a DataFrame, or of anything that can become one."""
    frame = _as_frame(data)
    require_rows(len(frame))
    header = [str(title) for title in frame.columns]
    columns = {}
    for name, position in request.locate(header).items():
        column = Column.of(name, frame.iloc[:, position])
        is_unordered = (
            column.categories is not None and hasattr(data, "to_pandas") and _is_unordered(data, header[position])
        )
        columns[name] = with_sorted_levels(column) if is_unordered else column
    return Table(
        columns,
        lambda row: f"{plain_place(row)} (index {quote(frame.index[row])})",
        spare={title: frame.iloc[:, position] for title, position in request.locate_spare(header).items()},
    )


def is_polars_categorical(field: Any) -> bool:
    """Whether an Arrow field came from one. Unlike an Enum's, its levels are stored as the rows first had them."""
    return any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())


def with_sorted_levels(column: Column) -> Column:
    """The column as a factor whose levels are in the order that they would have in a text file."""
    is_text = all(isinstance(cell, str) for cell in column.cells)
    levels = sorted(column.cells) if is_text else sorted(column.cells, key=lambda cell: natural_key(spell(cell)))
    return attrs.evolve(column, categories=tuple(levels))


def _is_unordered(data: Any, title: str) -> bool:
    schema: Any = getattr(data, "schema", {})
    if hasattr(schema, "field"):
        return title in schema.names and is_polars_categorical(schema.field(title))
    return type(dict(schema).get(title)).__name__ == "Categorical"
