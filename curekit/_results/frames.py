"""A run's summary as tidy DataFrames. Each has the same columns and types whether or not it has rows."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from attrs import asdict

from curekit._results.records import Backtest, Comparison, Ratio, Summary

_TEXT, _NUMBER, _FLAG, _COUNT = "string", "float64", "boolean", "Int64"
_NO_RATIO = Ratio(None, None, None, "")


def models(summary: Summary, *, wider: bool = False) -> pd.DataFrame:
    """With `wider`, a model that was found beyond the candidates has a row too."""
    return _frame(
        (
            _row(group, model, model=model.name)
            for group in summary.groups
            for model in (group.all_models if wider else group.models)
        ),
        {
            "group model family structure status": _TEXT,
            "n events n_parameters": _COUNT,
            "loglik aic bic cure_fraction km_max_difference km_mean_difference": _NUMBER,
            "reason": _TEXT,
        },
    )


def parameters(summary: Summary) -> pd.DataFrame:
    return _frame(
        (
            _row(group, parameter, model=model.name, parameter=name, ratio=ratio.estimate)
            | {"ratio_kind": ratio.kind or None, "ratio_lower": ratio.lower, "ratio_upper": ratio.upper}
            for group in summary.groups
            for model in group.all_models
            for name, parameter in model.parameters.items()
            for ratio in [parameter.ratio or _NO_RATIO]
        ),
        {
            "group model parameter": _TEXT,
            "estimate se lower upper": _NUMBER,
            "boundary": "bool",
            "ratio_kind": _TEXT,
            "ratio ratio_lower ratio_upper p_value": _NUMBER,
            "part term label": _TEXT,
        },
    )


def terms(summary: Summary) -> pd.DataFrame:
    models = ((group, model) for group in summary.groups for model in group.all_models)
    rows = (_row(group, test, model=model.name) for group, model in models for test in model.terms or ())
    return _frame(rows, {"group model term part": _TEXT, "df": _COUNT, "statistic p_value": _NUMBER, "note": _TEXT})


def tests(summary: Comparison) -> pd.DataFrame:
    rows = []
    for group in summary.groups:
        for name, whole in group.statistics.items():
            rows += [_row(group, each, each.statistics[name], statistic=name, test=each.name) for each in group.models]
            rows.append(_row(group, whole, statistic=name, test="MJ", j=whole.statistic))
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


def verdict(summary: Comparison) -> pd.DataFrame:
    rows = (_row(group, group.verdict) for group in summary.groups)
    return _frame(rows, {"group statistic": _TEXT, "p_value": _NUMBER, "rejected": _FLAG, "selected": _TEXT})


def error_bounds(summary: Comparison) -> pd.DataFrame:
    rows = []
    for group in summary.groups:
        rows.append(_row(group, group.verdict, model=group.verdict.selected))
        rows += [_row(group, group.verdict.beyond)] if group.verdict.beyond else []
    return _frame(rows, {"group model": _TEXT, "error_bound": _NUMBER, "close_enough": _FLAG})


def vuong(summary: Comparison) -> pd.DataFrame:
    rows = (_row(group, test) for group in summary.groups for test in group.vuong)
    return _frame(rows, {"group first second": _TEXT, "statistic p_value": _NUMBER})


def likelihood_ratio(summary: Summary) -> pd.DataFrame:
    rows = (_row(group, test) for group in summary.groups for test in group.likelihood_ratio)
    types = {"group inner outer": _TEXT, "statistic": _NUMBER, "df": _COUNT, "p_value": _NUMBER}
    return _frame(rows, types | {"reference note": _TEXT})


def joint(summary: Summary) -> pd.DataFrame:
    types = {"model": _TEXT, "aic_joint aic_separate statistic": _NUMBER, "df": _COUNT, "p_value": _NUMBER}
    return _frame(map(_row, summary.joint or ()), types | {"note": _TEXT})


def backtest(summary: Backtest) -> pd.DataFrame:
    types = {"group": _TEXT, "cut": _NUMBER, "model": _TEXT, "time estimate lower upper observed": _NUMBER}
    return _frame(map(_row, summary.backtest), types | {"held": _FLAG})


def _row(*records: Any, **more: Any) -> dict[str, Any]:
    """The fields of the records. A later one's replace an earlier one's."""
    return {name: value for record in records for name, value in asdict(record, recurse=False).items()} | more


def _frame(rows: Iterable[Mapping[str, Any]], types: Mapping[str, str]) -> pd.DataFrame:
    """Make a table. Each key of `types` lists column names, and its value is their dtype."""
    records = list(rows)
    return pd.DataFrame(
        {
            name: pd.Series([record.get(name) for record in records], dtype=dtype)
            for names, dtype in types.items()
            for name in names.split()
        }
    )
