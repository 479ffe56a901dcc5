"""Differences between the groups of a run, or between the levels of a covariate, and their hazard ratio."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves import bands
from curekit._curves.drawn_limits import drawn_limits
from curekit._curves.forecast import Forecast
from curekit._curves.predictions import require_few, side_by_side, tidy
from curekit._curves.projection import GroupCurve, Projection, Versus, needed_columns
from curekit._curves.quantities import HAZARD, Quantity, wanted
from curekit._curves.scenarios import along
from curekit._curves.survival_curve import DETERMINED, SurvivalCurve, log_survival
from curekit._curves.values import (
    NOT_COMPUTABLE,
    UNDETERMINED,
    Values,
    band,
    drawn_rows,
    from_draws,
    in_each_draw,
    is_undetermined,
    reported,
)
from curekit._data.transforms import level_label
from curekit._errors import InputError, suggest
from curekit._results.records import TestedGroup

SELECTED = "selected"
HAZARD_RATIO = evolve(HAZARD, name="hazard_ratio")
MOST_VALUES = 12
"""A covariate in numbers has levels only if it takes this many values at most."""

_NO_TERM = "the model has no term for this covariate"
_NO_LIMIT = "it has no limit that can be computed: both values are 0 or both are infinite"
_ORIGINS = "withheld: the groups' data begin at different times, so only their later hazards compare"
_ALL_LEFT = 0.98
_BOTH_FLOORED = "both hazards are at the floor"
_ANY_RATIO = 1e3
_ROUNDING = 1e-12
_SMALLEST_HAZARD = 1e-250  # below this a hazard's slopes lose their digits, and its log is used


@frozen
class Pair:
    """A model's curves for a group or level, and for the reference."""

    label: str
    within: str | None
    """For a level, the group of --by."""
    model: str
    group_curves: tuple[GroupCurve, GroupCurve]
    has_term: bool = True


def covariate_levels(projection: Projection, column: str) -> dict[str, Any]:
    """A covariate's values by their labels. There are none if it is a measurement."""
    fits = projection.fits.values()
    named = [level for fit in fits for level in fit.levels.get(column, ())]
    if named:
        return {level: level for level in named}
    numbers = np.unique(np.concatenate([fit.covariates[column].to_numpy(dtype=float) for fit in fits]))
    return {level_label(value): value for value in numbers} if numbers.size <= MOST_VALUES else {}


def require_levels(projection: Projection, column: str, option: str) -> tuple[str, dict[str, Any]]:
    """The covariate as the run spells it, and its levels."""
    covariates = needed_columns(projection.entries)
    found = _match(column, covariates)
    if found is None:
        by = projection.run.summary.settings.by
        known = [*covariates, *([by] if by and option == "--versus" else [])]
        way_out = suggest(column, known) if known else "Fit again with it in --by, or in --cure or --latency."
        raise InputError(f"{option} names '{column}', which is no covariate of these models. {way_out}")
    if not (levels := covariate_levels(projection, found)):
        raise InputError(
            f"{option} needs a covariate with levels, and '{found}' takes more than {MOST_VALUES} values. Predict "
            "for chosen values with --new, or fit again with it cut into classes."
        )
    return found, levels


