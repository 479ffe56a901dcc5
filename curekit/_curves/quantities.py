"""The quantities that can be predicted. A new one is a function that gives its `Band`, and a line in `QUANTITIES`."""

from functools import partial

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array
from curekit._curves import bands, infinity
from curekit._curves.projection import Projection
from curekit._curves.quantiles import quantile


@frozen
class Quantity:
    name: str
    compute: infinity.Compute = field(eq=False)
    axis: str | None = "time"
    """The column of the table that says where it is read: "time", "probability" or none."""
    heading: str | None = None
    """Its column in the report's table at the horizon, if it has one."""
    has_difference: bool = False
    """Whether groups are contrasted by their difference in it."""
    is_mean: bool = False
    """Whether it is an area under the survival curve."""
    is_discounted: bool = False
    is_chance_of_cure: bool = False
    """Such a chance starts at the cure fraction, and other causes of death do not change it."""
    is_rate: bool = False
    """Whether it is a hazard, so that groups are contrasted by their ratio."""
    cause: str | None = None

    def points(self, projection: Projection) -> Array:
        """The times or probabilities at which it is wanted."""
        return {"time": projection.times, "probability": projection.probabilities, None: np.zeros(1)}[self.axis]


CURE = Quantity("cure", infinity.cured_given_survival, None, "Cure", has_difference=True, is_chance_of_cure=True)
SURVIVAL = Quantity("survival", infinity.survival, heading="Survival", has_difference=True)
HAZARD = Quantity("hazard", infinity.hazard, is_rate=True)
_mean = partial(Quantity, compute=infinity.restricted_mean, has_difference=True, is_mean=True)
QUANTITIES = (
    CURE,
    SURVIVAL,
    HAZARD,
    _mean("restricted_mean", heading="Mean"),
    _mean("discounted_mean", heading="Discounted mean", is_discounted=True),
    Quantity("cured_given_survival", infinity.cured_given_survival, is_chance_of_cure=True),
    Quantity("quantile", quantile, "probability"),
)


def wanted(projection: Projection) -> list[Quantity]:
    """The quantities of a projection, in the order of its table."""
    incidences = (
        Quantity("incidence", partial(bands.incidence, cause), has_difference=True, cause=cause)
        for cause in projection.run.summary.settings.causes
    )
    asked = (each for each in (*QUANTITIES, *incidences) if each.points(projection).size)
    return [each for each in asked if projection.discount is not None or not each.is_discounted]
