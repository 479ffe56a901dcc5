"""A family from a continuous distribution of scipy.stats."""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from curekit._contract.arrays import Array, Flags
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import POSITIVE, REAL, UNIT, Parameter, Transform
from curekit._errors import InputError, suggest
from curekit._model.calls import to_natural
from curekit._registry import checked

# Transformed values at which each shape is tried, for its support and for a first guess.
_SHAPE_GRID = (0.7, -1.0, 0.1, 1.5, 2.5)
# Many of SciPy's log-survivals are log(1 − CDF), which below this has lost half of its digits.
_DEEP_TAIL = -18.0
# Above this they have lost digits too, which the probability of an early interval needs.
_EARLY = -1e-3
_LAGUERRE = np.polynomial.laguerre.laggauss(6)


def from_scipy(
    distribution: Any, name: str | None = None, *, transforms: Mapping[str, Transform] | None = None
) -> Distribution:
    """The family of a scipy.stats distribution on (0, ∞), such as `scipy.stats.fisk`.

    Its parameters are SciPy's shapes and `scale`. `name` defaults to SciPy's. `transforms` replaces the
    ranges that SciPy states for some of the shapes.
    """
    _require_continuous(distribution)
    shapes = _shapes(distribution, transforms or {})
    family = ScipyFamily(distribution, distribution.name if name is None else name, shapes, {})
    checked(family, Distribution)
    _require_positive_support(family)
    return _without_second_scale(family)


class ScipyFamily(Distribution):
    covariate_parameters = ("scale",)
    covariate_ratio = "time ratio"

    def __init__(self, distribution: Any, name: str, shapes: tuple[Parameter, ...], fixed: Mapping[str, float]) -> None:
        self.distribution, self.name, self.fixed = distribution, name, fixed
        self.parameters = (*shapes, Parameter("scale", POSITIVE))

    def __repr__(self) -> str:
        return f"from_scipy({self.distribution.name}, name={self.name!r})"

    @np.errstate(all="ignore")
    def log_density(self, t: Array, /, **parameters: Array) -> Array:
        log_f = self._ask("logpdf", t, **parameters)
        return np.where(log_f < np.inf, log_f, -np.inf)  # NaN and ∞ come from overflow in a far tail

    @np.errstate(all="ignore")
    def log_survival(self, t: Array, /, **parameters: Array) -> Array:
        if self._defines("_logsf"):
            log_s = np.array(self._ask("logsf", t, **parameters), dtype=float)
        else:  # SciPy's fallback looks for the median at every element
            log_s = np.array(np.log(self._ask("sf", t, **parameters)))
        early, deep = log_s > _EARLY, ~(log_s > _DEEP_TAIL)
        if early.any() and self._defines("_cdf"):
            times, there = _select(early, t, parameters)
            failed = self._ask("cdf", times, **there)
            log_s[early] = np.where(np.isfinite(failed), np.log1p(-failed), log_s[early])
        if deep.any():
            times, there = _select(deep, t, parameters)
            integral = self._tail_integral(times, there)
            stated = np.where(np.isnan(log_s[deep]), np.where(times < there["scale"], 0, -np.inf), log_s[deep])
            log_s[deep] = np.where(integral < _DEEP_TAIL / 2, integral, stated)
        return np.minimum(log_s, 0.0)

    def _tail_integral(self, t: Array, parameters: Mapping[str, Array]) -> Array:
        """The log of the density's integral beyond t, (times,). NaN unless the density falls there.

        Far out, the density of log T is nearly exponential, which suits Gauss–Laguerre quadrature.
        """

        def of_log_time(shift: Array) -> Array:
            return self.log_density(t * np.exp(shift), **parameters) + shift

        here, further = of_log_time(np.array([[0.0], [1e-4]]))
        rate = (here - further) / 1e-4
        nodes, weights = (column[:, None] for column in _LAGUERRE)
        relative = (weights * np.exp(nodes + of_log_time(nodes / rate) - here)).sum(axis=0)
        return here + np.log(t * relative / rate)

    @np.errstate(all="ignore")
    def quantile(self, probability: Array, /, **parameters: Array) -> Array:
        if self._defines("_ppf"):
            return self._ask("ppf", probability, **parameters)
        return super().quantile(probability, **parameters)  # SciPy's fallback solves for one value at a time

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], /, **parameters: Array) -> Array:
        if self._defines("_rvs"):
            return self._ask("rvs", size=size, random_state=rng, **parameters)
        return self.quantile(rng.random(size), **parameters)

    @np.errstate(all="ignore")
    def initial(self, event_times: Array, /) -> dict[str, float]:
        """The likeliest point of a grid of shapes, each with the scale that matches the median."""
        grid = {**self.shape_grid, "scale": np.median(event_times) / self._medians}
        few = np.quantile(event_times, np.linspace(0.03, 0.97, 15))
        scores = self.log_density(few[:, None], **grid).clip(min=-1e100).mean(axis=0)
        best = int(np.argmax(scores > scores.max() - 0.02))  # the first of near equals is the least extreme
        return {name: float(values[best]) for name, values in grid.items()}

    def rescale(self, factor: float, /, **parameters: Array) -> dict[str, Array]:
        return {**parameters, "scale": parameters["scale"] * factor}

    @cached_property
    def shape_grid(self) -> dict[str, Array]:
        """Each shape's value at every point of the grid, (points,)."""
        shapes = self.parameters[:-1]
        points = np.array(list(product(_SHAPE_GRID, repeat=len(shapes))))
        return {p.name: p.transform.from_real(points[:, j]) for j, p in enumerate(shapes)}

    @cached_property
    def _medians(self) -> Array:
        return np.atleast_1d(self.quantile(np.array(0.5), **self.shape_grid, scale=np.array(1.0)))

    def _defines(self, method: str) -> bool:
        from scipy.stats import rv_continuous

        return getattr(type(self.distribution), method) is not getattr(rv_continuous, method)

    def _ask(self, method: str, /, *args: Any, **keywords: Any) -> Array:
        return getattr(self.distribution, method)(*args, **keywords, **self.fixed)


