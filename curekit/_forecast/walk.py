"""The random walk of the log hazard: its prior, and a normal approximation to its posterior.

The effects are a mean plus a linear map of independent standard normal coordinates. The baseline has one coordinate for
each cell, on which only that cell and the later ones depend. So the data inform the first coordinates, and the others
keep their prior.
"""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._forecast.cells import Cells
from curekit._forecast.likelihood import CellLikelihood, Records

_VAGUE = 3.0  # the standard deviation of the first level and the first slope
_MEMORY = 1.0  # the distance in x over which the slope forgets a shock
_MEMORY_BEYOND, _SHOCKS_BEYOND = 0.5, 0.5  # beyond all that is known, the futures take over much of its wandering
_EFFECT, _WANDER = 1.0, 0.25  # those of a standardised covariate's effect, and of its change over a unit of x
_KNOTS_APART = 5  # cells, between which an effect changes linearly
_TOLERANCE, _MOST_ITERATIONS = 0.02, 100


@frozen(eq=False)
class Prior:
    mean: Array
    """The baseline's η in each cell."""
    baseline: Array
    """How each of its coordinates moves it, (cells, cells)."""
    effect: Array
    """How each of a covariate's coordinates moves its effect, (cells, knots)."""
    turn: Array
    """What is added to the baseline if, beyond all that is known, the slope returns to 0 in place of −1."""

    @classmethod
    def of(cls, cells: Cells, level: float, fading: float, scale: float) -> "Prior":
        """The slope of the log hazard in x has shocks of this `scale`, and returns to −1.

        The cells widen as exp(x), so the slope of η is 1 more, and returns to 0. Besides, the log hazard falls with
        the square of the time, by `fading` over the known span. If that is above 0, some are cured.
        """
        order, step, is_beyond = np.arange(cells.count), cells.step, cells.spans[1:] > 1
        forgotten = np.cumsum(step / np.where(is_beyond, _MEMORY_BEYOND, _MEMORY))
        # A shock to the slope in one cell fades in the later ones, and the level adds the slopes up.
        added = step * np.tril(np.exp(-np.abs(forgotten[:, None] - forgotten))).cumsum(axis=0)
        baseline = added * scale * np.sqrt(step) * np.where(is_beyond, _SHOCKS_BEYOND, 1)
        baseline[:, 0], baseline[:, 1] = _VAGUE, _VAGUE * added[:, 1]
        turn = added @ (is_beyond * -np.expm1(-step / _MEMORY_BEYOND))
        ramps = np.clip(order[:, None] / _KNOTS_APART - np.arange(cells.count // _KNOTS_APART + 1), 0, 1)
        effect = np.column_stack([np.full(cells.count, _EFFECT), _WANDER * np.sqrt(_KNOTS_APART * step) * ramps])
        return cls(level - fading * cells.spans[:-1] * cells.spans[1:], baseline, effect, turn)


@frozen(eq=False)
class Posterior:
    """A normal distribution of the coordinates that the data inform: the baseline's, and then each covariate's."""

    mean: Array
    axes: Array
    precisions: Array
    """The covariance's eigenvectors, and the inverses of its eigenvalues. The prior's are all 1."""
    variance: Array
    """That of the baseline's η, in each cell that the data inform."""
    log_evidence: float
    effects: Array
    """Their estimates in those cells, (columns, cells). The baseline's is the log of its mean."""

    def draws(self, truth: Array, noise: Array) -> Array:
        """The estimate errs by what the data do not show of the true coordinates, and by the data's own noise.

        Both are given as standard normal draws, (coordinates, draws). Groups may share the first, but not the second.
        """
        unseen = 1 / self.precisions[:, None]
        errors = unseen * (self.axes.T @ truth) + np.sqrt(unseen * (1 - unseen)) * (self.axes.T @ noise)
        return self.mean[:, None] + self.axes @ errors


def posterior(likelihood: CellLikelihood, prior: Prior, near: tuple[Prior, Posterior] | None = None) -> Posterior:
    """Newton's method for a variational approximation, from the result `near` it if there is one.

    The likelihood is taken at the mean hazard, exp(η + variance / 2). A normal distribution about the mode would put
    events on a plateau where none were seen.
    """
    cells, covariates = likelihood.cells, likelihood.design.shape[1] - 1
    baseline, effect = prior.baseline[:cells, :cells], prior.effect[:cells]
    effect = effect[:, effect.any(axis=0)]
    bases = [baseline, *[effect] * covariates]
    point: Array = np.zeros(cells + covariates * effect.shape[1])
    variance: Array = np.zeros(cells)

    def moved(coordinates: Array) -> Array:
        return np.vstack([baseline @ coordinates[:cells], coordinates[cells:].reshape(-1, effect.shape[1]) @ effect.T])

    if near:
        before, found = near
        gap = (before.mean - prior.mean)[:cells] + before.baseline[:cells, :cells] @ found.mean[:cells]
        point, variance = np.append(np.linalg.solve(baseline, gap), found.mean[cells:]), found.variance
    for _ in range(_MOST_ITERATIONS):
        effects = moved(point)
        effects[0] += prior.mean[:cells] + variance / 2
        value, gradient, information = likelihood.at(effects, bases)
        # With intervals or other causes of death, the log-likelihood need not be concave.
        values, vectors = np.linalg.eigh(information)
        precisions = 1 + np.maximum(values, 0)
        covariance = (vectors / precisions) @ vectors.T
        step = covariance @ (np.hstack([row @ basis for row, basis in zip(gradient, bases, strict=True)]) - point)
        change = ((baseline @ covariance[:cells, :cells]) * baseline).sum(axis=1) - variance
        reach, swing = np.abs(likelihood.design @ moved(step)).max(), np.abs(change).max()
        if max(reach, swing) < _TOLERANCE:
            break
        # The variance and the mean pull against each other, so a whole step in the variance would oscillate.
        point, variance = point + step / max(1, reach), variance + change / max(2, swing)
    log_evidence = value - (gradient[0] @ variance + point @ point + np.log(precisions).sum()) / 2
    return Posterior(point + step, vectors, precisions, variance, float(log_evidence), effects)


def first_effects(records: Records, cells: Cells) -> Array:
    """A quick estimate of the effects within the follow-up, under a middling prior."""
    likelihood = CellLikelihood.of(records, cells)
    return posterior(likelihood, Prior.of(cells, likelihood.crude_level, 0, 1)).effects
