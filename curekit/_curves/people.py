"""People to average over, and a few who stand for very many."""

from itertools import pairwise

import numpy as np
import pandas as pd
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.survival_curve import from_zero

_AT_ONCE = 500
_UNIMPORTANT = 1e-5
_FAINT = 1e-4  # survivals are matched to a share of their size, down to this


@frozen(eq=False)
class People:
    covariates: pd.DataFrame
    shares: Array
    """Their weights, which add up to 1."""
    population: KnownHazard | None = None
    """Their mortality from other causes. It may be one person's, for all."""

    @property
    def differ_in_mortality(self) -> bool:
        return self.population is not None and self.population.age.size > 1

    @property
    def standardised(self) -> Array:
        """The covariates that vary, as columns of numbers with a variance of 1."""
        frame = self.covariates
        columns = (pd.get_dummies(frame, drop_first=True) if frame.size else frame).to_numpy(dtype=float)
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        return columns / columns.std(axis=0)

    def take(self, rows: Indices | Flags, weights: Array | None = None) -> "People":
        """Some of them, with their own weights or with these."""
        weights = self.shares[rows] if weights is None else weights
        population = self.population.of_rows(rows) if self.population and self.differ_in_mortality else self.population
        return People(self.covariates.iloc[rows], weights / weights.sum(), population)

    def other_causes(self, times: Array) -> tuple[Array, Array]:
        """Their mean survival if only the life table acted, and its hazard."""
        assert self.population
        shares = self.shares if self.differ_in_mortality else np.ones(1)
        each = np.exp(self.population.log_survival(times[None]))
        return shares @ each, shares @ (each * self.population.hazard(times[None])) / (shares @ each)

    def kinds(self) -> tuple[Indices, Indices]:
        """The first person of each kind, in an order that the file's does not change, and each person's kind."""
        keys = [np.zeros(self.shares.size), *(pd.factorize(own, sort=True)[0] for _, own in self.covariates.items())]
        if self.population and self.differ_in_mortality:
            keys += [self.population.sex, self.population.age, self.population.year]
        kind = pd.Series(self.shares).groupby(keys).ngroup().to_numpy()
        return np.unique(kind, return_index=True)[1], kind

    def distinct(self) -> "People":
        """One of each kind, with the weight of all who are alike."""
        firsts, kind = self.kinds()
        weights = np.bincount(kind, self.shares).astype(float)
        return self.take(firsts[weights > 0], weights[weights > 0])


def matching_weights(features: Array, shares: Array, most: int, least: float = _UNIMPORTANT) -> Array:
    """Other weights, of which at most `most` are above 0, that give the features (people, features) the same means.

    So many suffice to match the leading principal components exactly, by Carathéodory's theorem. Each round finds
    such weights for twice as many pools of people, and so drops half of them. A component whose standard deviation
    is below `least` is not matched.
    """
    from scipy.optimize import nnls

    centred = features - shares @ features
    variances, axes = np.linalg.eigh(centred.T @ (shares[:, None] * centred))
    leading = np.flatnonzero(variances > least**2)[::-1][: most - 1]
    scores = np.column_stack([np.ones(shares.size), centred @ (axes[:, leading] / np.sqrt(variances[leading]))])
    weights, size = shares.copy(), scores.shape[1]
    while (left := np.flatnonzero(weights)).size > size:
        pool = np.arange(left.size) % (2 * size)
        totals = np.array([np.bincount(pool, weights[left] * score) for score in scores[left].T])
        weights[left] *= nnls(totals / totals[0], totals.sum(axis=1), maxiter=100 * size)[0][pool] / totals[0, pool]
    return weights


@frozen(eq=False)
class Sketch:
    """Everybody's curves at a few times, from which it shows who can stand for whom. Tables are (people, times)."""

    people: People
    times: Array
    """They rise from 0."""
    hazard: Array
    """The model's."""
    survival: Array
    """From all causes."""
    others: list[Array]
    """With a life table, the net survival and the general population's."""

    @classmethod
    def of(cls, people: People, times: Array, rises: Array) -> "Sketch":
        """`rises` are those of the model's cumulative hazard from each time to the next."""
        net = from_zero(rises)
        hazard = np.gradient(net, times, axis=1)
        if not (population := people.population):
            return cls(people, times, hazard, np.exp(-net), [])
        # People of like ages outgrow the table together, so in blocks fewer of its steps are laid out.
        by_age, known = np.argsort(population.age), np.empty((population.age.size, times.size))
        for rows in np.array_split(by_age, by_age.size // _AT_ONCE + 1):
            known[rows] = -population.of_rows(rows).log_survival(times[None])
        total = from_zero(np.maximum(rises, np.diff(known))) if population.floor else net + known
        general = np.broadcast_to(np.exp(-known / population.smr), net.shape)
        return cls(people, times, hazard, np.exp(-total), [np.exp(-net[:, ::2]), general[:, ::2]])

    @property
    def features(self) -> Array:
        """Each survival in units of its mean, or of its mean's distance from 1, unless that is faint.

        The covariates follow, since one that hardly moves the estimate may still move its limits.
        """
        table = np.hstack([self.survival, *self.others])
        mean = self.people.shares @ table
        return np.hstack([table / (np.minimum(mean, 1 - mean) + _FAINT), self.people.standardised])

    def log_density_ratio(self, weights: Array, t: Array) -> Array:
        """The log of everybody's mean density over that under other weights, at times (columns,).

        A life table's hazard steps at each birthday, and those steps even out only over all the people.
        """
        if not self.people.population:
            return np.zeros(t.size)
        both, found = np.array([self.people.shares, weights]), np.zeros(t.size)
        for cell, (start, end) in enumerate(pairwise(self.times)):
            if (columns := (t >= start) & (t < end)).any():
                nearness = np.array([end - t[columns], t[columns] - start]) / (end - start)
                hazard = self.people.population.joined(self.hazard[:, cell : cell + 2] @ nearness, t[None, columns])
                at_ends = (both[:, None] * self.survival[:, cell : cell + 2].T) @ hazard
                everybody, chosen = (at_ends * nearness).sum(axis=1)
                found[columns] = np.where(chosen > 0, np.log(everybody / chosen), 0.0)
        return found
