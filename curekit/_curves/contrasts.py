"""Differences between the groups of a run, or between the levels of a covariate, and their hazard ratio."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves import bands
from curekit._curves.group_curve import GroupCurve
from curekit._curves.levels import levels_in
from curekit._curves.predictions import require_few, side_by_side, tidy
from curekit._curves.projection import Projection, Versus, needed_columns
from curekit._curves.quantities import HAZARD, Quantity, wanted
from curekit._curves.scenarios import along
from curekit._curves.survival_curve import DETERMINED, SurvivalCurve, log_survival
from curekit._curves.values import (
    NOT_COMPUTABLE,
    UNDETERMINED,
    Values,
    band,
    from_draws,
    in_each_draw,
    is_undetermined,
    limits_from_draws,
    reported,
)
from curekit._errors import InputError
from curekit._results.records import TestedGroup

SELECTED = "selected"
HAZARD_RATIO = evolve(HAZARD, name="hazard_ratio")

_NO_TERM = "the model has no term for this covariate"
_NO_LIMIT = "it has no limit that can be computed: both values are 0 or both are infinite"
_ORIGINS = "withheld: the groups' data begin at different times, so only their later hazards compare"
_ALL_LEFT = 0.98
_BOTH_FLOORED = "both hazards are at the floor"
_ANY_RATIO = 1e3
_NEAR_ONE, _NO_WIDTH = 1e-3, 1e-7  # a ratio of two floors misses 1 by a little where few people stand for all
_SMALLEST_HAZARD = 1e-250  # below this a hazard's slopes lose their digits, and its log is used


@frozen
class Pair:
    """A model's curves for a group or level, and for the reference."""

    label: str
    versus: Versus
    model: str
    sides: tuple[GroupCurve, GroupCurve]

    @property
    def projection(self) -> Projection:
        return self.sides[0].projection

    @property
    def within(self) -> str | None:
        """For a level, the group of --by."""
        return self.sides[0].group if self.versus.levels else None

    @property
    def is_paired(self) -> bool:
        """Whether both move with the same estimates, as levels do. Groups are independent, unless an effect wanes."""
        return bool(self.versus.levels or self.projection.waning)

    @property
    def has_term(self) -> bool:
        """Whether the model tells the two apart. The forecast has the terms of all the group's fits."""
        own = self.sides[0]
        members, entries = self.projection.members(own.group, own.model), self.projection.entries
        used = (each for each in entries if each.group == own.group and (own.is_forecast or each.model in members))
        return not self.versus.levels or self.versus.column in needed_columns(used)


def own_selections(projection: Projection) -> dict[str | None, str]:
    """Each group's adequate model, among those that are asked for. There are none if all groups have the same.

    Nor are there any under waning, where an arm joins the reference's curve of its own model.
    """
    groups = (each for each in projection.run.summary.groups if isinstance(each, TestedGroup))
    chosen = {each.group: each.leading.name for each in groups if each.leading and each.verdict.has_adequate_model}
    chosen = {group: model for group, model in chosen.items() if (group, model) in projection.fits}
    return chosen if len(set(chosen.values())) > 1 and not projection.waning else {}


def pairs(projection: Projection) -> list[Pair]:
    """Pair each other group or level with the reference, under each model that both have."""
    if not (versus := projection.versus):
        raise InputError("A contrast needs a reference. Give --versus one group, or COL=LEVEL for a covariate's level.")
    curve, selected, found = partial(GroupCurve.of, projection), own_selections(projection), []
    for group, models in projection.models.items():
        if versus.levels is None:
            sides = {model: (model, model) for model in models if model in projection.models.get(versus.label, ())}
            if group in selected and versus.label in selected:
                sides.setdefault(SELECTED, (selected[group], selected[versus.label]))
            for name, (own, its) in sides.items() if group != versus.label else ():
                found.append(Pair(str(group), versus, name, (curve(group, own), curve(versus.label, its))))
            continue
        present = levels_in(projection, group, versus.column, versus.levels)
        for label in (each for each in present if each != versus.label and versus.label in present):
            for model in models:
                one, other = (curve(group, model, {versus.column: present[each]}) for each in (label, versus.label))
                found.append(Pair(label, versus, model, (one, other)))
    if not found:
        raise InputError(
            f"--versus has nothing to contrast with '{versus.label}': no model was fitted both to it and to another "
            f"value of '{versus.column}'. See the run's warnings."
        )
    return found


def contrasts(projection: Projection) -> pd.DataFrame:
    """A row for each other group or level, model, subject, quantity and time."""
    if projection.scenarios:
        return side_by_side(projection, contrasts)
    asked = wanted(projection)
    quantities = [each for each in asked if each.has_difference] + ([HAZARD_RATIO] if HAZARD in asked else [])
    if not quantities:
        raise InputError("None of these --quantities has a contrast. Add one that has, such as survival.")
    found = pairs(projection)
    require_few(projection, len(found), quantities)
    versus = found[0].versus
    labels = (
        {"group": each.label, "versus": versus.label, "within": each.within, "model": each.model} for each in found
    )
    parts = zip(labels, (contrasted(each, quantities) for each in found), strict=True)
    covariates = [name for name in projection.columns if name != versus.column]
    return tidy(projection, quantities, parts, covariates).drop(columns="probability")


