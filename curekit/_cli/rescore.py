"""`curekit rescore`."""

from typing import Any

from curekit._cli.output import print_blocks, printer, tell, warn


def rescore(json: bool | None, latex: bool | None, **flags: Any) -> None:
    """Add statistics to a stored comparison or study. The replicates are redrawn, and any kept estimates are used."""
    from curekit._api.rescore import rescore as run
    from curekit._api.results import CompareResult
    from curekit._report.layout import Heading
    from curekit._report.tables import j_tests
    from curekit._report.wording import group_heading

    print_result = printer({"json": json, "latex": latex})
    result = run(**flags, progress=True)
    if isinstance(result, CompareResult) and not (json or latex):
        for group in (summary := result._summary).groups:
            tables = [block for table in j_tests(summary, group) for block in (table, "")]
            print_blocks([Heading(group_heading(summary, group), major=True), *tables])
        warn(result.warnings)
    else:
        print_result(result)
    tell(f"Stored the new tests in '{flags['folder']}'.")