def reference(projection: Projection, versus: Any) -> Versus:
    """Find the reference from LEVEL, COL=LEVEL or a mapping of one column to its level."""
    if isinstance(versus, Mapping) and len(versus) == 1:
        [(column, value)] = versus.items()
        return _in_column(projection, str(column), level_label(value))
    if versus is None or (isinstance(versus, Iterable) and not isinstance(versus, str)):
        raise InputError(f"--versus takes one group, or COL=LEVEL for one level of a covariate, not {versus!r}.")
    text, summary = level_label(versus), projection.run.summary
    by, covariates = summary.settings.by, needed_columns(projection.entries)
    if by and _match(text, [str(group.group) for group in summary.groups]):
        return _in_column(projection, by, text)
    for cut in (position for position, character in enumerate(text) if character == "="):
        if _match(text[:cut].strip(), [*covariates, by or ""]):
            return _in_column(projection, text[:cut].strip(), text[cut + 1 :].strip())
    levels = {name: covariate_levels(projection, name) for name in covariates}
    holders = [name for name in covariates if _match(text, levels[name])]
    if len(holders) == 1 and not by:
        return _in_column(projection, holders[0], text)
    if holders:
        raise InputError(
            f"--versus '{text}' is a level of '{holders[0]}'. If that is meant, write {holders[0]}={text}."
        )
    if "=" in text[1:]:
        return _in_column(projection, *(part.strip() for part in text.split("=", 1)))
    known = [str(group.group) for group in summary.groups if by]
    known += [f"{name}={level}" for name in covariates for level in levels[name]]
    if not known:
        raise InputError(
            "--versus has nothing to contrast, as the run has no groups and these models no covariate with levels. "
            "Fit again with --by COL, or with COL in --cure or --latency."
        )
    raise InputError(f"--versus '{text}' is no group or level of this run. {suggest(text, known)}")


def _in_column(projection: Projection, column: str, level: str) -> Versus:
    summary, levels = projection.run.summary, None
    if by := _match(column, [summary.settings.by or ""]):
        column, labels = by, [str(group.group) for group in summary.groups]
    else:
        column, levels = require_levels(projection, column, "--versus")
        labels = list(levels)
    if (label := _match(level, labels)) is None:
        raise InputError(f"--versus: '{column}' has no level '{level}'. {suggest(level, labels)}")
    return Versus(column, label, levels)


def _match(text: str, labels: Iterable[str]) -> str | None:
    """Another spelling, such as 2.0 or TRUE, is accepted if it can mean only one label."""

    def loose(label: str) -> Any:
        try:
            return float(label)
        except ValueError:
            return label.casefold()

    known = list(labels)
    alike = [text] if text in known else [label for label in known if loose(label) == loose(text)]
    return alike[0] if len(alike) == 1 else None


def own_selections(projection: Projection) -> dict[str | None, str]:
    """Each group's adequate model, among those that are asked for. There are none if all groups have the same.

    Nor are there any under waning, where an arm joins the reference's curve of its own model.
    """
    groups = (each for each in projection.run.summary.groups if isinstance(each, TestedGroup))
    chosen = {each.group: each.leading.name for each in groups if each.leading and each.verdict.has_adequate_model}
    chosen = {group: model for group, model in chosen.items() if (group, model) in projection.fits}
    return chosen if len(set(chosen.values())) > 1 and not projection.waning else {}


def pairs(projection: Projection, versus: Versus) -> list[Pair]:
    """Pair each other group or level with the reference, under each model that both have."""
    group_curve, selected, found = projection.group_curve, own_selections(projection), []
    for group, models in projection.models.items():
        if versus.levels is None:
            sides = {model: (model, model) for model in models if model in projection.models.get(versus.label, ())}
            if group in selected and versus.label in selected:
                sides.setdefault(SELECTED, (selected[group], selected[versus.label]))
            for name, (own, its) in sides.items() if group != versus.label else ():
                found.append(Pair(str(group), None, name, (group_curve(group, own), group_curve(versus.label, its))))
            continue
        present = levels_in(projection, group, versus.column, versus.levels)
        for label in (each for each in present if each != versus.label and versus.label in present):
            for model in models:
                one, other = (
                    group_curve(group, model, {versus.column: present[each]}) for each in (label, versus.label)
                )
                members = projection.members(group, model)
                follows_all = isinstance(projection.fits.get((group, model)), Forecast)
                used = needed_columns(
                    e for e in projection.entries if e.group == group and (follows_all or e.model in members)
                )
                found.append(Pair(label, group, model, (one, other), versus.column in used))
    if not found:
        raise InputError(
            f"--versus has nothing to contrast with '{versus.label}': no model was fitted both to it and to another "
            f"value of '{versus.column}'. See the run's warnings."
        )
    return found


