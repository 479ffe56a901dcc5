"""The log-likelihood of a block of samples, with its gradient and information."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array
from curekit._data.batch import Batch, Part, take_rows
from curekit._model.differences import family_jet
from curekit._model.jet import Composition, Jet
from curekit._model.model import Model
from curekit._model.sums import Channel, PlainSums, add_regression, expanded, total, used_only

Terms = Iterator[tuple[Part, Jet | Composition, list[Channel]]]


@frozen(eq=False)
class Likelihood:
    """A model and a batch in its unit of time. Points are (size, rows).

    A batch of one row serves any number of points.
    """

    model: Model
    batch: Batch
    _designs: dict[str, tuple[Array | None, Array | None]]
    """For each part, the latency's and the cure fraction's design, each led by a row of ones."""
    _lacking: dict[str, list[int]] = field(factory=dict)

    @classmethod
    def of(cls, model: Model, batch: Batch) -> "Likelihood":
        designs = {}
        for name in ("events", "censored", "entered"):
            if part := getattr(batch, name):
                latency, cure = (
                    None if basis is None else _gather(basis.vectors, part) for basis in (model.latency, model.cure)
                )
                designs[name] = (latency, cure)
        return cls(model, batch, designs)

    def take(self, rows: Any) -> "Likelihood":
        designs = {name: (take_rows(a, rows), take_rows(b, rows)) for name, (a, b) in self._designs.items()}
        return Likelihood(self.model, self.batch.take(rows), designs, self._lacking)

    @property
    def n(self) -> int:
        return self.batch.slots.shape[1]

    def value(self, points: Array) -> Array:
        """The log-likelihood of each row, (rows,)."""
        return np.sum([total(part.weight, jet.value) for part, jet, _ in self._terms(points, None)], axis=0)

    def pointwise(self, points: Array) -> Array:
        """Each subject's log-likelihood, (rows, subjects)."""
        terms = [term for _, term, _ in self._terms(points, None)]
        return self._by_subject([(t.value, 0.0) if isinstance(t, Jet) else (t.outer, t.offset.value) for t in terms])

    def derivatives(self, points: Array, steps: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood (rows,), its gradient (size, rows) and the information (size, size, rows).

        `steps` (size, rows) are for what has to be differentiated numerically.
        """
        value, gradient, information = self._sum(self._terms(points, steps), *points.shape)
        spoilt = np.isfinite(value) & ~np.isfinite(np.add.reduce(gradient + np.add.reduce(information)))
        if not np.count_nonzero(spoilt):
            return value, gradient, information
        # A column that a row does not use may hold another row's time, at which its derivatives overflow.
        terms = ((part, used_only(part, term), channels) for part, term, channels in self._terms(points, steps))
        return self._sum(terms, *points.shape)

    def scores(self, points: Array, steps: Array) -> Array:
        """Each subject's gradient, (rows, size, subjects)."""
        size, rows = points.shape
        parts = []
        for part, jet, channels in self._terms(points, steps):
            scores = np.zeros((size, rows, part.t.shape[1]))
            for j, entry in expanded(jet).first.items():
                design = channels[j].design
                scores[channels[j].positions] += entry if design is None else design.swapaxes(0, 1) * entry
            parts.append(scores)
        return np.stack([self._by_subject([(scores[j], 0.0) for scores in parts]) for j in range(size)], axis=1)

    def _sum(self, terms: Terms, size: int, rows: int) -> tuple[Array, Array, Array]:
        if not (self.model.latency or self.model.cure):
            sums = PlainSums(size, rows)
            for part, term, _ in terms:
                sums.add(part, term)
            return sums.result()
        value, gradient, information = np.zeros(rows), np.zeros((size, rows)), np.zeros((size, size, rows))
        for part, term, channels in terms:
            jet = expanded(term)
            value += total(part.weight, jet.value)
            add_regression(part.weight, jet, channels, gradient, information)
        return value, gradient, information

    def _by_subject(self, parts: list[tuple[Array, Any]]) -> Array:
        """From each part's values by column, and what is still to be added to them."""
        events, censored, *entered = parts
        rows, width = events[0].shape
        table = np.empty((rows, width + censored[0].shape[1] + 1))
        np.add(*events, out=table[:, :width])
        np.add(*censored, out=table[:, width:-1])
        table[:, -1] = 0
        values = self.batch.by_subject(table)
        if self.batch.entered:
            values += np.where(self.batch.entered.weight > 0, np.add(*entered[0]), 0.0)
        return values

    def _terms(self, points: Array, steps: Array | None) -> Terms:
        """The contributions of events, censorings and entries, each with the channels of its derivatives."""
        for name, designs in self._designs.items():
            channels = self._channels(*designs)
            yield getattr(self.batch, name), self._term(name, channels, points, steps), channels

    def _term(self, name: str, channels: list[Channel], points: Array, steps: Array | None) -> Jet | Composition:
        model, batch, structure = self.model, self.batch, self.model.structure
        own = channels[: model.shapes + model.stretches]
        values = [channel.at(points) for channel in own]
        own_steps = None if steps is None else [steps[channel.positions[0], :, None] for channel in own]
        cure = Jet(0.0)
        if structure.has_cure:
            cure = Jet(channels[-1].at(points), {} if steps is None else {len(own): 1.0})

        def family(kind: str, part: Part) -> Jet:
            return family_jet(model.family, kind, part, values, own_steps, self._lacking)

        if name == "censored":
            return structure.censored_term(family("survival", batch.censored), cure)
        if batch.entered and name == "entered":
            return -structure.log_survival(family("survival", batch.entered), cure)
        if batch.openings is None:
            return structure.log_density(
                family("density", batch.events), lambda: family("survival", batch.events), cure
            )
        after_zero = batch.openings.weight > 0
        opening = family("survival", batch.openings).map(lambda entry: np.where(after_zero, entry, 0.0))
        return structure.log_interval(opening, family("survival", batch.events), cure)

    def _channels(self, latency: Array | None, cure: Array | None) -> list[Channel]:
        model = self.model
        entries = list(range(model.size))
        slopes = entries[model.layout.latency_terms]
        channels = [
            Channel([j, *slopes], latency) if j in model.layout.shifted else Channel([j])
            for j in entries[model.layout.family]
        ]
        if model.stretches:
            assert latency is not None
            channels.append(Channel(slopes, latency[:, 1:]))
        if model.structure.has_cure:
            channels.append(Channel([*model.layout.cure, *entries[model.layout.cure_terms]], cure))
        return channels


def _gather(vectors: Array, part: Part) -> Array:
    assert part.subjects is not None
    design = np.ones((len(part.subjects), len(vectors) + 1, part.subjects.shape[1]))
    for j, vector in enumerate(vectors):
        design[:, j + 1] = vector.take(part.subjects)
    return design
