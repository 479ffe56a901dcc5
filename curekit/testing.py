"""Conformance checks for the authors of families."""

from curekit._contract.distribution import Distribution
from curekit._plugin_tools.conformance.checks import check_distribution
from curekit._plugin_tools.conformance.report import Finding, Report

__all__ = ["Finding", "Report", "assert_conforms", "check_distribution"]


def assert_conforms(family: Distribution | str) -> None:
    """Raise an AssertionError that lists every failed check, with what to mend. For use in a test."""
    __tracebackhide__ = True  # pytest then points at the caller
    report = check_distribution(family)
    if not report.passed:
        raise AssertionError(str(report))
