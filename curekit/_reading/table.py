"""What a reader is asked for and what it returns, and how a name is found in a header."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from curekit._errors import InputError, suggest
from curekit._limits import require_columns
from curekit._reading.cells import listing, normalise, quote
from curekit._reading.column import Column, plain_place

Picker = Callable[[Sequence[str]], Iterable[int]]
"""Chooses positions in a header."""


@attrs.frozen
class Need:
    """What an option asks for. Each reading is some columns' names, and the first that a header has is meant."""

    purpose: str
    readings: tuple[tuple[str, ...], ...]
    """An empty one, which every header has, makes the column optional."""

    def among(self, has: Callable[[str], bool]) -> tuple[str, ...]:
        """The reading that is meant. If none is whole, the one that comes nearest, for an error to name."""
        whole = (names for names in self.readings if all(map(has, names)))
        return next(whole, max(self.readings, key=lambda names: sum(map(has, names))))


@attrs.frozen
class Request:
    """The columns to read, and the options that concern files.

    `spare` picks columns that no option asks for and that only a warning may draw on.
    """

    needs: Sequence[Need]
    encoding: str | None = None
    sheet: str | int | None = None
    spare: Picker | None = None
    may_have_totals: bool = True

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """The position of each wanted column. An exact name wins over one in another case or spacing."""
        require_columns(sum(map(bool, header)))
        has = _finder(header)
        return {name: _position(name, need.purpose, header) for need in self.needs for name in need.among(has)}

    def locate_spare(self, header: Sequence[str]) -> dict[str, int]:
        """The position of each spare column, by its title."""
        picked = self.spare(header) if self.spare else ()
        return {header[index]: index for index in picked if header[index] and header.count(header[index]) == 1}

    def count_headings(self, rows: Sequence[Sequence[Any]]) -> int:
        """How many of the `rows` just under the header are more headings. TCGA's end with a row of identifiers."""
        return max((at for at, row in enumerate(rows, 1) if row and str(row[0]).startswith("CDE_ID:")), default=0)

    def count_found(self, header: Iterable[str]) -> int:
        """How many of the needs a row meets."""
        has = _finder(header)
        return sum(all(map(has, need.among(has))) for need in self.needs)


def title_key(title: str) -> str:
    """What is left of a column's name when letter case, spacing and a comment's mark do not count."""
    # NumPy's savetxt puts "# " before the header.
    return " ".join(normalise(title).removeprefix("#").casefold().replace("_", " ").split())


def _finder(header: Iterable[str]) -> Callable[[str], bool]:
    keys = set(map(title_key, set(header)))
    return lambda name: title_key(name) in keys


def _position(name: str, purpose: str, header: Sequence[str]) -> int:
    found = [index for index, title in enumerate(header) if title.strip() == name.strip()]
    found = found or [index for index, title in enumerate(header) if title_key(title) == title_key(name)]
    if not found:
        titles = [quote(title)[1:-1] for title in header if title.strip()]
        raise InputError(f"There is no column '{name}' for {purpose}. {suggest(name, titles)}")
    if len(found) > 1:
        raise InputError(
            f"Column '{name}' appears more than once: columns {found[0] + 1} and {found[1] + 1} are both "
            f"headed {listing(header[index] for index in found)}. Rename or remove one of them."
        )
    return found[0]


@attrs.frozen(eq=False)
class Table:
    """The wanted columns, under the names that were asked for.

    `place` names a row in messages. `skipped` counts, by reason, the file's rows that were not kept.
    `above` has the rows above the data except the header, after one with the sheet's name in a workbook.
    `spare` has the spare columns by title, as arrays or Series that nothing has been spent on tidying.
    """

    columns: Mapping[str, Column]
    place: Callable[[int], str] = plain_place
    skipped: Mapping[str, int] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()
    separator: str | None = None
    serial_origin: int | None = None
    above: Sequence[Sequence[Any]] = ()
    spare: Mapping[str, Any] = attrs.field(factory=dict)

    def column(self, name: str) -> Column:
        """A column with all that the table knows about it."""
        column = self.columns[name]
        return attrs.evolve(column, place=self.place, separator=self.separator, serial_origin=self.serial_origin)
