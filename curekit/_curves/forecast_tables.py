"""From the table of a forecast's draws to its estimate."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array
from curekit._curves.survival_curve import from_zero, log_mean
from curekit._curves.tabulated import TabulatedCurve

_NOBODY = 1e-3
_FINER, _FLAT = 4, 1e-9  # a cell's parts, and a fall in log-survival that is too small to give it a shape


def central_curve(draws: TabulatedCurve) -> TabulatedCurve:
    """At each time, the mean of the middle half of the draws. Unlike the median it has a smooth hazard."""
    middle = np.sort(draws.log_survival, axis=0)[draws.rows // 4 : -(draws.rows // 4)]
    log_survival = np.minimum(log_mean(middle, np.full(len(middle), 1 / len(middle))), 0)[None]
    events = {cause: np.diff(table).mean(axis=0) + np.finfo(float).tiny for cause, table in draws.incidence.items()}
    falls = -np.diff(np.exp(log_survival))
    incidence = {cause: from_zero(falls * own / sum(events.values())) for cause, own in events.items()}
    log_cure = last_log_survival(log_survival)
    return TabulatedCurve(draws.grid, log_survival, log_cure, draws.unit, [draws.of_rows], incidence)


def smoothed(estimate: TabulatedCurve) -> TabulatedCurve:
    """The same curve in finer steps, since groups' cells end at different times and their ratio would be jagged.

    Within a cell, every draw spreads its hazard as a monotone cubic through the estimate does.
    """
    from scipy.interpolate import PchipInterpolator

    coarse, log_survival = estimate.grid, estimate.log_survival[0]
    cell, part = np.divmod(np.arange((coarse.size - 1) * _FINER), _FINER)
    times, fall = coarse[cell] + np.diff(coarse)[cell] * (part + 1) / _FINER, np.diff(log_survival)[cell]
    share = (PchipInterpolator(coarse, log_survival)(times) - log_survival[cell]) / np.minimum(fall, -_FLAT)
    share = np.where(fall < -_FLAT, share, (part + 1) / _FINER)

    def finer(table: TabulatedCurve) -> TabulatedCurve:
        steps = np.diff(table.log_survival)[:, cell]
        values = np.minimum.accumulate(np.insert(table.log_survival[:, cell] + share * steps, 0, 0, axis=1), axis=1)
        incidence = {}
        for cause, own in table.incidence.items():
            of_events = np.diff(own) / np.maximum(-np.diff(np.exp(table.log_survival)), np.finfo(float).tiny)
            incidence[cause] = from_zero(-np.diff(np.exp(values)) * np.minimum(of_events, 1)[:, cell])
        return evolve(table, grid=np.append(0, times), log_survival=values, incidence=incidence)

    return evolve(finer(estimate), draws=[finer(estimate.drawn()).of_rows])


def last_log_survival(log_survival: Array) -> Array:
    """Whoever survives the last cell is cured, unless that is next to nobody."""
    return np.where(log_survival[:, -1] > np.log(_NOBODY), log_survival[:, -1], -np.inf)


def stacked(tables: Sequence[TabulatedCurve]) -> TabulatedCurve:
    """One table of several estimates."""
    log_survival = np.vstack([each.log_survival for each in tables])
    incidence = {cause: np.vstack([each.incidence[cause] for each in tables]) for cause in tables[0].incidence}
    first, draws = tables[0], [each.draws[0] for each in tables]
    return TabulatedCurve(first.grid, log_survival, last_log_survival(log_survival), first.unit, draws, incidence)
