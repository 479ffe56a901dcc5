"""The sets of candidates that curekit ships."""

import curekit

_WITH_CURE = ["exponential", "weibull", "gompertz", "loglogistic", "lognormal", "gamma", "gengamma"]
_WITHOUT_CURE = ["exponential", "weibull", "freegompertz", "loglogistic", "lognormal", "gamma", "gengamma"]


@curekit.hookimpl
def curekit_sets() -> dict[str, list[str]]:
    standard = [*_WITH_CURE, *(f"{family}:nocure" for family in _WITHOUT_CURE)]
    return {
        "paper": ["weibull", "gompertz", "loglogistic", "genf", "gengamma", "piecewise"],
        "standard": standard,
        "wider": [*standard, "spline1", "spline2", "spline3"],
    }
