"""Checks of the survival function and the density."""

import numpy as np

from curekit._contract.arrays import Array
from curekit._plugin_tools.conformance.cases import DECADES, Broken, Case, TestedFamily

# Multiples of the median. Further out, right formulas overflow, and no data go.
_REACH = 10.0 ** np.linspace(-9, 7, 129)
# Relative steps in no simple ratio, so that rounding cannot spoil their difference quotients alike.
_STEPS = np.outer([1e-5, -1e-5], [1, 0.613, 0.379, 0.227]).reshape(-1, 1)


def starts_at_one(tested: TestedFamily) -> None:
    for case in tested.cases:
        early = -np.expm1(case.at("log_survival", DECADES[case.centre > DECADES][::-1]))
        if (left := _remainder(early)) is not None:
            raise Broken(f"with {case}, survival tends to {1 - left:.6g} as t tends to 0")


def _remainder(tail: Array) -> float | None:
    """The value at which a tail levels off, if that is not 0. A heavy tail is slow but never level."""
    tail = tail[np.isfinite(tail)]
    if tail.size < 20 or np.abs(tail).min() < 1e-6:
        return None
    return float(tail[-1]) if abs(tail[tail.size // 2] / tail[-1] - 1) < 1e-3 else None


def falls(tested: TestedFamily) -> None:
    for case in tested.cases:
        t = _wide(case)
        survival = case.survival(t)
        lowest = np.fmin.accumulate(np.append(1, survival))[:-1]
        if (rising := np.flatnonzero(survival > lowest + 1e-9)).size:
            j = rising[0]
            raise Broken(f"with {case}, survival rises from {lowest[j]:.9g} to {survival[j]:.9g} at t={t[j]:.4g}")


def tails(tested: TestedFamily) -> None:
    for case in tested.cases:
        t = _wide(case)
        log_s, log_f = case.at("log_survival", t), case.at("log_density", t)
        # Where survival is exactly 0 or 1, an event is impossible whatever the density says.
        possible = (log_s > -np.inf) & (log_s < 0)
        for method, wrong in (("log_survival", np.isnan(log_s)), ("log_density", np.isnan(log_f) & possible)):
            if wrong.any():
                nearest = t[wrong][np.abs(np.log(t[wrong] / case.centre)).argmin()]
                raise Broken(f"with {case}, {method} is NaN at t={nearest:.4g}")


def _wide(case: Case) -> Array:
    t = np.concatenate([case.centre * _REACH, case.centre * np.geomspace(0.02, 50, 200), case.times()])
    return np.unique(t[(t >= case.centre * _REACH[0]) & (t <= case.centre * _REACH[-1])])


def density(tested: TestedFamily) -> None:
    for case in tested.cases:
        _require_slope(case)
        _require_no_jump(case)


def _require_slope(case: Case) -> None:
    """Compare t × hazard with the slope of the cumulative hazard in log t.

    A kink, or a formula that has run out of digits, makes the quotients disagree among themselves. That
    disagreement widens the tolerance.
    """
    t = case.times()
    log_s = case.at("log_survival", t)
    slopes = (log_s - case.at("log_survival", t * np.exp(_STEPS))) / _STEPS
    slope = slopes.mean(axis=0)
    ratio = np.exp(case.at("log_density", t) - log_s + np.log(t)) / slope
    wrong = (slope > 0) & (np.abs(ratio - 1) > 1e-4 + 20 * np.ptp(slopes, axis=0) / slope)
    if wrong.any():
        j = np.flatnonzero(wrong)[np.abs(np.log(t[wrong] / case.centre)).argmin()]
        raise Broken(
            f"with {case}, the density at t={t[j]:.4g} is {ratio[j]:.5g} times the negative derivative of "
            "the survival function"
        )


def _require_no_jump(case: Case) -> None:
    sides = np.outer([1 - 1e-9, 1 + 1e-9], case.body)
    before, after = case.survival(sides)
    # A density that is infinite at the end of its support explains a steep fall there.
    explained = 1e-6 * case.body * np.exp(np.fmax(*case.at("log_density", sides)))
    if (jumps := np.flatnonzero(before - after > 1e-4 + explained)).size:
        j = jumps[0]
        raise Broken(f"with {case}, survival jumps from {before[j]:.4g} to {after[j]:.4g} at t={case.body[j]:.4g}")
