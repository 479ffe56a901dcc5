"""The tables that are derived from a study's rows. Every mean and share has its Monte Carlo error."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd
from attrs import frozen

from curekit._analysis.settings import fewest_replicates
from curekit._bootstrap.censoring import AUTO, CONDITIONAL, EXPONENTIAL
from curekit._bootstrap.p_values import lowest_aic_kept
from curekit._fit.observed import BOUNDARY, FAILED
from curekit._model.predictors import OWN_OPTIONS
from curekit._study.performance import mean_of, performance, share_of
from curekit._study.scores import BASELINE_CURE, CURE

Row = dict[str, Any]

_CALIBRATIONS = {"FB": "p_bootstrap", "PB": "p_asymptotic"}
_COUNT = re.compile(r"\d+ of \d+")


@frozen(eq=False, slots=False)
class _SettingRows:
    """One setting's record and rows, with the study's own settings."""

    record: Mapping[str, Any]
    study: Mapping[str, Any]
    rows: pd.DataFrame

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run."""
        return self.rows.drop_duplicates("run")

    @cached_property
    def fits(self) -> list[tuple[str, pd.DataFrame]]:
        """Each candidate, with a row for each run that did not fail."""
        rows = self.rows[self.rows["status"] != FAILED].drop_duplicates(["run", "null_model"])
        return [(model, rows[rows["null_model"] == model]) for model in self.record["models"]]

    @cached_property
    def methods(self) -> list[tuple[Row, pd.DataFrame]]:
        """Each statistic and scheme, with a row for each run and tested null."""
        pairs = product(self.study["statistics"], self.study["censoring"]) if self.tested else ()
        groups = dict(iter(self.rows.groupby(["statistic", "censoring"])))
        return [({"statistic": pair[0], "censoring": pair[1]}, groups.get(pair, self.rows[:0])) for pair in pairs]

    @property
    def tested(self) -> bool:
        return bool(self.study["replicates"] and self.record["nulls"])

    @property
    def compares(self) -> bool:
        """Whether there are likelihoods to set against each other."""
        return len(self.record["models"]) > 1 and not self.record.get("weighted")

    @property
    def has_mj(self) -> bool:
        return len(self.record["nulls"]) == len(self.record["models"])


def _counts(setting: _SettingRows) -> Iterator[Row]:
    runs = setting.runs
    tested = setting.rows.dropna(subset="scheme")
    # Where two fits coincide, no replicate may have been drawn.
    tested = tested[tested["bias"].notna() | tested["p_bootstrap"].notna() | (tested["failed_replicates"] > 0)]
    tested = tested.drop_duplicates(["run", "null_model", "scheme"])
    by_null = tested.groupby(["null_model", "scheme"])["failed_replicates"].mean()
    yield {
        **mean_of(runs["events"], "events", "events_se"),
        "runs": len(runs),
        "failed": int((runs["status"] == FAILED).sum()),
        "replicates": len(tested) * setting.study["replicates"],
        "failed_replicates": int(tested["failed_replicates"].sum()),
        "worst_failed_share": float(by_null.max() / setting.study["replicates"]) if by_null.size else math.nan,
    }


def _rejections(setting: _SettingRows) -> Iterator[Row]:
    true = setting.record["true_models"]
    for method, rows in setting.methods:
        tests = [(null, null in true, "", rows[rows["null_model"] == null]) for null in setting.record["nulls"]]
        if setting.has_mj:
            tests.append(("MJ", bool(true), "mj_", rows.drop_duplicates("run")))
        for (test, is_true, prefix, own), (calibration, column) in product(tests, _CALIBRATIONS.items()):
            if calibration == "PB" and rows[column].isna().all() and rows["p_bootstrap"].notna().any():
                continue  # the statistic has no such p-value
            p_values, failed = own[prefix + column].dropna(), int((own["status"] == FAILED).sum())
            yield {
                **method,
                "test": test,
                "null_is_true": is_true,
                "calibration": calibration,
                **share_of(p_values <= setting.study["alpha"], "rate"),
                "undefined": len(own) - failed - p_values.size,
                "failed": failed,
            }


