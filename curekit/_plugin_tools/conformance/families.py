"""The checks of a family, with those of its guess, its settings and its optional members."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, Nested
from curekit._fit.unit_dependence import cannot_stretch
from curekit._model.calls import to_free
from curekit._model.defective import log_limit
from curekit._plugin_tools.conformance import curves, recovery, sampler, shared
from curekit._plugin_tools.conformance.cases import (
    EVENT_TIMES,
    LEVELS,
    Broken,
    Case,
    Tested,
    family_cases,
    invoke,
    numbers,
)
from curekit._plugin_tools.conformance.checks import Report, check, run_checks
from curekit._registry import registry

# A limiting case is approached at these distances on the transformed scale. The further ones are nearer
# to the limit, and the nearer ones leave a naive formula its digits.
_APPROACHES = (30.0, 20.0, 13.0)
_NO_SCALE = (
    "The family has no scale parameter, so its fit depends on the unit of time: in days and in years it is a different "
    "model, with other estimates, AIC and tests. To remove that, add a parameter that divides t, and put any fixed "
    "time, such as a cut, in `settings`."
)
_DEFECTIVE = (
    "The family is defective: its survival can level off above 0. Fit it as NAME:nocure, where that limit is the cure "
    "fraction. Under another structure, a fit that levels off is refused as not identified."
)


def check_distribution(family: Distribution | str) -> Report:
    """Run every conformance check on a family, given as an instance or a registered name.

    The report lists each failure with what to mend, and is the same every time.
    """
    return run_checks(family, Distribution, CHECKS, _tested, _notes)


def _tested(family: Distribution) -> Tested:
    return Tested(family, [family_cases(family, times) for times in EVENT_TIMES])


def _notes(tested: Tested) -> Iterator[str]:
    if any(cannot_stretch(case.plugin, case.free) for case in tested.cases):
        yield _NO_SCALE
    if any(np.isfinite(log_limit(case.plugin, case.parameters)) for case in tested.cases):
        yield _DEFECTIVE


@check("Return a number for each parameter, strictly inside its range.")
def initial(tested: Tested) -> None:
    for (case, *_), times in zip(tested.groups, EVENT_TIMES, strict=True):
        guess, names = invoke(case.plugin, "initial", times), [each.name for each in case.plugin.parameters]
        if not isinstance(guess, Mapping) or not set(names) <= set(guess):
            raise Broken(f"initial returned {guess!r}, not a dict with the keys {', '.join(names)}")
        for parameter in case.plugin.parameters:
            value = np.asarray(guess[parameter.name], dtype=float)
            if value.size != 1 or not np.isfinite(invoke(parameter.transform, "to_real", value)).all():
                raise Broken(
                    f"for event times around {np.median(times):.3g}, initial gave {parameter.name}={value}, which is "
                    f"not one number inside its range ({parameter.transform.name})"
                )


@check(shared.broadcasting.remedy)
def broadcasting(tested: Tested) -> None:
    shared.broadcasting.run(tested)
    sampler.require_broadcasting(tested.groups[0])


@check(shared.inputs_unchanged.remedy)
def inputs_unchanged(tested: Tested) -> None:
    shared.inputs_unchanged.run(tested)
    for group, times in zip(tested.groups, EVENT_TIMES, strict=True):
        family, which = group[0].plugin, np.indices((len(group), len(group)))[0]
        shared.require_unchanged(
            family, "sample", [np.random.default_rng(0), which.shape], shared.stacked(group, which)
        )
        shared.require_unchanged(family, "initial", [times.copy()], {})
        shared.require_unchanged(tested.plugin, "choose_settings", [times.copy()], {})


@check(shared.settings.remedy)
def settings(tested: Tested) -> None:
    shared.settings.run(tested)
    for (case, *_), times in zip(tested.groups, EVENT_TIMES, strict=True):
        if lost := set(invoke(tested.plugin, "choose_settings", times) or ()) - set(case.plugin.settings):
            raise Broken(f"choose_settings sets {', '.join(sorted(lost))}, which `settings` leaves out")


@check(
    "Differentiate in the transformed parameters (log x for a POSITIVE x), and give every pair that is not zero. A "
    "parameter left out of `first` is differentiated for you.",
    *Case.plain_methods,
    each_case=True,
)
def derivatives(case: Case) -> None:
    for method in case.plain_methods:
        shared.require_derivatives(case, method, list(case.parameters))


@check("Return the time at which survival is 1 − probability, or delete the method.", "quantile", each_case=True)
def quantile(case: Case) -> None:
    tried = (LEVELS > 1e-4) & (LEVELS < 14) & ~np.isnan(case.level_times)
    probability, expected = -np.expm1(-LEVELS[tried]), case.level_times[tried]
    t = numbers("quantile", invoke(case.plugin, "quantile", probability, **case.parameters), probability.shape)
    lowest, highest = 1 - case.survival(np.outer([1 - 1e-7, 1 + 1e-7], t))
    slack = 1e-4 * np.minimum(probability, 1 - probability) + 1e-8
    if (wrong := ~(t > 0) | (probability < lowest - slack) | (probability > highest + slack)).any():
        j = np.flatnonzero(wrong)[wrong.sum() // 2]
        raise Broken(
            f"quantile({probability[j]:.6g}) is {t[j]:.6g}, but the survival function puts it at {expected[j]:.6g}"
        )


@check(
    "Return the parameters of factor × T, and from rescale_settings any setting that is a time.",
    "rescale",
    each_case=True,
)
def rescale(case: Case) -> None:
    for factor in (2.5, 1 / 365.25):
        if (parameters := invoke(case.plugin, "rescale", factor, **case.parameters)) is None:
            continue
        changed = invoke(case.plugin, "rescale_settings", factor)
        family = invoke(case.plugin, "with_settings", **changed) if changed else case.plugin
        rescaled, t = Case(family, _free(case, "rescale", parameters), case.scale), case.times(1e-3, 3)
        gap = np.abs(rescaled.survival(factor * t) - case.survival(t))
        if (~(gap < 1e-6)).sum() > 1:
            raise Broken(
                f"rescale({factor:.4g}) gives {rescaled}, whose survival at {factor:.4g}·t differs from the "
                f"original's at t by up to {gap.max():.3g}"
            )


@check("Have embed take the smaller family's parameters, as arrays, and return this family's.", "nested")
def nested(tested: Tested) -> None:
    for (outer, *_), times in zip(tested.groups, EVENT_TIMES, strict=True):
        for special in invoke(outer.plugin, "nested"):
            if not isinstance(special, Nested):
                raise Broken(f"nested returned a {type(special).__name__}, not a curekit.Nested")
            for inner in family_cases(registry().family(special.family), times)[::2]:
                _require_embedding(inner, special, outer)


def _require_embedding(inner: Case, special: Nested, outer: Case) -> None:
    columns = {name: np.full((2, 1), value) for name, value in inner.parameters.items()}
    invoke(special, "embed", **columns)
    free = _free(outer, "embed", invoke(special, "embed", **inner.parameters))
    expected, gaps = inner.survival(inner.body), []
    for distance in _APPROACHES:
        near = np.where(np.isinf(free), outer.free + np.sign(free) * distance, free)
        gaps.append(np.abs(Case(outer.plugin, near, outer.scale).survival(inner.body) - expected).max())
    if not np.fmin.reduce(gaps) < 1e-4:
        raise Broken(
            f"'{inner.plugin.name}' with {inner} is embedded as {Case(outer.plugin, free, outer.scale)}, but "
            f"their survival functions differ by up to {np.fmin.reduce(gaps):.3g}"
        )


def _free(case: Case, method: str, parameters: Any) -> Array:
    if not isinstance(parameters, Mapping) or set(parameters) != set(case.parameters):
        raise Broken(f"{method} returned {parameters!r}, not a dict with the keys {', '.join(case.parameters)}")
    return np.array(to_free(case.plugin, method, parameters))


CHECKS = (
    *(shared.transforms, initial, curves.starts_at_one, curves.falls, curves.density, curves.tails),
    *(sampler.sampler, sampler.generator, broadcasting, inputs_unchanged, settings, shared.pickling),
    *(derivatives, quantile, rescale, nested),
    *(recovery.identified, recovery.recovery),
)
