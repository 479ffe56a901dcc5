"""From the fits to a block of samples to a few numbers for each sample. The columns are:

- `status`, and for a failed row its `reason` and, where one is at fault, the candidate `failed_model`;
- `q_mean` and `q_sd`;
- `fit.LABEL.status`, `fit.LABEL.loglik` and `fit.LABEL.estimate.NAME`, in the user's unit of time, if fits are kept;
- `fit.LABEL.linked_cure`, the cure fraction on the scale of the search, which keeps its digits near 0 and 1;
- `statistic.NAME.KEY` for what each statistic's `reduce` gave, and `error.NAME` if it raised.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit._bootstrap.fitting import problems
from curekit._contract.arrays import Array, Flags, Indices
from curekit._contract.statistic import Block, ModelPart, Statistic
from curekit._data.batch import row_chunks
from curekit._data.observations import Observations
from curekit._data.sample import Sample
from curekit._errors import PluginError, Reason
from curekit._fit.block import BlockFit
from curekit._fit.estimates import reported
from curekit._fit.observed import BOUNDARY, CONVERGED, FAILED
from curekit._model.population import Population
from curekit._model.predictors import TargetKind, targets
from curekit._results.run import Columns

_REDUCED_AT_ONCE = 130_000  # values: few enough for a statistic's temporaries to stay in the processor's cache


def statistic_prefix(name: str) -> str:
    return f"statistic.{name}."


def statistic_fault(statistic: Statistic, method: str, error: Exception) -> PluginError:
    fault = PluginError(f"Statistic '{statistic.name}' raised {type(error).__name__} in {method}: {error}")
    fault.__cause__ = error
    return fault


def unusable(reasons: Any, blamed: Any) -> Columns:
    """Rows to which nothing could be fitted."""
    status = np.full(len(reasons), FAILED, dtype=object)
    mean, sd = np.full((2, len(reasons)), np.nan)
    return {"status": status, "reason": reasons, "failed_model": blamed, "q_mean": mean, "q_sd": sd}


@frozen(eq=False)
class _Source:
    """Some samples and their `rows` of the fits, with time in units of the median event time."""

    sample: Sample
    fitted: Mapping[str, BlockFit]
    seen: Observations
    rows: Indices
    _populations: dict[str, Population] = field(factory=dict)

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = (self._by_row(self._shown(end)) for end in self.seen.bounds())
        return lower, upper

    def _by_row(self, values: Any) -> Any:
        return np.broadcast_to(values, (self.rows.size, values.shape[-1]))

    def entry(self) -> Array:
        return self._shown(self.seen.entry)

    def background(self) -> Array | None:
        seen = self.seen
        if seen.background is None:
            return None
        return np.atleast_2d(seen.background * np.where(seen.densities, self.sample.unit, seen.event))

    def _shown(self, times: Array) -> Array:
        times = times * (1 / self.sample.unit)
        times.flags.writeable = False  # every statistic sees the same arrays
        return times

    def causes(self) -> dict[str, Flags]:
        competing = self.sample.observation.competing
        if competing is None or self.seen.cause is None:
            return {}
        cause = self._by_row(self.seen.cause)
        return {label: cause == position for position, label in enumerate(competing.labels, start=1)}

    def covariates(self) -> dict[str, Array]:
        if (frame := self.sample.covariates) is None:
            return {}
        frame = frame if self.seen.subjects is None else frame.iloc[self.seen.subjects]
        models = (fit.observed.model for fit in self.fitted.values())
        used = {name for model in models for basis in model.bases.values() for term in basis.terms for name in term}
        return {name: frame[name].to_numpy(float if frame[name].dtype.kind in "fiu" else str) for name in sorted(used)}

    def parts(self, candidate: str) -> dict[str, ModelPart]:
        fit = self.fitted[candidate]
        model, search = fit.observed.model, fit.search.take(self.rows)
        scores, parts = fit.problem.take(self.rows).value_scores(search.x, search.curvature), {}
        stretches = {each.target.name: [j] for j, each in enumerate(model.stretches, model.layout.structure.stop)}
        for target in targets(model.family, model.structure):
            if values := target.positions or stretches.get(target.name):
                basis = model.bases.get(target.name)
                parts[target.option] = ModelPart(
                    target.kind is TargetKind.PARAMETER,
                    basis.terms if basis else (),
                    np.vstack([np.ones(self.seen.entry.size), *(basis.vectors if basis else ())]),
                    scores[:, values].sum(axis=1),
                )
        return parts

    def family_parameters(self, candidate: str, cause: str | None) -> tuple[str, ...]:
        model = self.fitted[candidate].observed.model
        own = model.layout.family if cause is None else model.lifetimes[self._position(cause)].own
        return model.names[own]

    def fixed(self, candidate: str) -> tuple[str, ...]:
        model = self.fitted[candidate].observed.model
        return tuple(model.names[j] for j in model.fixed)

    def _position(self, cause: str) -> int:
        competing = self.sample.observation.competing
        return (competing.labels if competing else ()).index(cause)

    def estimates(self, candidate: str) -> Mapping[str, Array]:
        return {name: values[self.rows] for name, values in self.fitted[candidate].estimates.items()}

    def log_survival(self, candidate: str, t: Array, cause: str | None) -> Array:
        if (population := self._populations.get(candidate)) is None:
            fit = self.fitted[candidate]
            population = fit.observed.model.population(fit.points[:, self.rows])
            population = self._populations[candidate] = evolve(population, speed=population.speed * self.sample.unit)
        if cause is None:
            return population.log_survival(t)
        log_share, own = population.by_cause()[self._position(cause)]
        return log_share + own.log_survival(t)

    def scores_and_information(self, candidate: str) -> tuple[Array, Array]:
        return self.fitted[candidate].scores_and_information(self.rows)


def pooled(sample: Sample, fitted: Mapping[str, BlockFit]) -> tuple[Mapping[str, BlockFit], Observations]:
    """The observed sample's fits and observations with its equal records counted, if that leaves far fewer."""
    if not sample.is_repetitive:
        return fitted, sample.seen
    first = np.flatnonzero(np.diff(sample.records, prepend=-1))
    counts = np.bincount(first[sample.records], minlength=sample.n).astype(float)
    seen = evolve(sample.seen, subjects=np.arange(sample.n)).counted(counts[None])
    laid_out = problems({label: fit.observed for label, fit in fitted.items()}, seen)
    return {
        label: evolve(fitted[label], observed=fit, problem=problem, pointwise=fitted[label].pointwise[:, first])
        for label, (fit, problem) in laid_out.items()
    }, seen


