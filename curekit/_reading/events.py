"""The status column: which rows are events. A coding that could be read two ways is never guessed."""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import compress
from typing import Any

import attrs
import numpy as np

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._reading.cells import count_rows, listing, natural_key, quote, spell
from curekit._reading.column import Column, Key, Mask
from curekit._reading.labels import (
    EMPTY,
    as_option,
    cell_labels,
    describe_values,
    labels_in,
    loose_key,
    name_words,
    rows_holding,
)
from curekit._reading.missing import empty_labels, is_mark, is_no_value, keeping, presumed_missing, real_rows
from curekit._reading.numbers import is_number
from curekit._reading.options import DataOptions

_MEANINGS: dict[Key, bool] = {
    **dict.fromkeys((1.0, "t", "yes", "y", "event", "dead", "died", "death", "deceased"), True),
    **dict.fromkeys((0.0, "f", "no", "n", "no event", "censored", "alive", "living"), False),
}
# In a column's name, with its words set apart. Each makes 1 or "yes" the absence of the event.
_ALIVE = "alive|living|viv[oa]s?|vivante?|lebt|lebend"
_SAYS_CENSORED = re.compile(rf"cnsr|cens[ou]r|zensi|cens\b|\b(cnsd|cen|{_ALIVE}|survived|survivor|no event)\b|free$")
_SAYS_OTHERWISE = re.compile(r"\b(un|no[nt]? ?)(cens|cnsr|alive)|\b(dead|death) (or )?alive|alive (or )?dead")
# Under these names, 1 is a death in some files and survival in others.
_SAYS_SURVIVAL = re.compile(r"(.* )?(surv(ival|ives?|iving|ie)?|[uü]e?berleben|supervivencia|sobrevida)( y\w*)?")
# As in SEER's "Dead (missing/unknown COD)" and "N/A not first tumor", or "9 = Unknown".
_SAYS_UNKNOWN = re.compile(
    r"\b(unknown(?! (primary|origin|site|behavio))|missing|not (known|reported|available|recorded))\b|^n/a\b"
    r"|^(ignorad[oa]|descon(oc|hec)id[oa]|inconnue?|unbekannt|sconosciuto|onbekend)$"
)
_SAYS_ALIVE = re.compile(rf"\b({_ALIVE}|censored)\b")
_SAYS_NO_EVENT = re.compile(rf"{_SAYS_ALIVE.pattern}|^(none|lost|withdr\w+)\b|^no\b|free\b")
_CODE_FOR_UNKNOWN = re.compile(r"9+|9+[78]|88+|77+|-(1|[789]+)")
# Statuses that are missing in this share of the rows are too many to be gaps in the records.
_MANY_MISSING = 0.1
BEYOND_CHANCE = 3.3
"""A difference of this many standard errors arises by chance in one file of a thousand."""


@attrs.frozen(eq=False)
class Statuses:
    """A status column as it was read."""

    column: Column
    cause: Array
    """(rows,): 0 if censored, NaN if missing, and otherwise 1, or the cause's place in --causes counted from 1."""

    @property
    def event(self) -> Mask:
        return self.cause > 0

    def record(self, kept: Mask, considered: Mask, subjects: Array) -> dict[str, Any]:
        """How many `kept` subjects hold each value taken as event or censored, and `considered` ones each missing one.

        `subjects` (rows,) is how many each row stands for.
        """
        labelled = self.column.with_value_labels()
        labels = ["", *cell_labels(labelled), *self.column.emptied]
        codes = labelled.codes + 1
        for code, rows in enumerate(self.column.emptied.values(), len(labelled.cells) + 1):
            codes[rows & labelled.empty] = code

        def tally(rows: Mask) -> dict[str, int]:
            counts: Counter[str] = Counter()
            for label, count in zip(labels, np.bincount(codes[rows], subjects[rows], len(labels)), strict=True):
                counts[label] += int(count)
            return {label: counts[label] for label in sorted(+counts, key=natural_key)}

        taken = {
            "event": kept & self.event,
            "censored": kept & ~self.event,
            "missing": considered & np.isnan(self.cause),
        }
        return {"column": self.column.name} | {way: tally(rows) for way, rows in taken.items()}


def settle_status(column: Column, options: DataOptions) -> Column:
    """The column with every unknown status emptied, so that none is taken as censoring."""

    def is_unknown(text: str) -> bool:
        words = text.casefold()
        return is_no_value(text) or bool(_SAYS_UNKNOWN.search(words) and not _SAYS_ALIVE.search(words))

    named = [*(options.causes or options.event_value), *options.censored]
    return empty_labels(keeping(column, named), is_unknown)


