"""From the fits to a block of samples to a few numbers for each sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._contract.statistic import Block, Statistic
from curekit._errors import PluginError
from curekit._fitting.block import BlockFit
from curekit._fitting.estimates import reported
from curekit._fitting.observed import BOUNDARY, CONVERGED, FAILED, unit_shift
from curekit._sample.sample import Sample

Columns = dict[str, Any]
"""Arrays of one length, by name:

- `status`, and for a failed row its `reason` and, where one is at fault, the candidate `failed_model`;
- `q_mean` and `q_sd`;
- `fit.LABEL.status`, `fit.LABEL.loglik` and `fit.LABEL.estimate.NAME`, in the user's unit of time;
- `statistic.NAME.KEY` for what each statistic's `reduce` gave, and `error.NAME` if it raised.
"""


def statistic_prefix(name: str) -> str:
    return f"statistic.{name}."


def unusable(reasons: Any, blamed: Any) -> Columns:
    """Rows to which nothing could be fitted."""
    status = np.full(len(reasons), FAILED, dtype=object)
    blank = np.full(len(reasons), np.nan)
    return {"status": status, "reason": reasons, "failed_model": blamed, "q_mean": blank, "q_sd": blank}


def concatenate(parts: Sequence[Columns]) -> Columns:
    """The rows of all parts. Where a part lacks a column, it holds NaN or None."""
    if len(parts) == 1:
        return parts[0]
    kinds = {name: column.dtype.kind for part in sorted(parts, key=len, reverse=True) for name, column in part.items()}

    def column(part: Columns, name: str) -> Any:
        return (
            part[name]
            if name in part
            else np.full(len(next(iter(part.values()))), np.nan if kinds[name] == "f" else None)
        )

    return {name: np.concatenate([column(part, name) for part in parts]) for name in kinds}


@frozen(eq=False)
class _Source:
    """The chosen rows of some samples and of their fits, with time in units of the median event time."""

    sample: Sample
    fitted: Mapping[str, BlockFit]
    time: Array
    event: Flags
    rows: Flags

    def bounds(self) -> tuple[Array, Array]:
        time, event, sample = self.time[self.rows], self.event[self.rows], self.sample
        if sample.grid is None:
            lower = time * (1 / sample.unit)
            upper = lower / event if lower.all() else np.where(event, lower, np.inf)
        else:
            opening, closing = (end / sample.unit for end in sample.grid.interval(time, sample.entry))
            lower, upper = np.where(event, opening, (opening + closing) / 2), np.where(event, closing, np.inf)
        lower.flags.writeable = upper.flags.writeable = False  # every statistic sees the same arrays
        return lower, upper

    def entry(self) -> Array:
        entry = np.zeros(self.sample.n) if self.sample.entry is None else self.sample.entry / self.sample.unit
        entry.flags.writeable = False
        return entry

    def family_parameters(self, candidate: str) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.fitted[candidate].observed.model.family.parameters)

    def estimates(self, candidate: str) -> Mapping[str, Array]:
        return self.fitted[candidate].estimates(self.rows)

    def log_survival(self, candidate: str, t: Array) -> Array:
        fit = self.fitted[candidate]
        population = fit.observed.model.population(fit.points[:, self.rows])
        return evolve(population, speed=population.speed * self.sample.unit).log_survival(t)

    def scores_and_information(self, candidate: str) -> tuple[Array, Array]:
        return self.fitted[candidate].scores_and_information(self.rows)


def make_block(
    sample: Sample, null: str, fitted: Mapping[str, BlockFit], time: Array, event: Flags, rows: Flags
) -> Block:
    """What statistics see of the chosen rows."""
    loglik = {}
    for label in sorted(fitted):
        model, pointwise = fitted[label].observed.model, fitted[label].pointwise
        if sample.grid is None and model.factor != 1 / sample.unit:
            pointwise = pointwise + event * np.log(model.factor * sample.unit)
        loglik[label] = pointwise if rows.all() else pointwise[rows]
        loglik[label].flags.writeable = False  # every statistic sees the same arrays
    return Block(null, loglik, _Source(sample, fitted, time, event, rows))


def reduce_block(
    sample: Sample,
    null: str,
    fitted: Mapping[str, BlockFit],
    time: Array,
    event: Flags,
    statistics: Sequence[Statistic],
) -> Columns:
    columns = unusable(np.full(len(event), None), np.full(len(event), None))
    exact_events = np.count_nonzero(event, axis=1) if sample.grid is None else 0
    complete, boundary = np.ones(len(event), dtype=bool), np.zeros(len(event), dtype=bool)
    for label in sorted(fitted):
        fit, model = fitted[label], fitted[label].observed.model
        columns[f"fit.{label}.status"] = _statuses(fit.search.found, fit.boundary)
        columns[f"fit.{label}.loglik"] = fit.loglik + unit_shift(model, exact_events)
        for name, value in reported(model, fit.points).items():
            columns[f"fit.{label}.estimate.{name}"] = np.where(fit.search.found, value, np.nan)
        complete &= fit.search.found
        boundary |= fit.boundary
        for row, reason in fit.failures.items():
            columns["reason"][row], columns["failed_model"][row] = reason, label
    columns["status"] = _statuses(complete, boundary)
    if not complete.any():
        return columns
    block = make_block(sample, null, fitted, time, event, complete)
    numbers = {"q_mean": block.q_mean, "q_sd": block.q_sd} if block.competitors else {}
    for statistic in statistics:
        if statistic.needs_competitor and not block.competitors:
            continue
        try:
            numbers |= _reduce(statistic, block)
        except PluginError as error:
            columns[f"error.{statistic.name}"] = np.full(len(event), str(error), dtype=object)
    for name, values in numbers.items():
        columns[name] = np.full(len(event), np.nan)
        columns[name][complete] = values
    return columns


def _statuses(found: Flags, boundary: Flags) -> Any:
    return np.array([FAILED, CONVERGED, BOUNDARY], dtype=object)[found * (1 + boundary)]


def _reduce(statistic: Statistic, block: Block) -> dict[str, Array]:
    rows = len(block.loglik[block.null])
    try:
        numbers = {str(key): np.asarray(value, dtype=float) for key, value in statistic.reduce(block).items()}
    except Exception as error:
        raise PluginError(f"Statistic '{statistic.name}' raised {type(error).__name__} in reduce: {error}") from error
    for key, values in numbers.items():
        if values.shape != (rows,):
            raise PluginError(
                f"Statistic '{statistic.name}' returned shape {values.shape} for '{key}' from reduce. "
                f"It must return one number for each row of the block, ({rows},)."
            )
    return {statistic_prefix(statistic.name) + key: values for key, values in numbers.items()}
