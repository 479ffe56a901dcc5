"""Neyman's smooth test for a cure model. It needs no competitor.

Let F = (1 − S)/(1 − cure) be the distribution function of those who will have the event. Under the null,
F(T) is uniform. Tilt its density by 1 + θ·L_j(F), with L_j the Legendre polynomial of order j on (0, 1).
A subject's score for θ at 0 is the expectation of L_j(F(T)) given what was seen, with 0 for the cured.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leg2poly

import curekit
from curekit_statistics._rows import Array, null_estimates, ranked, residuals, stacked, standardised

_COMPONENTS = 4
# A direction with less than this share of the leading one's spread is rounding error, or the optimiser's.
_NOISE = 1e-6
_VALUES_AT_ONCE = 16_000  # the recurrence's arrays then stay in the processor's cache


class Smooth(curekit.Statistic):
    """The sum of squares of four whitened scores, once what the null's estimates explain is taken out."""

    name = "smooth"
    description = (
        "The statistic “smooth” is curekit's own, is not in the paper, and is supported by simulation only. It "
        "is a smooth test of fit that needs no competitor: the sum of squares of four Legendre scores of the "
        "candidate's distribution of event times, whitened after regression on its estimates across replicates. "
        "The set is rejected if every candidate is, and the lowest AIC among those left is selected."
    )
    needs_competitor = False
    selects_by_aic = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        return null_estimates(block) | components(block)

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        return ranked(sum_of_squares(observed, replicates))


def components(block: curekit.Block) -> dict[str, Array]:
    """The scores of the orders d + 1 to d + 4, summed over subjects. The fit has spent the first d."""
    spent = len(block.family_parameters(block.null))
    lower, upper = block.bounds
    moments = _moments(block, lower, upper, spent + _COMPONENTS, block.background)
    if block.entry.any():
        moments -= _moments(block, block.entry[None], np.full((1, 1), np.inf), spent + _COMPONENTS)
    return {f"component.{j}": _legendre(j) @ moments[: j + 1] for j in range(spent + 1, spent + _COMPONENTS + 1)}


def sum_of_squares(observed: Mapping[str, float], replicates: Mapping[str, Array]) -> Array:
    """The statistic of the observed sample, and then of each replicate."""
    scores, estimates = (stacked(observed, replicates, prefix) for prefix in ("component.", "estimate."))
    left = standardised(residuals(scores, estimates))
    directions, spreads, _ = np.linalg.svd(left, full_matrices=False)
    # With about as many directions as rows, whitening would put every row equally far out.
    directions = directions[:, spreads > _NOISE * spreads[0]][:, : len(left) // 3]
    return (len(left) - 1) * (directions**2).sum(axis=1)


@cache
def _legendre(order: int) -> Array:
    """The coefficients of L_order in powers of x = 2F − 1."""
    return leg2poly(np.eye(order + 1)[order])


def _moments(block: curekit.Block, lower: Array, upper: Array, degree: int, background: Array | None = None) -> Array:
    """Σ over subjects of E[x^k; not cured], given an event between the bounds: (degree + 1, rows)."""
    cure = np.exp(block.log_survival(block.null, np.inf))
    survival = np.exp(block.log_survival(block.null, lower))
    within = (lower < upper) & (upper < np.inf)
    closing = np.exp(block.log_survival(block.null, np.where(within, upper, 1.0))) if within.any() else None
    cure, upper = np.broadcast_to(cure, (len(survival), cure.shape[1])), np.broadcast_to(upper, survival.shape)
    elsewhere = None if background is None else _other_cause(block, background * survival)
    sums = np.empty((degree + 1, len(survival)))
    step = max(1, _VALUES_AT_ONCE // survival.shape[1])
    for rows in (slice(first, first + step) for first in range(0, len(survival), step)):
        censored = (upper[rows] == np.inf).astype(float)
        start = _level(survival[rows], cure[rows])
        end = np.maximum(start, 2 * censored - 1)
        if closing is not None:
            end = np.where(within[rows], _level(closing[rows], cure[rows]), end)
        cured = cure[rows] / np.maximum(survival[rows], 1e-300)
        if elsewhere is None:
            sums[:, rows] = _mean_powers(start, end, 1 - censored * cured, degree)
        else:
            # Whoever died of another cause was censored, as far as the model is concerned.
            sums[:, rows] = _mean_powers(start, end, (1 - elsewhere[rows]) * (1 - censored * cured), degree)
            sums[:, rows] += _mean_powers(start, 1.0, elsewhere[rows] * (1 - cured), degree)
    return sums


def _other_cause(block: curekit.Block, part: Array) -> Array:
    """The share of each subject's likelihood that is this `part` of it."""
    log_likelihood = block.loglik[block.null]
    if block.entry.any():
        log_likelihood = log_likelihood + block.log_survival(block.null, block.entry)
    return np.minimum(part / np.maximum(np.exp(log_likelihood), 1e-300), 1)


def _level(survival: Array, cure: Array) -> Array:
    """x = 2F − 1. It may be anything for a subject who is sure to be cured."""
    return np.clip(1 - (survival - cure) * (2 / np.maximum(1 - cure, 1e-300)), -1, 1)


def _mean_powers(start: Array, end: Array | float, weight: Array, degree: int) -> Array:
    """Each row's weighted sum of the mean of x^k from start to end, which is Σ start^i·end^(k−i) / (k + 1).

    That form needs no division by the width, so it holds for an exact time too.
    """
    power, terms, ones = weight.copy(), weight.copy(), np.ones(weight.shape[1])
    sums = [terms @ ones]
    for k in range(1, degree + 1):
        power *= start
        terms *= end
        terms += power
        sums.append(terms @ ones / (k + 1))
    return np.array(sums)


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Smooth()]
