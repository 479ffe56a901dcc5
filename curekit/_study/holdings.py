"""Which of a study's stored rows its record asks for, under which labels, and which it still lacks.

Rows are never deleted. Those of a setting, a statistic or a scheme that has left the study file are set aside, and are
used again when it returns.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from curekit._study.folder import Record

Test = tuple[str | None, str | None]
"""A statistic and a censoring scheme. Both are None in a row that describes only a fit."""


def all_settings(record: Record) -> list[Record]:
    return [*record["settings"]["grid"], *record.get("set_aside", ())]


def setting_name(setting: Record) -> str:
    return f"'{setting['truth']}' with n = {setting['n']} and follow_up '{setting['follow_up_label']}'"


def labelled(rows: pa.Table, record: Record) -> pa.Table:
    """Runs or replicates with the record's labels, and with its first statistic in the replicates' column `j`."""
    settings = all_settings(record)
    places = pc.index_in(rows["setting"], pa.array([each["id"] for each in settings], pa.string()))
    columns = {
        name: pc.coalesce(pa.array([each[key] for each in settings], pa.string()).take(places), rows[name])
        for name, key in (("truth", "truth"), ("follow_up", "follow_up_label"))
    }
    if "replicate" in rows.column_names:
        first = f"j.{record['settings']['statistics'][0]}"
        columns["j"] = rows[first] if first in rows.column_names else pa.nulls(len(rows), pa.float64())
    return pa.table({name: columns.get(name, rows[name]) for name in rows.column_names})


def in_use(rows: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Those of the stored runs or replicates that the record asks for."""
    settings = record["settings"]
    used = (rows["run"] <= settings["runs"]) & rows["setting"].isin([each["id"] for each in settings["grid"]])
    if "statistic" in rows:
        asked = rows["statistic"].isin(settings["statistics"]) & rows["censoring"].isin(settings["censoring"])
        used &= asked | rows["statistic"].isna()
    return rows[used].reset_index(drop=True)


class Holdings:
    """The tests that are stored for each run, beside those that a record asks for."""

    def __init__(self, rows: pa.Table, record: Record) -> None:
        self.record, settings = record, record["settings"]
        tests = set[Test](product(settings["statistics"], settings["censoring"]))
        self.wanted: dict[str, set[Test]] = {
            each["id"]: tests if settings["replicates"] and each["nulls"] else {(None, None)}
            for each in settings["grid"]
        }
        self.held: dict[tuple[str, int], set[Test]] = defaultdict(set)
        names = ["setting", "run", "statistic", "censoring"]
        distinct = rows.select(names).to_pandas().drop_duplicates()
        for setting, run, statistic, censoring in distinct.to_numpy(object, na_value=None):
            self.held[setting, run].add((statistic, censoring))
        self.total = settings["runs"] * len(self.wanted)
        self.done = sum(
            setting in self.wanted and run <= settings["runs"] and not self.lacking(setting, run)
            for setting, run in self.held
        )

    def lacking(self, setting: str, run: int) -> set[Test]:
        return self.wanted[setting].difference(self.held.get((setting, run), ()))

    def set_aside(self) -> list[Record]:
        """The settings that have rows and are no longer asked for."""
        stored = {setting for setting, _ in self.held}
        return [each for each in self.record.get("set_aside", ()) if each["id"] in stored]

    def warnings(self) -> Iterator[str]:
        done, total, settings = self.done, self.total, self.record["settings"]
        if done < total:
            yield f"The study is unfinished: {done:,} of {total:,} runs are done. The same command resumes it."
        if further := sum(setting in self.wanted and run > settings["runs"] for setting, run in self.held):
            yield f"{further:,} further runs are stored and not used here. Raise --runs to use them."
        tests = sorted(set[Test]().union(*self.held.values()) - {(None, None)})
        unused = [f"the statistic '{name}'" for name, _ in tests if name not in settings["statistics"]]
        unused += [f"the scheme '{name}'" for _, name in tests if name not in settings["censoring"]]
        unused += [f"the setting {setting_name(each)}" for each in self.set_aside()]
        if unused:
            yield f"Runs are stored and not used here for {a_few(unused)}. To use them, name these in the study again."
        if earlier := self.record["versions"].get("earlier"):
            yield (
                f"Some runs were made with {' and '.join(earlier)}. Before any were added, a run of each setting was "
                "repeated, and gave the same fits and p-values."
            )


def a_few(items: list[str]) -> str:
    items = list(dict.fromkeys(items))
    return "; ".join(items[:3]) + (f"; and {len(items) - 3} more" if len(items) > 3 else "")
