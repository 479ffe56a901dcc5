"""The likelihood of `cox`, with the baseline's steps profiled out, so that the one optimiser can search the rest.

The profile's information is the Schur complement of the whole likelihood's, so the standard errors allow for the
baseline. The information in the cumulative hazards at the event times is tridiagonal, which keeps a pass linear in the
number of subjects.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from attrs import evolve, field, frozen
from scipy.linalg import solveh_banded
from scipy.special import expit

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.arranging import make_batch
from curekit._data.observations import Observations
from curekit._data.sample import Sample
from curekit._errors import InputError
from curekit._fit.problem import Problem, Space
from curekit._model.breslow import COX, Breslow
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model

_SETTLED = 1e-9  # a relative change in every step after which Newton's method has nothing left to gain
_MOST_ROUNDS = 300
_COARSE = 0.2  # Breslow's ties shrink a coefficient by about half of the hazard within a step


@frozen(eq=False)
class Steps:
    """Where the baseline rises, and how the subjects stand to that."""

    times: Array
    counts: Indices
    """The distinct event times, and the number of events at each."""
    reached: Indices
    """How many of those times each subject was at risk at."""
    event: Flags
    outlived: Flags
    """The subjects who outlived the last event, and so are taken as cured."""

    @classmethod
    def of(cls, seen: Observations) -> "Steps":
        times, counts = np.unique(seen.closing[seen.event], return_counts=True)
        return cls(times, counts, np.searchsorted(times, seen.closing, "right"), seen.event, seen.closing > times[-1])

    def total(self, values: Array) -> Array:
        """For each event time, the sum over the subjects for whom it is the last that they reached."""
        return np.bincount(self.reached, values, self.times.size + 1)[1:].astype(float)

    def breslow(self, risk: Array) -> Array:
        return self.counts / np.cumsum(self.total(risk)[::-1])[::-1]


@frozen(eq=False, slots=False)
class Baseline:
    """The whole likelihood, at one point of the model and at some `jumps` of the baseline."""

    model: Model
    steps: Steps
    predictor: Array
    logit: Array
    risk: Array
    """Each subject's linear predictor and logit of cure, and their relative hazard."""
    jumps: Array

    @classmethod
    def best(cls, model: Model, steps: Steps, point: Array) -> "Baseline":
        """The likeliest baseline at a point. Where Newton's step does not go uphill, an EM step does."""
        log_risk, predictor = (each + np.zeros(steps.event.size) for each in model.values(point))
        logit, risk = model.structure.link.logit(predictor), np.exp(log_risk)
        guess = np.where(steps.event, 1.0, expit(-logit) * ~steps.outlived)
        found = cls(model, steps, predictor, logit, risk, steps.breslow(guess * risk))
        for _ in range(_MOST_ROUNDS):
            before, found = found, found._improved()
            if not np.abs(np.log(found.jumps / before.jumps)).max() > _SETTLED:
                break
        return found

    def _improved(self) -> "Baseline":
        with suppress(np.linalg.LinAlgError):
            score = -np.diff(self.steps.counts / self.jumps, append=0) - self.steps.total(self.uncured * self.risk)
            trial = evolve(self, jumps=self.jumps * np.exp(np.diff(self.solve(score), prepend=0) / self.jumps))
            if trial.loglik >= self.loglik - 1e-13 * abs(self.loglik):
                return trial
        return evolve(self, jumps=self.steps.breslow(self.uncured * self.risk))

    @cached_property
    def family(self) -> Breslow:
        return Breslow(np.append(0.0, self.steps.times), np.append(0.0, self.jumps.cumsum()))

    @cached_property
    def hazard(self) -> Array:
        """Each subject's cumulative hazard at their exit, if they are not cured."""
        return self.risk * self.family.cumulative[self.steps.reached]

    @cached_property
    def uncured(self) -> Array:
        """Each subject's chance of not being cured, given what was seen of them."""
        return np.where(self.steps.event, 1.0, expit(-self.logit - self.hazard) * ~self.steps.outlived)

    @cached_property
    def loglik(self) -> float:
        steps = self.steps
        censored = np.logaddexp(self.logit, np.where(steps.outlived, -np.inf, -self.hazard))
        terms = np.where(steps.event, np.log(self.risk) - self.hazard, censored) - np.logaddexp(0, self.logit)
        return float(terms.sum() + steps.counts @ np.log(self.jumps))

    def solve(self, values: Array) -> Array:
        """Multiply by the inverse of the information in the baseline's cumulative hazards."""
        stiffness = self.steps.counts / self.jumps**2
        lost = self.steps.total(self.uncured * (1 - self.uncured) * self.risk**2)
        bands = np.array([-stiffness, stiffness + np.append(stiffness[1:], 0) - lost])
        return solveh_banded(bands, values, check_finite=False)

    def derivatives(self) -> tuple[Array, Array, Array]:
        """The profile's gradient and information, and the slopes (steps, size) of the best cumulative hazards.

        The information is what it would be if everyone's cure were known, less what is lost by not knowing it (Louis).
        """
        uncured, cure, doubt = self.uncured, expit(self.logit), self.uncured * (1 - self.uncured)
        x, z = self._columns(0), self._columns(1)
        slope, bend = self.model.structure.link.slopes(self.predictor)
        surprise, log_odds = 1 - uncured - cure, z * slope + x * self.hazard
        gradient = z @ (surprise * slope) + x @ (self.steps.event - uncured * self.hazard)
        known = (z * (cure * (1 - cure) * slope**2 - surprise * bend)) @ z.T + (x * uncured * self.hazard) @ x.T
        mixed = np.array([self.steps.total(row) for row in self.risk * (uncured * x - doubt * log_odds)])
        slopes = -self.solve(mixed.T)
        return gradient, known - (log_odds * doubt) @ log_odds.T + mixed @ slopes, slopes

    def _columns(self, value: int) -> Array:
        """The slopes (size, subjects) of the subjects' log relative hazard (0), or of their predictor of cure (1)."""
        model, columns = self.model, np.zeros((self.model.size, self.risk.size))
        vectors = [each.basis.vectors for each in model.predictors]
        positions, columns[positions] = model.design_of(value, vectors, np.ones(self.risk.size))
        return columns


