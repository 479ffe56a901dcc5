"""Draws of one group's hazard, in the follow-up and in the futures that may follow it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.external import ExternalCounts
from curekit._forecast.cells import Cells
from curekit._forecast.likelihood import CellLikelihood, Records
from curekit._forecast.walk import Posterior, Prior, first_effects, posterior

# docs/forecast.md says what these constants assume, and how they were chosen.
_FADINGS = {0.0: 0.7, 1.5: 0.2, 6.0: 0.1}  # each with its prior probability
_SCALES = {0.5: 0.2, 1.0: 0.55, 2.0: 0.2, 4.0: 0.05}
_DECLINE, _LATE_DECLINE, _STEEPEST = 3.0, 4.0, 2.0
_LATE_ONE_IN, _LATE_HAZARD = 10, 0.75
_SHARED = 0.9  # the correlation of a group's shocks with the common ones
_ALIKE = 1.25  # groups whose cumulative hazards are within this ratio of their mean have the same late risks
_DRIFT = 0.5  # the standard deviation of the change in a log hazard ratio over a unit of x

_LEAST, _MOST = -30.0, 7.0  # the log of a cell's cumulative hazard, beyond which nobody has the event, or everybody


@frozen(eq=False)
class DrawnHazard:
    cells: Cells
    effects: Array
    """The baseline's η, and then each covariate's effect on it, (columns, draws, cells)."""
    late: Array
    """The cumulative hazard that late risks add in each cell, for every subject alike, (draws, cells)."""

    def of_draws(self, draws: Indices | slice) -> "DrawnHazard":
        return DrawnHazard(self.cells, self.effects[:, draws], self.late[draws])

    def in_cells(self, row: Array) -> Array:
        """The cumulative hazard of each cell for a row of the design, (draws, cells)."""
        return np.exp(np.minimum(np.tensordot(row, self.effects, 1), _MOST)) + self.late

    def following(self, guide: "DrawnHazard", rng: np.random.Generator) -> "DrawnHazard":
        """After the follow-up, let the hazard keep its last ratio to another group's, but for a slow drift."""
        cells, last, effects = self.cells, self.cells.followed - 1, self.effects.copy()
        place = guide.cells.position((cells.edges[last:-1] + cells.edges[last + 1 :]) / 2) - 0.5
        theirs = guide.effects[0] - np.log(np.diff(guide.cells.edges))
        theirs = np.array([np.interp(place, np.arange(row.size), row) for row in theirs])
        theirs += np.log(np.diff(cells.edges[last:]))
        drift = _DRIFT * np.sqrt(cells.step) * _standard_normal(rng, place.size - 1, len(theirs)).cumsum(axis=0).T
        effects[0, :, last + 1 :] = effects[0, :, last, None] + theirs[:, 1:] - theirs[:, :1] + drift
        return DrawnHazard(cells, effects, self.late)


class Shared(NamedTuple):
    """What a group shares with the others of its run, so that a draw has much the same future in each."""

    shocks: Array
    """The first row is for the cell after the follow-up, and earlier cells count back from the last, (rows, draws)."""
    so_far: Array
    """A first estimate of its own cumulative hazard at each edge within its follow-up."""
    late: float
    """The cumulative hazard that late risks add over as long a time again. Groups that are alike have the same."""


def shared(groups: Sequence[tuple[Records, Cells]], draws: int) -> list[Shared]:
    shocks = _standard_normal(np.random.default_rng(0), 2 * max(cells.count for _, cells in groups), draws)
    so_far = [_so_far(records, cells) for records, cells in groups]
    at_end = np.array([each[-1] for each in so_far])
    late = _LATE_HAZARD * np.clip(at_end.mean(), at_end / _ALIKE, at_end * _ALIKE) ** 2
    return [Shared(shocks, *each) for each in zip(so_far, late, strict=True)]