def read_statuses(column: Column, options: DataOptions) -> Statuses:
    """Read a settled column by --causes, --event-value and --censored, or without them by the usual codes."""
    # What a program writes for an empty cell is one too.
    blank = column.empty & ~np.any([rows for label, rows in column.emptied.items() if not is_mark(label)], axis=0)
    censored = rows_holding(column, options.censored, "--censored", blank=blank)
    if options.causes:
        cause = _read_causes(column, options.causes)
    elif options.event_value:
        cause = 1.0 * rows_holding(column, options.event_value, "--event-value", blank=blank)
    else:
        cause = 1.0 * (~censored & ~column.empty if options.censored else _usual_events(column))
    event = cause > 0
    if (event & censored).any():
        raise InputError(f"A value of column '{column.name}' is named both in --censored and as an event. Keep one.")
    if options.causes or options.event_value or options.censored:
        _require_clear_rest(column, event, censored, options)
    return Statuses(column, np.where(column.empty & ~event & ~censored, np.nan, cause))


def require_known_living(statuses: Statuses, time: Array, rows: Mask, options: DataOptions) -> None:
    """Refuse values among the `rows` that may mark the living, though they would be read as events or as missing.

    Such are the 1 of a column called "survival", and the empty cells of a column of causes of death.
    """
    column, rows = statuses.column, rows & ~np.isnan(time)
    censored, unknown = rows & (statuses.cause == 0), rows & np.isnan(statuses.cause)
    events, is_named = rows & statuses.event, options.causes or options.event_value or options.censored
    may_be_reversed = not is_named and _SAYS_SURVIVAL.fullmatch(name_words(column).strip())
    if may_be_reversed and events.any() and censored.any() and np.median(time[events]) > np.median(time[censored]):
        _refuse_one_as_event(column, statuses.event, "the name speaks of survival, and those subjects live longer")
    for label, spelt in presumed_missing(column).items():
        if not (count := int(np.sum(spelt & unknown))) or (options.censored and censored.any()):
            continue
        others = labels_in(column, censored)
        longer = np.sum(time[spelt & unknown] > np.median(time[rows]))
        live_longer = 2 * longer - count > BEYOND_CHANCE * np.sqrt(count)
        are_many = count >= _MANY_MISSING * rows.sum() and not any(map(_says_no_event, others))
        if live_longer or are_many or not others:
            listed = [label] if label == EMPTY and options.event_value else [*others, label]
            raise InputError(
                f"Column '{column.name}' is {label if label == EMPTY else quote(label)} in {count_rows(count)}, which "
                f"may mark the subjects who had no event. If they are censored, give {as_option('--censored', listed)}"
                f". If their status is unknown, give {as_option('--missing', [label], column)} to leave them out."
            )


def _read_causes(column: Column, causes: Sequence[str]) -> Array:
    """For each row of a settled column, its cause's place in `causes`, counted from 1; or else 0."""
    cause = np.zeros(len(column.values))
    for place, name in enumerate(causes, 1):
        rows = rows_holding(column, [name], "--causes")
        if len(labels_in(column, rows)) > 1:
            raise InputError(
                f"--causes has {quote(name)}, which is several values. Give all the causes with commas between them, "
                "or each on its own. To count several values as one cause, recode the column."
            )
        if earlier := int(cause[rows].max()):
            raise InputError(f"--causes has {quote(causes[earlier - 1])} and {quote(name)}, which are one. Keep one.")
        cause[rows] = place
    return cause


def _says_no_event(label: str) -> bool:
    return _MEANINGS.get(loose_key(label)) is False or bool(_SAYS_NO_EVENT.search(label.casefold()))


def _says_event(label: str) -> bool:
    """Only words do, since 1 is censoring in R's coding of 1 and 2."""
    first_word = loose_key(re.split(r"\W", label)[0])
    return not is_number(label) and _MEANINGS.get(first_word, False) and not _says_no_event(label)


def _doubted_censoring(column: Column, event: Mask, censored: Mask, options: DataOptions) -> list[str]:
    """Where the events are named, the other values that cannot simply be taken as censored."""
    events, others = labels_in(column, event), labels_in(column, column.used & ~event & ~censored)
    for label in filter(_says_no_event, events if options.causes and not options.censored else ()):
        raise InputError(
            f"--causes has {quote(label)}, which usually means that there was no event. Take it out, and list only "
            "the kinds of event. If it is one, name the values that mean censored with --censored."
        )
    may_be_causes = options.causes and (options.censored or len(others) > 1 or any(map(_says_event, others)))
    doubted = others if may_be_causes or (censored & ~column.empty).any() else _odd(others, events)
    # Of several such values, the usual code for censoring is not the one at fault.
    return [label for label in doubted if not _says_no_event(label)] or doubted