def _select(chosen: Flags, t: Array, parameters: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
    t, *values = (np.broadcast_to(each, chosen.shape)[chosen] for each in (t, *parameters.values()))
    return t, dict(zip(parameters, values, strict=True))


def _require_continuous(distribution: Any) -> None:
    from scipy.stats import rv_continuous, rv_discrete

    unfrozen = getattr(distribution, "dist", distribution)
    if isinstance(unfrozen, rv_discrete):
        raise InputError(f"'{unfrozen.name}' is discrete. A lifetime needs a continuous distribution on (0, ∞).")
    if not isinstance(unfrozen, rv_continuous):
        raise InputError(f"from_scipy takes a continuous distribution such as scipy.stats.fisk, not {distribution!r}.")
    if unfrozen is not distribution:
        raise InputError(
            f"This '{unfrozen.name}' has its parameters fixed, but curekit estimates them. Give "
            f"scipy.stats.{unfrozen.name} without calling it."
        )


def _shapes(distribution: Any, transforms: Mapping[str, Transform]) -> tuple[Parameter, ...]:
    names = (distribution.shapes or "").replace(",", " ").split()
    for name in transforms:
        if name not in names:
            raise InputError(f"'{distribution.name}' has no shape '{name}'. {suggest(name, names)}")
    # SciPy states its own distributions' ranges here. In a subclass, shapes are positive by default.
    stated = {info.name: info for info in getattr(distribution, "_shape_info", list)()}
    return tuple(Parameter(name, transforms.get(name) or _transform(distribution, stated.get(name))) for name in names)


def _transform(distribution: Any, info: Any) -> Transform:
    if info is None:
        return POSITIVE
    if info.integrality:
        raise InputError(
            f"The shape '{info.name}' of '{distribution.name}' is a whole number, which a fit cannot vary "
            "smoothly. Use a distribution whose shapes are real."
        )
    ends = tuple(float(end) for end in info.endpoints)
    usual: dict[tuple[float, ...], Transform] = {(0, np.inf): POSITIVE, (-np.inf, np.inf): REAL, (0, 1): UNIT}
    return usual.get(ends) or Transform.between(*ends)


def _without_second_scale(family: ScipyFamily) -> ScipyFamily:
    """Fix a shape if the shapes can already stretch time, as it would count in AIC and add nothing."""
    *shapes, _ = family.parameters
    if not shapes:
        return family
    size = len(family.parameters)
    free = 0.2 + 0.23 * np.arange(size)[:, None] + 1e-5 * np.hstack([np.eye(size), -np.eye(size)])
    t = np.geomspace(0.1, 10, 15)[:, None]
    up, down = np.split(family.log_density(t, **to_natural(family, free)), 2, axis=1)
    if not np.isfinite([up, down]).all():
        return family
    _, spread, directions = np.linalg.svd(up - down)
    if spread[-1] > 1e-8 * spread[0]:
        return family
    idle = shapes.pop(int(np.flatnonzero(np.abs(directions[-1]) > 0.01)[0]))
    fixed = {idle.name: float(idle.transform.from_real(np.float64(0)))}
    return ScipyFamily(family.distribution, family.name, tuple(shapes), fixed)


def _require_positive_support(family: ScipyFamily) -> None:
    with np.errstate(all="ignore"):
        lower, upper = np.broadcast_arrays(*np.atleast_1d(*family.distribution.support(**family.shape_grid)))
    right = (lower == 0) & (upper == np.inf)
    if right.all():
        return
    j = int(np.argmin(right))
    shapes = ", ".join(f"{name}={values[j]:.3g}" for name, values in family.shape_grid.items())
    found = "is not defined" if np.isnan(lower[j]) else f"has the support ({lower[j]:.3g}, {upper[j]:.3g})"
    way_out = "Choose another, or write a curekit.Distribution."
    if right.any():
        first = family.parameters[0].name
        way_out = f"Narrow the ranges of its shapes, as in transforms={{'{first}': curekit.POSITIVE}}."
    where = f" at {shapes}" if shapes else ""
    raise InputError(f"'{family.distribution.name}' {found}{where}, but a lifetime needs (0, ∞). {way_out}")
