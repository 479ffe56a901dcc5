"""The forecast's curves. It stands beside the fitted models, but rests on the data alone."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.fitted_model import fitted_design, with_levels
from curekit._curves.options import FORECAST
from curekit._curves.risk_groups import group_means, risk_groups
from curekit._curves.survival_curve import DRAWS, Linear, LogQuantity, SurvivalCurve, log_mean
from curekit._curves.tabulated import TabulatedCurve
from curekit._curves.uncertainty import stream
from curekit._data.design import Design
from curekit._data.external import ExternalCounts
from curekit._data.sample import Sample
from curekit._forecast.cells import Cells
from curekit._forecast.hazards import DrawnHazard, Shared, draw_hazard, shared
from curekit._forecast.likelihood import Records
from curekit._results.records import StoredFormula

_NOBODY = 1e-3
_FINER, _FLAT = 4, 1e-9  # a cell's parts, and a fall in log-survival that is too small to give it a shape
_MOST_GROUPS = 64  # of subjects, in an average over them
_DEPENDENT = 1e-8  # a combination of standardised columns with less spread than this repeats the others
# A subject's estimate is made from a third of the draws, so that thousands of subjects stay affordable.
_FOR_A_SUBJECT = np.flatnonzero(np.arange(DRAWS) // 2 % 3 == 0)


@frozen(eq=False, slots=False)
class Forecast:
    """One group's forecast. For the group as a whole it uses no covariate."""

    group: str | None
    sample: Sample
    formulas: Sequence[StoredFormula]
    """Those of all the run's candidates."""
    external: ExternalCounts | None
    cells: Cells
    shared: Shared
    guide: DrawnHazard | None = None
    """The hazard of another group, if only that has external counts."""

    @property
    def covariates(self) -> pd.DataFrame:
        return pd.DataFrame(self.sample.covariates)

    @property
    def factors(self) -> pd.DataFrame:
        return with_levels(self.sample, self.levels)

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        return {name: levels for part in self.formulas for name, levels in part.levels.items()}

    def subjects(self, new: pd.DataFrame) -> SurvivalCurve:
        """A row for each new subject."""
        design = self._rows(new)
        distinct, which = np.unique(design, axis=0, return_inverse=True)
        hazards = [each.of_draws(_FOR_A_SUBJECT) for each in self._regression] if self.formulas else self.whole
        tables = [evolve(_estimate(self._drawn(hazards, row[None])), draws=None) for row in distinct]
        return _Subjects(_stacked([tables[place] for place in which.ravel()]), self, design)

    def average(self, kept: Flags | slice = slice(None), covariates: pd.DataFrame | None = None) -> SurvivalCurve:
        """The average of the `kept` fitted subjects as one row, with their own covariates or with these."""
        if not self.formulas or (covariates is None and isinstance(kept, slice)):
            return _smoothed(_estimate(self._drawn(self.whole, np.ones((1, 1)))))
        design = self._rows(self.covariates if covariates is None else covariates)[kept]
        effects = self._regression[0].effects[:, :, : self.cells.followed].mean(axis=(1, 2))
        group = risk_groups([design @ effects], _MOST_GROUPS)
        weights = np.bincount(group, self.sample.seen.weights[kept])
        return _estimate(self._drawn(self._regression, group_means(group, design), weights / weights.sum()))

    def drawn_for(self, row: Array) -> TabulatedCurve:
        """The draws for one row of the design."""
        return self._drawn(self._regression if self.formulas else self.whole, row[None])

    @cached_property
    def whole(self) -> list[DrawnHazard]:
        return self._hazards(np.ones((self.sample.n, 1)))

    @cached_property
    def _regression(self) -> list[DrawnHazard]:
        return self._hazards(self._rows(self.covariates))

    def _hazards(self, design: Array) -> list[DrawnHazard]:
        """The hazard of any event, and then that of each competing cause. Those only share the events out."""
        seen, cells, rng = self.sample.seen, self.cells, stream(0, self.group, FORECAST)
        of_any = draw_hazard(Records.of(seen, seen.event, design, cells.end), self.external, cells, self.shared, rng)
        hazards = [of_any.following(self.guide, rng) if self.guide else of_any]
        for place in range(1, len(self._causes) + 1):
            event = np.asarray(seen.cause == place)
            its_part = self.shared._replace(late=self.shared.late * event.sum() / seen.event.sum())
            hazards.append(draw_hazard(Records.of(seen, event, design, cells.end), None, cells, its_part, rng))
        return hazards

    @property
    def _causes(self) -> tuple[str, ...]:
        return competing.labels if (competing := self.sample.observation.competing) else ()

    @cached_property
    def _designs(self) -> list[Design]:
        levels = {part.formula: part.levels for part in self.formulas}
        return [fitted_design(formula, levels[formula], self.sample) for formula in sorted(levels)]

    @cached_property
    def _standardising(self) -> tuple[Array, Array]:
        """The centres of the formulas' columns, and a map from them to uncorrelated ones with a variance of 1."""
        columns = np.hstack([design.matrix for design in self._designs])
        centres, spreads = columns.mean(axis=0), columns.std(axis=0)
        _, sizes, axes = np.linalg.svd((columns - centres) / spreads / np.sqrt(len(columns)), full_matrices=False)
        return centres, axes[sizes > _DEPENDENT].T / sizes[sizes > _DEPENDENT] / spreads[:, None]

    def _rows(self, frame: pd.DataFrame) -> Array:
        if not self.formulas:
            return np.ones((len(frame), 1))
        centres, turn = self._standardising
        columns = np.hstack([design.apply(frame) for design in self._designs])
        return np.column_stack([np.ones(len(frame)), (columns - centres) @ turn])

    def _drawn(self, hazards: Sequence[DrawnHazard], design: Array, shares: Iterable[float] = (1,)) -> TabulatedCurve:
        """The curves, in each draw, of a mixture of subjects with these rows of the design."""
        log_survival: Any = -np.inf
        incidence = dict.fromkeys(self._causes, np.zeros(1))
        for row, share in zip(design, shares, strict=True):
            of_any, *of_causes = (each.in_cells(row) for each in hazards)
            own = np.log(share) - _from_zero(of_any)
            log_survival = np.logaddexp(log_survival, own) if len(design) > 1 else own
            for cause, hazard in zip(self._causes, of_causes, strict=True):
                incidence[cause] = incidence[cause] - _from_zero(np.diff(np.exp(own)) * hazard / sum(of_causes))
        # Nothing happens between 0 and the first edge.
        columns = np.append(np.zeros(int(self.cells.edges[0] > 0), np.intp), np.arange(self.cells.count + 1))
        log_survival = (log_survival - log_survival[:, :1])[:, columns]
        incidence = {cause: table[:, columns] for cause, table in incidence.items()}
        grid = np.union1d(0.0, self.cells.edges)
        return TabulatedCurve(grid, log_survival, _log_cure(log_survival), self.sample.unit, incidence=incidence)


