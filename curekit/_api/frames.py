"""A run's summary as tidy DataFrames. Each has the same columns and types whether or not it has rows."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

Record = Mapping[str, Any]

_TEXT, _NUMBER, _FLAG, _COUNT = "string", "float64", "boolean", "Int64"


def models(summary: Record) -> pd.DataFrame:
    rows = (
        {**model, "model": model["name"], "n": group["n"], "events": group["events"], "group": group["group"]}
        | {"n_parameters": len(model["parameters"]) or None}
        for group, model in _each_model(summary)
    )
    return _frame(
        rows,
        {
            "group model family structure status": _TEXT,
            "n events n_parameters": _COUNT,
            "loglik aic bic cure_fraction km_max_difference km_mean_difference": _NUMBER,
            "reason": _TEXT,
        },
    )


def parameters(summary: Record) -> pd.DataFrame:
    rows = (
        {"group": group["group"], "model": model["name"], "parameter": name} | _parameter(name, parameter)
        for group, model in _each_model(summary)
        for name, parameter in model["parameters"].items()
    )
    return _frame(
        rows,
        {
            "group model parameter": _TEXT,
            "estimate se lower upper": _NUMBER,
            "boundary": "bool",
            "ratio_kind": _TEXT,
            "ratio ratio_lower ratio_upper": _NUMBER,
        },
    )


def tests(summary: Record) -> pd.DataFrame:
    rows = []
    for group in summary["groups"]:
        for statistic, verdict in group["statistics"].items():
            shared = {"group": group["group"], "statistic": statistic}
            rows += [
                model | model["statistics"][statistic] | shared | {"test": model["name"]} for model in group["models"]
            ]
            rows.append(verdict | shared | {"test": "MJ", "j": verdict["statistic"]})
    return _frame(
        rows,
        {
            "group statistic test": _TEXT,
            "j p_bootstrap p_asymptotic": _NUMBER,
            "rejected": _FLAG,
            "selected": _TEXT,
            "q_mean q_sd bias": _NUMBER,
            "failed_replicates": _COUNT,
        },
    )


def verdict(summary: Record) -> pd.DataFrame:
    rows = (group["verdict"] | {"group": group["group"]} for group in summary["groups"])
    return _frame(rows, {"group statistic": _TEXT, "p_value": _NUMBER, "rejected": _FLAG, "selected": _TEXT})


def vuong(summary: Record) -> pd.DataFrame:
    return _frame(_each(summary, "vuong"), {"group first second": _TEXT, "statistic p_value": _NUMBER})


def likelihood_ratio(summary: Record) -> pd.DataFrame:
    types = {"group inner outer": _TEXT, "statistic": _NUMBER, "df": _COUNT, "p_value": _NUMBER}
    return _frame(_each(summary, "likelihood_ratio"), types | {"reference note": _TEXT})


def estimate(parameter: Record) -> float:
    """NaN for a coefficient on a boundary."""
    return float("nan") if parameter["estimate"] is None else parameter["estimate"]


def _parameter(name: str, parameter: Record) -> dict[str, Any]:
    ratio = parameter.get("ratio") or {}
    ratios = {f"ratio_{key}": ratio.get(key) for key in ("kind", "lower", "upper")}
    return {**parameter, **ratios, "estimate": estimate(parameter), "ratio": ratio.get("estimate")}


def _each_model(summary: Record) -> Iterator[tuple[Record, Record]]:
    return ((group, model) for group in summary["groups"] for model in group["models"])


def _each(summary: Record, key: str) -> Iterator[Record]:
    return (row | {"group": group["group"]} for group in summary["groups"] for row in group[key])


def _frame(rows: Iterable[Record], types: Mapping[str, str]) -> pd.DataFrame:
    """`types` gives the dtype of each run of column names."""
    records = list(rows)
    return pd.DataFrame(
        {
            name: pd.Series([record.get(name) for record in records], dtype=dtype)
            for names, dtype in types.items()
            for name in names.split()
        }
    )
