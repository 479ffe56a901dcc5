"""The problems of several samples, or of several blocks, searched as one.

A pass over a few rows costs far more in calls than in arithmetic, and a stack shares those calls. Each row keeps its
own space and takes the steps that it would take alone.
"""

from collections.abc import Hashable, Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.batch import Batch, join_batches
from curekit._fit.problem import Evaluation, Problem, Space
from curekit._model.likelihood import Likelihood

_joined = WeakKeyDictionary[Batch, dict[tuple[Batch, ...], Batch]]()  # the candidates share their batches


def stack_key(problem: Problem) -> Hashable:
    """Problems with equal keys can be stacked: they have one model, and their spaces differ only in position."""
    model, space = problem.likelihood.model, problem.space
    shape = np.hstack([space.scale, space.inward, *space.declared, *space.finite_ends]).tobytes()
    return model.label, id(model.family), *model.bases.values(), shape, problem.likelihood.n, problem.bounded


def join_key(problem: Problem) -> Hashable:
    """Problems with equal keys can be evaluated in one call, unless it is None.

    Covariates belong to one sample. And the series of a family with many shapes are as long as its hardest row needs,
    which would change the other rows' last digits.
    """
    if not problem.likelihood.model.is_simple:
        return None
    return stack_key(problem), *((part.role, part.cause) for part in problem.likelihood.batch.parts)


def stack(problems: Sequence[Problem]) -> Problem:
    """The rows of each problem in turn. Their nodes are evaluated in one call, if they have as many."""
    first, shapes = problems[0], {_node_counts(each.likelihood.batch) for each in problems}
    if len(problems) == 1:
        return first
    if len(shapes) == 1 and None not in shapes and join_key(first):
        return joined(problems)
    sizes = _sizes(problems)
    owner, rows = np.repeat(np.arange(len(sizes)), sizes), np.concatenate([np.arange(size) for size in sizes])
    return _Separate(first.likelihood, _joined_space(problems), rows=rows, members=problems, owner=owner)


def joined(problems: Sequence[Problem]) -> Problem:
    """One problem with the rows of them all. They must have the same `join_key`."""
    batches = tuple(each.likelihood.batch for each in problems)
    known = _joined.setdefault(batches[0], {})
    batch = known.get(batches[1:]) or known.setdefault(batches[1:], join_batches(batches))
    return Problem(Likelihood.of(problems[0].likelihood.model, batch), _joined_space(problems), problems[0].faults)


def _node_counts(batch: Batch) -> Hashable:
    """The role and the number of nodes in each part, or None if some part has subjects."""
    if all(part.by_columns for part in batch.parts):
        return tuple((part.role, part.cause, part.columns) for part in batch.parts)
    return None


def _sizes(problems: Sequence[Problem]) -> list[int]:
    return [len(each.likelihood.batch.rows) for each in problems]


def _joined_space(problems: Sequence[Problem]) -> Space:
    positions = np.repeat(np.concatenate([each.space.position for each in problems], axis=-1), _sizes(problems), -1)
    return problems[0].space.placed(positions)


@frozen(eq=False)
class _Separate(Problem):
    """A stack whose members each evaluate their own rows. Its likelihood is the first member's."""

    members: Sequence[Problem] = field(kw_only=True)
    owner: Indices = field(kw_only=True)
    """The member of each row. `rows` says which of that member's it is."""

    def take(self, rows: Indices) -> "_Separate":
        assert self.rows is not None
        return evolve(self, space=self.space.take(rows), rows=self.rows[rows], owner=self.owner[rows])

    def by_member(self) -> Iterator[tuple[Indices, Problem]]:
        assert self.rows is not None
        for member in np.unique(self.owner):
            own = np.flatnonzero(self.owner == member)
            yield own, self.members[member].take(self.rows[own])

    def _evaluate(self, function: Evaluation, shapes: Sequence[tuple[int, ...]], *arguments: Array) -> Sequence[Array]:
        results = [np.empty((*shape, len(self.owner))) for shape in shapes]
        for own, member in self.by_member():
            found = member._evaluate(function, shapes, *(each[:, own] for each in arguments))
            for result, values in zip(results, found, strict=True):
                result[..., own] = values
        return results
