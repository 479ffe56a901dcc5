"""What the conformance checks found."""

from attrs import frozen


@frozen
class Finding:
    """A check that did not hold."""

    check: str
    problem: str
    remedy: str


@frozen
class Report:
    """The outcome of every check of one family or structure. It is true if none failed."""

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
