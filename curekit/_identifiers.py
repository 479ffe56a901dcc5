"""Columns that name subjects. Their values must stay out of whatever is stored about a run or shown in its report."""

import re
from collections.abc import Sequence

_PERSON = "(patients?|subjects?|participants?|person|individual|animal|cases?|paciente|pat|pt|subj)"
# Titles without their spaces and signs, the surest first: SUBJID may repeat across sites, and `id` may number rows.
_IDENTIFIERS = [
    re.compile(pattern)
    for pattern in (
        "usubjid|uniquesubjectidentifier",
        f"(.*(patient|subject|participant)|{_PERSON})(submitter|case)?(id|identifier|barcode)|id{_PERSON}|mrn",
        f"recordid|submitterid|{_PERSON}(no|nr|num|number|code)",
        "p?id|patient|subject|participant",
    )
]
# These mark an export of REDCap, whose first column names the record.
_REDCAP = re.compile("redcap.*|eventname|repeatinstrument")


def identifier_titles(header: Sequence[str]) -> list[int]:
    """The positions of the columns that seem to name the subjects, the surest first."""
    titles = [re.sub(r"[\W_]", "", title.casefold()) for title in header]
    found = [index for pattern in _IDENTIFIERS for index, title in enumerate(titles) if pattern.fullmatch(title)]
    return found or ([0] if any(map(_REDCAP.fullmatch, titles)) else [])