@frozen(eq=False)
class _Profile(Likelihood):
    steps: Steps = field(kw_only=True)

    def value(self, points: Array) -> Array:
        return np.array([Baseline.best(self.model, self.steps, point).loglik for point in points.T])

    def derivatives(self, points: Array, steps: Array) -> tuple[Array, Array, Array]:
        size, rows = points.shape
        value, gradient, information = np.full(rows, np.nan), np.zeros((size, rows)), np.zeros((size, size, rows))
        for row, point in enumerate(points.T):
            with suppress(np.linalg.LinAlgError):  # the search takes a value of NaN as a step too far
                baseline = Baseline.best(self.model, self.steps, point)
                gradient[:, row], information[:, :, row], _ = baseline.derivatives()
                value[row] = baseline.loglik
        return value, gradient, information


def profile_problem(model: Model, sample: Sample) -> Problem:
    """The problem for the optimiser. Its anchor has no effects, and the last observed survival as the cure fraction."""
    seen = sample.seen
    if departures := sample.observation.said("departure"):
        raise InputError(f"'{COX}' does not allow for {departures[0]}. Leave it out, or use a spline family instead.")
    anchor, cure = np.zeros((model.size, 1)), np.isin(np.arange(model.size), model.layout.cure)[:, None]
    anchor[cure] = model.structure.link.transform.to_real(np.clip(sample.curve.survival[-1], 0.05, 0.999))
    limits, none = (np.full_like(anchor, -np.inf), np.full_like(anchor, np.inf)), np.zeros_like(anchor)
    fixed, bulk = [0, *model.fixed], np.eye(model.size)
    space = Space(none + 1, model.hold(anchor), *limits, limits, (cure, cure), none, none, bulk, fixed=fixed)
    return Problem(_Profile(model, make_batch(seen, 1.0, keep_subjects=False), [], steps=Steps.of(seen)), space)


def with_baseline(model: Model, seen: Observations, point: Array) -> tuple[Model, float]:
    """The model with the baseline that is likeliest at a point, and the log-likelihood there."""
    baseline = Baseline.best(model, Steps.of(seen), point)
    counts = baseline.steps.counts
    if not seen.exact and (counts - 1) @ baseline.jumps > _COARSE * counts.sum():
        raise InputError(
            f"'{COX}' takes rounded times as ties, and these are so coarse that its hazard ratios would be drawn "
            "towards 1. Leave it out, or use a spline family instead."
        )
    return evolve(model, candidate=evolve(model.candidate, family=baseline.family)), baseline.loglik
