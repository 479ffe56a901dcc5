"""A study's results as one document."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from curekit._errors import InputError
from curekit._results.document import plain
from curekit._study.folder import Record
from curekit._study.holdings import Holdings
from curekit._study.scores import CURE
from curekit._study.tables import SETTING_COLUMNS, TABLE_NAMES

_MANY = 0.01  # a share of runs or replicates that is worth a warning


def summarise(record: Record, tables: Mapping[str, pd.DataFrame], holdings: Holdings) -> dict[str, Any]:
    """The document that --json prints. It leaves out the time taken, so that equal studies give equal ones."""
    settings = record["settings"]
    written = {(each["truth"], each["n"], each["follow_up_label"]): each["follow_up"] for each in settings["grid"]}
    competing = any("causes" in each["data"] for each in settings["grid"])
    listed = {name: table for name, table in tables.items() if competing or name != "causes"}

    def documents(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
        for truth, n, label, *values in table.to_numpy(object):
            own = dict(zip(list(table)[len(SETTING_COLUMNS) :], values, strict=True))
            yield {"truth": truth, "n": n, "follow_up": written[truth, n, label], "follow_up_label": label, **own}

    return plain(
        {
            **{key: record[key] for key in ("kind", "name", "seed", "settings", "versions")},
            "complete": holdings.done == holdings.total,
            "runs_done": holdings.done,
            "runs_total": holdings.total,
            "warnings": [*_about_design(settings), *holdings.warnings(), *_about_runs(tables)],
            **{name: list(documents(table)) for name, table in listed.items()},
        }
    )


def combine(summaries: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Several studies' documents as one, in which `studies` holds what is each one's own besides its tables."""

    def joined(lists: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [{"study": name, **row} for name, rows in lists.items() for row in rows]

    settings = {name: each["settings"] for name, each in summaries.items()}
    tested = {name: settings[name] for name, each in summaries.items() if each["rejections"]} or settings
    if len(levels := {each["alpha"]: name for name, each in tested.items() if summaries[name]["rejections"]}) > 1:
        each_level = ", ".join(f"'{name}' at {level:g}" for level, name in levels.items())
        raise InputError(
            f"The studies test at different levels ({each_level}), so their rates cannot be compared. Repeat a "
            "study's command with another --alpha, which computes nothing."
        )
    tables = [table for table in TABLE_NAMES if any(table in each for each in summaries.values())]
    methods = {key: [name for each in tested.values() for name in each[key]] for key in ("statistics", "censoring")}
    return {
        "kind": "studies",
        "name": ", ".join(summaries),
        "studies": {name: {key: each[key] for key in each if key not in tables} for name, each in summaries.items()},
        "settings": {
            "alpha": next(iter(tested.values()))["alpha"],
            **{key: list(dict.fromkeys(names)) for key, names in methods.items()},
            "grid": joined({name: each["grid"] for name, each in settings.items()}),
        },
        "complete": all(each["complete"] for each in summaries.values()),
        "warnings": [f"In '{name}': {text}" for name, each in summaries.items() for text in each["warnings"]],
        **{table: joined({name: each.get(table, ()) for name, each in summaries.items()}) for table in tables},
    }


def _about_design(settings: Mapping[str, Any]) -> Iterator[str]:
    replicates = settings["replicates"]
    if replicates and (weighted := dict.fromkeys(each["truth"] for each in settings["grid"] if each.get("weighted"))):
        yield (
            f"With sampling weights ({', '.join(map(repr, weighted))}) there are estimates only, and no tests or "
            "selection: replicates cannot copy how the subjects were sampled, and AIC loses its meaning."
        )
    tested = [each for each in settings["grid"] if replicates and each["nulls"]]
    for inner, outer in sorted({tuple(pair) for each in tested for pair in each.get("nested", ())}):
        yield f"'{inner}' is nested in '{outer}', and the theory of the J tests assumes non-nested candidates."


def _about_runs(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    counts, failures = tables["counts"], tables["failures"]
    done = counts["runs"].sum()
    if failed := counts["failed"].sum():
        yield f"{failed:,} of {done:,} runs failed, and are left out of every rate.{_why(failures, 'failed')}"
    yield from _about_estimates(tables["estimates"], done - failed)
    if why := _why(failures, "undefined"):
        yield f"In some runs a test has no p-value. They are left out of that test's rate.{why}"
    troubled = counts[counts["worst_failed_share"] > _MANY]
    if not troubled.empty:
        yield (
            f"In {len(troubled)} of {len(counts)} settings more than {_MANY:.0%} of the "
            "replicates failed under some null, and are left out of the bias and p-values."
            f"{_why(failures, 'replicates')}"
        )
    if why := _why(failures, "note"):
        yield f"In some runs a p-value comes with a caution from its statistic.{why}"


def _about_estimates(estimates: pd.DataFrame, fitted: int) -> Iterator[str]:
    scored = estimates[estimates["parameter"] == CURE].drop_duplicates(SETTING_COLUMNS)["runs"].sum()
    if scored < fitted:
        yield (
            f"{fitted - scored:,} runs were stored by an earlier release, which scored no estimates. They are left "
            "out of the bias and coverage. To score them, run the study in a new folder."
        )
    if not (split := estimates[estimates["runs_apart"] > 0]).empty:
        worst = split.loc[(split["runs_apart"] / split["runs"]).idxmax()]
        yield (
            "Some estimates fall into separate clumps, as when a mixture's components swap or a run lands far from the "
            f"others. Under '{worst['model']}', {worst['runs_apart']:,} of {worst['runs']:,} runs of "
            f"'{worst['truth']}' with n = {worst['n']:,} lie apart from the clump nearest the truth. Such runs count "
            "only in the coverage. The other measures describe that clump, or are withheld if it is small."
        )
    lacking = estimates[estimates["coverage"].notna() & (estimates["no_interval"] > _MANY * estimates["runs"])]
    if not lacking.empty:
        worst = lacking.loc[(lacking["no_interval"] / lacking["runs"]).idxmax()]
        yield (
            "An estimate on a boundary has no interval, and counts as not covered. That is most common for "
            f"'{worst['parameter']}' of '{worst['model']}': {worst['no_interval']:,} of {worst['runs']:,} runs of "
            f"'{worst['truth']}' with n = {worst['n']:,}."
        )


def _why(failures: pd.DataFrame, outcome: str) -> str:
    reasons = failures[failures["outcome"] == outcome].groupby("reason")["runs"].sum()
    return "" if reasons.empty else f" The commonest reason: {reasons.idxmax()}"