def levels_in(projection: Projection, group: str | None, column: str, levels: Mapping[str, Any]) -> dict[str, Any]:
    """The levels that some subject of the group has."""
    fit = projection.fits[group, projection.models[group][0]]
    present = set(map(level_label, fit.covariates[column].unique()))
    return {label: value for label, value in levels.items() if label in present}


@np.errstate(all="ignore")
def contrasts(projection: Projection, versus: Versus) -> pd.DataFrame:
    """A row for each other group or level, model, subject, quantity and time."""
    if projection.scenarios:
        return side_by_side(projection, partial(contrasts, versus=versus))
    asked = wanted(projection)
    quantities = [each for each in asked if each.has_difference] + ([HAZARD_RATIO] if HAZARD in asked else [])
    if not quantities:
        raise InputError("None of these --quantities has a contrast. Add one that has, such as survival.")
    found = pairs(projection, versus)
    require_few(projection, len(found), quantities)
    parts = (
        (
            {"group": pair.label, "versus": versus.label, "within": pair.within, "model": pair.model},
            [contrast(projection, pair, each, paired=versus.levels is not None) for each in quantities],
        )
        for pair in found
    )
    covariates = [name for name in projection.columns if name != versus.column]
    return tidy(projection, quantities, parts, covariates).drop(columns="probability")


@np.errstate(all="ignore")
def contrast(projection: Projection, pair: Pair, quantity: Quantity, *, paired: bool) -> Values:
    """Levels are `paired`: both move with the same estimates. Groups are independent, unless an effect wanes."""
    found = _contrast(projection, pair.group_curves, quantity, paired or bool(projection.waning))
    if pair.group_curves[0].origin != pair.group_curves[1].origin:
        found = _from_one_origin(projection, pair, quantity, found)
    if not pair.has_term:
        found = found.without_interval(True, _NO_TERM).where(True, estimate=float(quantity.is_rate))
    return reported(projection, pair.group_curves, quantity, found)


def _from_one_origin(projection: Projection, pair: Pair, quantity: Quantity, found: Values) -> Values:
    """Under delayed entry each group's forecast starts where its own data do, and so may be of other survivors."""
    origin = np.array([[max(each.origin for each in pair.group_curves)]])
    if min(each.curve.fitted.value(log_survival, origin).min() for each in pair.group_curves) > np.log(_ALL_LEFT):
        return found
    return found.withheld(quantity.points(projection) <= origin if quantity.is_rate else True, _ORIGINS)


def _contrast(projection: Projection, group_curves: Sequence[GroupCurve], quantity: Quantity, paired: bool) -> Values:
    found = (_ratio if quantity.is_rate else _difference)(projection, group_curves, quantity, paired)
    # Under a life table a hazard cannot fall below the population's, so even a regular fit's ratio is far from normal.
    # But a curve that falls in steps has no draws.
    is_bounded = quantity.is_rate and projection.population and not group_curves[0].curve.jumps.size
    if is_bounded or not all(each.curve.is_normal for each in group_curves):
        compute, drawn = partial(_in_each_draw, projection, quantity), zip(*map(drawn_rows, group_curves), strict=True)
        found = from_draws(found, drawn_limits(compute, drawn, quantity.points(projection), projection.level))
        for each in group_curves:
            own = band(projection, each, HAZARD if quantity.is_rate else quantity)
            found = found.without_interval(is_undetermined(each.curve, quantity, own), UNDETERMINED)
        if quantity.is_rate:  # a draw in which only one of the hazards has faded away has any ratio
            found = found.where(found.upper > _ANY_RATIO * found.estimate, upper=np.inf, se=np.nan)
            found = found.where(found.lower < found.estimate / _ANY_RATIO, lower=0.0)
    if quantity.is_rate and projection.population and projection.population.floor:
        floored = (np.abs(found.estimate - 1) < _ROUNDING) & (found.upper - found.lower < _ROUNDING)
        found = found.without_interval(floored, _BOTH_FLOORED).where(floored, estimate=1.0)
    is_limit = quantity.points(projection) >= (projection.cured_at or np.inf)
    return found.without_interval(np.isnan(found.estimate), np.where(is_limit, _NO_LIMIT, NOT_COMPUTABLE))


