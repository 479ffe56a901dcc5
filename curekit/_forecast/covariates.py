"""The columns on which the forecast's hazard depends, made from those of the run's formulas."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._data.observations import Observations
from curekit._forecast.cells import Cells
from curekit._forecast.likelihood import Records
from curekit._forecast.walk import first_effects

_DEPENDENT = 1e-6  # a combination of standardised columns with less spread than this repeats the others
_BENDS_AT, _BEND_SIZE = (0.2, 0.5, 0.8), 0.5  # quantiles of the risk score, and the bends' share of a column's spread


@frozen(eq=False)
class Covariates:
    """The columns are made uncorrelated, with a variance of 1, so that one prior suits them however they were coded.

    An effect on the cure fraction is far from linear in the log hazard. So further columns let the risk score bend.
    """

    centres: Array
    turn: Array
    """The map from the centred columns to the standard ones."""
    score: Array
    """The effects of the intercept and the standard columns in a first fit."""
    knots: Array
    bends: Array
    """The map from those and the score's excess over each knot to the further columns."""

    @classmethod
    def of(cls, columns: Array, seen: Observations, cells: Cells) -> "Covariates":
        centres, spreads = columns.mean(axis=0), columns.std(axis=0)
        turn = _whitening((columns - centres) / spreads) / spreads[:, None]
        linear = np.insert((columns - centres) @ turn, 0, 1, axis=1)
        score = first_effects(Records.of(seen, seen.event, linear, cells), cells).mean(axis=1)
        score /= np.linalg.norm(score[1:]) or 1.0
        knots = np.quantile(linear @ score, _BENDS_AT)
        excess = np.maximum((linear @ score)[:, None] - knots, 0)
        explained = linear.T @ excess / len(linear)
        bends = np.vstack([-explained, np.eye(knots.size)]) @ _whitening(excess - linear @ explained)
        return cls(centres, turn, score, knots, _BEND_SIZE * bends)

    def design(self, columns: Array) -> Array:
        """A row for each subject, with a 1 in its first column."""
        linear = np.insert((columns - self.centres) @ self.turn, 0, 1, axis=1)
        excess = np.maximum((linear @ self.score)[:, None] - self.knots, 0)
        return np.hstack([linear, np.hstack([linear, excess]) @ self.bends])


def _whitening(centred: Array) -> Array:
    _, sizes, axes = np.linalg.svd(centred / np.sqrt(len(centred)), full_matrices=False)
    return np.asarray(axes[sizes > _DEPENDENT].T / sizes[sizes > _DEPENDENT])