def _causes(setting: _SettingRows) -> Iterator[Row]:
    """How often each cause's test rejects. A verdict names the cause only if it rejects the candidate too."""
    record, alpha = setting.record, setting.study["alpha"]
    for (method, rows), model, cause in product(setting.methods, record["nulls"], record["data"].get("causes", ())):
        column = f"cause_p.{cause}"
        if column not in rows or (own := rows[rows["null_model"] == model].dropna(subset=column)).empty:
            continue  # the statistic does not test each cause
        yield {
            **method,
            "model": model,
            "cause": cause,
            "cause_is_true": cause in record["true_causes"][model],
            **share_of(own[column] <= alpha, "rate"),
            **share_of((own[column] <= alpha) & (own["p_bootstrap"] <= alpha), "named", "named_se"),
        }


def is_coefficient(record: Mapping[str, Any], name: str) -> bool:
    """Whether a name that is scored in this setting is a coefficient's. The truth lists all of its parameters."""
    has_formulas = any(model.get(key) for model in record["models"].values() for key in (*OWN_OPTIONS, "on"))
    return has_formulas and name not in (CURE, BASELINE_CURE, *record["data"]["parameters"])


def _estimates(setting: _SettingRows) -> Iterator[Row]:
    names = [column.removeprefix("true.") for column in setting.rows if column.startswith("true.")]
    names.sort(key=lambda name: (name != CURE, is_coefficient(setting.record, name)))
    for model, fits in setting.fits:
        for name, row in performance(fits, names):
            yield {"model": model, "model_is_true": model in setting.record["true_models"], "parameter": name, **row}


def _selection(setting: _SettingRows) -> Iterator[Row]:
    if setting.record.get("weighted"):
        return
    fits = pd.concat([rows for _, rows in setting.fits]).sort_values(["run", "null_model"])
    choices: list[tuple[Row, pd.Series]] = []
    for criterion in ("aic", "bic"):
        best = fits.sort_values(criterion, kind="stable").drop_duplicates("run")
        choices.append(({"criterion": criterion.upper()}, best["null_model"]))
    for method, rows in setting.methods if setting.has_mj else ():
        choices.append(({"criterion": "MJ", **method}, rows.drop_duplicates("run")["selected"].dropna()))
        if method["statistic"] in setting.study.get("selects_by_aic", ()):
            choices.append(({"criterion": "verdict", **method}, _lowest_aic_kept(rows, setting.study["alpha"])))
    for (criterion, chosen), model in product(choices, setting.record["models"]):
        yield {**criterion, "model": model, **share_of(chosen == model)}


def _lowest_aic_kept(rows: pd.DataFrame, alpha: float) -> pd.Series:
    """What the verdict selects in each run that has one."""
    runs: dict[int, tuple[dict[str, float], dict[str, float]]] = {}
    decided = rows.dropna(subset=["selected", "mj_p_bootstrap"])
    for row in decided[["run", "null_model", "aic", "p_bootstrap"]].itertuples():
        aic, p_values = runs.setdefault(row.run, ({}, {}))
        aic[row.null_model], p_values[row.null_model] = row.aic, row.p_bootstrap
    return pd.Series([lowest_aic_kept(*run, alpha) for run in runs.values()], dtype=object)


def _pointwise(setting: _SettingRows) -> Iterator[Row]:
    for model, rows in setting.fits if setting.compares else ():
        others = [other for other in setting.record["models"] if other != model]
        for quantity, best in (("correlation", "best_correlation"), ("dominance", "best_share")):
            for other in others:
                column = rows.get(f"{quantity}.{other}", rows[best][:0])
                yield {"model": model, "quantity": quantity, "other": other, **mean_of(column)}
            yield {"model": model, "quantity": best, **mean_of(rows[best])}


def _means(setting: _SettingRows) -> Iterator[Row]:
    for model, rows in setting.fits:
        for quantity in ("q_mean", "q_sd") if setting.compares else ():
            yield {"model": model, "quantity": quantity, **mean_of(rows[quantity])}
        yield {"model": model, "quantity": BOUNDARY, **share_of(rows["fit_status"] == BOUNDARY, "mean")}
    for (method, rows), model, quantity in product(setting.methods, setting.record["nulls"], ("bias", "z", "j")):
        values = rows[quantity][rows["null_model"] == model]
        yield {**method, "model": model, "quantity": quantity, **mean_of(values)}


