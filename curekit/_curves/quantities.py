"""The quantities that can be predicted. A new one is a function that gives its `Band`, and a line in `QUANTITIES`."""

from functools import partial

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array
from curekit._curves import bands, infinity, registry_measures
from curekit._curves.projection import Projection
from curekit._curves.quantiles import quantile
from curekit._errors import InputError, suggest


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
    is_net: bool = False
    """Whether it leaves out other causes of death, even if the other quantities do not."""
    needs_life_table: bool = False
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
MEAN = _mean("restricted_mean", heading="Mean")
DISCOUNTED_MEAN = _mean("discounted_mean", heading="Discounted mean", is_discounted=True)
QUANTITIES = (
    CURE,
    SURVIVAL,
    HAZARD,
    MEAN,
    DISCOUNTED_MEAN,
    Quantity("cured_given_survival", infinity.cured_given_survival, is_chance_of_cure=True),
    Quantity("quantile", quantile, "probability"),
)
ON_REQUEST = (
    Quantity("time_to_cure", registry_measures.time_to_cure, None, "Time to cure", is_net=True),
    Quantity("net_survival", registry_measures.net_survival, heading="Net survival", has_difference=True, is_net=True),
    _mean("life_years_lost", compute=registry_measures.life_years_lost, heading="Life lost", needs_life_table=True),
    Quantity(
        "crude_probability",
        registry_measures.crude_probability,
        heading="Crude probability",
        has_difference=True,
        needs_life_table=True,
    ),
)
"""These are given only if --quantities names them."""


def wanted(projection: Projection) -> list[Quantity]:
    """The quantities of a projection, in the order of its table."""
    incidences = [
        Quantity("incidence", partial(bands.incidence, cause), has_difference=True, cause=cause)
        for cause in projection.run.summary.settings.causes
    ]
    if projection.quantities is None:
        return [each for each in (*QUANTITIES, *incidences) if not _lacking(projection, each)]
    known, found = [*QUANTITIES, *incidences, *ON_REQUEST], []
    for name in dict.fromkeys(HAZARD.name if each == "hazard_ratio" else each for each in projection.quantities):
        if not (named := [each for each in known if each.name == name]):
            raise InputError(f"--quantities has no '{name}' for this run. {suggest(name, [q.name for q in known])}")
        if lacking := _lacking(projection, named[0]):
            raise InputError(f"'{name}' needs {lacking}. Give that too, or leave it out of --quantities.")
        found += named
    return found


def _lacking(projection: Projection, quantity: Quantity) -> str | None:
    """The option without which it cannot be given."""
    if quantity.is_discounted and projection.discount is None:
        return "--discount"
    if quantity.needs_life_table and not projection.population:
        return "--life-table, with --age and with --mortality add or floor"
    return None if quantity.points(projection).size else "--times" if quantity.axis == "time" else "--quantiles"
