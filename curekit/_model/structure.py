"""A cure structure as the engine uses it: on the scale of a search, with derivatives, and known by what it does.

Arguments called `log_s` and `log_f` are the family's, and results are the population's.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from curekit import _defaults
from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides
from curekit._contract.parameter import UNIT
from curekit._contract.structure import Structure
from curekit._errors import PluginError
from curekit._model.calls import call, fault, same_plugin, shaped, to_natural
from curekit._model.differences import as_jet, complete, evaluate_stacked, stencil
from curekit._model.jet import Composition, Jet, expanded, log1m_exp_plus, log1p_exp, log_add, plus
from curekit._model.link import LOGIT, Link
from curekit._registry import registry

_LOG_S, _CURE = 0, 1  # the first channels of a structure's own jets
_STEP = 3e-4  # of log S*, for finite differences, which so never cross 0
_NEAR_ONE, _VANISHED = -1e-100, -1e100  # beyond these, such a step has no square
_NARROW = 1e-6  # a smaller fall in log S keeps too few digits, so an interval is taken from the slope
_NONE, _ALL = -600.0, 200.0  # logits that stand for cure fractions of 0 and 1
_TRIAL_LOG_S, _TRIAL_LOGITS = -np.geomspace(1e-3, 30, 8), np.array([[-3.0], [-0.6], [1.4]])


class StructureValues(NamedTuple):
    """Where a structure is evaluated."""

    free: Sequence[Any]
    """The cure fraction on the scale of the link, which is 0 if there is none, and the transformed parameters."""
    steps: Sequence[Any] | None = None
    """The step for finite differences in each of those. With None, no derivatives are found."""
    channels: Sequence[int | None] = ()
    """The channel of each in the jets that are returned. They come after all of the family's."""


