"""A fully specified survival distribution, for drawing outcomes and for prediction."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides, solve_log_survival
from curekit._model.calls import call, fault, shaped
from curekit._model.causes import STRETCH, Causes
from curekit._model.defective import log_limit
from curekit._model.jet import Jet
from curekit._model.structure import LinkedStructure, StructureValues, no_cure

# Below this log-survival, 1 − S has too few digits left to be handed to a quantile function.
_DEEP_TAIL = -20.0
_NO_VALUES = StructureValues([0.0])


def _positive(times: Array) -> Array:
    """A draw can underflow to 0; a negative one is the family's fault."""
    return times if times.min() > 0 else np.where(times < 0, np.nan, np.maximum(times, 1e-300))


@frozen(eq=False, slots=False)
class Population:
    """A family, a structure and their values, which broadcast against each other and against times.

    Times given and returned are in the user's unit.
    """

    family: Distribution
    structure: LinkedStructure
    parameters: Mapping[str, Any]
    cure: StructureValues
    """Of the structure."""
    speed: Any = 1.0
    """The family's time for each unit of the user's."""

    @classmethod
    def of(
        cls,
        family: Distribution,
        structure: LinkedStructure,
        parameters: Mapping[str, Any],
        free: Sequence[Any],
        speed: Any = 1.0,
    ) -> "Population":
        """`free` is the cure fraction on its link's scale, followed by the structure's transformed parameters.

        A cure fraction of exactly 0 or 1 becomes one that differs from it by less than any float shows.
        """
        cure = np.where(np.isinf(free[0]), np.copysign(690.0, free[0]), free[0])
        return cls(family, structure, parameters, StructureValues([cure, *free[1:]]), speed)

    def susceptible(self) -> "Population":
        """With the family's own distribution."""
        return evolve(self, structure=no_cure(), cure=_NO_VALUES)

    @np.errstate(all="ignore")
    def by_cause(self) -> list[tuple[Array, "Population"]]:
        """For each cause: the log of the share who will have it, and the time to it among those."""
        family, uncured = self.family, np.log(-np.expm1(self.log_cure()))
        assert isinstance(family, Causes)
        speeds = (self.speed * np.exp(-self.parameters.get(STRETCH + each.tag, 0.0)) for each in family.lifetimes)
        return [
            (uncured + log_share, Population(each.family, no_cure(), each.untagged(self.parameters), _NO_VALUES, speed))
            for each, log_share, speed in zip(family.lifetimes, family.log_shares(self.parameters), speeds, strict=True)
        ]

    @cached_property
    def log_family_limit(self) -> Array:
        """The log of the family's own survival at infinity. It is −∞ unless the family is defective."""
        return log_limit(self.family, self.parameters)

    @np.errstate(all="ignore")
    def log_cure(self) -> Array:
        """The log of the survival at infinity, which takes in the limit of a defective family."""
        cured, limit = self.structure.log_cure(self.cure.free[0]), self.log_family_limit
        if not (defective := limit > -np.inf).any():
            return cured
        limit = np.broadcast_to(np.where(defective, limit, -1.0), np.broadcast_shapes(limit.shape, cured.shape))
        return np.where(defective, self.structure.log_survival(Jet(limit), self.cure).value, cured)

    @np.errstate(all="ignore")
    def log_survival(self, t: Array) -> Array:
        """For times from 0 to infinity."""
        if np.size(t) and np.min(t) > 0 and np.max(t) < np.inf:
            return self.structure.log_survival(Jet(self._family("log_survival", t)), self.cure).value
        inside = (t > 0) & (t < np.inf)
        found: Array = np.zeros(self._shape(t))
        if np.any(inside):
            found = self.structure.log_survival(
                Jet(self._family("log_survival", np.where(inside, t, 1.0))), self.cure
            ).value
        return np.where(inside, found, np.where(t == 0, 0.0, self.log_cure()))

    @np.errstate(all="ignore")
    def log_density(self, t: Array) -> Array:
        """For positive, finite times."""
        log_f = Jet(self._family("log_density", t) + np.log(self.speed))
        return self.structure.log_density(log_f, lambda: Jet(self._family("log_survival", t)), self.cure).value

    @np.errstate(all="ignore")
    def log_event_later(self, t: Array) -> Array:
        """log(S − cure), with no subtraction to lose its digits on the plateau."""
        log_s = self.susceptible().log_survival(t)
        limit = np.broadcast_to(self.log_family_limit, log_s.shape)
        later = self.structure.log_interval(Jet(log_s), Jet(limit), self.cure).value
        return np.where(log_s <= limit, -np.inf, later)

    @np.errstate(all="ignore")
    def time_at(self, log_survival: Array) -> Array:
        """The time at which the log-survival falls to a level. It is infinite if it never does."""
        log_s = self.structure.family_log_survival(log_survival, self.cure)
        log_s = np.broadcast_to(np.where(log_s <= self.log_family_limit, -np.inf, log_s), self._shape(log_s))
        times = np.where(log_s == 0, 0.0, np.where(np.isnan(log_s), np.nan, np.inf))
        direct = (log_s < 0) & (log_s > _DEEP_TAIL) & overrides(self.family, "quantile")
        if direct.any():
            found = call(self.family, "quantile", -np.expm1(np.where(direct, log_s, -1)), **self.parameters)
            times = np.where(direct, shaped(self.family, "quantile", found, log_s.shape), times)
        searched = (log_s < 0) & (log_s > -np.inf) & ~direct
        if searched.any():
            function = partial(call, self.family, "log_survival")
            times = np.where(searched, solve_log_survival(function, log_s * searched, self.parameters), times)
        return times / self.speed

    @np.errstate(all="ignore")
    def draw(
        self, rng: np.random.Generator, shape: tuple[int, ...], after: Any = 0.0, order: Sequence[int] = ()
    ) -> dict[str, Any]:
        """Each subject's `lifetime`, given that it exceeds `after`. The cured have infinity, and a fault gives NaN.

        With competing causes there is a `cause` too, counted from 1. The causes take their turns in any given `order`.
        """
        if not isinstance(self.family, Causes):
            return {"lifetime": self._draw_times(rng, shape, after)}
        after, causes = np.asarray(after, dtype=float), self.by_cause()
        if len(causes) == 1 and after.any():
            return {"lifetime": self._draw_times(rng, shape, after), "cause": np.ones(shape, np.intp)}
        left = rng.random(shape) * np.exp(self.log_survival(after)) - np.exp(self.log_cure())
        times, cause = np.full(shape, np.inf), np.zeros(shape, np.intp)
        for position in order or range(1, len(causes) + 1):
            log_share, own = causes[position - 1]
            drawn = own._draw_times(rng, shape, after) if after.any() else _positive(own._sample(rng, shape))
            reached = left >= 0
            times, cause = np.where(reached, drawn, times), np.where(reached, position, cause)
            left -= np.exp(log_share + own.log_survival(after))
        return {"lifetime": times, "cause": cause}

    def _draw_times(self, rng: np.random.Generator, shape: tuple[int, ...], after: Any) -> Array:
        if np.any(after):
            reached = self.log_survival(after) - rng.standard_exponential(shape)
            return np.maximum(self.time_at(reached), np.nextafter(after, np.inf))
        if not self.structure.mixes:
            return _positive(self.time_at(-rng.standard_exponential(shape)))
        cured = rng.random(shape) < np.exp(self.structure.log_cure(self.cure.free[0]))
        # To divide by 0 is faster than a mask that cannot be predicted.
        return _positive(self._sample(rng, shape)) / (~cured).astype(float)

    def _sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        drawn = call(self.family, "sample", rng, shape, **self.parameters)
        if np.shape(drawn) != shape:
            raise fault(self.family, f"returned shape {np.shape(drawn)} from sample when asked for {shape}")
        return shaped(self.family, "sample", drawn, shape) / self.speed

    def _shape(self, values: Any) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, (values, self.speed, *self.parameters.values())))

    def _family(self, method: str, t: Array) -> Array:
        t = np.broadcast_to(t * self.speed, self._shape(t))
        return shaped(self.family, method, call(self.family, method, t, **self.parameters), t.shape)
