"""The status column: which rows are events. A coding that could be read two ways is never guessed."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._reading.cells import listing, natural_key, quote, spell
from curekit._reading.column import Column, Mask
from curekit._reading.labels import cell_labels, describe_values, loose_key, rows_holding
from curekit._reading.missing import MissingRule, is_no_value
from curekit._reading.numbers import is_number
from curekit._reading.suspects import missing_flag

_MEANINGS: dict[str | float, bool] = {
    **dict.fromkeys((1.0, "t", "yes", "y", "event", "dead", "died", "death", "deceased"), True),
    **dict.fromkeys((0.0, "f", "no", "n", "no event", "censored", "alive", "living"), False),
}
# In a column's name, with its words set apart. Each makes 1 or "yes" the absence of the event.
_SAYS_CENSORED = re.compile(r"cnsr|cens[ou]r|zensi|cens\b|\bcnsd\b|\b(alive|living|survived|survivor)\b")
_SAYS_OTHERWISE = re.compile(r"\b(un|no[nt]? ?)(cens|cnsr|alive)|\b(dead|death) (or )?alive|alive (or )?dead")
# As in SEER's "Dead (missing/unknown COD)" and "N/A not first tumor", or "9 = Unknown".
_SAYS_UNKNOWN = re.compile(
    r"\b(unknown(?! (primary|origin|site|behavio))|missing|not (known|reported|available|recorded))\b|^n/a\b"
)
_SAYS_NO_EVENT = re.compile(r"\b(alive|living|censored)\b")
_SAYS_FREE = re.compile(r"^no(ne)?\b|free\b")
# Beside causes of death alone, these are how the living are marked.
_MAY_MEAN_NO_EVENT = re.compile(r"[-–—]|not[ _]applicable")
_CODE_FOR_UNKNOWN = re.compile(r"9+|99+[78]|88+|77+|-(1|[789]+)")


def settle_status(column: Column, event_values: Sequence[str], rule: MissingRule) -> Column:
    """The column with every unknown status emptied, so that none is taken as censoring."""
    labels = [label for label in cell_labels(column.with_value_labels()) if not is_no_value(label)]
    codes = {loose_key(label.partition(":")[0]) for label in labels}  # cBioPortal writes "0:LIVING"
    names_censoring = (
        sum(isinstance(code, float) for code in codes) > 1
        or any(_MEANINGS.get(code) is False for code in codes)
        or any(_SAYS_NO_EVENT.search(label.casefold()) or _SAYS_FREE.search(label.casefold()) for label in labels)
    )

    def is_unknown(text: str) -> bool:
        words = text.casefold()
        if _MAY_MEAN_NO_EVENT.fullmatch(words):
            return names_censoring
        return is_no_value(text) or bool(_SAYS_UNKNOWN.search(words) and not _SAYS_NO_EVENT.search(words))

    return rule.keeping(column.name, event_values).in_labels(column, is_unknown)


def read_events(column: Column, event_values: Sequence[str], warnings: list[str]) -> Mask:
    """The rows of a settled column that are events."""
    if event_values:
        events = rows_holding(column, event_values, "--event-value")
        _warn_of_odd_status(column, events, warnings)
        return events
    events = _standard_events(column, warnings)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", column.name).casefold()
    if _SAYS_CENSORED.search(words) and not _SAYS_OTHERWISE.search(words) and events.any():
        shown = column.with_value_labels().values[events.argmax()]
        if loose_key(spell(shown)) in (1.0, "t", "y", "yes"):
            warnings.append(
                f"In column '{column.name}', {quote(shown)} is read as the event, though the "
                "column's name suggests the opposite. Say which value is the event with --event-value."
            )
    return events


def usual_meaning(label: str) -> bool | None:
    """Whether a value usually stands for an event or for censoring, if for either."""
    return _MEANINGS.get(loose_key(label))


def status_record(column: Column, events: Mask, kept: Mask, considered: Mask, subjects: Array) -> dict[str, Any]:
    """How many `kept` subjects hold each value taken as event or censored, and how many `considered` each missing one.

    `subjects` (rows,) is how many each row stands for.
    """
    labelled = column.with_value_labels()
    labels = cell_labels(labelled)

    def tally(rows: Mask) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for label, count in zip(labels, np.bincount(labelled.codes[rows], subjects[rows], len(labels)), strict=True):
            counts[label] += int(count)
        return {label: counts[label] for label in sorted(+counts, key=natural_key)}

    gaps = considered & column.empty
    missing = {label: int(subjects[gaps & rows].sum()) for label, rows in sorted(column.emptied.items())}
    missing[""] = int(subjects[gaps].sum()) - sum(missing.values())
    return {
        "column": column.name,
        "event": tally(kept & events),
        "censored": tally(kept & ~events),
        "missing": {label: count for label, count in missing.items() if count},
    }


def _standard_events(column: Column, warnings: list[str]) -> Mask:
    labelled = column.with_value_labels()
    meanings = _meanings(labelled)
    if meanings is not None:
        return labelled.spread(meanings, False, bool)
    if column.value_labels and (meanings := _meanings(column)) is not None and _labels_agree(column):
        warnings.append(
            f"Column '{column.name}' holds {describe_values(column)}, and code 1 is read as the event. "
            "If that is wrong, name the event with --event-value."
        )
        return column.spread(meanings, False, bool)
    deciding = _deciding_cells(column)
    codes = {loose_key(label) for label in compress(cell_labels(column), deciding)}
    competing = "If there are competing causes, list them with --causes. " if len(codes) > 2 else ""
    raise InputError(
        f"Column '{column.name}' holds {describe_values(column, deciding)}, so it is not "
        "clear what means the event. Say which with --event-value, which takes one value or several. "
        f"{competing}Name any that means unknown with --missing."
    )


def _deciding_cells(column: Column) -> Mask:
    """The cells in use; or all, if those show one code only and so hide a coding such as 1/2."""
    used = column.used_cells
    keys = {loose_key(spell(cell)) for cell, is_used in zip(column.cells, used, strict=True) if is_used}
    return used if len(keys) > 1 else np.ones_like(used)


def _meanings(column: Column) -> list[bool] | None:
    """Whether each cell is an event, if the column has one known code for events and one for the rest."""
    keys = [loose_key(label) for label in cell_labels(column)]
    present = {key for key, deciding in zip(keys, _deciding_cells(column), strict=True) if deciding}
    if not present <= _MEANINGS.keys() or len({_MEANINGS[key] for key in present}) < len(present):
        return None
    return [_MEANINGS.get(key, False) for key in keys]


def _labels_agree(column: Column) -> bool:
    """Whether nothing in the labels of codes 0 and 1 speaks against reading 1 as the event."""
    for code, label in column.value_labels.items():
        first_word = next(iter(label.casefold().split()), "").strip(",.:;")
        if is_number(label) or _MEANINGS.get(first_word, code == 1) != (code == 1):
            return False
    return True


def _warn_of_odd_status(column: Column, events: Mask, warnings: list[str]) -> None:
    """With --event-value all else is censored, even a code such as 9, text among numbers, or a mistyped event."""
    labelled = column.with_value_labels()

    def labels_in(rows: Mask) -> list[str]:
        return [spell(labelled.cells[code]) for code in np.unique(labelled.codes[rows & ~labelled.empty])]

    is_numeric = not column.value_labels and any(map(is_number, column.cells))
    event_words = {_letters(label) for label in labels_in(events) if not is_number(label)}
    censored = labels_in(~events & column.used)
    numbers = {key for key in map(loose_key, censored + labels_in(events)) if isinstance(key, float)}

    def is_odd(label: str) -> bool:
        if isinstance(key := loose_key(label), float) and is_number(label):
            # A 9 is no code for unknown if it is the only one for censoring, or follows an 8.
            is_apart = key < 0 or key - 1 not in numbers
            return len(censored) > 1 and is_apart and bool(_CODE_FOR_UNKNOWN.fullmatch(spell(key)))
        return is_numeric or is_no_value(label) or _letters(label) in event_words

    if odd := list(filter(is_odd, censored)):
        warnings.append(
            f"In column '{column.name}', rows that hold {listing(odd)} count as censored. If that is wrong, "
            f"correct those cells, or leave the rows out with {missing_flag(column, odd[0])}."
        )


def _letters(label: str) -> str:
    return "".join(filter(str.isalnum, label.casefold()))
