"""What is known about survival from outside the data: counts from a registry, or an expert's judgement."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array


@frozen(eq=False)
class ExternalCounts:
    """Of `at_risk` people who had not had the event at `start`, `survivors` had not had it at `stop`.

    Each array is (periods,), sorted by time, and the times are in the run's unit. Periods may overlap, counts may be
    fractions, and `at_risk` is positive.
    """

    start: Array
    stop: Array
    at_risk: Array
    survivors: Array
    is_shared: bool = False
    """Whether the file names no groups, so that every group of the run has these same counts."""

    @np.errstate(divide="ignore")
    def hazards(self, level: float) -> tuple[Array, Array, Array]:
        """Each period's mean hazard, with its lower and upper limit from Clopper and Pearson's interval."""
        from scipy.special import betaincinv

        events, tail = self.at_risk - self.survivors, (1 - level) / 2
        most = np.where(events > 0, betaincinv(self.survivors + 1, events, 1 - tail), 1.0)
        least = np.where(self.survivors > 0, betaincinv(self.survivors, events + 1, tail), 0.0)
        estimate, lower, upper = -np.log([self.survivors / self.at_risk, most, least]) / (self.stop - self.start)
        return estimate, lower, upper
