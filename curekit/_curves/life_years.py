"""The life years and the gains of several scenarios, which one table and one plot set side by side."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from curekit._curves.contrasts import contrast, pairs
from curekit._curves.projection import GroupCurve, Projection, rejected
from curekit._curves.quantities import DISCOUNTED_MEAN, MEAN, Quantity
from curekit._curves.values import Values, reported, values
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


@np.errstate(all="ignore")
def life_years(projection: Projection) -> list[LifeYears]:
    """Each arm's mean to the last of the times, and with a reference each other arm's gain."""
    scale, found = YEARS_PER_UNIT.get(projection.unit or "", 1.0), []
    for name, scenario in projection.at_horizon().scenarios.items():
        for model, groups, heading, each in _figures(scenario):
            numbers = (scale * float(own[0, 0]) for own in (each.estimate, each.lower, each.upper))
            is_rejected = any(model in rejected(projection.run, group) for group in groups)
            found.append(LifeYears._make((model, name, heading, *numbers, each.note[0, 0], is_rejected)))
    return found


def _figures(scenario: Projection) -> Iterator[tuple[str, list[str | None], str, Values]]:
    """Each figure's model, the groups that it rests on, its heading and its values."""

    def own(curve: GroupCurve, quantity: Quantity) -> Values:
        return reported(scenario, [curve], quantity, values(scenario, curve, quantity))

    def heading(lead: str, *labels: str | None) -> str:
        return ", ".join(filter(None, [lead, *labels]))

    means = [MEAN] if scenario.discount is None else [MEAN, DISCOUNTED_MEAN]
    if not (versus := scenario.versus):
        for group, models in scenario.models.items():
            for model, (lead, quantity) in product(models, zip(("Life years", "Discounted"), means, strict=False)):
                yield model, [group], heading(lead, group), own(scenario.group_curve(group, model), quantity)
        return
    found = pairs(scenario, versus)
    for pair in found:
        groups: list[str | None] = [pair.within] if versus.levels else [pair.label, versus.label]
        for label, curve in ((versus.label, pair.group_curves[1]), (pair.label, pair.group_curves[0])):
            yield pair.model, groups, heading("Life years", label, pair.within), own(curve, MEAN)
        arm = pair.label if len({each.label for each in found}) > 1 else None
        for lead, quantity in zip(("Gain", "Discounted gain"), means, strict=False):
            gain = contrast(scenario, pair, quantity, paired=versus.levels is not None)
            yield pair.model, groups, heading(lead, arm, pair.within), gain
