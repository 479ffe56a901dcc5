"""A study's results as one document."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from curekit._results.document import plain
from curekit._study.folder import Record
from curekit._study.holdings import Holdings
from curekit._study.scores import CURE
from curekit._study.tables import SETTING_COLUMNS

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