def _schemes(setting: _SettingRows) -> Iterator[Row]:
    if setting.tested and AUTO in setting.study["censoring"]:
        picked = setting.rows[setting.rows["censoring"] == AUTO].drop_duplicates("run")["scheme"].dropna()
        for scheme in (EXPONENTIAL, CONDITIONAL):
            yield {"scheme": scheme, **share_of(picked == scheme)}


def _failures(setting: _SettingRows) -> Iterator[Row]:
    failed = setting.runs[setting.runs["status"] == FAILED]
    rows = setting.rows[(setting.rows["status"] != FAILED) & setting.rows["statistic"].notna()]
    untested = rows["p_bootstrap"].isna()
    explained = untested.groupby([rows[key] for key in ("run", "statistic", "censoring")]).transform("any")
    undefined = untested | (setting.has_mj & rows["selected"].isna() & ~explained)
    # Notes that differ only in a count are one reason.
    noted = rows[~undefined].dropna(subset="note")
    noted = noted.assign(note=[_COUNT.sub("some", note) for note in noted["note"]])
    for outcome, own, model, reason in (
        (FAILED, failed, "failed_model", "reason"),
        ("undefined", rows[undefined].dropna(subset="note"), "null_model", "note"),
        ("note", noted, "null_model", "note"),
        ("replicates", setting.rows.dropna(subset="replicate_reason"), "null_model", "replicate_reason"),
    ):
        for (name, text), runs in own.groupby([model, reason], dropna=False)["run"].nunique().items():
            yield {"outcome": outcome, "model": name, "reason": text, "runs": runs}


_TABLES: dict[str, tuple[Callable[[_SettingRows], Iterator[Row]], str]] = {
    "counts": (_counts, "runs failed events events_se replicates failed_replicates worst_failed_share"),
    "rejections": (_rejections, "statistic censoring test null_is_true calibration rate se runs undefined failed"),
    "causes": (_causes, "statistic censoring model cause cause_is_true rate se named named_se runs"),
    "estimates": (
        _estimates,
        "model model_is_true parameter true bias bias_se empirical_sd empirical_sd_se mean_se mean_se_se rmse rmse_se "
        "coverage coverage_se interval_length interval_length_se runs no_interval runs_apart",
    ),
    "selection": (_selection, "criterion statistic censoring model share se runs"),
    "pointwise": (_pointwise, "model quantity other mean se runs"),
    "means": (_means, "statistic censoring model quantity mean se runs"),
    "schemes": (_schemes, "scheme share se runs"),
    "failures": (_failures, "outcome model reason runs"),
}
TABLE_NAMES = tuple(_TABLES)
SETTING_COLUMNS = ["truth", "n", "follow_up"]


def _without_powerless(study: Mapping[str, Any], rows: pd.DataFrame) -> pd.DataFrame:
    """A test that kept too few replicates to reject has no p-value, and neither has its run's test of the set."""
    kept = study["replicates"] - rows["failed_replicates"].astype(float)
    powerless = rows["p_bootstrap"].notna() & (kept < fewest_replicates(study["alpha"]))
    if not powerless.any():
        return rows
    rows = rows.copy()
    rows.loc[powerless, rows.filter(regex=r"^(p_bootstrap$|cause_p\.)").columns] = math.nan
    rows.loc[powerless, "note"] = "Too few replicates were fitted for the test to reject at this level."
    in_run = powerless.groupby([rows[key] for key in ("setting", "run", "statistic", "censoring")], dropna=False)
    rows.loc[in_run.transform("any"), "mj_p_bootstrap"] = math.nan
    return rows


def derive(study: Mapping[str, Any], rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Every table, from the `settings` of a study's record and its rows."""
    # Rows are picked many times over. That is one step for all columns of objects, but one for each column of text.
    rows = rows.astype(dict.fromkeys(rows.select_dtypes(exclude=["number", "bool"]), object)).copy()
    by_setting = dict(iter(_without_powerless(study, rows).groupby("setting")))
    settings = [_SettingRows(record, study, by_setting.get(record["id"], rows[:0])) for record in study["grid"]]
    keys = [{"truth": each["truth"], "n": each["n"], "follow_up": each["follow_up_label"]} for each in study["grid"]]
    tables = {}
    for name, (make, columns) in _TABLES.items():
        found = [key | row for key, setting in zip(keys, settings, strict=True) for row in make(setting)]
        tables[name] = pd.DataFrame(found, columns=[*SETTING_COLUMNS, *columns.split()])
    return tables