def _in_each_draw(projection: Projection, quantity: Quantity, points: Array, *drawn: SurvivalCurve) -> Array:
    """Each draw of one side is set against the same draw of the other."""
    one, other = (in_each_draw(projection, quantity, points, curve) for curve in drawn)
    return np.exp(_log_ratio(drawn, points, one, other)[0]) if quantity.is_rate else one - other


def _error(group_curves: Sequence[GroupCurve], one: Array, other: Array, paired: bool) -> Array:
    """The standard error of the difference of two things with these slopes."""
    first, second = (group_curve.curve for group_curve in group_curves)
    return (
        first.error(one - along(other, second.rank, first.rank, one.shape[2]))
        if paired
        else np.hypot(first.error(one), second.error(other))
    )


def _noted(undetermined: Flags, estimate: Array, se: Array, lower: Array, upper: Array) -> Values:
    found = Values.of(estimate, se, lower, upper)
    return found.without_interval(np.isinf(estimate), None).without_interval(undetermined, UNDETERMINED)


def _difference(projection: Projection, group_curves: Sequence[GroupCurve], quantity: Quantity, paired: bool) -> Values:
    one, other = (band(projection, group_curve, quantity, slopes=True) for group_curve in group_curves)
    estimate, se = one.estimate - other.estimate, _error(group_curves, one.slopes, other.slopes, paired)
    most = quantity.points(projection) if quantity.is_mean else 1.0
    lower, upper = ((estimate + side * projection.z * se).clip(-most, most) for side in (-1, 1))
    return _noted(one.undetermined | other.undetermined, estimate, se, lower, upper)


def _log_ratio(curves: Sequence[SurvivalCurve], times: Array, one: Array, other: Array) -> tuple[Array, Flags]:
    """The log of the ratio of two curves' hazards, and where it was found from their logs.

    That is done for hazards that are 0 or infinite, at time 0 or to the last digit, which may still have a ratio.
    """
    value = np.log(one) - np.log(other)
    lost = np.isfinite(times) & ((np.minimum(one, other) < _SMALLEST_HAZARD) | ~np.isfinite(value))
    if (again := lost.any(axis=0)).any():
        (first, drift), (second, other_drift) = (bands.log_hazard(curve.fitted, times[again]) for curve in curves)
        limit = bands.at_limit(first.value - second.value, drift - other_drift)[0]
        value[:, again] = np.where(lost[:, again], limit, value[:, again])
    return value, lost


def _ratio(projection: Projection, group_curves: Sequence[GroupCurve], quantity: Quantity, paired: bool) -> Values:
    times, curves = quantity.points(projection), [group_curve.curve for group_curve in group_curves]
    one, other = (band(projection, group_curve, HAZARD, slopes=True) for group_curve in group_curves)
    value, lost = _log_ratio(curves, times, one.estimate, other.estimate)
    first, second = slopes = [each.slopes / each.estimate[..., None] for each in (one, other)]
    if (again := lost.any(axis=0)).any():
        for curve, own in zip(curves, slopes, strict=True):
            own[lost] = bands.log_hazard(curve.fitted, times[again])[0].slopes[lost[:, again]]
    error = np.where(np.isinf(value), np.nan, _error(group_curves, first, second, paired))
    estimate, reach = np.exp(value), projection.z * error
    undetermined = one.undetermined | other.undetermined
    if paired:
        apart = np.abs(first - along(second, curves[1].rank, curves[0].rank, first.shape[2]))[..., curves[0].rank :]
        undetermined &= ~(apart <= DETERMINED).all(axis=-1)
    return _noted(undetermined, estimate, estimate * error, np.exp(value - reach), np.exp(value + reach))
