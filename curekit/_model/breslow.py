"""The latency of `cox`: proportional hazards over a baseline that rises in a step at each event time.

Once its baseline has been estimated it serves as a family does, so that its curves are read as any model's are.
"""

from typing import Any, NoReturn

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import POSITIVE, Parameter
from curekit._errors import InputError

COX = "cox"


@frozen(eq=False, repr=False)
class Breslow(Distribution):
    """`hazard` multiplies the baseline. It is 1 at the mean covariates, and is not estimated."""

    name = COX
    parameters = (Parameter("hazard", POSITIVE),)
    covariate_parameters = ("hazard",)
    covariate_ratio = "hazard ratio"

    times: Array = field(factory=lambda: np.zeros(1))
    cumulative: Array = field(factory=lambda: np.zeros(1))
    """The baseline's cumulative hazard at `times`, which are 0 and the distinct event times."""

    def step_at(self, t: Array) -> Indices:
        return np.searchsorted(self.times, t, side="right") - 1

    def span_at(self, t: Array) -> tuple[Array, Array]:
        """Steps have no density, so it is taken as the mean over a span of them. Gives the ends of each time's span.

        The spans hold equally many steps, and their number grows as that of a histogram's bins should. The last ends
        just after the last event, and so takes in those who are left then.
        """
        steps = self.times.size - 1
        ends = self.times[np.linspace(0, steps, round(steps ** (1 / 3)) + 1).round().astype(np.intp)]
        ends[-1] = np.nextafter(ends[-1], np.inf)
        span = np.searchsorted(ends[1:-1], t)
        return ends[span], ends[span + 1]

    def log_survival(self, t: Array, hazard: Array) -> Array:
        """Nobody who is not cured outlives the last event."""
        return np.where(t > self.times[-1], -np.inf, -hazard * self.cumulative[self.step_at(t)])

    def log_density(self, t: Array, hazard: Array) -> Array:
        start, end = self.span_at(t)
        before, after = self.log_survival(start, hazard), self.log_survival(end, hazard)
        return np.where(t > self.times[-1], -np.inf, before + np.log(-np.expm1(after - before) / (end - start)))

    def sample(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(f"'{COX}' takes its baseline from data, so it is no distribution to draw from. Use a family.")

    initial = sample
