"""What became of each row. Rows may be left out for a missing value only where that is unlikely to bias the result."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import count_rows
from curekit._reading.column import Column, Mask
from curekit._reading.events import BEYOND_CHANCE, Statuses
from curekit._reading.labels import EMPTY, as_option, labels_in
from curekit._reading.missing import presumed_missing

# Gaps depend on the status if they take this share of one status, at this many times the rate in the other.
_LARGE_SHARE, _LARGE_RATIO = 0.1, 5
_REGION = re.compile(r"(?i:.*\b(europ[ae]|asi(a|en?)|afri([ck]a|que)|ameri[ck]a|oceania)\b.*|emea|apac|latam)|EUR?|ROW")
_CODE = re.compile(r"(?![IVX]+[A-C]?$|YES$|NO$|POS$|NEG$|MALE$)[A-Z]{2,4}")


class Gap(NamedTuple):
    """The `rows` that lack a value in `column`, or in all of the columns that `name` lists."""

    name: str
    rows: Mask
    column: Column
    remedy: str = "Fill them in, or do without that column."


@attrs.define
class Account:
    """The rows still `kept`, and the others counted under the first reason that applied to each."""

    kept: Mask
    left_out: dict[str, int] = attrs.field(factory=dict)

    def leave_out(self, rows: Mask, reason: str, if_none_left: str = "") -> Mask:
        """Returns those of the `rows` that had been kept so far."""
        rows = rows & self.kept
        if count := int(np.count_nonzero(rows)):
            self.left_out[reason] = self.left_out.get(reason, 0) + count
            self.kept = self.kept & ~rows
        if not self.kept.any():
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
            raise InputError(f"No rows are left ({reasons}). {if_none_left or 'Check those columns.'}")
        return rows

    def leave_out_gaps(self, gaps: Sequence[Gap], statuses: Statuses) -> list[str]:
        """Leave out the rows that have a gap, and return a warning that counts them, if there are any."""
        lost = {}
        for gap in gaps:
            if (gap.rows & self.kept).any():
                _require_no_bias(gap, self.kept & ~np.isnan(statuses.cause), statuses.event)
                lost[gap.name] = int(self.leave_out(gap.rows, f"missing value in '{gap.name}'").sum())
        detail = ", ".join(f"{count:,} in '{name}'" for name, count in lost.items())
        return [f"Left out {count_rows(sum(lost.values()))} with a missing value ({detail})."] if lost else []


def refuse_doubtful_na(column: Column, rows: Mask) -> None:
    """In a column of labels, "NA" may be North America or Namibia if the others are regions or like codes."""
    if "NA" not in column.emptied or not (count := int(np.sum(presumed_missing(column).get("NA", False) & rows))):
        return
    others = labels_in(column, rows)
    is_likely = count >= _LARGE_SHARE * rows.sum() or re.search("(?i)region|countr|continent", column.name)
    among_codes = is_likely and all(map(_CODE.fullmatch, others))
    if among_codes or any(map(_REGION.fullmatch, others)):
        raise InputError(
            f"Column '{column.name}' holds 'NA' in {count_rows(count)}, which could be a label like the others. If it "
            "is one, give --not-missing NA. If it means missing, give --missing NA to leave those rows out."
        )


def _require_no_bias(gap: Gap, rows: Mask, event: Mask) -> None:
    """A code that the user has named is left out as asked, unless it takes every row of one status."""
    if not (presumed := presumed_missing(gap.column)) or event[rows].all() or not event[rows].any():
        return
    lost = gap.rows & np.any([*presumed.values()], axis=0)
    for word, own, other in (("censored", rows & ~event, rows & event), ("events", rows & event, rows & ~event)):
        share, other_share, overall = lost[own].mean(), lost[other].mean(), lost[rows].mean()
        error = np.sqrt(overall * (1 - overall) * (1 / own.sum() + 1 / other.sum()))
        is_uneven = share >= max(_LARGE_SHARE, _LARGE_RATIO * other_share, other_share + BEYOND_CHANCE * error)
        if is_uneven or (own.sum() > 1 and gap.rows[own].all() and not gap.rows[other].all()):
            raise InputError(
                f"'{gap.name}' is missing in {gap.rows[own].sum():,} of the {own.sum():,} rows that are {word}, but "
                f"in {gap.rows[other].sum():,} of the other {other.sum():,}. Leaving them out would bias every "
                f"estimate. {gap.remedy} To leave them out all the same, give "
                f"{as_option('--missing', [EMPTY], gap.column)}."
            )
