"""A quick check, at the fitted values, that a family's methods describe one distribution.

It is a last guard against a wrong number, and no substitute for the conformance check.
"""

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import overrides
from curekit._data.sample import Sample
from curekit._model.calls import call, fault, shaped, to_free, to_natural
from curekit._model.model import Model

_DRAWS = 2000
# A right sampler strays this far from its survival function less than once in 10^12 checks.
_LARGEST_GAP = np.sqrt(np.log(2e12) / (2 * _DRAWS))
_STEP = 1e-5


def require_consistent(model: Model, point: Array, sample: Sample) -> None:
    """Raise a PluginError if the density, survival, derivatives, quantile, sampler or rescaling disagree."""
    family, natural = model.family, to_natural(model.family, point[model.layout.family])
    # Off the observed times, which may be the very cuts at which a hazard jumps.
    t = np.sort(sample.event_times)[np.linspace(0, sample.events - 1, 9).astype(int)] * model.factor * 0.99873

    def evaluate(method: str, at: Array) -> Array:
        return shaped(family, method, call(family, method, at, **natural), at.shape)

    earlier, log_s, later = evaluate("log_survival", np.outer([1 - _STEP, 1, 1 + _STEP], t))
    log_f = evaluate("log_density", t)
    # With delayed entry only differences of log S count, so it may be too large to leave digits for a slope.
    slope = np.where(log_s > -1e3, (earlier - later) / (2 * _STEP), np.nan)
    if log_s.max() > 1e-9 or _differ(slope, t * np.exp(log_f - log_s)):
        raise fault(family, "has a density that is not the negative derivative of its survival function")
    for method, value in (("density_derivatives", log_f), ("survival_derivatives", log_s)):
        if overrides(family, method) and _differ(call(family, method, t, np.log(t), **natural).value, value):
            raise fault(family, f"returns a value from {method} that its plain method does not")
    if overrides(family, "quantile"):
        level = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
        times = evaluate("quantile", level)
        usable = (times > 0) & np.isfinite(times)
        if usable.any() and _differ(-np.expm1(evaluate("log_survival", times[usable])), level[usable]):
            raise fault(family, "has a quantile function that does not invert its survival function")
    draws = call(family, "sample", np.random.default_rng(0), (_DRAWS,), **natural)
    draws = shaped(family, "sample", draws, (_DRAWS,))
    if np.abs((draws > t[:, None]).mean(axis=1) - np.exp(log_s)).max() > _LARGEST_GAP:
        raise fault(family, "has a sampler that does not follow its survival function")
    if model.factor != 1:
        users = call(family, "rescale", 1 / model.factor, **natural)
        if np.all(np.abs(to_free(family, "rescale", users)) < 600) and _differ(
            call(model.candidate.family, "log_survival", t / model.factor, **users), log_s
        ):
            raise fault(family, "returns parameters from rescale that are not those of the rescaled time")


def _differ(found: Array, expected: Array) -> bool:
    """Whether they differ at more than two points. A kink or a far tail may spoil a point or two."""
    return int((np.abs(found - expected) > 1e-3 * np.abs(expected) + 1e-7).sum()) > 2
