"""A finished analysis as plain data. Printing, storing, plotting and predicting all start from it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import field, frozen

from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Transform
from curekit._contract.structure import Structure
from curekit._data.life_table import LifeTable
from curekit._data.sample import Sample
from curekit._results.records import StoredFit, Summary

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]
"""Arrays of one length, by name."""

_TEXT = ("group", "model", "cause", "null_model", "status", "reason", "failed_model")


@frozen(eq=False)
class Run:
    summary: Summary
    fitted: Sequence[StoredFit]
    tables: Mapping[str, "pd.DataFrame"]
    """`data`, `kaplan_meier`, `curves`, `differences`, `hazard`, and for a comparison `replicates` and
    `observed`. Each has a `group` column, which is null without `by`. A table without rows may be absent.
    `rows` has the row of the user's data that each of `data` came from, counted from 1.
    With a life table there are `net_survival` and `life_table` too, and the last has no groups."""
    families: Mapping[str, Distribution] = field(factory=dict)
    structures: Mapping[str, Structure] = field(factory=dict)
    links: Mapping[str, Transform] = field(factory=dict)
    """The candidates' plugins and links by label. A run that was loaded has none."""
    sources: frozenset[str] | None = None
    """The fingerprints of the files that it was made from. None if it was stored without them."""
    index: "pd.Index | None" = None
    """That of the data, if they were given in pandas. It may identify subjects, so it is never stored."""

    @property
    def source_names(self) -> list[str]:
        """What its data file and its life table's file were called."""
        return [name for name in (self.summary.data.source, self.summary.settings.options.get("life_table")) if name]

    def sample(self, group: str | None) -> Sample:
        """A group's subjects, as they were analysed."""
        options = self.summary.settings.options | {"rates": self.life_table, "unit": self.summary.data.time_unit}
        return Sample.from_table(self.of_group("data", group), options)

    def of_group(self, name: str, group: str | None) -> "pd.DataFrame":
        """A group's rows of a table."""
        table = self.tables[name]
        rows = table["group"].isna() if group is None else table["group"] == group
        return table[rows.to_numpy(dtype=bool, na_value=False)]

    @property
    def life_table(self) -> LifeTable | None:
        """The life table that the models were fitted with."""
        return LifeTable.from_table(self.tables["life_table"]) if "life_table" in self.tables else None


class Tables(Mapping[str, "pd.DataFrame"]):
    """Tables that become DataFrames when they are first asked for."""

    def __init__(self, parts: Mapping[str, Sequence[Columns]]) -> None:
        self._parts = parts
        self._frames: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        if name not in self._frames:
            columns = concatenate(self._parts[name])
            text = [
                key for key in columns if columns[key].dtype == object and (key in _TEXT or key.endswith(".status"))
            ]
            self._frames[name] = pd.DataFrame(columns | {key: pd.array(columns[key], "string") for key in text})
        return self._frames[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def concatenate(parts: Sequence[Columns]) -> Columns:
    """The rows of all parts. Where a part lacks a column, it holds NaN or None."""
    if len(parts) == 1:
        return parts[0]
    kinds = {name: column.dtype.kind for part in sorted(parts, key=len, reverse=True) for name, column in part.items()}

    def column(part: Columns, name: str) -> Any:
        return (
            part[name]
            if name in part
            else np.full(len(next(iter(part.values()))), np.nan if kinds[name] == "f" else None)
        )

    return {name: np.concatenate([column(part, name) for part in parts]) for name in kinds}
