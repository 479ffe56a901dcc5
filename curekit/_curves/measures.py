"""How well predicted risks foretell who has the event by some time: the AUC, the Brier score and Uno's concordance.

A subject whose outcome was seen is weighted by the inverse of the chance of remaining uncensored until then. Standard
errors come from each subject's influence, through their own outcome and through that estimate of the censoring.
"""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices

Scored = tuple[float, float]
"""An estimate and its standard error."""


@frozen(eq=False)
class Outcomes:
    """Right-censored subjects. Each array is (subjects,)."""

    time: Array
    event: Flags
    weight: Array
    fold: Indices
    """Two subjects are compared only if they are in one fold, so that both risks are from the same fit."""


@frozen(eq=False)
class _Censoring:
    """The Kaplan–Meier estimate of the censoring. Where an event and a censoring are tied, the event comes first."""

    outcomes: Outcomes
    times: Array
    row: Indices
    at_risk: Array
    hazard: Array

    @classmethod
    def of(cls, outcomes: Outcomes) -> "_Censoring":
        times, row = np.unique(outcomes.time, return_inverse=True)
        censored = np.bincount(row, outcomes.weight * ~outcomes.event)
        at_risk = _from_the_end(np.bincount(row, outcomes.weight)) - np.bincount(row, outcomes.weight * outcomes.event)
        at_risk = np.where(censored > 0, at_risk, np.inf)
        return cls(outcomes, times, row, at_risk, censored / at_risk)

    def survival(self, until: float) -> Array:
        """Each subject's chance of remaining uncensored up to their exit, or up to `until` if that is earlier."""
        return np.cumprod(1 - self.hazard * (self.times <= until))[self.row]

    def error(self, own: Array, weighted: Array, until: float) -> float:
        """A measure's standard error. `own` is each subject's influence if the censoring were known, and `weighted` is
        the measure's slope in the log of their inverse chance."""
        outcomes = self.outcomes
        pull = _from_the_end(np.bincount(self.row, weighted)) * (self.times <= until) / self.at_risk
        expected = np.cumsum(pull * self.hazard)[self.row] - outcomes.event * (pull * self.hazard)[self.row]
        return float(np.linalg.norm(own + outcomes.weight * (~outcomes.event * pull[self.row] - expected)))


def brier(outcomes: Outcomes, risk: Array, time: float) -> Scored:
    """The mean squared difference between the risk and whether the event came by then."""
    censoring, share = _Censoring.of(outcomes), outcomes.weight / outcomes.weight.sum()
    case, control = outcomes.event & (outcomes.time <= time), outcomes.time > time
    losses = share * (case | control) * (case - risk) ** 2 / censoring.survival(time)
    return losses.sum(), censoring.error(losses - share * losses.sum(), losses, time)


def auc(outcomes: Outcomes, risk: Array, time: float) -> Scored:
    """The chance that someone with the event by then has a higher risk than someone still without it."""
    return _ranking(outcomes, risk, time, outcomes.event & (outcomes.time <= time), 1 * (outcomes.time > time), 1)


def concordance(outcomes: Outcomes, risk: Array, time: float) -> Scored:
    """The chance that of two subjects the one whose event comes first, and before then, has the higher risk."""
    order = 2 * np.unique(outcomes.time, return_inverse=True)[1] + ~outcomes.event
    return _ranking(outcomes, risk, time, outcomes.event & (outcomes.time < time), order, 2)


MEASURES: dict[str, Callable[[Outcomes, Array, float], Scored]] = {
    each.__name__: each for each in (auc, brier, concordance)
}


def _ranking(outcomes: Outcomes, risk: Array, time: float, case: Flags, order: Indices, power: int) -> Scored:
    """Among the pairs of a case and someone later in `order`, the share in which the case has the higher risk.

    A pair's weight has the case's inverse chance of remaining uncensored to this `power`.
    """
    censoring, rank = _Censoring.of(outcomes), np.unique(risk, return_inverse=True)[1]
    weight = case * outcomes.weight / censoring.survival(time) ** power
    right, pairs = weight * _later(outcomes.fold, order, rank, outcomes.weight)
    estimate = right.sum() / pairs.sum()
    as_later = outcomes.weight * _later(outcomes.fold, order.max() - order, rank.max() - rank, weight)
    as_case = (right - estimate * pairs) / pairs.sum()
    own = as_case + (as_later[0] - estimate * as_later[1]) / pairs.sum()
    return estimate, censoring.error(own, power * as_case, time)


def _later(fold: Indices, order: Indices, rank: Indices, weight: Array) -> Array:
    """For each subject, two sums of weights over those of their fold who are later in `order`: of the ones with a lower
    `rank`, counting ties as half, and of all.

    Two orders first differ in some binary digit, so one sorting for each digit finds every pair once.
    """
    sums, ranks = np.zeros((2, rank.size)), rank.max() + 1
    for digit in range(int(order.max()).bit_length()):
        is_late = (order >> digit) % 2 == 1
        block = (fold * (order.max() + 1) + (order >> digit + 1)) * ranks
        sorting = np.argsort(keys := block + rank)
        running = np.append(0, np.cumsum((weight * is_late)[sorting]))
        start, below, up_to, end = running[np.searchsorted(keys[sorting], [block, keys, keys + 1, block + ranks])]
        sums += ~is_late * np.array([(below + up_to) / 2 - start, end - start])
    return sums


def _from_the_end(values: Array | Indices) -> Array:
    return np.cumsum(values[::-1], dtype=float)[::-1]
