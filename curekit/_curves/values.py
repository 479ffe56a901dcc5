"""A quantity as it is reported: its estimates with their intervals, and a note wherever one is due."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from attrs import astuple, evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.background import with_background
from curekit._curves.bands import Band
from curekit._curves.drawn_limits import drawn_limits
from curekit._curves.group_curve import GroupCurve
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.projection import FAR, Projection
from curekit._curves.quantities import CURE, SURVIVAL, Quantity
from curekit._curves.survival_curve import SurvivalCurve

NUMBERS = ("estimate", "se", "lower", "upper")
UNDETERMINED = "not determined: it moves with a parameter on a boundary"
NOT_COMPUTABLE = "too far in the tail to compute"
_UNSEEN = "no fitted subject of this group has this level"
_IMMORTAL = "withheld: a mean beyond twice the follow-up needs --mortality"
_UNBOUNDED = "withheld: without a life table, no data can bound the mean over all time"
_OUTGROWN = "withheld: it lies beyond the last age of the life table"
_CONDITIONAL = "conditional on this model holding for ever"

# Subjects that are integrated together share their panels, so each one adds to the others' work.
_INTEGRATED_TOGETHER, _ROWS_AT_ONCE, _CELLS_AT_ONCE = 32, 2048, 8192
_LOPSIDED = 10  # a standard error says nothing of an interval that reaches this many times as far as it implies
_MISSED = 0.03  # in the cure fraction
_CONFIRMED = 0.25  # the delta method's standard error is kept if its log is this near that of the draws'


@frozen(eq=False)
class Values:
    """Each array is (rows, columns). A number that does not exist is NaN, and a note is text or None."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    note: Any

    @classmethod
    def of(cls, estimate: Array, se: Array, lower: Array, upper: Array, note: str | None = None) -> "Values":
        return cls(estimate, se, lower, upper, np.full(estimate.shape, note, dtype=object))

    def where(self, cells: Any, **replacements: Any) -> "Values":
        """A copy with other numbers or notes in some cells."""
        return evolve(self, **{key: np.where(cells, new, getattr(self, key)) for key, new in replacements.items()})

    def without_interval(self, cells: Any, note: Any) -> "Values":
        return self.where(cells, se=np.nan, lower=np.nan, upper=np.nan, note=note)

    def withheld(self, cells: Any, note: str) -> "Values":
        return self.without_interval(cells, note).where(cells, estimate=np.nan)

    def remarked(self, cells: Any, remark: str) -> "Values":
        """A copy with a remark added to the note of those cells that have a number."""
        join = np.frompyfunc(lambda note: f"{note}; {remark}" if note else remark, 1, 1)
        return self.where(cells & ~np.isnan(self.estimate), note=join(self.note))


@np.errstate(all="ignore")
def predicted(group_curve: GroupCurve, quantities: Sequence[Quantity]) -> list[Values]:
    """Each quantity as it is reported."""
    found = values(group_curve, quantities)
    return [reported([group_curve], each, found[each]) for each in quantities]


def values(group_curve: GroupCurve, quantities: Sequence[Quantity]) -> dict[Quantity, Values]:
    """The estimates with their intervals. They are kept if there is one row, since an average asks again."""
    projection, curve = group_curve.projection, group_curve.curve
    found: dict[Quantity, Values] = group_curve.kept.setdefault(Values, {}) if curve.rows == 1 else {}
    if not (quantities := [each for each in dict.fromkeys([CURE, *quantities]) if each not in found]):
        return found
    limits = {} if curve.is_normal else limits_from_draws([group_curve], quantities, in_each_draw)
    members = [values(member, quantities) for member in group_curve.members]
    for quantity in quantities:
        delta = band(group_curve, quantity)
        own = Values.of(delta.estimate, delta.se, delta.lower, delta.upper)
        own = from_draws(own, limits[quantity]) if limits else own
        own = _within(own, [each[quantity] for each in members]) if members else own
        if quantity is CURE:
            own = _with_profile(group_curve, own)
        else:
            own = _with_cure(projection, quantity, own, found[CURE])
        own = own.without_interval(is_undetermined(curve, quantity, delta), UNDETERMINED)
        found[quantity] = own.without_interval(np.isnan(own.estimate), NOT_COMPUTABLE)
    return found


