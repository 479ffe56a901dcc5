"""What a reader is asked for and what it returns, and how a name is found in a header."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs

from curekit._errors import InputError, suggest
from curekit._limits import require_columns
from curekit._reading.cells import listing, normalise, quote
from curekit._reading.column import Column, plain_place


@attrs.frozen
class Request:
    """The columns to read, each with the option that asked for it, and the options that concern files."""

    columns: Mapping[str, str]
    encoding: str | None = None
    sheet: str | int | None = None

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """The position of each wanted column. An exact name wins over one in another case or spacing."""
        require_columns(sum(map(bool, header)))
        return {name: self._position(name, header) for name in self.columns}

    def count_found(self, header: Iterable[str]) -> int:
        """How many of the wanted columns a row names."""
        keys = set(map(_key, header))
        return sum(_key(name) in keys for name in self.columns)

    def _position(self, name: str, header: Sequence[str]) -> int:
        found = [index for index, title in enumerate(header) if title.strip() == name.strip()]
        found = found or [index for index, title in enumerate(header) if _key(title) == _key(name)]
        if not found:
            titles = [quote(title)[1:-1] for title in header if title.strip()]
            raise InputError(f"There is no column '{name}' for {self.columns[name]}. {suggest(name, titles)}")
        if len(found) > 1:
            raise InputError(
                f"Column '{name}' appears more than once: columns {found[0] + 1} and {found[1] + 1} are both "
                f"headed {listing(header[index] for index in found)}. Rename or remove one of them."
            )
        return found[0]


def _key(title: str) -> str:
    # NumPy's savetxt puts "# " before the header.
    return " ".join(normalise(title).removeprefix("# ").casefold().replace("_", " ").split())


@attrs.frozen(eq=False)
class Table:
    """The wanted columns, under the names that were asked for.

    `place` names a row in messages. `skipped` counts, by reason, the file's rows that were not kept.
    `separator` is a text file's, and `serial_origin` the day 0 of a workbook's dates, in days from 1970.
    """

    columns: Mapping[str, Column]
    place: Callable[[int], str] = plain_place
    skipped: Mapping[str, int] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()
    separator: str | None = None
    serial_origin: int | None = None
