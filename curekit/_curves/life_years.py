"""The life years and the gains of several scenarios, which one table and one plot set side by side."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from curekit._curves.contrasts import contrasted, pairs
from curekit._curves.group_curve import GroupCurve
from curekit._curves.projection import Projection, rejected
from curekit._curves.quantities import DISCOUNTED_MEAN, MEAN
from curekit._curves.values import Values, predicted
from curekit._data.life_table import YEARS_PER_UNIT


class LifeYears(NamedTuple):
    """One figure with its limits. It is in years, if the unit of time is known."""

    model: str
    scenario: str
    heading: str
    estimate: float
    lower: float
    upper: float
    note: str | None
    is_rejected: bool


def life_years(projection: Projection) -> list[LifeYears]:
    """Each arm's mean to the last of the times, and with a reference each other arm's gain."""
    scale, found = YEARS_PER_UNIT.get(projection.unit or "", 1.0), []
    for name, scenario in projection.at_horizon().scenarios.items():
        for model, sides, words, each in _figures(scenario):
            numbers = (scale * float(own[0, 0]) for own in (each.estimate, each.lower, each.upper))
            is_rejected = any(model in rejected(projection.run, side.group) for side in sides)
            heading = ", ".join(filter(None, words))
            found.append(LifeYears._make((model, name, heading, *numbers, each.note[0, 0], is_rejected)))
    return found


def _figures(scenario: Projection) -> Iterator[tuple[str, Sequence[GroupCurve], list[str | None], Values]]:
    """Each figure's model, the curves that it rests on, the words of its heading and its values."""
    means = [MEAN] if scenario.discount is None else [MEAN, DISCOUNTED_MEAN]
    if not scenario.versus:
        for group, models in scenario.models.items():
            for model in models:
                curve = GroupCurve.of(scenario, group, model)
                for lead, mean in zip(("Life years", "Discounted"), predicted(curve, means), strict=False):
                    yield model, [curve], [lead, group], mean
        return
    found = pairs(scenario)
    for pair in found:
        for label, curve in ((pair.versus.label, pair.sides[1]), (pair.label, pair.sides[0])):
            yield pair.model, pair.sides, ["Life years", label, pair.within], predicted(curve, [MEAN])[0]
        arm = pair.label if len({each.label for each in found}) > 1 else None
        for lead, gain in zip(("Gain", "Discounted gain"), contrasted(pair, means), strict=False):
            yield pair.model, pair.sides, [lead, arm, pair.within], gain