def band(group_curve: GroupCurve, quantity: Quantity, *, slopes: bool = False) -> Band:
    """The delta method's result. It is kept if it has a single row, since a contrast asks again."""
    if quantity in group_curve.kept:
        return group_curve.kept[quantity]
    projection = group_curve.projection
    curve = _discounted(projection, quantity, group_curve.curve)
    distinct, order = np.unique(quantity.points(projection), return_inverse=True)
    size = min(_CELLS_AT_ONCE // distinct.size + 1, _INTEGRATED_TOGETHER if quantity.is_mean else _ROWS_AT_ONCE)
    parts = (quantity.compute(part, distinct, projection.z) for part in curve.batches(size))
    kept = (each if slopes or curve.rows == 1 else evolve(each, slopes=each.slopes[..., :0].copy()) for each in parts)
    found = Band(*(np.concatenate(arrays)[:, order] for arrays in zip(*map(astuple, kept), strict=True)))
    if curve.rows == 1:
        group_curve.kept[quantity] = found
    return found


def _discounted(projection: Projection, quantity: Quantity, curve: SurvivalCurve) -> SurvivalCurve:
    if not quantity.is_discounted:
        return curve
    assert projection.unit and projection.discount is not None
    return with_background(KnownHazard.of_discount(projection.discount, projection.unit), curve)


def limits_from_draws(
    group_curves: Sequence[GroupCurve], quantities: Sequence[Quantity], compute: Callable[..., Array]
) -> dict[Quantity, Array]:
    """Each quantity's `drawn_limits`, (3, rows, points), for one curve or for the two sides of a contrast.

    `compute` is like `in_each_draw`. A row's draws serve all the quantities, and are then let go.
    """
    projection, found = group_curves[0].projection, {each: list[Array]() for each in quantities}
    for row in zip(*(each.curve.batches(1) for each in group_curves), strict=True) if quantities else ():
        drawn = [each.drawn() for each in row]
        for each, rows in found.items():
            in_draws = partial(compute, projection, each, *drawn)
            rows.append(drawn_limits(in_draws, each.points(projection), projection.level))
    return {each: np.stack(rows, axis=1) for each, rows in found.items()}


def in_each_draw(projection: Projection, quantity: Quantity, drawn: SurvivalCurve, points: Array) -> Array:
    """A quantity's values, (draws, points)."""
    return quantity.compute(_discounted(projection, quantity, drawn), points, projection.z).estimate


def from_draws(delta: Values, limits: Array) -> Values:
    """The estimates with the result of `drawn_limits`. One on a boundary may lie beyond nearly all its draws."""
    (se, lower, upper), estimate = limits, delta.estimate
    se = np.where(np.abs(np.log(delta.se / se)) < _CONFIRMED, delta.se, se)
    found = Values.of(estimate, se, np.minimum(lower, estimate), np.maximum(upper, estimate))
    return found.without_interval(np.isnan(lower) | np.isnan(upper), NOT_COMPUTABLE)


def is_undetermined(curve: SurvivalCurve, quantity: Quantity, delta: Band) -> Flags:
    """Draws give an interval on a boundary too, but none for a cause that never occurred and so was not fitted."""
    return delta.undetermined & (curve.is_normal or (delta.estimate == 0) & bool(quantity.cause))


def _is_cure_fraction(projection: Projection, quantity: Quantity) -> Flags:
    """At which of its points a quantity is the cure fraction itself."""
    at, ends_at_cure = quantity.points(projection), quantity is SURVIVAL and not projection.population
    return at == 0 if quantity.is_chance_of_cure else np.isinf(at) & ends_at_cure


def _within(found: Values, members: Sequence[Values]) -> Values:
    """An average's limits lie within those of its models, which only the luck of its draws could make them pass."""
    least = np.min([np.fmin(each.lower, each.estimate) for each in members], axis=0)
    most = np.max([np.fmax(each.upper, each.estimate) for each in members], axis=0)
    found = found.where(found.lower < least, lower=np.minimum(least, found.estimate))
    return found.where(found.upper > most, upper=np.maximum(most, found.estimate))


def _with_profile(group_curve: GroupCurve, cure: Values) -> Values:
    """The cure fraction with the run's own limits, if it has any."""
    if not group_curve.cure_limits:
        return cure
    # Draws that reach much further have found a branch of the profile that the run's search missed.
    (low, high), reach = group_curve.cure_limits, np.inf if group_curve.curve.is_normal else _MISSED
    return cure.where(~(cure.lower < low - reach), lower=low).where(~(cure.upper > high + reach), upper=high)


def _with_cure(projection: Projection, quantity: Quantity, found: Values, cure: Values) -> Values:
    """Limits that agree to the last digit with those of the cure fraction."""
    least, most = np.nan_to_num(cure.lower), np.nan_to_num(cure.upper)
    if quantity.is_chance_of_cure or (quantity is SURVIVAL and not projection.population):
        found = evolve(found, lower=np.maximum(found.lower, least), upper=np.maximum(found.upper, most))
    if quantity.is_chance_of_cure:
        found = found.where(cure.lower == 0, lower=0.0)
    if quantity.axis == "probability" and not projection.population:
        found = found.where(most >= 1 - quantity.points(projection), upper=np.inf)
    return found.where(_is_cure_fraction(projection, quantity), lower=cure.lower, upper=cure.upper, note=cure.note)


def reported(group_curves: Sequence[GroupCurve], quantity: Quantity, found: Values) -> Values:
    """The values of one curve, or of a contrast of two, with what they assume and without what cannot be given."""
    projection = group_curves[0].projection
    time = found.estimate if quantity.axis == "probability" else quantity.points(projection)
    is_cure = quantity.is_chance_of_cure or quantity.name == "time_to_cure"
    is_far = time > FAR * min(group_curve.follow_up for group_curve in group_curves)
    if quantity.is_rate:
        found = found.where(found.upper - found.estimate > _LOPSIDED * projection.z * found.se, se=np.nan)
    if quantity.is_mean and projection.mortality is None:
        found = found.withheld(is_far, _IMMORTAL)
    elif quantity.is_mean and group_curves[0].is_forecast and not (projection.population or quantity.is_discounted):
        found = found.withheld(np.isinf(time), _UNBOUNDED)
    if not (is_cure or quantity.is_net):
        found = found.withheld(time > projection.reach[:, None], _OUTGROWN)
    if any(group_curve.is_conditional for group_curve in group_curves):
        found = found.remarked(is_cure or _is_cure_fraction(projection, quantity), _CONDITIONAL)
    if not (is_cure or quantity.is_net or quantity.needs_life_table) and (other_deaths := _other_deaths(projection)):
        found = found.remarked(True, other_deaths)
    elif not (is_cure or projection.population):
        found = found.remarked(is_far & np.isfinite(time), "as if no other cause of death acted")
    return found.withheld(~np.all([group_curve.known for group_curve in group_curves], axis=0)[:, None], _UNSEEN)


def _other_deaths(projection: Projection) -> str | None:
    if projection.run.summary.settings.net:
        return "from all causes" if projection.population else "net: as if no other cause of death acted"
    if not projection.population:
        return None
    if projection.population.floor:
        return "the hazard is at least the general population's"
    return "the general population's mortality is added"
