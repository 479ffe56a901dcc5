"""A run's models scored on subjects whom they were not fitted to: new ones, or their own by cross-validation."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from attrs import evolve
from scipy.special import expit, logit

from curekit._contract.arrays import Array, Flags, Indices
from curekit._curves.empirical import round_times
from curekit._curves.fitted_model import FittedModel
from curekit._curves.measures import MEASURES, Outcomes
from curekit._curves.survival_curve import log_survival
from curekit._data.kinds.weighted import Sampled
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample, unfit_reason
from curekit._errors import InputError
from curekit._fit.observed import Failure, fit_candidates

_TYPES = dict.fromkeys(("group", "model", "measure"), "string") | dict.fromkeys(
    ("time", "estimate", "se", "lower", "upper"), "float64"
)


class Risks(NamedTuple):
    """What one model predicts for the subjects who are scored."""

    sample: Sample
    values: Array
    """Each one's chance of the event by each time, (subjects, times). It is NaN if there is no prediction."""
    fold: Indices
    shared_noise: Array | float = 0.0
    """At each time, the share of the risks' variance that is only the noise of fitting them to the other folds."""
    note: str | None = None


def default_times(*samples: Sample) -> Array:
    """A few round times, up to when a tenth of the subjects are still followed."""
    return round_times(min(float(np.quantile(sample.seen.exit, 0.9)) for sample in samples))


def require_scorable(sample: Sample) -> None:
    for departure in set(sample.observation.said("departure")) - {Sampled.departure}:
        raise InputError(
            f"The measures of prediction do not allow for {departure}. Check such a fit by its residuals, or with "
            "`curekit compare`."
        )


@np.errstate(all="ignore")
def predicted_risks(fit: FittedModel, covariates: pd.DataFrame | None, times: Array) -> Array:
    """The chance of the event by each time, with a row for each subject, or one for all if they are alike."""
    cohort = fit.central() if covariates is None else fit.subjects(covariates)
    return -np.expm1(cohort.value(log_survival, times[None]))


def risks_in(sample: Sample, fit: FittedModel, times: Array) -> Risks:
    values = np.broadcast_to(predicted_risks(fit, sample.covariates, times), (sample.n, times.size))
    return Risks(sample, values, np.zeros(sample.n, np.intp))


@np.errstate(all="ignore")
def cross_validated(fit: FittedModel, times: Array, folds: int, seed: int) -> Risks:
    """Each fold is predicted by a fit to the others. The folds have equal shares of the events."""
    sample, fold = fit.sample, np.empty(fit.sample.n, np.intp)
    if folds > sample.events:
        raise InputError(f"With {sample.events} events, some of {folds} folds would have none. Give fewer --folds.")
    fold[np.lexsort([np.random.default_rng(seed).random(sample.n), sample.event])] = np.arange(sample.n) % folds
    by_fit, reasons = np.full((folds, sample.n, times.size), np.nan), list[str]()
    for left_out in range(folds):
        try:
            by_fit[left_out] = _risks_where_known(_refitted(fit, fold != left_out), fit.covariates, times, reasons)
        except InputError as error:
            reasons.append(str(error))
    values, note = by_fit[fold, np.arange(sample.n)], None
    if lost := np.isnan(values).any(axis=1).sum():
        note = f"{lost:,} of {sample.n:,} subjects are left out, as the other folds gave them no prediction."
        note = " ".join([note, *reasons[:1]])
    return Risks(sample, values, fold, _shared_noise(by_fit), note)


def _refitted(fit: FittedModel, kept: Flags) -> FittedModel:
    part = fit.sample.subset(kept)
    part = evolve(part, covariates=None if fit.sample.covariates is None else fit.covariates[kept])
    if reason := unfit_reason(part):
        raise InputError(reason)
    [found] = fit_candidates(part, [fit.model.candidate]).values()
    if isinstance(found, Failure):
        raise InputError(str(found.reason))
    return FittedModel.of(found, part)


