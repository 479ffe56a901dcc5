"""The contract of a test statistic."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, Protocol

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array, Flags


def coincide(sd: Any, n: int) -> Any:
    """Whether the log-likelihood ratio of two fits varies by less than a search along a ridge can resolve."""
    return n * sd**2 <= 1e-3


@frozen(eq=False)
class ModelPart:
    """Something in a candidate that covariates can act on, such as its cure fraction, its latency or a shape."""

    is_shape: bool
    """Whether it is a parameter that only `--on` reaches."""
    terms: tuple[frozenset[str], ...]
    """The covariates in each term of its formula."""
    design: Array
    """Columns that span the intercept and those terms, (columns, subjects)."""
    scores: Array
    """The derivative of each subject's log-likelihood in its linear predictor, (rows, subjects)."""


class Source(Protocol):
    """The samples and the fitted curves, which a block reads only when it is asked."""

    def bounds(self) -> tuple[Array, Array]: ...
    def entry(self) -> Array: ...
    def background(self) -> Array | None: ...
    def causes(self) -> Mapping[str, Flags]: ...
    def covariates(self) -> Mapping[str, Array]: ...
    def parts(self, candidate: str) -> Mapping[str, ModelPart]: ...
    def family_parameters(self, candidate: str, cause: str | None) -> tuple[str, ...]: ...
    def fixed(self, candidate: str) -> tuple[str, ...]: ...
    def estimates(self, candidate: str) -> Mapping[str, Array]: ...
    def log_survival(self, candidate: str, t: Array, cause: str | None) -> Array: ...
    def scores_and_information(self, candidate: str) -> tuple[Array, Array]: ...


@frozen(eq=False, slots=False)
class Block:
    """Every candidate's fit to a block of samples, seen from one null model.

    The observed sample is a block of one row. A block of replicates holds only those in which every
    candidate was fitted. Time is in units of the observed median event time wherever a family rescales.
    If the block has `weights`, each of its "subjects" is a record that several of them share.
    """

    null: str
    """The candidate under test."""
    loglik: Mapping[str, Array]
    """Each candidate's pointwise log-likelihoods, (rows, subjects)."""
    _source: Source = field(default=None, repr=False)  # a plugin's own test may build a block without one
    weights: Array | None = field(default=None, kw_only=True)
    """How many subjects have each record, (rows, subjects), or None if each is one. Some counts are 0. Only a
    statistic that `takes_weights` meets them, in a large sample or its replicates."""

    @cached_property
    def n(self) -> int:
        """The number of subjects in each sample."""
        return self.loglik[self.null].shape[1] if self.weights is None else int(self.weights[0].sum())

    def total(self, values: Array) -> Array:
        """The sum over subjects, with any weights, of values (rows, subjects)."""
        return values.sum(axis=1) if self.weights is None else np.vecdot(values, self.weights)

    def mean_and_sd(self, values: Array) -> tuple[Array, Array]:
        """Likewise their mean and their standard deviation, with divisor n − 1."""
        mean = self.total(values) / self.n
        centred = values - mean[:, None]
        squares = np.vecdot(centred, centred if self.weights is None else centred * self.weights)
        return mean, np.sqrt(squares / (self.n - 1))

    @property
    def competitors(self) -> list[str]:
        """The other candidates, sorted. There may be none if the statistic does not need a competitor."""
        return sorted(name for name in self.loglik if name != self.null)

    @cached_property
    def estimates(self) -> Mapping[str, Mapping[str, Array]]:
        """Each candidate's estimates on the natural scale, by name, (rows,). With covariates, they are the
        parameters at the mean covariates, and the coefficients."""
        return {name: self._source.estimates(name) for name in self.loglik}

    def family_parameters(self, candidate: str, cause: str | None = None) -> tuple[str, ...]:
        """Which of a candidate's estimates are its family's own, or those of one cause's family: neither the cure
        fraction nor coefficients."""
        return self._source.family_parameters(candidate, cause)

    def fixed(self, candidate: str) -> tuple[str, ...]:
        """Which of a candidate's estimates the user holds at a value, so that they are not estimated."""
        return self._source.fixed(candidate)

    @cached_property
    def causes(self) -> Mapping[str, Flags]:
        """For each competing cause, by label, who had an event of it, (rows, subjects). It is empty without any."""
        return self._source.causes()

    @cached_property
    def covariates(self) -> Mapping[str, Array]:
        """The columns that any candidate's formulas use, by name, (subjects,). Each holds floats or text."""
        return self._source.covariates()

    def parts(self, candidate: str) -> Mapping[str, ModelPart]:
        """All that covariates could act on in a candidate, by the name that `--on` takes. Computed when asked for."""
        return self._source.parts(candidate)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The times (lower, upper) between which each subject's event lies, each (rows, subjects).

        They are equal for an exact event. `upper` is infinite for a censored subject, who may be cured.
        """
        return self._source.bounds()

    @cached_property
    def entry(self) -> Array:
        """When each subject came under observation, (subjects,). It is 0 without delayed entry."""
        return self._source.entry()

    @cached_property
    def background(self) -> Array | None:
        """What deaths from other causes add to each subject's likelihood, as a multiple of the survival at the lower
        bound, (rows, subjects): their hazard at an exact event, their chance within an interval, and 0 for the
        censored. It is None without background mortality. With it, `log_survival` is net survival."""
        return self._source.background()

    def log_survival(self, candidate: str, t: Any, cause: str | None = None) -> Array:
        """Each subject's log-survival under each row's fit, at times that broadcast to (rows, subjects).

        It is the whole population's, so at an infinite time it is the log of the cure fraction. Where all
        subjects share one value, the result has one column. With a `cause`, it is the log of the chance that an
        event of that cause is still to come.
        """
        return self._source.log_survival(candidate, np.atleast_2d(np.asarray(t, dtype=float)), cause)

    @cached_property
    def q(self) -> Array:
        """The best competitor's log-likelihood minus the null's, subject by subject, (rows, subjects)."""
        return reduce(np.maximum, (self.loglik[name] for name in self.competitors)) - self.loglik[self.null]

    @cached_property
    def _q_moments(self) -> tuple[Array, Array]:
        return self.mean_and_sd(self.q)

    @property
    def q_mean(self) -> Array:
        """The mean of `q`, (rows,)."""
        return self._q_moments[0]

    @property
    def q_sd(self) -> Array:
        """The standard deviation of `q`, with divisor n − 1, (rows,)."""
        return self._q_moments[1]

    def coincide(self, sd: Array) -> Flags:
        """For a contrast's standard deviations, (rows,), where they are too small to tell the fits apart."""
        return coincide(sd, self.n)

    def scores_and_information(self, candidate: str) -> tuple[Array, Array]:
        """A candidate's scores (rows, parameters, subjects) and observed information (rows, parameters,
        parameters), in one linear reparameterisation of the transformed scale. Computed when asked for."""
        return self._source.scores_and_information(candidate)


