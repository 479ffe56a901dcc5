"""A column as it was read, in one shape for every format."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from curekit._errors import InputError
from curekit._reading.cells import count_rows, quote, spell, tidy

Mask = NDArray[np.bool_]
Key = str | float
"""A value in a form that does not depend on its spelling."""


def plain_place(position: int) -> str:
    """A row's name in a message: rows of data count from 1."""
    return f"row {position + 1}"


class _Factors(NamedTuple):
    values: NDArray[Any]
    codes: NDArray[np.intp]
    cells: list[Any]


@attrs.frozen(eq=False)
class Column:
    """The cells of one column.

    `values` (rows,) holds numbers, booleans, datetime64, timedelta64, or tidied objects with None for empty.
    `value_labels` are a Stata or SPSS file's names for codes, and `categories` a factor's levels in order.
    `used` (rows,) marks the rows that pass --where: only those can be at fault, though all of them show how
    the column spells its numbers and dates. `emptied` has the rows of each spelling that was taken as missing.

    The file says what its `separator` is, and a workbook the `serial_origin` of its dates, in days from 1970.
    The user may say what the `decimal_mark` and the `date_order` are, and which values are `missing` or `real`.
    """

    name: str
    values: NDArray[Any]
    value_labels: Mapping[Any, str] = attrs.field(factory=dict)
    categories: tuple[Any, ...] | None = None
    place: Callable[[int], str] = plain_place
    used: Mask = attrs.field(default=attrs.Factory(lambda self: np.ones(len(self.values), dtype=bool), takes_self=True))
    emptied: Mapping[str, Mask] = attrs.field(factory=dict)
    separator: str | None = None
    serial_origin: int | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    missing: frozenset[Key] = frozenset()
    real: frozenset[Key] = frozenset()
    _found: list[_Factors] = attrs.field(factory=list, repr=False)
    """Shared with the column's copies, each of which can use it for as long as it has the same `values`."""

    @classmethod
    def of(cls, name: str, series: pd.Series, value_labels: Mapping[Any, str] | None = None) -> Self:
        """A column from a Series of any dtype, which is left as it is."""
        try:
            values, found = _plain_values(series)
        except (TypeError, NotImplementedError):
            raise InputError(f"Column '{name}' holds lists or records. It needs one value a row.") from None
        is_factor = isinstance(series.dtype, pd.CategoricalDtype)
        categories = tuple(map(tidy, series.cat.categories)) if is_factor else None
        return cls(name, values, value_labels or {}, categories, found=found)

    @property
    def _factors(self) -> _Factors:
        for found in self._found:
            if found.values is self.values:
                return found
        codes, cells = pd.factorize(self.values)
        self._found.append(_Factors(self.values, codes, list(cells) if cells.dtype.kind in "mM" else cells.tolist()))
        return self._found[-1]

    @property
    def cells(self) -> list[Any]:
        """The distinct cells that are not empty."""
        return self._factors.cells

    @property
    def codes(self) -> NDArray[np.intp]:
        """Each row's position in `cells`, or -1 if it is empty."""
        return self._factors.codes

    @property
    def empty(self) -> Mask:
        """The rows without a value."""
        return self.codes < 0 if self.values.dtype.kind == "O" else pd.isna(self.values)

    @property
    def counts(self) -> NDArray[np.intp]:
        """How many of the rows that are used hold each of `cells`."""
        return np.bincount(self.codes[self.used] + 1, minlength=len(self.cells) + 1)[1:]

    def spread(self, results: Iterable[Any], empty: Any, dtype: DTypeLike) -> NDArray[Any]:
        """From a result for each of `cells` to one for each row, so that a cell is parsed only once."""
        return np.array([*results, empty], dtype=dtype)[self.codes]

    def rows_where(self, holds: Callable[[Any], Any]) -> Mask:
        """The rows whose cell passes a test."""
        return self.spread(map(bool, map(holds, self.cells)), False, bool)

    def refuse(self, faulty: Mask, problem: str, remedy: str) -> None:
        """Raise an error that names the first used row among the `faulty`, if there is one."""
        if (rows := np.flatnonzero(faulty & self.used)).size:
            others = f" The same goes for {count_rows(rows.size - 1)} more." if rows.size > 1 else ""
            where = f"Column '{self.name}', {self.place(int(rows[0]))}"
            raise InputError(f"{where}: {self.show(rows[0])} {problem}.{others} {remedy}")

    def show(self, position: int | np.intp) -> str:
        """A row's cell, for a message."""
        return "an empty cell" if self.values[position] is None else quote(self.values[position])

    def without(self, positions: Sequence[int]) -> "Column":
        """The column with some of its `cells` emptied."""
        if not positions:
            return self
        emptied = dict(self.emptied)
        for position in positions:
            label = spell(self.value_labels.get(self.cells[position], self.cells[position]))
            emptied[label] = emptied.get(label, False) | (self.codes == position)
        values = self.values.astype(object if self.values.dtype.kind in "biu" else self.values.dtype)
        values[np.isin(self.codes, positions)] = None
        return attrs.evolve(self, values=values, emptied=emptied)

    def with_value_labels(self) -> "Column":
        """The column with each labelled code replaced by its label."""
        if not self.value_labels:
            return self
        named = {code: tidy(self.value_labels.get(code, code)) for code in self.cells}
        order = tuple(named[code] for code in sorted(named))
        values = self.spread(named.values(), None, object)
        return attrs.evolve(self, values=values, value_labels={}, categories=order)


def _plain_values(series: pd.Series) -> tuple[NDArray[Any], list[_Factors]]:
    """The values, and their factors if those came up on the way."""
    dtype = series.dtype
    if dtype.kind == "f" and dtype.itemsize < 8:
        # Stata's default type. Going through the shortest decimal gives 1.1, and not 1.100000023841858.
        codes, distinct = pd.factorize(series.to_numpy(dtype=np.float32, na_value=np.nan))
        return np.append(distinct.astype(str).astype(float), np.nan)[codes], []
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return series.to_numpy(), []
    if dtype.kind == "f":
        return series.to_numpy(dtype=float, na_value=np.nan), []
    codes, distinct = pd.factorize(series)
    raw = distinct.tolist()
    is_ascii = set(map(type, raw)) == {str} and all(map(str.isascii, raw)) and all(map(str.strip, raw))
    cells = np.fromiter(map(str.strip if is_ascii else tidy, raw), dtype=object, count=len(raw))  # for speed
    values = np.append(cells, np.array([None]))[codes]
    is_unchanged = all(map(operator.is_, cells, raw))
    return values, [_Factors(values, codes, raw)] if is_unchanged else []