def _risks_where_known(fit: FittedModel, covariates: pd.DataFrame, times: Array, reasons: list[str]) -> Array:
    """A fit has no prediction for a level that it lacks, or beyond a B-spline's range. Halving finds such subjects."""
    try:
        return predicted_risks(fit, None if covariates.empty else covariates, times)
    except InputError as error:
        if (count := len(covariates)) == 1:
            reasons.append(f"For one, the values are {covariates.iloc[0].to_dict()}. {error}")
            return np.full((1, times.size), np.nan)
        halves = covariates.iloc[: count // 2], covariates.iloc[count // 2 :]
        return np.vstack([_risks_where_known(fit, half, times, reasons) for half in halves])


def _shared_noise(by_fit: Array) -> Array | float:
    """The jackknife's variance of a subject's risk over the fits, (fits, subjects, times), against that over subjects.

    Through that noise each subject's outcome acts on the score twice: as it is scored, and as it helps to predict the
    others. So a model with no real effects has twice the variance that fixed predictions would.
    """
    risks = by_fit[~np.isnan(by_fit).all(axis=(1, 2))]
    if not (risks := risks[:, ~np.isnan(risks).any(axis=(0, 2))]).size:
        return 1.0
    risks = risks - risks.mean(axis=1, keepdims=True)
    return np.fmin((len(risks) - 1) * risks.var(axis=0).mean(axis=0) / risks.mean(axis=0).var(axis=0), 1)


def calibration(risks: Risks, time: float, bins: int) -> Array:
    """The mean risk by the one `time`, and the Kaplan–Meier one with its limits, (4, bins), in bins of like risk.

    A bin is left out if none of its subjects was followed for so long.
    """
    sample, [risk], points = risks.sample, risks.values.T, []
    edges = np.nanquantile(risk, np.linspace(0, 1, bins + 1)[1:-1])
    placed = np.where(np.isnan(risk), -1, np.searchsorted(edges, risk))
    for kept in (placed == each for each in np.unique(placed[placed >= 0])):
        curve = sample.subset(kept).curve
        row = np.searchsorted(curve.time, time, "right") - 1
        if time <= curve.time[-1] or curve.survival[row] == 0:
            observed = (1 - each[row] for each in (curve.survival, curve.upper, curve.lower))
            points.append([np.average(risk[kept], weights=sample.seen.weights[kept]), *observed])
    return np.reshape(points, (-1, 4)).T


@np.errstate(all="ignore")
def validation_table(scored: Mapping[tuple[str | None, str], Risks], times: Array) -> pd.DataFrame:
    """A row for each group, model, measure and time."""
    rows = [(*key, *row) for key, risks in scored.items() for row in _scores(risks, times)]
    return pd.DataFrame(rows, columns=[*_TYPES, "note"]).astype(_TYPES | {"note": "string"})


def _scores(risks: Risks, times: Array) -> Iterator[tuple[Any, ...]]:
    """The intervals are formed on the logit scale."""
    seen, known = risks.sample.seen, ~np.isnan(risks.values).any(axis=1)
    outcomes = Outcomes(seen.exit[known], seen.event[known], seen.weights[known], risks.fold[known])
    noise = np.broadcast_to(risks.shared_noise, times.shape)
    for name, measure in MEASURES.items():
        for time, risk, shared in zip(times, risks.values[known].T, noise, strict=True):
            if reason := _unscorable(outcomes, time) if known.mean() > 0.5 else risks.note:
                yield name, time, *[np.nan] * 4, reason
                continue
            estimate, se = measure(outcomes, risk, time)
            se *= 1 if name == "brier" else np.sqrt(1 + shared)
            reach = NormalDist().inv_cdf(0.5 + LEVEL / 2) * se / (estimate * (1 - estimate))
            note = "No fold has a pair to compare. Give fewer --folds." if np.isnan(estimate) else risks.note
            yield name, time, estimate, se, *expit(logit(estimate) + np.array([-reach, reach])), note


def _unscorable(outcomes: Outcomes, time: float) -> str | None:
    if time >= (last := outcomes.time.max()):
        return f"There is no score at {time:g}, since these subjects' follow-up ends at {last:g}. Give earlier --times."
    if not (outcomes.event & (outcomes.time < time)).any():
        return f"There is no score at {time:g}, since none of these subjects had the event before. Give later --times."
    return None
