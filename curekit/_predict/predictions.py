"""A run's predictions as one tidy table."""

from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from curekit._contract.arrays import Array, Flags
from curekit._data.design import formula_columns
from curekit._data.kinds.right_censored import LEVEL
from curekit._data.sample import COVARIATE
from curekit._data.transforms import level_label
from curekit._describe.empirical import round_times
from curekit._errors import CurekitError, InputError
from curekit._fit.observed import BOUNDARY, Fit, fit_candidates
from curekit._fit.profile import cure_limits
from curekit._options import prediction
from curekit._predict import infinity, quantities
from curekit._predict.cohort import Cohort
from curekit._predict.options import Families, choose_family, choose_models, numbers
from curekit._predict.quantiles import quantile
from curekit._predict.quantities import Band
from curekit._predict.stored_fit import Restored, restore
from curekit._results.records import StoredFit, StoredFormula
from curekit._results.run import Run

Quantity = tuple[str, Callable[[Cohort, Array, float], Band], Array]
"""A name, what computes it, and the times or probabilities asked for."""

MAX_PREDICTIONS = 20_000_000

_QUARTILES = (0.25, 0.5, 0.75)
_NUMBERS = ("estimate", "se", "lower", "upper")
_HELD = "the interval takes the boundary as known"
_UNDETERMINED = "not determined: it moves with a parameter on a boundary"
_NOT_COMPUTABLE = "too far in the tail to compute"
_UNSEEN = "no fitted subject of this group has this level"


def needed_columns(run: Run) -> tuple[str, ...]:
    """The columns that `new` needs for a prediction from every model."""
    return _columns(run.fitted)


@np.errstate(all="ignore")
def predict(
    run: Run,
    *,
    times: Any = None,
    quantiles: Any = None,
    new: pd.DataFrame | None = None,
    models: str | Iterable[str] | None = None,
    level: float = 0.95,
    families: Families = None,
) -> pd.DataFrame:
    """A row for each group, model, subject, quantity and time or probability, in the order asked for.

    The subjects are the rows of `new`, counted from 1. Without it, a row is for the group as a whole, and
    so an average over the fitted subjects if there are covariates. `families` gives instances of those
    that are not installed.
    """
    level = prediction.LEVEL.settle(level)
    entries = choose_models(run.fitted, models)
    wanted = _quantities(run, times, quantiles)
    if new is not None:
        _require_subjects(run, new)
    count = len(entries) * (1 if new is None else len(new)) * sum(asked.size for *_, asked in wanted)
    if count > MAX_PREDICTIONS:
        raise InputError(
            f"That is {count:,} predictions, more than the limit of {MAX_PREDICTIONS:,}. Ask for fewer "
            "times, subjects or models at once."
        )
    fits = [_restored(run, stored, families) for stored in entries]
    table = pd.concat(
        [_table(run, stored, fit, new, wanted, level) for stored, fit in zip(entries, fits, strict=True)],
        ignore_index=True,
    )
    if new is not None:
        rows = table["subject"].to_numpy(dtype=int) - 1
        for position, name in enumerate(_columns(entries), start=3):
            table.insert(position, COVARIATE + name, new[name].array.take(rows))
    return table.astype({"subject": "Int64"} | dict.fromkeys(("group", "model", "quantity", "note"), "string"))


def _columns(entries: Iterable[StoredFit]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for part in _parts(entries) for name in formula_columns(part.formula)))


def _parts(entries: Iterable[StoredFit]) -> Iterator[StoredFormula]:
    return (part for stored in entries for part in stored.record.formulas)


def _quantities(run: Run, times: Any, quantiles: Any) -> list[Quantity]:
    if times is None:
        times = round_times(float(run.tables["data"]["time"].max()))
    times = numbers(times, "--times", "times of 0 or more, such as 1,5,10 or inf", lambda t: t >= 0)
    shares = numbers(
        _QUARTILES if quantiles is None else quantiles,
        "--quantiles",
        "probabilities between 0 and 1, such as 0.5 for the median",
        lambda p: 0 < p < 1,
    )
    wanted: list[Quantity] = [
        ("cure", quantities.cured_given_survival, np.zeros(1)),
        ("survival", infinity.survival, times),
        ("hazard", infinity.hazard, times),
        ("restricted_mean", infinity.restricted_mean, times),
        ("cured_given_survival", infinity.cured_given_survival, times),
        ("quantile", quantile, shares),
    ]
    return [item for item in wanted if item[2].size]


def _require_subjects(run: Run, new: Any) -> None:
    if not isinstance(new, pd.DataFrame):
        raise InputError(f"`new` must be a DataFrame with a row for each subject, not a {type(new).__name__}.")
    if not needed_columns(run):
        raise InputError("No model of this run has covariates, so all subjects are alike. Leave out --new.")
    if not len(new):
        raise InputError("The new data have no rows. Give a row for each subject.")


