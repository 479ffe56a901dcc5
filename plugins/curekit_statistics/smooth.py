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
from curekit_statistics._rows import Array, null_estimates, ranked, stacked, standardised, studentised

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
    takes_weights = True
    takes_few_competitors = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        return null_estimates(block) | components(block)

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        return ranked(sum_of_squares(observed, replicates), cause_p_values(observed, replicates))


def components(block: curekit.Block) -> dict[str, Array]:
    """The scores of the orders d + 1 to d + 4, summed over subjects. The fit has spent the first d.

    Each competing cause has its own, for a tilt of its own density. A fixed value that is wrong shows in the lowest
    orders, so they start at 1 if one of the family's parameters is fixed, and a fixed cure fraction adds the order 0.
    """
    scores: dict[str, Array] = {}
    fixed = set(block.fixed(block.null))
    for cause in block.causes or [None]:
        own = block.family_parameters(block.null, cause)
        spent = len(own) if fixed.isdisjoint(own) else 0
        degree, tag = spent + _COMPONENTS, "" if cause is None else f".{cause}"
        moments = _moments(block, *block.bounds, degree, cause, block.background)
        if block.entry.any():
            moments -= _moments(block, block.entry[None], np.full((1, 1), np.inf), degree, cause)
        orders = [0, *range(spent + 1, degree + 1)] if "cure" in fixed else range(spent + 1, degree + 1)
        scores |= {f"component.{j}{tag}": _legendre(j) @ moments[: j + 1] for j in orders}
    return scores


def cause_p_values(observed: Mapping[str, float], replicates: Mapping[str, Array]) -> dict[str, float] | None:
    """The smooth test of each competing cause alone."""
    causes = {key: key.split(".", 2)[2] for key in observed if key.startswith("component.") and key.count(".") > 1}
    p_values = {}
    for cause in dict.fromkeys(causes.values()):
        values = sum_of_squares({key: observed[key] for key in observed if causes.get(key, cause) == cause}, replicates)
        p_values[cause] = float(np.mean(values >= values[0]))
    return p_values or None


def sum_of_squares(observed: Mapping[str, float], replicates: Mapping[str, Array]) -> Array:
    """The statistic of the observed sample, and then of each replicate."""
    scores, estimates = (stacked(observed, replicates, prefix) for prefix in ("component.", "estimate."))
    left = standardised(studentised(scores, estimates))
    directions, spreads, _ = np.linalg.svd(left, full_matrices=False)
    # With about as many directions as rows, whitening would put every row equally far out.
    directions = directions[:, spreads > _NOISE * spreads[0]][:, : len(left) // 3]
    return (len(left) - 1) * (directions**2).sum(axis=1)


@cache
def _legendre(order: int) -> Array:
    """The coefficients of L_order in powers of x = 2F − 1."""
    return leg2poly(np.eye(order + 1)[order])


def _moments(
    block: curekit.Block, lower: Array, upper: Array, degree: int, cause: str | None, background: Array | None = None
) -> Array:
    """Σ over subjects of E[x^k; not cured], given an event between the bounds: (degree + 1, rows)."""

    def chance(t: Array | float, of: str | None = cause) -> Array:
        return np.exp(block.log_survival(block.null, t, of))

    # For one cause, these are the chances that it is still to come: none in the end, and its share at first.
    first, last, opening = chance(0.0), chance(np.inf), chance(lower)
    survival = opening if cause is None else chance(lower, None)
    within = (lower < upper) & (upper < np.inf)
    closing = chance(np.where(within, upper, 1.0)) if within.any() else None
    elsewhere = None if background is None else _other_cause(block, background * survival)
    slope, upper = 2 / np.maximum(first - last, 1e-300), np.broadcast_to(upper, survival.shape)
    own = block.causes[cause] if cause is not None and (upper < np.inf).any() else None
    sums = np.empty((degree + 1, len(survival)))
    step = max(1, _VALUES_AT_ONCE // survival.shape[1])
    for rows in (slice(row, row + step) for row in range(0, len(survival), step)):
        censored, left = (upper[rows] == np.inf).astype(float), opening[rows] - last[rows]
        start = _level(left, slope[rows])
        end = np.maximum(start, 2 * censored - 1)
        if closing is not None:
            end = np.where(within[rows], _level(closing[rows] - last[rows], slope[rows]), end)
        to_come = left / np.maximum(survival[rows], 1e-300)
        weight = censored * to_come + (1 - censored if own is None else own[rows])
        if block.weights is not None:
            weight *= block.weights[rows]
        if elsewhere is None:
            sums[:, rows] = _mean_powers(start, end, weight, degree)
        else:
            # Whoever died of another cause was censored, as far as the model is concerned.
            sums[:, rows] = _mean_powers(start, end, (1 - elsewhere[rows]) * weight, degree)
            sums[:, rows] += _mean_powers(start, 1.0, elsewhere[rows] * to_come, degree)
    return sums


def _other_cause(block: curekit.Block, part: Array) -> Array:
    """The share of each subject's likelihood that is this `part` of it."""
    log_likelihood = block.loglik[block.null]
    if block.entry.any():
        log_likelihood = log_likelihood + block.log_survival(block.null, block.entry)
    return np.minimum(part / np.maximum(np.exp(log_likelihood), 1e-300), 1)


def _level(left: Array, slope: Array) -> Array:
    """x = 2F − 1, from the chance that the event is still to come. It may be anything if nobody will have it."""
    return np.clip(1 - left * slope, -1, 1)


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
