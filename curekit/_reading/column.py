"""A column as it was read, in one shape for every format."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NoReturn, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from curekit._errors import InputError
from curekit._reading.cells import count_rows, quote, tidy

Mask = NDArray[np.bool_]


def plain_place(position: int) -> str:
    """A row's name in a message: rows of data count from 1."""
    return f"row {position + 1}"


@attrs.frozen(eq=False)
class Column:
    """The cells of one column.

    `values` (rows,) holds numbers, booleans, datetime64, timedelta64, or tidied objects with None for empty.
    `value_labels` are a Stata or SPSS file's names for codes, and `categories` a factor's levels in order.
    `used` (rows,) marks the rows that pass --where: only those can be at fault, though all of them show how
    the column spells its numbers and dates.
    """

    name: str
    values: NDArray[Any]
    value_labels: Mapping[Any, str] = attrs.field(factory=dict)
    categories: tuple[Any, ...] | None = None
    place: Callable[[int], str] = plain_place
    used: Mask = attrs.field(default=attrs.Factory(lambda self: np.ones(len(self.values), dtype=bool), takes_self=True))

    @classmethod
    def of(cls, name: str, series: pd.Series, value_labels: Mapping[Any, str] | None = None) -> Self:
        """A column from a Series of any dtype, which is left as it is."""
        try:
            values = _plain_values(series)
        except (TypeError, NotImplementedError):
            raise InputError(f"Column '{name}' holds lists or records. It needs one value a row.") from None
        is_factor = isinstance(series.dtype, pd.CategoricalDtype)
        categories = tuple(map(tidy, series.cat.categories)) if is_factor else None
        return cls(name, values, value_labels or {}, categories)

    @cached_property
    def _factors(self) -> tuple[NDArray[np.intp], list[Any]]:
        codes, cells = pd.factorize(self.values)
        return codes, list(cells) if cells.dtype.kind in "mM" else cells.tolist()

    @property
    def cells(self) -> list[Any]:
        """The distinct cells that are not empty."""
        return self._factors[1]

    @property
    def codes(self) -> NDArray[np.intp]:
        """Each row's position in `cells`, or -1 if it is empty."""
        return self._factors[0]

    @property
    def empty(self) -> Mask:
        """The rows without a value."""
        return self.codes < 0

    @property
    def used_cells(self) -> Mask:
        """Which of `cells` occur in a row that is used."""
        return np.bincount(self.codes[self.used] + 1, minlength=len(self.cells) + 1)[1:] > 0

    def spread(self, results: Iterable[Any], empty: Any, dtype: DTypeLike) -> NDArray[Any]:
        """From a result for each of `cells` to one for each row, so that a cell is parsed only once."""
        return np.array([*results, empty], dtype=dtype)[self.codes]

    def refuse(self, faulty: Mask, problem: str, remedy: str) -> None:
        """Raise an error that names the first used row among the `faulty`, if there is one."""
        positions = np.flatnonzero(faulty & self.used)
        if positions.size:
            others = f" The same goes for {count_rows(positions.size - 1)} more." if positions.size > 1 else ""
            self.refuse_row(positions[0], f"{problem}.{others} {remedy}")

    def refuse_row(self, position: int | np.intp, complaint: str) -> NoReturn:
        """Raise an error that names the column, the row and its value."""
        raise InputError(f"Column '{self.name}', {self.place(int(position))}: {self.show(position)} {complaint}")

    def show(self, position: int | np.intp) -> str:
        """A row's cell, for a message."""
        return quote(self.values[position])

    def with_value_labels(self) -> "Column":
        """The column with each labelled code replaced by its label."""
        if not self.value_labels:
            return self
        named = {code: tidy(self.value_labels.get(code, code)) for code in self.cells}
        order = tuple(named[code] for code in sorted(named))
        values = self.spread(named.values(), None, object)
        return attrs.evolve(self, values=values, value_labels={}, categories=order)


def _plain_values(series: pd.Series) -> NDArray[Any]:
    dtype = series.dtype
    if dtype.kind == "f" and dtype.itemsize < 8:
        # Stata's default type. Going through the shortest decimal gives 1.1, and not 1.100000023841858.
        codes, distinct = pd.factorize(series.to_numpy(dtype=np.float32, na_value=np.nan))
        return np.append(distinct.astype(str).astype(float), np.nan)[codes]
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return series.to_numpy()
    if dtype.kind == "f":
        return series.to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = pd.factorize(series)
    cells = np.fromiter(map(tidy, distinct.tolist()), dtype=object, count=len(distinct))
    return np.append(cells, np.array([None]))[codes]
