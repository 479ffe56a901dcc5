"""Fits whose estimates a stored run has kept, so that they need no search.

The estimates may belong to other draws, or have lost their digits on a boundary. So they are used only where they give
the kept log-likelihood again, and any other sample is fitted as usual.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import asdict, astuple, evolve, field, frozen

from curekit._bootstrap.fitting import fit_all, problems
from curekit._bootstrap.p_values import Runner
from curekit._bootstrap.replicates import Task
from curekit._contract.arrays import Array, Indices
from curekit._data.observations import Observations
from curekit._data.sample import Sample
from curekit._fit.block import BlockFit
from curekit._fit.estimates import points_reported_as
from curekit._fit.newton import End, Search
from curekit._fit.observed import BOUNDARY, Fit
from curekit._fit.outset import Outset
from curekit._fit.problem import Problem
from curekit._model.candidate import Candidate
from curekit._model.model import Model
from curekit._results.run import Columns

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-9  # relative: more than converting the estimates can explain, and far less than a search leaves open
_NEARLY_ALL = 1 - 1e-6  # a higher cure fraction has lost digits that the same draws need


@np.errstate(all="ignore")
def kept_fit(candidate: Candidate, sample: Sample, row: Mapping[str, Any]) -> Fit | None:
    """The observed sample's fit from its stored `row`, if that is all there is to know about it."""
    if row.get("sole_maximum") != 1 or (row.get("estimate.cure") or 0) > _NEARLY_ALL:
        return None
    outset = Outset.of(candidate, sample)
    search = Search.at(outset.problem, _points(outset.model, row) / outset.problem.space.scale)
    fit = Fit.at(outset, evolve(search, end=np.array([End.MAXIMUM])), sample)
    return fit if np.isclose(fit.loglik, row["loglik"], _ROUNDING, _ROUNDING * sample.n) else None


@frozen(eq=False)
class _KeptTask(Task):
    kept: Columns = field(factory=dict)
    """The stored columns `fit.*` of its replicates."""

    @property
    def is_brief(self) -> bool:
        return False  # a stack would search its replicates again

    def fit(self, seen: Observations, replicates: Indices) -> dict[str, BlockFit]:
        kept = {name: column[replicates] for name, column in self.kept.items()}
        blocks, sound = dict[str, BlockFit](), np.ones(replicates.size, dtype=bool)
        for label, (fit, problem) in problems(self.fits, seen).items():
            blocks[label] = block = _restored(fit, problem, kept)
            loglik = block.loglik + fit.model.unit_shift(seen)
            sound &= np.isclose(loglik, kept[f"fit.{label}.loglik"], _ROUNDING, _ROUNDING * self.sample.n)
            if not sound.any():
                return fit_all(self.fits, seen)
        rows = np.flatnonzero(~sound)
        for label, fresh in fit_all(self.fits, seen.take(rows)).items() if rows.size else ():
            block = blocks[label]
            block.search.put(rows, fresh.search)
            block.pointwise[rows], block.loglik[rows] = fresh.pointwise, fresh.loglik
            block.boundary[rows] = fresh.boundary
            block.failures.update({int(rows[row]): reason for row, reason in fresh.failures.items()})
        return blocks


class _KeptBlock(BlockFit):
    """Its rows have the observed fit's information, which sets the steps of finite differences well enough away from a
    boundary. Near one they need their own, which takes a pass over the subjects that few statistics ask for."""

    @cached_property
    def _informed(self) -> BlockFit:
        if (rows := np.flatnonzero(self.boundary | (self.observed.status == BOUNDARY))).size:
            self.search.information[..., rows] = Search.at(self.problem.take(rows), self.search.x[:, rows]).information
        return BlockFit(*astuple(self, recurse=False))

    @cached_property
    def estimates(self) -> dict[str, Array]:
        return self._informed.estimates

    def scores_and_information(self, rows: Indices) -> tuple[Array, Array]:
        return self._informed.scores_and_information(rows)


def _restored(fit: Fit, problem: Problem, kept: Columns) -> BlockFit:
    """A model at each row's kept estimates."""
    own, space = without_lead(kept, f"fit.{fit.model.label}."), fit.space
    x = _points(fit.model, own) / space.scale
    for limit in space.box or ():
        x = np.where(np.isclose(x, limit, _ROUNDING, _ROUNDING), limit, x)
    search = evolve(fit.search.take([0] * x.shape[1]), x=x, end=np.full(x.shape[1], End.MAXIMUM))
    return _KeptBlock(fit, problem, search, *problem.pointwise(x), own["status"] == BOUNDARY, {})


def _points(model: Model, kept: Mapping[str, Any]) -> Array:
    """The points (size, rows) that one candidate's stored columns stand for, as far as they tell."""
    blank = np.full(np.size(kept["loglik"]), np.nan)
    values = {name: np.array(each, float, ndmin=1) for name, each in without_lead(kept, "estimate.").items()}
    points, cure = points_reported_as(model, defaultdict(lambda: blank, values)), model.layout.cure
    linked = kept.get("linked_cure", blank)
    points[cure] = np.where(np.isnan(linked), points[cure], linked)
    return points


def without_lead(columns: Mapping[str, Any], lead: str) -> dict[str, Any]:
    return {name.removeprefix(lead): each for name, each in columns.items() if name.startswith(lead)}


def kept_fits(replicates: "pd.DataFrame", keys: list[str]) -> dict[Any, Columns]:
    """The columns `fit.*` of some stored replicates, for each value of the `keys` that set one null's apart."""
    rows = replicates.sort_values("replicate")
    columns = {name: rows[name].to_numpy(na_value=np.nan) for name in rows if name.startswith("fit.")}
    groups = rows.groupby(keys).indices
    return {key: {name: column[own] for name, column in columns.items()} for key, own in groups.items()}


def using_kept(runner: Runner, kept_for: Callable[[Task], Columns]) -> Runner:
    """A runner that gives each task its rows of `kept_for(task)`: what is stored of all its null's replicates."""

    def with_kept(tasks: Sequence[Task]) -> Iterator[Task]:
        end = 0
        for task in tasks:
            first = end if task.blocks[0][0] else 0
            end = first + task.replicates
            kept = {name: column[first:end] for name, column in kept_for(task).items()}
            # A candidate has no columns, or empty ones, if it was not fitted to these replicates.
            whole = all(np.isfinite(kept.get(f"fit.{label}.loglik", np.nan)).any() for label in task.fits)
            yield _KeptTask(**asdict(task, recurse=False), kept=kept) if whole else task

    return lambda tasks: runner(list(with_kept(tasks)))
