"""Checks of the survival function and the density."""

import numpy as np

from curekit._contract.arrays import Array, Flags
from curekit._plugin_tools.conformance.cases import DECADES, Broken, Case
from curekit._plugin_tools.conformance.checks import check

# Multiples of the median. Further out, right formulas overflow, and no data go.
_REACH = 10.0 ** np.linspace(-9, 7, 129)
# Relative steps in no simple ratio, so that rounding cannot spoil their difference quotients alike.
_STEPS = np.outer([1e-5, -1e-5], [1, 0.613, 0.379, 0.227]).reshape(-1, 1)


@check("Return the log of P(T > t), which tends to 0 as t tends to 0.", each_case=True)
def starts_at_one(case: Case) -> None:
    early = -np.expm1(case.at("log_survival", DECADES[case.centre > DECADES][::-1]))
    early = early[np.isfinite(early)]
    # A heavy tail is slow to reach 0, but never level.
    if early.size >= 20 and np.abs(early).min() >= 1e-6 and abs(early[early.size // 2] / early[-1] - 1) < 1e-3:
        raise Broken(f"survival tends to {1 - early[-1]:.6g} as t tends to 0")


@check("Return the log of P(T > t) from log_survival; look for a wrong sign.", each_case=True)
def falls(case: Case) -> None:
    t = _wide(case)
    survival = case.survival(t)
    lowest = np.fmin.accumulate(np.append(1, survival))[:-1]
    for j in np.flatnonzero(survival > lowest + 1e-9):
        raise Broken(f"survival rises from {lowest[j]:.9g} to {survival[j]:.9g} at t={t[j]:.4g}")


@check("Work in logs (np.log1p, np.expm1, np.logaddexp), and return -inf where a probability is 0.", each_case=True)
def tails(case: Case) -> None:
    t = _wide(case)
    log_s, log_f = case.at("log_survival", t), case.at("log_density", t)
    # Where survival is exactly 0 or 1, an event is impossible whatever the density says.
    possible = (log_s > -np.inf) & (log_s < 0)
    for method, wrong in (("log_survival", np.isnan(log_s)), ("log_density", np.isnan(log_f) & possible)):
        if wrong.any():
            raise Broken(f"{method} is NaN at t={t[_most_central(case, t, wrong)]:.4g}")


def _wide(case: Case) -> Array:
    t = np.concatenate([case.centre * _REACH, case.centre * np.geomspace(0.02, 50, 200), case.times()])
    return np.unique(t[(t >= case.centre * _REACH[0]) & (t <= case.centre * _REACH[-1])])


def _most_central(case: Case, t: Array, wrong: Flags) -> int:
    """The position of the wrong time that is nearest to the median."""
    return int(np.flatnonzero(wrong)[np.abs(np.log(t[wrong] / case.centre)).argmin()])


@check("Differentiate the survival function again; look for a lost constant or chain-rule factor.", each_case=True)
def density(case: Case) -> None:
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
        j = _most_central(case, t, wrong)
        raise Broken(
            f"the density at t={t[j]:.4g} is {ratio[j]:.5g} times the negative derivative of the survival function"
        )
    _require_no_jump(case)


def _require_no_jump(case: Case) -> None:
    sides = np.outer([1 - 1e-9, 1 + 1e-9], case.body)
    before, after = case.survival(sides)
    # A density that is infinite at the end of its support explains a steep fall there.
    explained = 1e-6 * case.body * np.exp(np.fmax(*case.at("log_density", sides)))
    for j in np.flatnonzero(before - after > 1e-4 + explained):
        raise Broken(f"survival jumps from {before[j]:.4g} to {after[j]:.4g} at t={case.body[j]:.4g}")