@frozen(eq=False)
class _Subjects(SurvivalCurve):
    """Several subjects' estimates. Each one's draws are made when they are needed."""

    estimates: TabulatedCurve
    forecast: Forecast
    design: Array

    @property
    def parts(self) -> Sequence[SurvivalCurve]:
        return [self.estimates]

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        return self.estimates.read(quantity, t, slopes=slopes)

    def drawn(self) -> SurvivalCurve:
        return self.forecast.drawn_for(self.design[0])

    def batches(self, size: int) -> Sequence[SurvivalCurve]:
        designs = np.split(self.design, range(size, self.rows, size))
        return [
            _Subjects(part, self.forecast, rows)
            for part, rows in zip(self.estimates.batches(size), designs, strict=True)
        ]


def forecasts(
    samples: Mapping[str | None, Sample],
    formulas: Mapping[str | None, Sequence[StoredFormula]],
    external: Mapping[str | None, ExternalCounts],
) -> dict[str | None, Forecast]:
    """Each group's forecast. If external counts tell how one group's tail runs, the others follow it."""
    external_end = max((counts.stop.max() for counts in external.values()), default=0.0)
    cells = [Cells.of(sample, external_end) for sample in samples.values()]
    wholes = [
        (Records.of(sample.seen, sample.seen.event, np.ones((sample.n, 1)), own.end), own)
        for sample, own in zip(samples.values(), cells, strict=True)
    ]
    found = {
        group: Forecast(group, samples[group], formulas[group], external.get(group), own_cells, own_share)
        for group, own_cells, own_share in zip(samples, cells, shared(wholes, DRAWS), strict=True)
    }
    if informed := [group for group in found if group in external]:
        guide = found[max(informed, key=lambda group: external[group].at_risk.sum())].whole[0]
        found |= {group: evolve(each, guide=guide) for group, each in found.items() if group not in external}
    return found


def _estimate(draws: TabulatedCurve) -> TabulatedCurve:
    """At each time, the mean of the middle half of the draws. Unlike the median it has a smooth hazard."""
    middle = np.sort(draws.log_survival, axis=0)[draws.rows // 4 : -(draws.rows // 4)]
    log_survival = np.minimum(log_mean(middle, np.full(len(middle), 1 / len(middle))), 0)[None]
    events = {cause: np.diff(table).mean(axis=0) + np.finfo(float).tiny for cause, table in draws.incidence.items()}
    falls = -np.diff(np.exp(log_survival))
    incidence = {cause: _from_zero(falls * own / sum(events.values())) for cause, own in events.items()}
    return evolve(draws, log_survival=log_survival, log_cure=_log_cure(log_survival), draws=draws, incidence=incidence)


def _smoothed(estimate: TabulatedCurve) -> TabulatedCurve:
    """The same curve in finer steps, since groups' cells end at different times and their ratio would be jagged.

    Within a cell, every draw spreads its hazard as a monotone cubic through the estimate does.
    """
    from scipy.interpolate import PchipInterpolator

    assert estimate.draws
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
            incidence[cause] = _from_zero(-np.diff(np.exp(values)) * np.minimum(of_events, 1)[:, cell])
        return evolve(table, grid=np.append(0, times), log_survival=values, incidence=incidence)

    return evolve(finer(estimate), draws=finer(estimate.draws))


def _log_cure(log_survival: Array) -> Array:
    """Whoever survives the last cell is cured, unless that is next to nobody."""
    return np.where(log_survival[:, -1] > np.log(_NOBODY), log_survival[:, -1], -np.inf)


def _stacked(tables: Sequence[TabulatedCurve]) -> TabulatedCurve:
    log_survival = np.vstack([each.log_survival for each in tables])
    incidence = {cause: np.vstack([each.incidence[cause] for each in tables]) for cause in tables[0].incidence}
    return evolve(tables[0], log_survival=log_survival, log_cure=_log_cure(log_survival), incidence=incidence)


def _from_zero(steps: Array) -> Array:
    """The running sums along each row, with a first column of 0."""
    return np.column_stack([np.zeros(len(steps)), steps.cumsum(axis=1)])
