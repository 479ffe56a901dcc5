"""Whether a family is the same model in every unit of time.

It is if a slight stretch of time can always be undone by a change in its parameters, and in its settings, which may be
times too. So the slope of the log cumulative hazard in log time must be a linear combination of its slopes in those.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides, solve_log_survival
from curekit._data.sample import Sample
from curekit._errors import CurekitError
from curekit._fit.exploring import natural_scale
from curekit._fit.observed import Fit
from curekit._model.calls import call, shaped, to_free, to_natural
from curekit._model.causes import all_override
from curekit._model.predictors import TargetKind

# Cumulative hazards at which even a naive formula keeps its digits.
_LEVELS = np.geomspace(3e-3, 5, 60)
# In no simple ratio, so that the gap between their difference quotients shows the error of each.
_STEPS = np.array([1e-4, 3.7e-5])
_EXACT = 1e-6  # a smaller share of the slope that is left unexplained may be rounding
_MARGIN = 30.0  # what is left must also be this many times the quotients' error
_KINKS = 4  # the times at which the quotients are worst are left out, since a step may have crossed a cut


@np.errstate(all="ignore")
def depends_on_unit(fit: Fit, sample: Sample) -> bool:
    """Whether the fit would be another model in another unit of time.

    Where times are large or small numbers, the fitted values may be in a corner where the family is all but closed, as
    a Lindley in seconds is a gamma. So its guess for times around 1 is tried as well.
    """
    points = []
    for family, own, cause, _ in fit.model.lifetimes:
        points.append((family, fit.point[own, 0]))
        if not overrides(family, "rescale"):
            with suppress(CurekitError, ValueError):
                guess = to_free(family, "initial", call(family, "initial", sample.typical_times(cause) / sample.unit))
                points.append((family, np.reshape(guess, -1)))
    return any(cannot_stretch(family, free) for family, free in points)


@np.errstate(all="ignore")
def moved_by_unit(fit: Fit) -> list[str]:
    """The parameters that would need further terms for the same curves to be fitted in another unit of time."""
    model, own = fit.model, fit.model.layout.family
    if not (model.on(TargetKind.PARAMETER) and all_override(model.family, "rescale")):
        return []
    values = model.values(fit.space.ordinary_point())
    if (doubled := call(model.family, "rescale", 2.0, **to_natural(model.family, values[own]))) is None:
        return []
    values[own] = to_free(model.family, "rescale", doubled)
    reached = model.values(model.nearest(values))
    return [model.names[j] for j in range(own.stop) if not np.allclose(reached[j], values[j], rtol=1e-9, atol=1e-9)]


@np.errstate(all="ignore")
def cannot_stretch(family: Distribution, free: Array) -> bool:
    """Whether no change in the transformed parameters `free` stretches time. False if that cannot be told."""
    try:
        if overrides(family, "rescale") and call(family, "rescale", 2.0, **to_natural(family, free)) is not None:
            return False
        t = solve_log_survival(partial(call, family, "log_survival"), -_LEVELS, to_natural(family, free))
        t = t[(t > 0) & (t < np.inf)]
        slopes = np.array(list(_slopes(family, free, t))) if t.size else np.empty((1, _STEPS.size, 0))
    except (CurekitError, ValueError):
        return False
    slopes = slopes[:, :, np.isfinite(slopes).all(axis=(0, 1))]
    if slopes.shape[2] <= 2 * len(slopes) + _KINKS:
        return False
    slopes /= np.linalg.norm(slopes[:, 1], axis=1)[:, None, None] + np.finfo(float).tiny
    errors = slopes[:, 0] - slopes[:, 1]
    kept = np.argsort(np.abs(errors).max(axis=0))[:-_KINKS]
    (stretch, *moves), errors = slopes[:, 1][:, kept], errors[:, kept]
    weights = np.linalg.lstsq(np.transpose(moves), stretch)[0]
    doubt = np.linalg.norm(errors, axis=1) @ np.append(1, np.abs(weights))
    return bool(np.linalg.norm(stretch - weights @ moves) > _EXACT + _MARGIN * doubt)


def _slopes(family: Distribution, free: Array, t: Array) -> Iterator[Array]:
    """The slopes (steps, times) of the log cumulative hazard in log time, then in each parameter and setting."""

    def at(family: Distribution = family, free: Array = free, t: Array = t) -> Array:
        log_s = call(family, "log_survival", t, **to_natural(family, free))
        return np.log(-shaped(family, "log_survival", log_s, t.shape))

    def slope(moved: Callable[..., Array], *how: Any) -> Array:
        return np.array([(moved(step, *how) - moved(-step, *how)) / step for step in _STEPS])

    yield slope(lambda step: at(t=t * np.exp(step)))
    for move in np.diag(natural_scale(family, free, t[::3])):
        yield slope(lambda step, move: at(free=free + step * move), move)
    for change in _setting_changes(family):
        # A family may refuse a setting that is not a whole number.
        with suppress(CurekitError, TypeError, ValueError):
            found = slope(lambda step, change: at(call(family, "with_settings", **change(step))), change)
            if np.isfinite(found).all():
                yield found


def _setting_changes(family: Distribution) -> Iterator[Callable[[float], Mapping[str, Any]]]:
    """What a stretch of time may do to the settings. Unless the family says, each may hold times or their logs."""
    if overrides(family, "rescale_settings"):
        yield lambda step: call(family, "rescale_settings", float(np.exp(step))) or {}
        return

    def changed(key: str, logs: bool, step: float) -> dict[str, Any]:
        values = np.asarray(family.settings[key], dtype=float)
        return {key: (values + step if logs else values * np.exp(step)).tolist()}

    for key, value in family.settings.items():
        if not isinstance(value, bool | str | None):
            yield from (partial(changed, key, logs) for logs in (False, True))