@frozen(eq=False, slots=False)
class LinkedStructure:
    plugin: Structure
    link: Link = LOGIT
    careful: bool = False
    """Whether to keep the digits of a mixture's survival near 1, and a cure fraction of 0, at some cost in speed."""

    @property
    def name(self) -> str:
        return self.plugin.name

    @property
    def has_cure(self) -> bool:
        return bool(self.plugin.has_cure)

    def same(self, other: "LinkedStructure") -> bool:
        return same_plugin(self.plugin, other.plugin)

    @cached_property
    def mixes(self) -> bool:
        """Whether each subject is either cured or has a lifetime drawn from the family."""
        uncured = UNIT.from_real(-_TRIAL_LOGITS) if self.has_cure else 1.0
        return bool(np.allclose(np.exp(self._trial("slope")), uncured, rtol=1e-9, atol=0))

    @cached_property
    def proportional(self) -> bool:
        """Whether the hazard is in proportion to −log(cure)."""
        share = self._trial("survival") / log1p_exp(-_TRIAL_LOGITS)
        return self.has_cure and bool(np.allclose(share, share[0], rtol=1e-9, atol=0))

    @cached_property
    def has_derivatives(self) -> bool:
        return overrides(self.plugin, "survival_derivatives") and overrides(self.plugin, "slope_derivatives")

    @cached_property
    def made_careful(self) -> "LinkedStructure":
        return evolve(self, careful=True) if self.mixes else self

    def names(self, family: Distribution) -> list[str]:
        """The names of its own parameters. One that the family has too is followed by the structure's name."""
        taken = {parameter.name for parameter in family.parameters}
        return [f"{each.name}[{self.name}]" if each.name in taken else each.name for each in self.plugin.parameters]

    def log_cure(self, cure: Any) -> Array:
        """The log of the cure fraction, which is given on the link's scale."""
        if not self.has_cure:
            return np.full(np.shape(cure), -np.inf)
        logit = self.link.logit(cure)
        return -log1p_exp(-(np.where(logit < _NONE, -np.inf, logit) if self.careful else logit))

    def log_survival(self, log_s: Jet, values: StructureValues) -> Jet | Composition:
        if self.careful:
            found = call(self.plugin, "log_survival", log_s.value, np.exp(self.log_cure(values.free[0])))
            return Jet(np.asarray(found, dtype=float))
        return self._composed("survival", log_s, values)

    def log_density(self, log_f: Jet, log_s: Callable[[], Jet], values: StructureValues) -> Jet | Composition:
        """`log_s` is called only if it is needed."""
        if self.mixes:
            return plus(log_f, self._log_uncured(values))
        slope = self._composed("slope", log_s(), values)
        return evolve(slope, offset=slope.offset + log_f) if isinstance(slope, Composition) else slope + log_f

    def log_interval(self, opening: Jet, closing: Jet, values: StructureValues) -> Jet | Composition:
        """The log of the probability of an event between two values of log S*."""
        if self.mixes:
            return log1m_exp_plus(closing - opening, opening + self._log_uncured(values))
        before, after = (expanded(self._composed("survival", each, values)) for each in (opening, closing))
        fall = after - before
        narrow = fall.value > -_NARROW
        if not narrow.any():
            return log1m_exp_plus(fall, before)
        mass, middle = log1m_exp_plus(closing - opening, opening).expand(), log_add(opening, closing) - Jet(np.log(2))
        by_slope = expanded(self._composed("slope", middle, values)) + mass
        return log1m_exp_plus(fall, before).expand().only(~narrow) + by_slope.only(narrow)

    def family_log_survival(self, log_survival: Array, values: StructureValues) -> Array:
        """The inverse of `log_survival`. It is −∞ at and below the cure fraction."""
        logit, *own = self.link.logit(values.free[0]), *values.free[1:]
        shape = np.broadcast_shapes(*map(np.shape, (log_survival, logit, *own)))
        found = call(
            self.plugin, "inverse", np.broadcast_to(log_survival, shape), logit, **to_natural(self.plugin, own)
        )
        return np.minimum(shaped(self.plugin, "inverse", found, shape), 0)

    def at(self, kind: str, log_s: Any, logit: Any, *own: Any, order: int = 0) -> Jet:
        """The plugin's log-`kind` ("survival" or "slope"), with such derivatives as it gives, in its arguments."""
        plugin, method = self.plugin, f"{kind}_derivatives"
        shape = np.broadcast(log_s, logit, *own).shape
        log_s = log_s if np.shape(log_s) == shape else np.broadcast_to(log_s, shape)
        named = method if self.has_derivatives else f"log_{kind}"
        try:
            given = getattr(plugin, method)(log_s, logit, order, **to_natural(plugin, own))
        except Exception as error:
            raise fault(plugin, f"raised {type(error).__name__} in {named}: {error}") from error
        if np.shape(getattr(given, "value", log_s)) != shape:
            given = evolve(given, value=self._spread(named, given.value, shape))
        jet = as_jet(plugin, named, given, shape, ("log_s", "cure"))
        return jet if order else Jet(jet.value)

    def _spread(self, method: str, value: Any, shape: tuple[int, ...]) -> Array:
        """A result need not depend on every argument."""
        try:
            return np.broadcast_to(value, shape)
        except ValueError:
            raise fault(self.plugin, f"returned shape {np.shape(value)} from {method}, not {shape}") from None

    @np.errstate(all="ignore")
    def _trial(self, kind: str) -> Array:
        """The log-`kind` at some trial values. It is NaN if the plugin raises, or has parameters of its own."""
        nothing = np.full((_TRIAL_LOGITS.size, _TRIAL_LOG_S.size), np.nan)
        try:
            return nothing if self.plugin.parameters else self.at(kind, _TRIAL_LOG_S, _TRIAL_LOGITS).value
        except PluginError:
            return nothing

    def _log_uncured(self, values: StructureValues) -> Jet:
        if not self.has_cure:
            return Jet(0.0)
        logit = self.link.logit(values.free[0])
        odds = np.exp(np.clip(logit, -np.inf, _ALL))
        value = -np.maximum(np.log(total := 1 + odds), logit)
        if values.steps is None or (k := values.channels[0]) is None:
            return Jet(value)
        minus_cure = -odds / total
        jet = Jet(value, {k: minus_cure}, {(k, k): minus_cure / total})
        return jet if self.link is LOGIT else jet.through(k, *self.link.slopes(values.free[0]))

    def _composed(self, kind: str, log_s: Jet, values: StructureValues) -> Jet | Composition:
        """The plugin's log-`kind` at the family's `log_s`, with derivatives in the channels of both."""
        arguments = [log_s.value, self.link.logit(values.free[0]), *values.free[1:]]
        jet = self.at(kind, *arguments, order=0 if values.steps is None else 2)
        if jet.value is log_s.value:
            return log_s
        if values.steps is None:
            return jet
        # The plugin's jet has its own channels. These are the ones that are estimated, with the numbers that they get.
        renumbered = {j: k for j, k in enumerate(values.channels, _CURE) if k is not None}
        pace, bend = (1.0, 0.0) if self.link is LOGIT else self.link.slopes(values.free[0])
        if missing := [j for j in (_LOG_S, *renumbered) if j not in jet.first]:
            steps = [values.steps[0] * np.maximum(np.abs(pace), 1), *values.steps[1:]]
            jet = self._completed(kind, jet, arguments, steps, missing)
        if self.link is not LOGIT:
            jet = jet.through(_CURE, pace, bend)
        direct = Jet(
            0.0,
            {k: jet.first[j] for j, k in renumbered.items()},
            {(renumbered[j], renumbered[k]): x for (j, k), x in jet.second.items() if {j, k} <= renumbered.keys()},
        )
        if not log_s.first:
            return Jet(jet.value, direct.first, direct.second)
        cross = {k: jet.second[_LOG_S, j] for j, k in renumbered.items() if (_LOG_S, j) in jet.second}
        return Composition(log_s, jet.value, jet.first[_LOG_S], jet.second.get((_LOG_S, _LOG_S), 0.0), direct, cross)

    def _completed(self, kind: str, jet: Jet, arguments: list[Any], steps: list[Any], missing: list[int]) -> Jet:
        log_s = np.clip(given := arguments[0], _VANISHED, _NEAR_ONE)
        rows, columns = np.atleast_2d(jet.value).shape
        arguments, steps = [each + np.zeros((rows, 1)) for each in (log_s, *arguments[1:])], [-_STEP * log_s, *steps]
        points = stencil(arguments, steps, missing)
        around = evaluate_stacked(lambda point: self.at(kind, *point, order=2), rows, columns, points)
        centre = jet if np.array_equal(log_s, given) else self.at(kind, *arguments, order=2)
        return evolve(complete(centre, around, missing, steps), value=jet.value)


def linked_structure(given: Structure | str | None = None) -> LinkedStructure:
    """A structure, or the one with this name, or else the default, on the logit link."""
    return _built_in(_defaults.STRUCTURE) if given is None else LinkedStructure(registry().structure(given))


def no_cure() -> LinkedStructure:
    """The structure that leaves a family as it is."""
    return _built_in(_defaults.NO_CURE)


@cache
def _built_in(name: str) -> LinkedStructure:
    return LinkedStructure(registry().built_in(name))
