"""A quantity as it is reported: its estimates with their intervals, and a note wherever one is due."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from attrs import astuple, evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.bands import Band
from curekit._curves.drawn_limits import drawn_limits
from curekit._curves.projection import FAR, GroupCurve, Projection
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


def band(projection: Projection, group_curve: GroupCurve, quantity: Quantity, *, slopes: bool = False) -> Band:
    """The delta method's result. It is kept if it has a single row, since a contrast or an average asks again."""
    if quantity in group_curve.bands:
        return group_curve.bands[quantity]
    curve = projection.discounted(group_curve.curve) if quantity.is_discounted else group_curve.curve
    distinct, order = np.unique(quantity.points(projection), return_inverse=True)
    size = min(_CELLS_AT_ONCE // distinct.size + 1, _INTEGRATED_TOGETHER if quantity.is_mean else _ROWS_AT_ONCE)
    parts = (quantity.compute(part, distinct, projection.z) for part in curve.batches(size))
    kept = (each if slopes or curve.rows == 1 else evolve(each, slopes=each.slopes[..., :0].copy()) for each in parts)
    found = Band(*(np.concatenate(arrays)[:, order] for arrays in zip(*map(astuple, kept), strict=True)))
    if curve.rows == 1:
        group_curve.bands[quantity] = found
    return found


def drawn_rows(group_curve: GroupCurve) -> Iterable[SurvivalCurve]:
    """Each row's drawn curve. That of a single row is kept, since every quantity asks for it."""
    curve = group_curve.curve
    if curve.rows > 1:
        return (row.drawn() for row in curve.batches(1))
    if "drawn" not in group_curve.bands:
        group_curve.bands["drawn"] = curve.drawn()
    return [group_curve.bands["drawn"]]


def in_each_draw(projection: Projection, quantity: Quantity, points: Array, drawn: SurvivalCurve) -> Array:
    """A quantity's values, (draws, points)."""
    curve = projection.discounted(drawn) if quantity.is_discounted else drawn
    return quantity.compute(curve, points, projection.z).estimate


def from_draws(delta: Values, limits: Array) -> Values:
    """The estimates with the result of `drawn_limits`. One on a boundary may lie beyond nearly all its draws."""
    (se, lower, upper), estimate = limits, delta.estimate
    se = np.where(np.abs(np.log(delta.se / se)) < _CONFIRMED, delta.se, se)
    found = Values.of(estimate, se, np.minimum(lower, estimate), np.maximum(upper, estimate))
    return found.without_interval(np.isnan(lower) | np.isnan(upper), NOT_COMPUTABLE)


def is_undetermined(curve: SurvivalCurve, quantity: Quantity, delta: Band) -> Flags:
    """Draws give an interval on a boundary too, but none for a cause that never occurred and so was not fitted."""
    return delta.undetermined & (curve.is_normal or (delta.estimate == 0) & bool(quantity.cause))


def values(projection: Projection, group_curve: GroupCurve, quantity: Quantity) -> Values:
    """The estimates with their intervals, which are kept if they are few. `reported` then says what they assume."""
    if known := group_curve.bands.get((quantity, Values)):
        return known
    curve, delta = group_curve.curve, band(projection, group_curve, quantity)
    found = Values.of(delta.estimate, delta.se, delta.lower, delta.upper)
    if not curve.is_normal:
        compute, drawn = partial(in_each_draw, projection, quantity), zip(drawn_rows(group_curve))
        found = from_draws(found, drawn_limits(compute, drawn, quantity.points(projection), projection.level))
    found = _with_cure(projection, group_curve, quantity, _within_members(projection, group_curve, quantity, found))
    found = found.without_interval(is_undetermined(curve, quantity, delta), UNDETERMINED)
    found = found.without_interval(np.isnan(found.estimate), NOT_COMPUTABLE)
    if curve.rows == 1 or quantity is CURE:
        group_curve.bands[quantity, Values] = found
    return found


def is_cure_fraction(projection: Projection, quantity: Quantity) -> Flags:
    """At which of its points a quantity is the cure fraction itself."""
    at, ends_at_cure = quantity.points(projection), quantity is SURVIVAL and not projection.population
    return at == 0 if quantity.is_chance_of_cure else np.isinf(at) & ends_at_cure


def _times(projection: Projection, quantity: Quantity, found: Values) -> Array:
    """The time that each cell is about. A quantile's is its estimate."""
    return found.estimate if quantity.axis == "probability" else quantity.points(projection)


def _within_members(projection: Projection, group_curve: GroupCurve, quantity: Quantity, found: Values) -> Values:
    """An average's limits lie within those of its models, which only the luck of its draws could make them pass."""
    if not group_curve.members:
        return found
    members = [values(projection, member, quantity) for member in group_curve.members]
    least = np.min([np.fmin(each.lower, each.estimate) for each in members], axis=0)
    most = np.max([np.fmax(each.upper, each.estimate) for each in members], axis=0)
    found = found.where(found.lower < least, lower=np.minimum(least, found.estimate))
    return found.where(found.upper > most, upper=np.maximum(most, found.estimate))


def _with_cure(projection: Projection, group_curve: GroupCurve, quantity: Quantity, found: Values) -> Values:
    """Limits that agree to the last digit with those of the cure fraction, which are the run's own if it has any."""
    if quantity is CURE:
        if not group_curve.cure_limits:
            return found
        # Draws that reach much further have found a branch of the profile that the run's search missed.
        (low, high), reach = group_curve.cure_limits, np.inf if group_curve.curve.is_normal else _MISSED
        return found.where(~(found.lower < low - reach), lower=low).where(~(found.upper > high + reach), upper=high)
    cure = values(projection, group_curve, CURE)
    least, most = np.nan_to_num(cure.lower), np.nan_to_num(cure.upper)
    if quantity.is_chance_of_cure or (quantity is SURVIVAL and not projection.population):
        found = evolve(found, lower=np.maximum(found.lower, least), upper=np.maximum(found.upper, most))
    if quantity.is_chance_of_cure:
        found = found.where(cure.lower == 0, lower=0.0)
    if quantity.axis == "probability" and not projection.population:
        found = found.where(most >= 1 - quantity.points(projection), upper=np.inf)
    return found.where(is_cure_fraction(projection, quantity), lower=cure.lower, upper=cure.upper, note=cure.note)


def reported(projection: Projection, group_curves: Sequence[GroupCurve], quantity: Quantity, found: Values) -> Values:
    """The values of one curve, or of a contrast of two, with what they assume and without what cannot be given."""
    time, is_cure = _times(projection, quantity, found), quantity.is_chance_of_cure or quantity.name == "time_to_cure"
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
        found = found.remarked(is_cure or is_cure_fraction(projection, quantity), _CONDITIONAL)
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