@frozen(kw_only=True)
class LackingTerm:
    """A term that a candidate does not have, with the test that it is not needed."""

    covariate: str
    part: str
    """A key of `Block.parts`."""
    kind: str
    """It is "omitted", "curve", "interaction", or "time" for an effect on a shape."""
    other: str | None = None
    """The second covariate of an interaction."""
    p_value: float
    """It allows for the number of terms that were tested."""

    @property
    def covariates(self) -> tuple[str, ...]:
        return (self.covariate,) if self.other is None else (self.covariate, self.other)


@frozen(eq=False, kw_only=True)
class Outcome:
    """The test of one null model. A value that does not exist is None, and `note` says why."""

    statistic: float | None
    p_bootstrap: float | None
    p_asymptotic: float | None = None
    replicates: Array | None = None
    """The statistic in each replicate, NaN where it does not exist. It is stored and plotted."""
    note: str | None = None
    """A sentence for the user, shown as a warning."""
    cause_p_values: Mapping[str, float] | None = None
    """With competing causes, a test of each one's fit, by label. The verdict then says which are misfitted."""
    lacking_terms: Sequence[LackingTerm] = ()
    """The terms that the candidate lacks, the worst first. After a rejection, the verdict names those that fail."""


@frozen(kw_only=True)
class Verdict:
    """The test of the whole candidate set, and the candidate that it selects."""

    selected: str
    statistic: float | None
    p_bootstrap: float | None
    p_asymptotic: float | None = None


class Statistic(ABC):
    """A test of one candidate. Set `name`, and write `reduce` and `test`."""

    name: str
    description: str = ""
    """A few sentences for the methods section of a report."""
    needs_competitor: bool = True
    """If so, a candidate is not tested when it stands alone, or when its fit coincides with its best competitor's."""
    selects_by_aic: bool = False
    """If so, the verdict selects the lowest AIC among the candidates not rejected, whatever `combine` selects."""
    takes_weights: bool = False
    """If so, `reduce` allows for `Block.weights`, and a large sample's replicates are drawn as counts."""
    takes_few_competitors: bool = False
    """If so, a candidate in a set of more than six has only four competitors, and the rest need not be fitted."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Those two are promises about `reduce`, so a class with another `reduce` does not inherit them."""
        super().__init_subclass__(**keywords)
        for promise in ("takes_weights", "takes_few_competitors"):
            if promise not in vars(next(each for each in cls.__mro__ if {"reduce", promise} & vars(each).keys())):
                setattr(cls, promise, False)

    @abstractmethod
    def reduce(self, block: Block) -> Mapping[str, Array]:
        """A few named numbers for each row of the block, each of shape (rows,). They are stored."""

    @abstractmethod
    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> Outcome:
        """The test, from what `reduce` gave for the observed sample of `n` subjects and its replicates."""

    def combine(self, outcomes: Mapping[str, Outcome]) -> Verdict:
        """The test of the whole set. It is called only if every candidate has a bootstrap p-value.

        By default the candidate with the largest p-value is selected, and that p-value is the set's.
        """
        selected = max(
            sorted(outcomes), key=lambda name: (outcomes[name].p_bootstrap, -(outcomes[name].statistic or 0))
        )
        best = outcomes[selected]
        return Verdict(
            selected=selected,
            statistic=best.statistic,
            p_bootstrap=best.p_bootstrap,
            p_asymptotic=best.p_asymptotic,
        )
