"""What a check is, and running a list of them on a plugin so that one fault stops no other check."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.distribution import Distribution, overrides
from curekit._contract.statistic import Statistic
from curekit._contract.structure import Structure
from curekit._errors import CurekitError, InputError, PluginError
from curekit._plugin_tools.conformance.cases import Broken, Tested, where
from curekit._registry import Plugin, checked, registry


@frozen
class Check:
    name: str
    run: Callable[[Tested], None]
    remedy: str
    members: tuple[str, ...]
    """It runs only if the plugin has one of these optional members."""
    last: bool
    """It runs only if all before it held, because any fault would fail it too."""


def check(remedy: str, *members: str, each_case: bool = False, last: bool = False) -> Callable[[Any], Check]:
    """Make a check of a function that raises `Broken`. The check has the function's name.

    The function takes all that is tested or, with `each_case`, one case at a time, which a failure then names.
    """

    def decorate(function: Callable[[Any], None]) -> Check:
        def on_each_case(tested: Tested) -> None:
            for case in tested.cases:
                with where(f"with {case}"):
                    function(case)

        name = function.__name__.replace("_", "-")
        return Check(name, on_each_case if each_case else function, remedy, members, last)

    return decorate


@frozen
class Finding:
    """A check that did not hold."""

    check: str
    problem: str
    remedy: str


@frozen
class Report:
    """The outcome of every check of one plugin. It is true if none failed."""

    family: str
    """The name of what was checked."""
    held: tuple[str, ...] = ()
    failures: tuple[Finding, ...] = ()
    skipped: tuple[str, ...] = ()
    """The checks of members that it lacks, and those that wait for a failure to be mended."""
    notes: tuple[str, ...] = ()
    """What its author should know, though it is no fault."""

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        ran = len(self.held) + len(self.failures)
        verdict = f"all {ran} checks hold" if self.passed else f"{len(self.failures)} of {ran} checks failed"
        lines = [f"{self.family}: {verdict}."]
        for failure in self.failures:
            lines += ["", f"FAILED {failure.check}: {failure.problem}", f"  To mend: {failure.remedy}"]
        if self.failures:
            lines.append("")
        lists = {"Held": self.held, "Not run": self.skipped}
        lines += [f"{title}: {', '.join(names)}." for title, names in lists.items() if names]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)]).rstrip()


def run_checks(
    given: Any,
    kind: type[Plugin],
    checks: Sequence[Check],
    prepare: Callable[[Any], Tested],
    notes: Callable[[Tested], Iterable[str]] = lambda _: (),
) -> Report:
    """`given` is an instance or a name. `prepare` makes its cases, and `notes` is asked if every check holds."""
    try:
        plugin = _installed(given, kind) if isinstance(given, str) else given
        checked(plugin, kind)
    except PluginError as error:
        return _unusable(str(getattr(given, "name", given)), str(error), checks)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            tested = prepare(plugin)
        except Exception as error:
            return _unusable(plugin.name, _describe(error), checks)
        held, failures, skipped = [], list[Finding](), []
        for each in checks:
            absent = each.members and not any(getattr(plugin, m) and overrides(plugin, m) for m in each.members)
            if absent or (each.last and failures):
                skipped.append(each.name)
                continue
            try:
                each.run(tested)
            except Exception as error:
                failures.append(Finding(each.name, _describe(error), each.remedy))
            else:
                held.append(each.name)
        said = () if failures else notes(tested)
        return Report(plugin.name, tuple(held), tuple(failures), tuple(skipped), (*tested.notes, *said))


def _installed(name: str, kind: type[Plugin]) -> Any:
    """Find an installed plugin. One that did not load is reported with its fault, and not as unknown."""
    plugins = registry()
    try:
        return {Distribution: plugins.family, Structure: plugins.structure, Statistic: plugins.statistic}[kind](name)
    except InputError:
        for failure in plugins.failures:
            if failure.source.entry_point == name:
                raise PluginError(str(failure)) from None
        raise


def _unusable(name: str, problem: str, checks: Sequence[Check]) -> Report:
    finding = Finding("form", problem, "No other check can run until the plugin can be set up.")
    return Report(name, failures=(finding,), skipped=tuple(each.name for each in checks))


def _describe(error: Exception) -> str:
    text = str(error) if isinstance(error, Broken | CurekitError) else f"{type(error).__name__}: {error}"
    return text.partition(" Run `")[0].rstrip(".") + "."