def _require_clear_rest(column: Column, event: Mask, censored: Mask, options: DataOptions) -> None:
    """Refuse a value that no option names, if there is reason to doubt the reading that it would get."""
    if options.causes or options.event_value:
        doubted = _doubted_censoring(column, event, censored, options)
        if_censored = labels_in(column, column.used & ~event & ~censored)
        if_event = "add it to --causes" if options.causes else f"add {as_option('--event-value', doubted[:1])}"
    else:
        events = labels_in(column, column.used & event)
        odd = _odd(events, labels_in(column, censored))
        doubted = if_censored = [each for each in events if each in odd or (len(events) > 1 and _says_no_event(each))]
        if_event = f"give {as_option('--event-value', events)}"
    real = labels_in(column, real_rows(column))
    if doubted := [label for label in doubted if label not in real]:
        raise InputError(
            f"Column '{column.name}' also holds {listing(doubted)}, whose meaning is not clear. If that is censoring, "
            f"give {as_option('--censored', [*options.censored, *if_censored])}. If {quote(doubted[0])} is an event, "
            f"{if_event}. If it is an unknown status, give {as_option('--missing', doubted[:1], column)} to leave such "
            "rows out."
        )


def _odd(others: Sequence[str], named: Sequence[str]) -> list[str]:
    """Those of `others` that are a code for unknown, text among numbers, or another spelling of a `named` value."""
    numbers = {loose_key(label) for label in [*others, *named] if is_number(label)}

    def is_odd(label: str) -> bool:
        if isinstance(key := loose_key(label), float) and is_number(label):
            # A 9 is no code for unknown if it is the only other value, or follows an 8.
            is_apart = len(others) > 1 and (key < 0 or key - 1 not in numbers)
            is_third = len(numbers) == 3 and key not in range(7) and any(each in numbers for each in (0, 1))
            return is_apart and (is_third or bool(_CODE_FOR_UNKNOWN.fullmatch(spell(key))))
        return (bool(numbers) and not _says_no_event(label)) or any(_are_alike(label, each) for each in named)

    return list(filter(is_odd, others))


def _are_alike(label: str, named: str) -> bool:
    """Whether a label is a synonym of a named one, shortens it, adds to it, or has a slip of one letter."""
    one, other = (re.sub(r"[\W\d_]", "", each.casefold()) for each in (label, named))
    has_same_digits = re.findall(r"\d", label) == re.findall(r"\d", named)
    if not (one and other and has_same_digits) or _says_no_event(label) != _says_no_event(named):
        return False
    is_slip = abs(len(one) - len(other)) <= 1 and SequenceMatcher(None, one, other).ratio() >= 0.75
    is_synonym = other in _MEANINGS and (_says_event(label) if _MEANINGS[other] else one in _MEANINGS)
    return is_slip or is_synonym or one.startswith(other) or (len(one) < 4 and other.startswith(one))


def _usual_events(column: Column) -> Mask:
    labelled = column.with_value_labels()
    meanings = _meanings(labelled)
    if meanings is None and _labels_agree(column):
        labelled, meanings = column, _meanings(column)
    if meanings is None:
        competing = "If there are competing causes, list them with --causes. " if len(_codes(column)) > 2 else ""
        raise InputError(
            f"Column '{column.name}' holds {describe_values(column)}, so it is not clear what means the "
            "event. Say which with --event-value, or which means censored with --censored. Each takes one value or "
            f"several. {competing}Name any that means unknown with --missing."
        )
    events, words = labelled.spread(meanings, False, bool), name_words(column)
    if _SAYS_CENSORED.search(words) and not _SAYS_OTHERWISE.search(words):
        _refuse_one_as_event(column, events, "the column's name suggests the opposite")
    return events


def _refuse_one_as_event(column: Column, events: Mask, doubt: str) -> None:
    """Refuse to read 1 or "yes" as the event. A word such as "dead" leaves no doubt."""
    for label in (each for each in labels_in(column, events) if loose_key(each) in (1, "t", "y", "yes")):
        others = labels_in(column, ~events) or [EMPTY]
        raise InputError(
            f"In column '{column.name}', {quote(label)} usually means the event, but {doubt}. If it means censored, "
            f"give {as_option('--event-value', others)}. If it means the event, give "
            f"{as_option('--event-value', [label])}."
        )


def _codes(column: Column) -> set[Key]:
    """The values in use; or all, if those in use are one code only and so hide a coding such as 1/2."""
    keys = list(map(loose_key, cell_labels(column)))
    used = set(compress(keys, column.counts))
    return used if len(used) > 1 else set(keys)


def _meanings(column: Column) -> list[bool] | None:
    """Whether each cell is an event, if the column has one known code for events and one for the rest."""
    present = _codes(column)
    if not present <= _MEANINGS.keys() or len({_MEANINGS[key] for key in present}) < len(present):
        return None
    return [_MEANINGS.get(loose_key(label), False) for label in cell_labels(column)]


def _labels_agree(column: Column) -> bool:
    """Whether a label of the codes 0 and 1 bears out that 1 is the event, and neither speaks against it."""
    zero, one = (str(column.value_labels.get(code, "")) for code in (0, 1))
    return (_says_no_event(zero) or _says_event(one)) and not (_says_event(zero) or _says_no_event(one))
