"""The log-likelihood of a block of samples, with its gradient and information."""

from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array
from curekit._data.batch import Batch, Part, Role
from curekit._model.causes import Causes
from curekit._model.differences import family_jet
from curekit._model.jet import Composition, Jet, expanded, first_order, log_add
from curekit._model.model import Model
from curekit._model.structure import LinkedStructure, StructureValues, no_cure
from curekit._model.sums import Channel, PlainSums, RegressionSums, total, used_only

Terms = Iterator[tuple[Part, Jet | Composition, list[Channel]]]

# The cumulative hazard at entry cancels most of that at exit. Beyond this, a search would climb their rounding errors.
_NO_DIGITS = 1e8


@frozen(eq=False)
class Likelihood:
    """A model and a batch in its unit of time. Points are (size, rows).

    A batch of one row serves any number of points.
    """

    model: Model
    batch: Batch
    _channels: list[list[Channel]]
    """The channels of each part of the batch."""
    _lacking: dict[int, dict[str, list[int]]] = field(factory=dict)
    curved: bool = True
    """Without this, `derivatives` gives an information of 0."""

    @classmethod
    def of(cls, model: Model, batch: Batch) -> "Likelihood":
        if not model.predictors:
            return cls(model, batch, [_channels(model, batch.parts[0])] * len(batch.parts))
        channels = [_channels(model, part) for part in batch.parts]
        # The parts whose designs have every subject share their channels, which are then evaluated once.
        shared = [own for own in channels if any(each.by_subject for each in own)]
        return cls(model, batch, [shared[0] if own in shared else own for own in channels])

    def take(self, rows: Any) -> "Likelihood":
        return Likelihood(self.model, self.batch.take(rows), self._channels, self._lacking, self.curved)

    @property
    def n(self) -> int:
        return self.batch.n

    @property
    def width(self) -> int:
        """The number of pointwise values in a row, which is n unless the samples are counts."""
        return self.batch.width

    def value(self, points: Array) -> Array:
        """The log-likelihood of each row, (rows,)."""
        return np.sum([total(part.weight, jet.value) for part, jet, _ in self._terms(points, None)], axis=0)

    def pointwise(self, points: Array) -> Array:
        """Each subject's log-likelihood, (rows, subjects)."""
        terms = [term for _, term, _ in self._terms(points, None)]
        return self.batch.by_subject(
            [(t.value, 0.0) if isinstance(t, Jet) else (t.outer, t.offset.value) for t in terms]
        )

    def derivatives(self, points: Array, steps: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood (rows,), its gradient (size, rows) and the information (size, size, rows).

        `steps` (size, rows) are for what has to be differentiated numerically.
        """
        value, gradient, information = self._sum(self._terms(points, steps), *points.shape)
        finite = np.isfinite(np.add.reduce(gradient + np.add.reduce(information)))
        if finite.all() or not (np.isfinite(value) & ~finite).any():
            return value, gradient, information
        # A column that a row does not use may hold another row's time, at which its derivatives overflow.
        terms = ((part, used_only(part, term), channels) for part, term, channels in self._terms(points, steps))
        _, mended_gradient, mended_information = self._sum(terms, *points.shape)
        return value, np.where(finite, gradient, mended_gradient), np.where(finite, information, mended_information)

    def scores(self, points: Array, steps: Array) -> Array:
        """Each subject's gradient, (rows, size, subjects)."""
        model, scores = self.model, np.zeros((*points.T.shape, self.width))
        vectors = [each.basis.vectors for each in model.predictors]
        for j, slope in enumerate(self.value_scores(points, steps).swapaxes(0, 1)):
            positions, columns = model.design_of(j, vectors, np.ones(self.width))
            scores[:, positions] += slope[:, None] * columns
        return scores

    def value_scores(self, points: Array, steps: Array) -> Array:
        """The derivatives of each subject's log-likelihood in their own values, (rows, values, subjects)."""
        jets = [first_order(term) for _, term, _ in self._terms(points, steps)]
        by_value = {
            j: self.batch.by_subject(
                [(np.broadcast_to(jet.first.get(channel, 0.0), jet.value.shape), 0.0) for jet in jets]
            )
            for channel, j in enumerate(_channel_order(self.model))
        }
        return np.stack([by_value[j] for j in sorted(by_value)], axis=1)

    def _sum(self, terms: Terms, size: int, rows: int) -> tuple[Array, Array, Array]:
        sums = (RegressionSums if self.model.predictors else PlainSums)(size, rows)
        for part, term, channels in terms:
            sums.add(part, term if self.curved else first_order(term), channels)
        return sums.result()

    def _terms(self, points: Array, steps: Array | None) -> Terms:
        """The contributions of each part, with the channels of their derivatives."""
        known: dict[Channel, Array] = {}
        for part, channels in zip(self.batch.parts, self._channels, strict=True):
            known |= {channel: channel.at(points) for channel in channels if channel not in known}
            values = [channel.in_part(known[channel], part) for channel in channels]
            own_steps = None if steps is None else [steps[channel.positions[0], :, None] for channel in channels]
            yield part, self._term(part, values, own_steps), channels

    def _term(self, part: Part, every: list[Array], steps: list[Array] | None) -> Jet | Composition:
        """The log-likelihood of each of a part's columns."""
        model, structure = self.model, self.model.structure
        own = model.layout.family.stop + len(model.stretches)
        values, own_steps = every[:own], steps and steps[:own]
        cure = self._structure_values(every[own:], steps and steps[own:], own)

        def family(kind: str, t: Any = part.t, log_t: Any = part.log_t) -> Jet:
            if isinstance(model.family, Causes):
                return self._causes(kind, part.cause, t, log_t, values, own_steps)
            return family_jet(model.family, kind, t, log_t, values, own_steps, self._lacking.setdefault(0, {}))

        if part.role is Role.CENSORED:
            return structure.log_survival(family("survival"), cure)
        if part.role is Role.ENTERED:
            entered = -expanded(structure.log_survival(family("survival"), cure))
            return evolve(entered, value=np.where(entered.value < _NO_DIGITS, entered.value, np.nan))
        opening = None
        if part.role is Role.BETWEEN:
            opening = family("survival", part.opening, part.log_opening)
        elif part.role is Role.BEFORE:
            opening = self._log_shares(values, steps is not None)[part.cause - 1 if model.odds else 0]
        if part.log_background is None:
            return _event(structure, family, opening, cure)
        return _event_or_other_death(structure, family, opening, cure, Jet(part.log_background))

    def _structure_values(self, free: list[Array], steps: list[Array] | None, first: int) -> StructureValues:
        """The structure's arguments, from the last channels, which are numbered from `first`."""
        numbers = range(first, first + len(free))
        if self.model.structure.has_cure:
            return StructureValues(free, steps, numbers)
        return StructureValues([0.0, *free], None if steps is None else [0.0, *steps], [None, *numbers])

    def _causes(
        self, kind: str, cause: int, t: Array, log_t: Array, values: list[Array], steps: list[Array] | None
    ) -> Jet:
        """The log-density or log-survival of one cause times its share, or with cause 0 the sum over all."""
        model, terms = self.model, []
        stretches = list(enumerate(model.stretches, model.layout.family.stop))
        for each, log_share in zip(model.lifetimes, self._log_shares(values, steps is not None), strict=True):
            if cause in (0, each.cause):
                own = [*range(each.own.start, each.own.stop)]
                own += [j for j, stretch in stretches if stretch.target.cause == each.cause]
                at, own_steps = [values[j] for j in own], steps and [steps[j] for j in own]
                jet = family_jet(each.family, kind, t, log_t, at, own_steps, self._lacking.setdefault(each.cause, {}))
                terms.append(jet.in_channels(own) + log_share)
        return reduce(log_add, terms)

    def _log_shares(self, values: list[Array], derivatives: bool) -> list[Jet]:
        odds = [Jet(0.0), *(Jet(values[j], {j: 1.0} if derivatives else {}) for j in self.model.odds)]
        total = reduce(log_add, odds)
        return [each - total for each in odds]


def _event(
    structure: LinkedStructure, family: Callable[[str], Jet], opening: Jet | None, cure: StructureValues
) -> Jet | Composition:
    """The log-density of an event at the part's times, or with the family's log-survival at an `opening` time, the
    log-probability of one between the two."""
    if opening is None:
        return structure.log_density(family("density"), partial(family, "survival"), cure)
    return structure.log_interval(opening, family("survival"), cure)


def _event_or_other_death(
    structure: LinkedStructure,
    family: Callable[[str], Jet],
    opening: Jet | None,
    cure: StructureValues,
    background: Jet,
) -> Jet | Composition:
    """The term of an event that other causes may have brought, whose log-hazard or log-chance is `background`.

    The term is background + log(model's event × spared / background + survival), where `spared` is the chance that no
    other cause came first within the interval.
    """
    family = cache(family)
    # In a mixture the cure fraction can join last, as it joins a survival, which takes half the work.
    inner = no_cure() if structure.mixes else structure
    spared = 0.0 if opening is None else np.log1p(-np.exp(np.minimum(background.value, 0)))
    alive = expanded(inner.log_survival(opening or family("survival"), cure))
    relative = log_add(expanded(_event(inner, family, opening, cure)) + Jet(spared - background.value), alive)
    term = structure.log_survival(relative, cure) if structure.mixes else relative
    return term + background if isinstance(term, Jet) else evolve(term, offset=term.offset + background)


def _channels(model: Model, part: Part) -> list[Channel]:
    """One channel for each of a subject's values."""
    channels = [Channel([j]) for j in range(len(model.acting))]
    if model.predictors:
        assert part.subjects is not None
        by_subject = len(part.subjects) > 1
        chosen = np.arange(model.predictors[0].basis.vectors.shape[1]) if by_subject else part.subjects[0]
        vectors = [each.basis.vectors[:, chosen] for each in model.predictors]
        ones, designs = np.ones(chosen.size), dict[Any, Array]()
        for j, acting in enumerate(model.acting):
            if acting:
                positions, design = model.design_of(j, vectors, ones)
                design = np.pad(design, [(0, 0), (0, 1)]) if by_subject else design
                shared = len(positions), *(model.predictors[k].basis for k in acting)
                channels[j] = Channel(positions, designs.setdefault(shared, design), by_subject)
    return [channels[j] for j in _channel_order(model)]


def _channel_order(model: Model) -> list[int]:
    """Which of a subject's values each channel is: the family's, then any stretches of time, then the structure's."""
    family, own = model.layout.family.stop, model.layout.structure.stop
    return [*range(family), *range(own, len(model.acting)), *range(family, own)]
