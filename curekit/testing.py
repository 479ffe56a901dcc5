"""Conformance checks for the authors of families and cure structures."""

from curekit._contract.distribution import Distribution
from curekit._contract.structure import Structure
from curekit._plugin_tools.conformance.checks import Finding, Report, names_only_a_structure
from curekit._plugin_tools.conformance.families import check_distribution
from curekit._plugin_tools.conformance.structures import check_structure

__all__ = ["Finding", "Report", "assert_conforms", "check_distribution", "check_structure"]


def assert_conforms(family: Distribution | Structure | str) -> None:
    """Raise an AssertionError that lists every failed check of a family or a structure, with what to mend."""
    __tracebackhide__ = True  # pytest then points at the caller
    if isinstance(family, Structure) or (isinstance(family, str) and names_only_a_structure(family)):
        report = check_structure(family)
    else:
        report = check_distribution(family)
    if not report.passed:
        raise AssertionError(str(report))
