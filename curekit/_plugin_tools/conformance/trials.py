"""The simulated samples and replicates on which a statistic is tried. The bootstrap's own code fits them."""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit import _defaults
from curekit._bootstrap.fitting import fit_all
from curekit._bootstrap.reduction import make_block
from curekit._contract.arrays import Array, Flags, Indices
from curekit._contract.statistic import Block
from curekit._data.observations import Observations
from curekit._data.sample import Sample, make_sample
from curekit._fit.block import BlockFit
from curekit._fit.observed import fit_candidates
from curekit._model.candidate import resolve_candidates
from curekit._registry import registry

SUBJECTS, REPLICATES = 90, 19
NULL, RIVAL = _defaults.TRIAL


@frozen(eq=False, slots=False)
class Trial:
    """Some rows of records, to which the candidates of one sample are fitted."""

    sample: Sample
    fits: Mapping[str, Any]
    seen: Observations

    @cached_property
    def fitted(self) -> dict[str, BlockFit]:
        return fit_all(self.fits, self.seen)

    def block(self, rows: Any = slice(None), null: str = NULL, *, alone: bool = False) -> Block:
        fitted = {null: self.fitted[null]} if alone else self.fitted
        return make_block(self.sample, null, fitted, self.seen, np.arange(len(self.fitted[null].loglik))[rows])

    def bootstrapped(self, replicates: int = REPLICATES) -> "Trial":
        """Each row, followed by that many replicates from its own fit of the null."""
        rng, points = np.random.default_rng(self.seen.event.sum()), self.fitted[NULL].points
        population = self.fits[NULL].model.population(points.repeat(replicates + 1, axis=1))
        time, event = _censored(rng, population.draw(rng, (points.shape[1] * (replicates + 1), SUBJECTS))["lifetime"])
        time[:: replicates + 1], event[:: replicates + 1] = self.seen.closing, self.seen.event
        return evolve(self, seen=self.sample.observation.see(time, event))

    def of_subjects(self, subjects: Indices, rows: Any = slice(None)) -> "Trial":
        """Some rows with these subjects, in this order. A subject may come several times."""
        seen = self.sample.observation.see(self.seen.closing[rows][:, subjects], self.seen.event[rows][:, subjects])
        return evolve(self, seen=evolve(seen, subjects=subjects))

    def draw_counts(self, rows: int) -> Array:
        """Counts of the sample's records, (rows, subjects). As in a bootstrap, each dose has one total in all rows."""
        rng, counts = np.random.default_rng(0), np.zeros((rows, SUBJECTS))
        doses = np.zeros(SUBJECTS) if self.sample.covariates is None else self.sample.covariates["dose"].to_numpy()
        for dose in np.unique(doses):
            members = doses == dose
            size = np.count_nonzero(members)
            counts[:, members] = rng.multinomial(int(2 + dose) * size, np.full(size, 1 / size), rows)
        return counts

    def counted(self, counts: Array) -> "Trial":
        """The sample's own records, with these counts of them, (rows, subjects)."""
        return evolve(self, seen=evolve(self.sample.seen, subjects=np.arange(SUBJECTS)).counted(counts))


def _censored(rng: np.random.Generator, lifetime: Array) -> tuple[Array, Flags]:
    censoring = rng.uniform(0.5, 6, lifetime.shape)
    return np.minimum(lifetime, censoring), lifetime <= censoring


@cache
def misfit(formula: str | None, unit: float | None = None) -> Trial:
    """A sample that the null plainly does not fit, and its replicates. `unit` replaces the median event time."""
    rng = np.random.default_rng(0)
    lifetime = np.where(rng.random(SUBJECTS) < 0.3, np.inf, np.exp(0.5 * rng.standard_normal(SUBJECTS)))
    covariates = pd.DataFrame({"dose": np.arange(SUBJECTS) % 3.0}) if formula else None
    sample = make_sample(*_censored(rng, lifetime), covariates=covariates)
    if unit:
        vars(sample)["unit"] = unit
    fits = fit_candidates(sample, resolve_candidates(map(registry().built_in, _defaults.TRIAL), cure=formula))
    return Trial(sample, fits, sample.observation.see(sample.time[None], sample.event[None])).bootstrapped()


@cache
def under_the_null(formula: str | None, samples: int) -> Trial:
    """That many samples of the null, each followed by its replicates."""
    subjects = np.arange(SUBJECTS)
    drawn = misfit(formula).of_subjects(subjects, slice(1)).bootstrapped(samples)
    return drawn.of_subjects(subjects, slice(1, None)).bootstrapped()
