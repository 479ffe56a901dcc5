"""What became of each row, and what the rows left out for a missing value have in common."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import count_rows, listing, spell, typed
from curekit._reading.column import Column, Mask
from curekit._reading.missing import STANDARD_MARKS, is_mark
from curekit._reading.numbers import is_number
from curekit._reading.suspects import missing_flag


@attrs.define
class Account:
    """The rows still `kept`, and the others counted under the first reason that applied to each."""

    kept: Mask
    left_out: dict[str, int] = attrs.field(factory=dict)

    def leave_out(self, rows: Mask, reason: str) -> Mask:
        """Returns those of the `rows` that had been kept so far."""
        rows = rows & self.kept
        if count := int(np.count_nonzero(rows)):
            self.left_out[reason] = self.left_out.get(reason, 0) + count
            self.kept = self.kept & ~rows
        return rows

    def leave_out_gaps(
        self, gaps: Sequence[tuple[str, Mask]], status: Column, event: Mask, others: Sequence[Column], exit_name: str
    ) -> list[str]:
        """Leave out the rows that are empty in each named column, and return the warnings about them.

        `others` are the columns besides the status in which a label could have been taken as missing.
        """
        before = self.kept
        lost = {name: rows for name, gap in gaps if (rows := self.leave_out(gap, f"missing value in '{name}'")).any()}
        if not lost:
            return []
        detail = ", ".join(f"{np.count_nonzero(rows):,} in '{name}'" for name, rows in lost.items())
        hints = [hint for column in [status, *others] for hint in _ways_to_keep(column, before, column is status)]
        if not self.kept.any():
            lead = f"No rows are left, since each has a missing value ({detail}). Check those columns."
            raise InputError(" ".join([lead, *hints]))
        total = count_rows(int(np.count_nonzero(before & ~self.kept)))
        warnings = [" ".join([f"Left out {total} with a missing value ({detail}).", *hints])]
        for name, rows in lost.items():
            if bias := self._bias(name, rows, status, event):
                remedy = " If another column has their times, name both, with a comma between them."
                warnings.append(bias + (remedy if name == exit_name != status.name else ""))
        return warnings

    def _bias(self, name: str, rows: Mask, status: Column, event: Mask) -> str | None:
        """A sentence if the rows lost to one column share their status, or were the last to have it."""
        lead = f"left out for a missing value in '{name}'"
        if name == status.name:
            advice = f"No row is censored. If those {lead} are, fill in their status."
            return advice if event[self.kept].all() else None
        known, labelled = rows & ~status.empty, status.with_value_labels()
        for word, having in (("censored", ~event), ("events", event)):
            count = int(np.count_nonzero(known & having))
            if count > 1 and count == np.count_nonzero(known):
                shown = listing(spell(labelled.cells[code]) for code in np.unique(labelled.codes[known]))
                subject = f"All {count:,} rows" if count == np.count_nonzero(rows) else "Where it is known, the rows"
                return f"{subject} {lead} share one status: they are {word} ({shown}). That can bias every estimate."
            if count > 1 and not (self.kept & having).any():
                return f"The rows {lead} take in the last {count:,} that are {word}. That biases every estimate."
        return None


def _ways_to_keep(column: Column, rows: Mask, is_status: bool) -> Iterator[str]:
    """How to keep a spelling that was taken as missing and may be a label."""
    found = [label for label, holding in column.emptied.items() if (holding & rows).any() and not is_number(label)]
    is_numeric = column.categories is None and all(map(is_number, column.cells[:100]))
    if is_status or is_numeric:
        found = [label for label in found if label not in STANDARD_MARKS]
    if not found:
        return
    lead = f"In '{column.name}', {listing(found)} {'is' if len(found) == 1 else 'are'} read as missing"
    if is_status:
        yield f"{lead}; {missing_flag(column, found[0], '--not-missing')} would count such rows as censored."
    elif is_mark(found[0]) and not is_numeric:
        yield f"{lead}; if it is a label, give --not-missing {typed(found[0])}."
    else:
        yield f"{lead}."