@np.errstate(all="ignore")
def contrasted(pair: Pair, quantities: Sequence[Quantity]) -> list[Values]:
    """Each quantity's difference, or for a hazard its ratio, as it is reported. Those of one row are kept."""
    # Under a life table a hazard cannot fall below the population's, so even a regular fit's ratio is far from normal.
    # But a curve that falls in steps has no draws.
    is_bounded = pair.projection.population and not pair.sides[0].curve.jumps.size
    is_normal = all(each.curve.is_normal for each in pair.sides)
    found = pair.sides[0].kept.setdefault(pair.sides[1], {}) if pair.projection.new is None else {}
    needed = [each for each in quantities if each not in found]
    drawn = [each for each in needed if not is_normal or (each.is_rate and is_bounded)]
    limits = limits_from_draws(pair.sides, drawn, _in_each_draw)
    found |= {each: reported(pair.sides, each, _contrast(pair, each, limits.get(each))) for each in needed}
    return [found[each] for each in quantities]


def _contrast(pair: Pair, quantity: Quantity, limits: Array | None) -> Values:
    projection, points = pair.projection, quantity.points(pair.projection)
    found = _ratio(pair) if quantity.is_rate else _difference(pair, quantity)
    if limits is not None:
        found = from_draws(found, limits)
        for each in pair.sides:
            own = band(each, HAZARD if quantity.is_rate else quantity)
            found = found.without_interval(is_undetermined(each.curve, quantity, own), UNDETERMINED)
        if quantity.is_rate:  # a draw in which only one of the hazards has faded away has any ratio
            found = found.where(found.upper > _ANY_RATIO * found.estimate, upper=np.inf, se=np.nan)
            found = found.where(found.lower < found.estimate / _ANY_RATIO, lower=0.0)
    if quantity.is_rate and projection.population and projection.population.floor:
        floored = (np.abs(found.estimate - 1) < _NEAR_ONE) & (found.upper - found.lower < _NO_WIDTH)
        found = found.without_interval(floored, _BOTH_FLOORED).where(floored, estimate=1.0)
    is_limit = points >= min([projection.cured_at or np.inf, *pair.sides[0].curve.jumps[-1:]])  # no events after
    found = found.without_interval(np.isnan(found.estimate), np.where(is_limit, _NO_LIMIT, NOT_COMPUTABLE))
    if origin := _common_origin(pair):
        found = found.withheld(points <= origin if quantity.is_rate else True, _ORIGINS)
    if not pair.has_term:
        found = found.without_interval(True, _NO_TERM).where(True, estimate=float(quantity.is_rate))
    return found


def _common_origin(pair: Pair) -> float | None:
    """Under delayed entry each group's forecast starts where its own data do. This is the later of the two times, if
    they lie so far apart that the forecasts are of other survivors."""
    first, last = sorted(each.origin for each in pair.sides)
    left = (each.curve.fitted.value(log_survival, np.array([[last]])).min() for each in pair.sides)
    return last if first < last and min(left) <= np.log(_ALL_LEFT) else None


def _in_each_draw(
    projection: Projection, quantity: Quantity, first: SurvivalCurve, second: SurvivalCurve, points: Array
) -> Array:
    """Each draw of one side is set against the same draw of the other."""
    one, other = (in_each_draw(projection, quantity, curve, points) for curve in (first, second))
    return np.exp(_log_ratio([first, second], points, one, other)[0]) if quantity.is_rate else one - other


def _apart(pair: Pair, one: Array, other: Array) -> Array:
    """The slopes of the difference of two things with these slopes, if the two are paired."""
    return one - along(other, pair.sides[1].curve.rank, pair.sides[0].curve.rank, one.shape[2])


def _error(pair: Pair, one: Array, other: Array) -> Array:
    """The standard error of the difference of two things with these slopes."""
    first, second = (each.curve for each in pair.sides)
    return first.error(_apart(pair, one, other)) if pair.is_paired else np.hypot(first.error(one), second.error(other))


def _noted(undetermined: Flags, estimate: Array, se: Array, lower: Array, upper: Array) -> Values:
    found = Values.of(estimate, se, lower, upper)
    return found.without_interval(np.isinf(estimate), None).without_interval(undetermined, UNDETERMINED)


def _difference(pair: Pair, quantity: Quantity) -> Values:
    one, other = (band(each, quantity, slopes=True) for each in pair.sides)
    estimate, se = one.estimate - other.estimate, _error(pair, one.slopes, other.slopes)
    most = quantity.points(pair.projection) if quantity.is_mean else 1.0
    lower, upper = ((estimate + side * pair.projection.z * se).clip(-most, most) for side in (-1, 1))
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


def _ratio(pair: Pair) -> Values:
    times, curves = pair.projection.times, [each.curve for each in pair.sides]
    one, other = (band(each, HAZARD, slopes=True) for each in pair.sides)
    value, lost = _log_ratio(curves, times, one.estimate, other.estimate)
    first, second = slopes = [each.slopes / each.estimate[..., None] for each in (one, other)]
    if (again := lost.any(axis=0)).any():
        for curve, own in zip(curves, slopes, strict=True):
            own[lost] = bands.log_hazard(curve.fitted, times[again])[0].slopes[lost[:, again]]
    error = np.where(np.isinf(value), np.nan, _error(pair, first, second))
    estimate, reach = np.exp(value), pair.projection.z * error
    undetermined = one.undetermined | other.undetermined
    if pair.is_paired:
        undetermined &= ~(np.abs(_apart(pair, first, second))[..., curves[0].rank :] <= DETERMINED).all(axis=-1)
    return _noted(undetermined, estimate, estimate * error, np.exp(value - reach), np.exp(value + reach))
