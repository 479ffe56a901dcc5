"""Subjects under `cox`, whose curves move with the estimate of the baseline as well as with the coefficients."""

import numpy as np
from attrs import asdict, evolve, field, frozen

from curekit._contract.arrays import Array
from curekit._curves.cohort import Cohort
from curekit._curves.survival_curve import Linear, LogQuantity, log_density, log_event_later
from curekit._fit.cox import Baseline, Steps
from curekit._model.breslow import Breslow

_MOST_KNOTS = 60  # steps at which the baseline's own covariance is exact. Between them it is interpolated
_MOST_JUMPS = 300  # at which an area is split. Any more are so small that they average out
_STEP = 1e-4


@frozen(eq=False)
class CoxCohort(Cohort):
    """A change in the baseline at some time acts there as a change in every subject's relative hazard does. So the
    last column of `loadings` is a unit of that, and `read` replaces it by the baseline's own slopes."""

    family: Breslow = field(kw_only=True)
    baseline: Array = field(kw_only=True)
    """The slopes (steps, directions) of the cumulative hazard. Its own errors come before the point's directions."""

    @classmethod
    def of(cls, cohort: Cohort, point: Array, directions: Array) -> "CoxCohort":
        best = Baseline.best(cohort.model, Steps.of(cohort.sample.seen), point)
        own, unit = _own_errors(best), np.zeros_like(cohort.values)
        slopes = np.hstack([own, best.derivatives()[2] @ directions])
        unit[0] = 1
        loadings, steps = np.dstack([cohort.loadings, unit]), np.append(_STEP, cohort.steps[1:])
        cohort = evolve(cohort, rank=own.shape[1] + cohort.rank, loadings=loadings, steps=steps)
        return cls(**asdict(cohort, recurse=False), family=best.family, baseline=np.insert(slopes, 0, 0, axis=0))

    @property
    def jumps(self) -> Array:
        times = self.family.times
        return times[np.unique(np.linspace(0, times.size - 1, _MOST_JUMPS).round().astype(np.intp))]

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        found = super().read(quantity, t, slopes=slopes and quantity is not log_density)
        if not slopes:
            return found
        if quantity is log_density:
            before, after = (self.linear(log_event_later, end).exp() for end in self.family.span_at(t))
            is_assumed = np.isneginf(found.value)[..., None]  # that it is 0 after the last event is not known
            return Linear(found.value, np.where(is_assumed, np.nan, (before - after).log().slopes))
        step = self.family.step_at(t)
        relative = self.baseline[step] / np.where(step > 0, self.family.cumulative[step], 1)[..., None]
        moves = found.slopes[..., -1:] * relative
        moves[..., moves.shape[2] - found.slopes.shape[2] + 1 :] += found.slopes[..., :-1]
        return Linear(found.value, moves)


def _own_errors(best: Baseline) -> Array:
    """Vectors (steps, knots) whose outer products add up to the cumulative hazards' covariance at a given point.

    The knots are closest at both ends, where single steps matter most.
    """
    count = best.jumps.size
    knots = np.unique(np.round((count - 1) * np.sin(np.linspace(0, np.pi / 2, _MOST_KNOTS)) ** 2).astype(np.intp))
    covariances = best.solve(np.equal.outer(np.arange(count), knots) * 1.0)
    return np.linalg.solve(np.linalg.cholesky(covariances[knots]), covariances.T).T