def _restored(run: Run, stored: StoredFit, families: Families) -> Restored:
    label = stored.model
    try:
        sample = run.sample(stored.group)
        family = choose_family(label, stored.record.family, families, run.families)
        return restore(label, stored.record, family, sample)
    except CurekitError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The stored fit of '{label}' is damaged ({type(error).__name__}: {error}). Fit it again."
        ) from error


def _table(
    run: Run, stored: StoredFit, fit: Restored, new: pd.DataFrame | None, wanted: list[Quantity], level: float
) -> pd.DataFrame:
    known = np.ones(1, dtype=bool) if new is None else _has_known_levels(run, stored, new)
    names = np.concatenate([np.full(asked.size, name) for name, _, asked in wanted])
    asked = np.concatenate([asked for *_, asked in wanted])
    columns = {name: np.full((known.size, names.size), np.nan) for name in _NUMBERS}
    notes = np.full((known.size, names.size), _UNSEEN, dtype=object)
    if known.any():
        cohort = fit.average() if new is None else _subjects(stored, fit, new, known)
        band = _all_quantities(cohort, wanted, NormalDist().inv_cdf(0.5 + level / 2))
        for name in _NUMBERS:
            columns[name][known] = np.where(band["undetermined"] & (name != "estimate"), np.nan, band[name])[known]
        usual: Any = _HELD if stored.record.status == BOUNDARY else None
        noted = np.where(band["undetermined"], _UNDETERMINED, np.array(usual, dtype=object))
        notes[known] = np.where(np.isnan(band["estimate"]), _NOT_COMPUTABLE, noted)[known]
        if limits := _profile_limits(run, stored, fit, level):
            # The chance of cure starts at the cure fraction and only rises, unless nobody is cured.
            later = known[:, None] & np.isin(names, ("cure", "cured_given_survival"))
            itself = (later & (asked == 0)) | (known[:, None] & (names == "survival") & np.isinf(asked))
            for name, limit in zip(("lower", "upper"), limits, strict=True):
                columns[name][later] = np.maximum(columns[name][later], limit) * (limit > 0)
                columns[name][itself] = limit
            notes[itself] = None
    return pd.DataFrame(
        {
            "group": stored.group,
            "model": stored.model,
            "subject": None if new is None else np.repeat(np.arange(1, known.size + 1), names.size),
            "quantity": np.tile(names, known.size),
            "time": np.tile(np.where(np.isin(names, ("cure", "quantile")), np.nan, asked), known.size),
            "probability": np.tile(np.where(names == "quantile", asked, np.nan), known.size),
            **{name: values.ravel() for name, values in columns.items()},
            "note": notes.ravel(),
        }
    )


def _profile_limits(run: Run, stored: StoredFit, fit: Restored, level: float) -> tuple[float, float] | None:
    """The cure fraction's, if the run holds such an interval. At another level they are found anew."""
    model = run.summary.group(stored.group).model(stored.model)
    if not (model.has_profile_interval and model.cure_interval):
        return None
    if level == LEVEL:
        return model.cure_interval.lower or 0.0, model.cure_interval.upper or 0.0
    [again] = fit_candidates(fit.sample, [evolve(fit.model.candidate, latency=model.formulas.latency)]).values()
    return cure_limits(again, fit.sample, level) if isinstance(again, Fit) else None


def _all_quantities(cohort: Cohort, wanted: list[Quantity], z: float) -> dict[str, Any]:
    """Each field of a Band as (rows, everything asked for)."""
    fields: dict[str, list[Any]] = {name: [] for name in (*_NUMBERS, "undetermined")}
    for _, compute, asked in wanted:
        distinct, order = np.unique(asked, return_inverse=True)
        # Subjects that are integrated together share their panels, so each one adds to the others' work.
        together = 32 if compute is infinity.restricted_mean else 2048
        bands = [compute(part, distinct, z) for part in cohort.batches(min(together, 8192 // distinct.size + 1))]
        for name, parts in fields.items():
            parts.append(np.vstack([getattr(band, name) for band in bands])[:, order])
    return {name: np.hstack(parts) for name, parts in fields.items()}


def _has_known_levels(run: Run, stored: StoredFit, new: pd.DataFrame) -> Flags:
    """False for a subject with a level that only other groups had. One that none had is an error later."""
    known = np.ones(len(new), dtype=bool)
    for part in _parts([stored]):
        for name, levels in part.levels.items():
            if list(new.columns).count(name) == 1:
                elsewhere = {level for other in _parts(run.fitted) for level in other.levels.get(name, ())}
                known &= ~new[name].astype(object).map(level_label).isin(elsewhere - set(levels)).to_numpy()
    return known


def _subjects(stored: StoredFit, fit: Restored, new: pd.DataFrame, known: Flags) -> Cohort:
    """A known subject stands in for each other one, so that rows keep their numbers in messages."""
    try:
        return fit.subjects(new.iloc[np.where(known, np.arange(known.size), known.argmax())])
    except InputError as error:
        if stored.group is None:
            raise
        raise InputError(f"In group '{stored.group}': {error}") from None
