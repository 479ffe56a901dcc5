"""What a cancer registry publishes: the time to cure, the life years lost and the crude probability of death."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._curves import bands, infinity
from curekit._curves.area import area_under
from curekit._curves.bands import Band
from curekit._curves.quantiles import log_time_at
from curekit._curves.survival_curve import (
    Linear,
    LogQuantity,
    SurvivalCurve,
    cells_of,
    log_cure,
    log_density,
    log_survival,
)
from curekit._data.life_table import YEARS_PER_UNIT

_AS_GOOD_AS_CURED = 0.95
_LIFETIME = 300  # years, by when nobody is left, even if a table's last rate is carried on from the age of 85
_CELLS = np.append(0, np.exp(np.arange(-14, 0.01, 0.05)))  # in lifetimes


def time_to_cure(curve: SurvivalCurve, _: Array, z: float) -> Band:
    """When the chance that a survivor is cured reaches 0.95. It is 0 if it starts there, and infinite without cure."""
    curve = curve.fitted
    cured = curve.linear(log_cure, np.ones((1, 1)))
    target = cured.value - np.log(_AS_GOOD_AS_CURED)
    is_inside = (target < 0) & (target > infinity.NO_CURE)
    log_time = np.where(target < 0, np.inf, -np.inf)
    log_time[is_inside] = log_time_at(curve, np.where(is_inside, target, -1.0))[is_inside]
    if curve.grid is not None:
        return Band.known(np.exp(log_time))
    t = np.where(is_inside, np.exp(log_time), curve.unit)
    log_s = curve.linear(log_survival, t)
    slopes = (log_s - cured).times(np.exp(log_s.value - curve.value(log_density, t)) / t).slopes
    return bands.on_log_scale(curve, log_time, slopes, is_inside, z)


def net_survival(curve: SurvivalCurve, times: Array, z: float) -> Band:
    return infinity.survival(curve.fitted, times, z)


def life_years_lost(curve: SurvivalCurve, times: Array, z: float) -> Band:
    """The general population's restricted mean, which no SMR changes, less the patients'."""
    times = np.minimum(times, _lifetime(curve))
    share, whole = area_under(_General([curve]), times)
    general, own = whole * np.exp(share.value), bands.restricted_mean(curve, times, z)
    estimate, lower, upper = general - own.estimate, general - own.upper, general - own.lower
    return evolve(own, estimate=estimate, lower=lower, upper=upper, slopes=-own.slopes)


def crude_probability(curve: SurvivalCurve, times: Array, z: float) -> Band:
    """The chance of having died of the disease, which is whatever the hazard has beyond the life table's."""
    return bands.share(curve, curve.per_person(partial(_log_crude, times)), np.ones(1), z)


def _log_crude(times: Array, curve: SurvivalCurve) -> Linear:
    """Each fall in the relative survival counts for as many as the other causes have left alive by then."""
    times = np.minimum(times, _lifetime(curve))
    edges = np.union1d(_lifetime(curve) * _CELLS, times)
    edges = edges[None, edges <= max(times[-1], edges[1])]
    log_s = curve.linear(log_survival, edges)
    relative = Linear(log_s.value - curve.log_ceiling(edges), log_s.slopes).exp()
    spared = np.exp(curve.log_ceiling((edges[:, 1:] + edges[:, :-1]) / 2))
    found = (relative[:-1] - relative[1:]).times(spared).cumulative()[cells_of(edges[0], times)]
    return Linear(np.maximum(found.value, 0), found.slopes).log()


def _lifetime(curve: SurvivalCurve) -> float:
    assert curve.background
    return _LIFETIME / YEARS_PER_UNIT[curve.background.unit]


@frozen(eq=False)
class _General(SurvivalCurve):
    """The general population's survival, for the same people as a curve that has a life table."""

    parts: Sequence[SurvivalCurve]

    def log_ceiling(self, t: Array) -> Array:
        return np.zeros_like(super().log_ceiling(t))

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        assert self.background
        smr = self.background.smr
        return self.parts[0].per_person(lambda each: Linear.known(each.log_ceiling(t) / smr))
