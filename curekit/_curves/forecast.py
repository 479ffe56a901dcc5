"""The forecast's curves. It stands beside the fitted models, but rests on the data alone."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.fitted_model import fitted_design
from curekit._curves.forecast_tables import central_curve, last_log_survival, smoothed, stacked
from curekit._curves.options import FORECAST
from curekit._curves.risk_groups import group_means, risk_groups
from curekit._curves.survival_curve import DRAWS, SurvivalCurve, from_zero, log_survival
from curekit._curves.tabulated import TabulatedCurve
from curekit._curves.uncertainty import stream
from curekit._data.design import Design
from curekit._data.external import ExternalCounts
from curekit._data.sample import Sample
from curekit._errors import InputError
from curekit._forecast.cells import Cells
from curekit._forecast.covariates import Covariates
from curekit._forecast.hazards import DrawnHazard, Shared, draw_hazard, effective, shared
from curekit._forecast.likelihood import Records
from curekit._results.records import StoredFormula

_MOST_SKETCHED = 200
_MOST_GROUPS = 64  # of subjects, in an average over them
_CONTRADICTS = 4.0  # standard errors between external counts and the data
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
    def levels(self) -> dict[str, tuple[str, ...]]:
        return {name: levels for part in self.formulas for name, levels in part.levels.items()}

    def subjects(self, new: pd.DataFrame) -> SurvivalCurve:
        """A row for each new subject, whose draws are made when they are needed."""
        if not self.formulas:
            return stacked([self._of_whole] * len(new))
        distinct, which = np.unique(self._rows(new), axis=0, return_inverse=True)
        hazards = [each.of_draws(_FOR_A_SUBJECT) for each in self._regression]
        tables = [
            evolve(central_curve(self._drawn(hazards, row[None])), draws=[partial(self._drawn_for, row)])
            for row in distinct
        ]
        return stacked([tables[place] for place in which.ravel()])

    def sketched(self, new: pd.DataFrame) -> SurvivalCurve:
        """Rough curves for very many subjects, whose log hazards are regressed on the covariates of some."""
        if len(new) <= _MOST_SKETCHED:
            return self.subjects(new)
        some, design = np.linspace(0, len(new) - 1, _MOST_SKETCHED).astype(np.intp), self._rows(new)
        grid, design = np.union1d(0.0, self.cells.edges), np.hstack([design, design[:, 1:] ** 2])
        rises = -np.diff(self.subjects(new.iloc[some]).value(log_survival, grid[None]))
        log_rises = design @ np.linalg.lstsq(design[some], np.log(np.maximum(rises, 1e-12)))[0]
        log_s = -from_zero(np.exp(np.minimum(log_rises, 5)))
        return TabulatedCurve(grid, log_s, log_s[:, -1], self.sample.unit)

    def average(self, kept: Flags | slice = slice(None), covariates: pd.DataFrame | None = None) -> SurvivalCurve:
        """The average of the `kept` fitted subjects as one row, with their own covariates or with these."""
        if not self.formulas or (covariates is None and isinstance(kept, slice)):
            return self._of_whole
        design = self._rows(self.sample.covariates if covariates is None else covariates)[kept]
        effects = self._regression[0].effects[:, :, : self.cells.followed].mean(axis=(1, 2))
        group = risk_groups([design @ effects], _MOST_GROUPS)
        weights = np.bincount(group, self.sample.seen.weights[kept])
        return central_curve(self._drawn(self._regression, group_means(group, design), weights / weights.sum()))

    def _drawn_for(self, row: Array, draws: slice) -> TabulatedCurve:
        return self._drawn([each.of_draws(draws) for each in self._regression], row[None])

    @cached_property
    def _of_whole(self) -> TabulatedCurve:
        return smoothed(central_curve(self._drawn(self.whole, np.ones((1, 1)))))

    @cached_property
    def whole(self) -> list[DrawnHazard]:
        return self._hazards(np.ones((self.sample.n, 1)), self.shared.so_far)

    @cached_property
    def _regression(self) -> list[DrawnHazard]:
        return self._hazards(self._rows(self.sample.covariates))

    def _hazards(self, design: Array, so_far: Array | None = None) -> list[DrawnHazard]:
        """The hazard of any event, and then that of each competing cause. Those only share the events out."""
        seen, cells, rng = self.sample.seen, self.cells, stream(0, self.group, FORECAST)
        records = effective(Records.of(seen, seen.event, design, cells), cells, so_far)
        of_any = draw_hazard(records, self.external, cells, self.shared, rng)
        hazards = [of_any.following(self.guide, rng) if self.guide else of_any]
        for place in range(1, len(self._causes) + 1):
            event = np.asarray(seen.cause == place)
            its_part = self.shared._replace(late=self.shared.late * event.sum() / seen.event.sum())
            hazards.append(
                draw_hazard(effective(Records.of(seen, event, design, cells), cells), None, cells, its_part, rng)
            )
        return hazards

    @property
    def _causes(self) -> tuple[str, ...]:
        return competing.labels if (competing := self.sample.observation.competing) else ()

    @cached_property
    def _designs(self) -> list[Design]:
        levels = {part.formula: part.levels for part in self.formulas}
        return [fitted_design(formula, levels[formula], self.sample) for formula in sorted(levels)]

    @cached_property
    def _columns(self) -> Covariates:
        return Covariates.of(np.hstack([design.matrix for design in self._designs]), self.sample.seen, self.cells)

    def _rows(self, frame: Any) -> Array:
        if not self.formulas:
            return np.ones((len(frame), 1))
        return self._columns.design(np.hstack([design.apply(frame) for design in self._designs]))

    def _drawn(self, hazards: Sequence[DrawnHazard], design: Array, shares: Iterable[float] = (1,)) -> TabulatedCurve:
        """The curves, in each draw, of a mixture of subjects with these rows of the design."""
        mixed: Any = -np.inf
        incidence = dict.fromkeys(self._causes, np.zeros(1))
        for row, share in zip(design, shares, strict=True):
            of_any, *of_causes = (each.in_cells(row) for each in hazards)
            own = np.log(share) - from_zero(of_any)
            mixed = np.logaddexp(mixed, own) if len(design) > 1 else own
            for cause, hazard in zip(self._causes, of_causes, strict=True):
                incidence[cause] = incidence[cause] - from_zero(np.diff(np.exp(own)) * hazard / sum(of_causes))
        # Nothing happens between 0 and the first edge.
        columns = np.append(np.zeros(int(self.cells.edges[0] > 0), np.intp), np.arange(self.cells.count + 1))
        mixed = (mixed - mixed[:, :1])[:, columns]
        incidence = {cause: table[:, columns] for cause, table in incidence.items()}
        grid = np.union1d(0.0, self.cells.edges)
        log_cure = np.where(hazards[0].late[:, -1] > 0, -np.inf, last_log_survival(mixed))  # late risks never end
        return TabulatedCurve(grid, mixed, log_cure, self.sample.unit, incidence=incidence)


def forecasts(
    samples: Mapping[str | None, Sample],
    formulas: Mapping[str | None, Sequence[StoredFormula]],
    external: Mapping[str | None, ExternalCounts],
) -> dict[str | None, Forecast]:
    """Each group's forecast. If external counts tell how one group's tail runs, the others follow it."""
    external_end = max((counts.stop.max() for counts in external.values()), default=0.0)
    cells = [Cells.of(sample, external_end) for sample in samples.values()]
    wholes = [
        (Records.of(sample.seen, sample.seen.event, np.ones((sample.n, 1)), own), own)
        for sample, own in zip(samples.values(), cells, strict=True)
    ]
    found = {
        group: Forecast(group, samples[group], formulas[group], external.get(group), own_cells, own_share)
        for group, own_cells, own_share in zip(samples, cells, shared(wholes, DRAWS), strict=True)
    }
    informed = [group for group in found if group in external]
    for group in informed:
        _require_agreement(found[group], external[group])
    if informed:
        guide = found[max(informed, key=lambda group: external[group].at_risk.sum())].whole[0]
        found |= {group: evolve(each, guide=guide) for group, each in found.items() if group not in external}
    return found


def _require_agreement(forecast: Forecast, counts: ExternalCounts) -> None:
    """Refuse counts for a period within the follow-up that the data contradict, since they could outweigh the data."""
    if not (inside := np.flatnonzero(counts.stop <= forecast.cells.end)).size:
        return
    drawn = evolve(forecast, external=None).average().drawn()
    shares = np.exp(drawn.value(log_survival, counts.stop[None]) - drawn.value(log_survival, counts.start[None]))
    own, theirs = shares.mean(axis=0), counts.survivors / counts.at_risk
    errors = np.sqrt(shares.var(axis=0) + (shares * (1 - shares) + 1 / counts.at_risk).mean(axis=0) / counts.at_risk)
    for row in inside[(np.abs(own - theirs) > _CONTRADICTS * errors)[inside]]:
        where = "" if forecast.group is None else f" of group '{forecast.group}'"
        raise InputError(
            f"By the external counts {theirs[row]:.0%} go on from {counts.start[row]:g} to {counts.stop[row]:g}, but "
            f"by the data{where} {own[row]:.0%} do. Check that they are of the same event, unit and kind of people, or "
            "give only the periods after the data."
        )