def make_block(sample: Sample, null: str, fitted: Mapping[str, BlockFit], seen: Observations, rows: Indices) -> Block:
    """What statistics see of some rising rows."""
    chosen = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < rows.size else rows  # a slice copies nothing
    seen, loglik = seen.take(chosen), {}
    if seen.counts is not None:
        seen.counts.flags.writeable = False
    for label in sorted(fitted):
        model, pointwise = fitted[label].observed.model, fitted[label].pointwise[chosen]
        if model.factor != 1 / sample.unit:
            pointwise = pointwise + seen.densities * np.log(model.factor * sample.unit)
        pointwise.flags.writeable = False  # every statistic sees the same arrays
        loglik[label] = pointwise
    return Block(null, loglik, _Source(sample, fitted, seen, rows), weights=seen.counts)


def reduce_block(
    sample: Sample,
    null: str,
    fitted: Mapping[str, BlockFit],
    seen: Observations,
    statistics: Sequence[Statistic],
    keeps_fits: bool = True,
) -> Columns:
    count = len(fitted[null].loglik)
    columns = unusable(np.full(count, None), np.full(count, None))
    complete, boundary = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    for label in sorted(fitted):
        fit = fitted[label]
        if keeps_fits:
            columns |= {f"fit.{label}.{name}": column for name, column in _fit_columns(fit, seen).items()}
        complete &= fit.search.found
        boundary |= fit.boundary
        for row, reason in fit.failures.items():
            columns["reason"][row], columns["failed_model"][row] = reason, label
    columns["status"] = _statuses(complete, boundary)
    rows = np.flatnonzero(complete)
    for chunk in row_chunks(rows.size, seen.entry.size, _REDUCED_AT_ONCE):
        block = make_block(sample, null, fitted, seen, rows[chunk])
        numbers = {"q_mean": block.q_mean, "q_sd": block.q_sd} if block.competitors else {}
        for statistic in statistics:
            if statistic.needs_competitor and not block.competitors:
                continue
            try:
                numbers |= _reduce(statistic, block)
            except PluginError as error:
                columns[f"error.{statistic.name}"] = np.full(count, Reason.of(error).unless_of_the_machine())
        for name, values in numbers.items():
            if name not in columns:
                columns[name] = np.full(count, np.nan)
            columns[name][rows[chunk]] = values
    return columns


def _fit_columns(fit: BlockFit, seen: Observations) -> Columns:
    model, found = fit.observed.model, fit.search.found
    values = {f"estimate.{name}": value for name, value in reported(model, fit.points).items()}
    if model.layout.cure:
        values["linked_cure"] = fit.points[model.layout.cure[0]]
    columns = {"status": _statuses(found, fit.boundary), "loglik": fit.loglik + model.unit_shift(seen)}
    return columns | {name: np.where(found, value, np.nan) for name, value in values.items()}


def _statuses(found: Flags, boundary: Flags) -> Any:
    return np.array([FAILED, CONVERGED, BOUNDARY], dtype=object)[found * (1 + boundary)]


def _reduce(statistic: Statistic, block: Block) -> dict[str, Array]:
    rows = len(block.loglik[block.null])
    try:
        numbers = {str(key): np.asarray(value, dtype=float) for key, value in statistic.reduce(block).items()}
    except Exception as error:
        raise statistic_fault(statistic, "reduce", error) from error
    for key, values in numbers.items():
        if values.shape != (rows,):
            raise PluginError(
                f"Statistic '{statistic.name}' returned shape {values.shape} for '{key}' from reduce. "
                f"It must return one number for each row of the block, ({rows},)."
            )
    return {statistic_prefix(statistic.name) + key: values for key, values in numbers.items()}
