"""The likelihood of a hazard that is constant within cells, for lifetimes however they were observed.

Write η for the log of the cumulative hazard that a cell adds. For a subject with the row z of the design, η = z·γ,
where the effects γ have a row for each column of the design and a column for each cell.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.external import ExternalCounts
from curekit._data.observations import Observations
from curekit._forecast.cells import Cells

_MOST_TERMS = 20_000  # with more distinct events or censored subjects than this, an even selection is used


class Records(NamedTuple):
    """Weighted subjects, each of whom was free of the event from `entry` to `lower` and had it by `upper`."""

    entry: Array
    lower: Array
    upper: Array
    """This is infinite for the censored."""
    background: Array
    weight: Array
    design: Array
    """A row for each subject, with a 1 in its first column."""

    @classmethod
    def of(cls, seen: Observations, event: Flags, design: Array, cells: Cells) -> "Records":
        """Only those in `event` count as having had it, and only within the follow-up. The others are censored."""
        (lower, upper), end = seen.bounds(), cells.end
        lower = np.minimum(np.maximum(np.where(event, lower, seen.exit), seen.entry), end)
        upper = np.where(event & (upper > cells.edges[0]) & (upper <= end), upper, np.inf)
        background = np.zeros(lower.size) if seen.background is None else seen.background
        return cls(np.minimum(seen.entry, end), lower, upper, background, seen.weights, design)

    def joined(self, counts: ExternalCounts | None) -> "Records":
        """Each period adds its survivors and its events, as subjects who are at the centre of every covariate."""
        if counts is None:
            return self
        none, centre = np.zeros(counts.start.size), np.eye(1, self.design.shape[1]).repeat(counts.start.size, axis=0)
        survivors = Records(counts.start, counts.stop, none + np.inf, none, counts.survivors, centre)
        events = Records(counts.start, counts.start, counts.stop, none, counts.at_risk - counts.survivors, centre)
        return Records(*map(np.concatenate, zip(self, survivors, events, strict=True)))

    def thinned(self) -> "Records":
        """Exact times without covariates reduce to counts in cells, however many there are. Others do not."""
        if self.entry.size <= _MOST_TERMS:
            return self
        ends = np.where((self.lower < self.upper) & np.isfinite(self.upper), [self.lower, self.upper], 0)
        terms = np.column_stack([*ends, self.background * np.isfinite(self.upper), self.design])
        had = np.isfinite(self.upper)
        events, censored = (max(math.ceil(len(_distinct(terms[each])[0]) / _MOST_TERMS), 1) for each in (had, ~had))
        # The events carry the information, so the censored who are kept stand for the others.
        kept = np.append(np.flatnonzero(had)[events // 2 :: events], np.flatnonzero(~had)[censored // 2 :: censored])
        weighted = self._replace(weight=self.weight * np.where(had, 1, censored / events))
        return Records(*(column[kept] for column in weighted))


class Derivatives(NamedTuple):
    value: float
    gradient: Array
    """With respect to the effects, (columns, cells)."""
    information: Array
    """Minus the Hessian with respect to the coordinates of the bases."""


@frozen(eq=False)
class CellLikelihood:
    design: Array
    """The distinct rows of the subjects' design."""
    exposure: Array
    """For each of those rows, how many subjects lived through each cell, (rows, cells)."""
    row: Indices
    """The row of the design for each distinct event. The fields that follow have an entry for each too."""
    overlap: Array
    """How much of each cell the event's interval covers, (events, cells). An exact time covers its whole cell."""
    is_exact: Flags
    background: Array
    weight: Array

    @classmethod
    def of(cls, records: Records, cells: Cells, external: ExternalCounts | None = None) -> "CellLikelihood":
        records = records.thinned().joined(external)
        design, row = _distinct(records.design)
        had = np.isfinite(records.upper) & (records.weight > 0)
        entry, lower, upper = (cells.position(t) for t in (records.entry, records.lower, records.upper[had]))
        count = math.ceil(max(lower.max(), upper.max(), cells.followed))

        def lived(position: Array) -> Array:
            cell = np.minimum(position.astype(np.intp), count - 1)
            ends, part = (
                np.bincount(row * count + cell, records.weight * share, len(design) * count).reshape(-1, count)
                for share in (1.0, position - cell)
            )
            return ends[:, ::-1].cumsum(axis=1)[:, ::-1] - ends + part

        is_exact, cell = lower[had] == upper, np.maximum(np.ceil(upper) - 1, 0)
        background = records.background[had] * np.where(is_exact, np.diff(cells.edges)[cell.astype(np.intp)], 1)
        ends = np.where(is_exact, [cell, cell + 1], [lower[had], upper])
        events, which = _distinct(np.column_stack([row[had], is_exact, background, *ends]))
        passed = np.clip(events[:, 3:, None] - np.arange(count), 0, 1)
        return cls(
            design,
            np.maximum(lived(lower) - lived(entry), 0),
            events[:, 0].astype(np.intp),
            passed[:, 1] - passed[:, 0],
            events[:, 1] > 0,
            events[:, 2],
            np.bincount(which, records.weight[had]).astype(float),
        )

    @property
    def cells(self) -> int:
        """How many cells the data say something about."""
        return self.exposure.shape[1]

    @property
    def crude_level(self) -> float:
        """The η of a model with one rate for all cells and subjects."""
        return float(np.log(self.weight.sum() / (self.exposure.sum() + self.weight @ self.overlap.sum(axis=1) / 2)))

    def at(self, effects: Array, bases: Sequence[Array]) -> Derivatives:
        """Each row of the effects moves along the columns of its own basis, (cells, coordinates)."""
        added = np.exp(self.design @ effects)
        expected, within, design = self.exposure * added, self.overlap * added[self.row], self.design[self.row]
        # An event's term is a function of the hazard that accumulates within its interval.
        hazard = within.sum(axis=1)
        survives = (1 - self.background) * np.exp(-hazard)
        chance = np.where(
            self.is_exact, hazard + self.background, self.background * np.exp(-hazard) - np.expm1(-hazard)
        )
        slope = np.where(self.is_exact, 1, survives) / chance
        curvature = self.weight * slope * (slope + ~self.is_exact)
        attributed = (self.weight * slope)[:, None] * within

        moves = np.hstack([column[:, None] * (within @ basis) for column, basis in zip(design.T, bases, strict=True)])
        blocks = []
        for j, basis in enumerate(bases):
            pairs = (self.design.T * self.design[:, j]) @ expected - (design.T * design[:, j]) @ attributed
            blocks.append([(basis.T * pair) @ other for pair, other in zip(pairs, bases, strict=True)])
        return Derivatives(
            float(self.weight @ np.log(chance) - expected.sum()),
            design.T @ attributed - self.design.T @ expected,
            np.block(blocks) + (moves.T * curvature) @ moves,
        )


def _distinct(rows: Array) -> tuple[Array, Indices]:
    """The distinct rows, and each row's place among them. For many rows this is far quicker than `np.unique`."""
    order = np.lexsort(rows.T)
    is_new = np.diff(rows[order], axis=0, prepend=np.nan).any(axis=1)
    return rows[order][is_new], (is_new.cumsum() - 1)[order.argsort()]
