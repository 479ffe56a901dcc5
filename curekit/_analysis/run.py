"""A finished analysis as plain data. Printing, storing, plotting and predicting all start from it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from attrs import field, frozen

from curekit._bootstrap.reduction import Columns, concatenate
from curekit._contract.distribution import Distribution

if TYPE_CHECKING:
    import pandas as pd

_TEXT = ("group", "model", "null_model", "status", "reason", "failed_model")


@frozen(eq=False)
class Run:
    summary: dict[str, Any]
    """What `--json` prints: JSON's own types, with None for a value that is missing or not finite."""
    fitted: Sequence[Mapping[str, Any]]
    """What predictions need of each fit, as JSON: its `group`, its `model`, and its `record`."""
    tables: Mapping[str, "pd.DataFrame"]
    """`data`, `kaplan_meier`, `curves`, `differences`, `hazard`, and for a comparison `replicates` and
    `observed`. Each has a `group` column, which is null without `by`. A table without rows may be absent."""
    families: Mapping[str, Distribution] = field(factory=dict)
    """The candidates' families by label. A run that was loaded has none."""

    @property
    def kind(self) -> str:
        """Either "fit" or "compare"."""
        return self.summary["kind"]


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
                key for key in columns if key in _TEXT or (key.endswith(".status") and columns[key].dtype == object)
            ]
            self._frames[name] = pd.DataFrame(columns).astype(dict.fromkeys(text, "string"))
        return self._frames[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)
