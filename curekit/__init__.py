"""J and MJ tests for parametric survival models with a cure fraction."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from curekit._api.analysis import compare, fit
    from curekit._api.results import CompareResult, FitResult, load
    from curekit._api.simulate import simulate
    from curekit._api.study import study
    from curekit._api.study_result import StudyResult
    from curekit._contract.distribution import Derivatives, Distribution, Nested
    from curekit._contract.hooks import hookimpl
    from curekit._contract.parameter import POSITIVE, REAL, UNIT, Parameter, Transform
    from curekit._contract.statistic import Block, Outcome, Statistic, Verdict
    from curekit._contract.structure import Structure
    from curekit._errors import CurekitError, InputError, PluginError
    from curekit._plugin_tools.scipy_adapter import from_scipy

__all__ = [
    "POSITIVE",
    "REAL",
    "UNIT",
    "Block",
    "CompareResult",
    "CurekitError",
    "Derivatives",
    "Distribution",
    "FitResult",
    "InputError",
    "Nested",
    "Outcome",
    "Parameter",
    "PluginError",
    "Statistic",
    "Structure",
    "StudyResult",
    "Transform",
    "Verdict",
    "compare",
    "fit",
    "from_scipy",
    "hookimpl",
    "load",
    "simulate",
    "study",
]

# Names are imported on first use, so that `curekit --help` does not wait for NumPy and pandas.
_HOMES = {
    "_api.analysis": ("compare", "fit"),
    "_api.results": ("CompareResult", "FitResult", "load"),
    "_api.simulate": ("simulate",),
    "_api.study": ("study",),
    "_api.study_result": ("StudyResult",),
    "_contract.distribution": ("Derivatives", "Distribution", "Nested"),
    "_contract.hooks": ("hookimpl",),
    "_contract.parameter": ("POSITIVE", "REAL", "UNIT", "Parameter", "Transform"),
    "_contract.statistic": ("Block", "Outcome", "Statistic", "Verdict"),
    "_contract.structure": ("Structure",),
    "_errors": ("CurekitError", "InputError", "PluginError"),
    "_plugin_tools.scipy_adapter": ("from_scipy",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("curekit")
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"curekit.{home}"), name)
            return value
    raise AttributeError(f"module 'curekit' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
