"""Draws of one group's hazard, in the follow-up and in the futures that may follow it."""

from itertools import product

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.external import ExternalCounts
from curekit._forecast.cells import Cells
from curekit._forecast.likelihood import CellLikelihood, Records
from curekit._forecast.walk import Posterior, Prior, posterior

# docs/forecast.md says what these constants assume, and how they were chosen.
_FADINGS = {0.0: 0.5, 2.0: 0.25, 6.0: 0.25}  # with their prior probabilities
_SCALES = {0.5: 0.2, 1.0: 0.55, 2.0: 0.2, 4.0: 0.05}
_DECLINE_PER_HAZARD, _STEEPEST_DECLINE = 3.0, 1.5
_LATE_ONE_IN, _LATE_RISE, _LATE_HAZARD = 10, 1.5, 0.5
_SHARED = 0.9  # the correlation of a group's shocks beyond its follow-up with the common ones

_LOG_RANGE = (-30.0, 7.0)  # of a cell's cumulative hazard: beyond it nobody has the event, or everybody


@frozen(eq=False)
class DrawnHazard:
    effects: Array
    """The baseline's η, and then each covariate's effect on it, (columns, draws, cells)."""
    late: Array
    """The cumulative hazard that late risks add in each cell, for every subject alike, (draws, cells)."""
    shocks: Array
    """The baseline's coordinates after the follow-up, (cells, draws)."""

    def of_draws(self, draws: Indices) -> "DrawnHazard":
        return DrawnHazard(self.effects[:, draws], self.late[draws], self.shocks[:, draws])

    def in_cells(self, row: Array) -> Array:
        """The cumulative hazard of each cell for a row of the design, (draws, cells)."""
        return np.exp(np.tensordot(row, self.effects, 1).clip(*_LOG_RANGE)) + self.late


def standard_normal(rng: np.random.Generator, count: int, draws: int) -> Array:
    """Draws (count, draws) in opposite pairs. Their covariance is made exact in blocks, which steadies the limits."""
    half, block = rng.standard_normal((count, draws // 2)), draws // 4
    parts = (half[first : first + block] for first in range(0, count, block))
    half = np.vstack([np.linalg.solve(np.linalg.cholesky(part @ part.T / (draws // 2)), part) for part in parts])
    return np.stack([half, -half], axis=2).reshape(count, draws)


def draw_hazard(
    records: Records, external: ExternalCounts | None, cells: Cells, common: Array, rng: np.random.Generator
) -> DrawnHazard:
    """`common` holds the shocks beyond the follow-up that all groups share, (cells or more, draws).

    The draw with a given number has the same future, and the same rank of its scale, in every group.
    """
    records, draws = records.thinned(), common.shape[1]
    likelihood = CellLikelihood.of(records, cells)
    level = likelihood.crude_level
    so_far = np.append(0, posterior(likelihood, Prior.of(cells, level, 0, 1)).mean_hazard.cumsum())
    if external or np.ptp(records.weight):
        records = records._replace(weight=records.weight / _design_effect(records, cells, so_far))
        likelihood = CellLikelihood.of(records.joined(external), cells)
    fits: list[tuple[Prior, Posterior]] = []
    for fading, scale in product(_FADINGS, _SCALES):
        prior = Prior.of(cells, level, fading, scale)
        fits.append((prior, posterior(likelihood, prior, fits[-1] if fits else None)))
    chances = np.outer([*_FADINGS.values()], [*_SCALES.values()]).ravel()
    log_weights = np.log(chances) + [found.log_evidence for _, found in fits]
    weights = np.exp(log_weights - log_weights.max()).cumsum()
    chosen = np.searchsorted(weights / weights[-1], (np.arange(draws) + 0.5) / draws)

    covariates, knots = likelihood.design.shape[1] - 1, prior.effect.shape[1]
    normal, after = standard_normal(rng, cells.count + covariates * knots, draws), slice(cells.followed, cells.count)
    normal[after] = _SHARED * common[: cells.count - cells.followed] + np.sqrt(1 - _SHARED**2) * normal[after]
    informed_knots = np.flatnonzero(prior.effect[: likelihood.cells].any(axis=0))
    informed = np.append(
        np.arange(likelihood.cells), cells.count + np.add.outer(knots * np.arange(covariates), informed_knots)
    )
    effects = np.empty((1 + covariates, draws, cells.count))
    for position in np.unique(chosen):
        (prior, found), own = fits[position], np.flatnonzero(chosen == position)
        cell = np.ix_(informed, own)
        normal[cell] = found.mean[:, None] + np.linalg.cholesky(found.covariance) @ normal[cell]
        effects[0, own] = prior.mean + (prior.baseline @ normal[: cells.count, own]).T
    effects[1:] = (prior.effect @ normal[cells.count :].reshape(covariates, knots, draws)).transpose(0, 2, 1)

    # A hazard falls as those most at risk are used up, so it falls faster where many have had the event.
    decline = min(_DECLINE_PER_HAZARD * so_far[-1], _STEEPEST_DECLINE)
    is_late = np.arange(draws) // 2 % _LATE_ONE_IN == 0
    effects[0] += np.outer(1 - decline + _LATE_RISE * is_late, prior.turn)
    late = np.outer(is_late, _LATE_HAZARD * so_far[-1] * np.diff(np.maximum(cells.spans, 1)))
    return DrawnHazard(effects, late, normal[after])


def _design_effect(records: Records, cells: Cells, cumulative_hazard: Array) -> float:
    """By how much sampling weights raise the variance of a hazard, from the subjects' martingale residuals."""
    had = np.isfinite(records.upper)
    exits = np.where(had, (records.lower + records.upper) / 2, records.lower)
    at_entry, at_exit = np.interp([records.entry, exits], cells.edges[: cumulative_hazard.size], cumulative_hazard)
    squares = records.weight * (had - at_exit + at_entry) ** 2
    return float(records.weight @ squares / squares.sum())
