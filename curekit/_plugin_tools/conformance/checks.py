"""The checks of a family."""

import numpy as np

from curekit._contract.distribution import Distribution
from curekit._fit.unit_dependence import cannot_stretch
from curekit._model.defective import log_limit
from curekit._plugin_tools.conformance import arrays, curves, form, optional, recovery, sampler
from curekit._plugin_tools.conformance.cases import TestedFamily, make_tested_family
from curekit._plugin_tools.conformance.report import Report
from curekit._plugin_tools.conformance.running import Check, run_checks

CHECKS = (
    Check("transforms", form.transforms, "Make to_real and from_real inverses on the whole real line."),
    Check("initial", form.initial, "Return a number for each parameter, strictly inside its range."),
    Check("starts-at-one", curves.starts_at_one, "Return the log of P(T > t), which tends to 0 as t tends to 0."),
    Check("falls", curves.falls, "Return the log of P(T > t) from log_survival; look for a wrong sign."),
    Check(
        "density",
        curves.density,
        "Differentiate the survival function again; look for a lost constant or chain-rule factor.",
    ),
    Check(
        "tails",
        curves.tails,
        "Work in logs (np.log1p, np.expm1, np.logaddexp), and return -inf where a probability is 0.",
    ),
    Check(
        "sampler",
        sampler.follows_survival,
        "Draw independent lifetimes of shape `size`, in the parameterisation of log_survival (a rate is not a scale).",
    ),
    Check("generator", sampler.uses_generator, "Draw from `rng` alone; give it to SciPy as random_state=rng."),
    Check(
        "broadcasting",
        arrays.broadcasting,
        "Treat every parameter as an array: use NumPy's functions and np.where, not math, float() or `if`.",
    ),
    Check("inputs-unchanged", arrays.inputs_unchanged, "Make new arrays: t = t / scale, not t /= scale."),
    Check(
        "settings",
        form.settings,
        "Return the constructor's keywords from `settings`, as numbers, text and lists of those.",
    ),
    Check("pickling", form.pickling, "Keep no open file, connection or lock in the instance."),
    Check(
        "derivatives",
        optional.derivatives,
        "Differentiate in the transformed parameters (log x for a POSITIVE x), and give every pair that is "
        "not zero. A parameter left out of `first` is differentiated for you.",
        ("density_derivatives", "survival_derivatives"),
    ),
    Check(
        "quantile",
        optional.quantile,
        "Return the time at which survival is 1 − probability, or delete the method.",
        ("quantile",),
    ),
    Check(
        "rescale",
        optional.rescaling,
        "Return the parameters of factor × T, and from rescale_settings any setting that is a time.",
        ("rescale",),
    ),
    Check(
        "nested",
        optional.nested,
        "Have embed take the smaller family's parameters, as arrays, and return this family's.",
        ("nested",),
    ),
    Check("identified", recovery.identified, "Drop or merge the parameter that adds nothing.", last=True),
    Check(
        "recovery",
        recovery.recovers,
        "Have initial return values that suit the event times, such as a scale near their median.",
        last=True,
    ),
)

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
    return run_checks(family, Distribution, CHECKS, make_tested_family, _notes)


def _notes(tested: TestedFamily, passed: bool) -> list[str]:
    notes = tested.notes[:1]
    if passed and any(cannot_stretch(case.family, case.free) for case in tested.cases):
        notes.append(_NO_SCALE)
    if passed and any(np.isfinite(log_limit(case.family, case.parameters)) for case in tested.cases):
        notes.append(_DEFECTIVE)
    return notes
