"""One group of a run, as the plots need it."""

from typing import Any

import pandas as pd
from attrs import frozen

from curekit._report.figures.style import line_style
from curekit._results.records import GroupResult
from curekit._results.run import Run


@frozen(eq=False)
class GroupView:
    run: Run
    record: GroupResult

    def table(self, name: str, **wanted: str) -> pd.DataFrame:
        """The group's rows of a table, with the wanted value in other columns. It may be empty."""
        rows = self.run.tables.get(name)
        if rows is None:
            return pd.DataFrame()
        if self.record.group is not None:
            wanted = {"group": self.record.group, **wanted}
        for column, value in wanted.items():
            rows = rows[(rows[column] == value).to_numpy(dtype=bool, na_value=False)]
        return rows

    @property
    def title(self) -> str | None:
        label = self.record.group
        return None if label is None else f"{self.run.summary.settings.by} = {label}"

    @property
    def fitted(self) -> list[str]:
        """The models that have a fit."""
        return [model.name for model in self.record.all_models if model.is_fitted]

    @property
    def leading(self) -> str | None:
        """The model that is shown when only one is."""
        return self.record.leading.name if self.record.leading else None

    @property
    def time_unit(self) -> str | None:
        return self.run.summary.data.time_unit

    def style(self, name: str) -> dict[str, Any]:
        """A model's line style. Any but a candidate is the forecast.

        It follows the order in which they were asked for, so it is the same in all plots.
        """
        summary = self.run.summary
        beyond = [group.wider_model.name for group in summary.groups if group.wider_model]
        labels = list(dict.fromkeys([*(each.label for each in summary.settings.models), *beyond]))
        return line_style(labels.index(name)) if name in labels else {"color": "#6a3d9a", "linewidth": 2.6}