def draw_hazard(
    records: Records, external: ExternalCounts | None, cells: Cells, common: Shared, rng: np.random.Generator
) -> DrawnHazard:
    draws, likelihood = common.shocks.shape[1], CellLikelihood.of(records, cells, external)

    fits: list[tuple[Prior, Posterior]] = []
    for fading, scale in product(_FADINGS, _SCALES):
        prior = Prior.of(cells, likelihood.crude_level, fading, scale)
        fits.append((prior, posterior(likelihood, prior, fits[-1] if fits else None)))
    log_chances = np.log(np.outer([*_FADINGS.values()], [*_SCALES.values()])).ravel()
    log_chances += [found.log_evidence for _, found in fits]
    chances = np.exp(log_chances - np.logaddexp.reduce(log_chances))
    chosen = np.searchsorted(chances.cumsum(), (np.arange(draws) + 0.5) / draws)
    effects = _draw_effects(fits, chosen, likelihood, cells, common.shocks, rng)

    # A hazard falls as those most at risk are used up, so its slope ends lower where many have had the event.
    is_late, so_far = np.arange(draws) // 2 % _LATE_ONE_IN == 0, common.so_far[-1]
    slope = np.where(is_late, max(_STEEPEST - _LATE_DECLINE * so_far, 0), -min(_DECLINE * so_far, _STEEPEST))
    effects[0] = np.maximum(effects[0] + np.outer(1 + slope, prior.turn), _LEAST)
    late = np.outer(is_late, common.late * np.diff(np.maximum(cells.spans, 1)))
    return DrawnHazard(cells, effects, late)


def _so_far(records: Records, cells: Cells) -> Array:
    """A first estimate of the cumulative hazard at each edge within the follow-up."""
    return np.append(0, np.exp(first_effects(records, cells)[0]).cumsum())


def _draw_effects(
    fits: list[tuple[Prior, Posterior]],
    chosen: Indices,
    likelihood: CellLikelihood,
    cells: Cells,
    common: Array,
    rng: np.random.Generator,
) -> Array:
    """The effects in each draw, from the fit that is `chosen` for it."""
    of_knots, count, draws = fits[0][0].effect, cells.count, chosen.size
    covariates, knots = likelihood.design.shape[1] - 1, of_knots.shape[1]
    coordinates, noise = (_standard_normal(rng, count + covariates * knots, draws) for _ in range(2))
    theirs = common[np.arange(count) - cells.followed]
    coordinates[:count] = _SHARED * theirs + np.sqrt(1 - _SHARED**2) * coordinates[:count]

    informed_knots = np.flatnonzero(of_knots[: likelihood.cells].any(axis=0))
    informed = np.append(range(likelihood.cells), count + np.add.outer(knots * np.arange(covariates), informed_knots))
    effects = np.empty((1 + covariates, draws, count))
    for position in np.unique(chosen):
        (prior, found), own = fits[position], np.flatnonzero(chosen == position)
        block = np.ix_(informed, own)
        coordinates[block] = found.draws(coordinates[block], noise[block])
        effects[0, own] = prior.mean + (prior.baseline @ coordinates[:count, own]).T
    effects[1:] = (of_knots @ coordinates[count:].reshape(covariates, knots, draws)).transpose(0, 2, 1)
    return effects


def _standard_normal(rng: np.random.Generator, count: int, draws: int) -> Array:
    """Draws (count, draws) in opposite pairs. Their covariance is made exact in blocks, which steadies the limits."""
    half, block = rng.standard_normal((count, draws // 2)), draws // 4
    parts = (half[first : first + block] for first in range(0, count, block))
    half = np.vstack([np.linalg.solve(np.linalg.cholesky(part @ part.T / (draws // 2)), part) for part in parts])
    return np.stack([half, -half], axis=2).reshape(count, draws)


def effective(records: Records, cells: Cells, so_far: Array | None = None) -> Records:
    """Divide any sampling weights by their design effect, which comes from the subjects' martingale residuals.

    `so_far` is the first estimate of these records' cumulative hazard, if one has been made.
    """
    if not np.ptp(records.weight):
        return records
    had, so_far = np.isfinite(records.upper), _so_far(records, cells) if so_far is None else so_far
    exits = np.where(had, (records.lower + records.upper) / 2, records.lower)
    at_entry, at_exit = np.interp([records.entry, exits], cells.edges[: cells.followed + 1], so_far)
    squares = records.weight * (had - at_exit + at_entry) ** 2
    return records._replace(weight=records.weight / (records.weight @ squares / squares.sum()))
