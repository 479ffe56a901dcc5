"""The status column: which rows are events. A coding that could be read two ways is never guessed."""

from collections.abc import Sequence

import attrs
import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import NULLS, listing, spell
from curekit._reading.column import Column, Mask
from curekit._reading.labels import cell_labels, describe_values, loose_key, rows_holding
from curekit._reading.numbers import is_number

_MEANINGS: dict[str | float, bool] = {
    **dict.fromkeys((1.0, "t", "yes", "y", "event", "dead", "died", "death", "deceased"), True),
    **dict.fromkeys((0.0, "f", "no", "n", "no event", "censored", "alive", "living"), False),
}
_NAMES_OF_THE_OPPOSITE = frozenset({"censored", "is_censored", "censor", "cnsr", "alive", "survived"})
_UNKNOWN = frozenset({"unknown", "missing", "?", "-", "na", "#value!", "#ref!", "#div/0!"})


def read_events(column: Column, event_values: Sequence[str], warnings: list[str]) -> tuple[Mask, Mask]:
    """The rows that are events, and the rows whose status is empty."""
    if column.values.dtype.kind == "O" and NULLS.intersection(column.cells):
        cells = (None if cell in NULLS else cell for cell in column.cells)
        column = attrs.evolve(column, values=column.spread(cells, None, object))
    empty = column.with_value_labels().empty
    if event_values:
        events = rows_holding(column, event_values, "--event-value")
        _warn_of_odd_status(column, events, empty, warnings)
        return events, empty
    events = _standard_events(column, warnings)
    if column.name.casefold() in _NAMES_OF_THE_OPPOSITE and events.any():
        warnings.append(
            f"In column '{column.name}', {column.show(events.argmax())} is read as the event, though the "
            "column's name suggests the opposite. Say which value is the event with --event-value."
        )
    return events, empty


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
    raise InputError(
        f"Column '{column.name}' holds {describe_values(column, _deciding_cells(column))}, so it is not "
        "clear what means the event. Say which with --event-value, which takes one value or several."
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


def _warn_of_odd_status(column: Column, events: Mask, empty: Mask, warnings: list[str]) -> None:
    """With --event-value all else is censored, even "unknown", text among numbers, or a mistyped event."""
    labelled = column.with_value_labels()

    def labels_in(rows: Mask) -> list[str]:
        return [spell(labelled.cells[code]) for code in np.unique(labelled.codes[rows & ~empty])]

    is_numeric = not column.value_labels and any(map(is_number, column.cells))
    event_words = {_letters(label) for label in labels_in(events) if not is_number(label)}
    odd = [
        label
        for label in labels_in(~events & column.used)
        if label.casefold() in _UNKNOWN or _letters(label) in event_words or (is_numeric and not is_number(label))
    ]
    if odd:
        warnings.append(
            f"In column '{column.name}', rows that hold {listing(odd)} count as censored. "
            "If that is wrong, correct those cells, or empty them to leave the rows out."
        )


def _letters(label: str) -> str:
    return "".join(filter(str.isalnum, label.casefold()))
