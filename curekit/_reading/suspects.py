"""Numbers that are probably not measurements: a code such as 9999, or a slip. They get a warning, and are used."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._reading.cells import count_rows, listing, spell, typed
from curekit._reading.column import Column

Floats = NDArray[np.float64]

_LONG_CODES = [
    float(code)
    for digits in range(3, 10)
    for code in ("9" * digits, "8" * digits, "7" * digits, 10**digits - 2, 10**digits - 3, "9" * digits + ".9")
]
_CODES = np.array([88, 98, 99, 99.9, 99.99, 999.99, *_LONG_CODES])
_NEGATIVE_CODES = -np.array([1, 7, 8, 9, 77, 95, 96, 97, *_CODES])
# How many times the largest other value a code must be, by its digits. A real 99 is common, and a real 9999 rare.
_CLEARANCE = {2: 1.5, 3: 1.2}
# A code among the other values shows by being this many times as frequent as any value near it.
_HEAP = 4

# A wild value is among this share of the rows, and beyond the others by this many times their range.
_WILD_SHARE = 0.05
_WILD_GAP = 5
_FEWEST_OTHERS = 5


def warn_of_codes(column: Column, values: Floats, warnings: list[str]) -> None:
    """For times, whose largest may lie anywhere. `values` (rows,) are the column's numbers."""
    _warn_of(column, _codes(_in_use(column, values)), values, warnings)


def warn_of_codes_and_slips(column: Column, values: Floats, warnings: list[str]) -> None:
    """For a covariate, in which one wild value can decide a coefficient."""
    used = _in_use(column, values)
    codes = _codes(used) or _negative_codes(used) or _lone_nine(used)
    _warn_of(column, codes, values, warnings)
    rest = used[~np.isin(used, codes)] if codes else used
    if (wild := _wild(rest)).size:
        rows = np.isin(values, wild) & column.used
        others = rest[~np.isin(rest, wild)]
        warnings.append(
            f"Column '{column.name}' holds {listing(map(spell, wild), most=5)}, first in "
            f"{column.place(int(rows.argmax()))}, though the other values run from {others.min():g} to "
            f"{others.max():g}. So wild a value can decide the fit. Correct it, or leave it out with --missing."
        )


def missing_flag(column: Column, value: str, flag: str = "--missing") -> str:
    """The option, ready to be typed, that concerns a value in this column alone."""
    return f"{flag} {typed(f'{column.name}={value}')}"


def _in_use(column: Column, values: Floats) -> Floats:
    return values[column.used & ~np.isnan(values)]


def _warn_of(column: Column, codes: list[float], values: Floats, warnings: list[str]) -> None:
    if codes:
        count = np.count_nonzero(np.isin(values, codes) & column.used)
        value = ",".join(map(spell, codes))
        # A short code is likely to be a real value in some other column.
        remedy = f"--missing {value}" if min(codes) > 1000 else missing_flag(column, value)
        warnings.append(
            f"Column '{column.name}' holds {listing(map(spell, codes))} in {count_rows(int(count))}, which is read as "
            f"a number but looks like a code for unknown. If it is one, give {remedy}."
        )


def _codes(values: Floats) -> list[float]:
    """Those that stand above every other value, or in a heap among them."""
    large = values[values > _CODES.min() / 2]
    is_round = np.round(large, 2) == large  # only these can be codes, or be frequent
    tally = pd.Series(large[is_round]).value_counts(sort=False)
    is_code = tally.index.isin(_CODES)
    if tally[is_code].sum() == values.size:
        return []
    others = tally[~is_code]
    largest = max(others.index.to_numpy().max(initial=0), large[~is_round].max(initial=0))
    return sorted(
        code
        for code, count in tally[is_code].items()
        if code > _CLEARANCE.get(len(str(int(code))), 1) * largest or _is_heap(code, count, others, largest)
    )


def _is_heap(code: float, count: int, others: pd.Series, largest: float) -> bool:
    """Only for nines. Follow-up that ends at one time also makes a heap, which the other values run up to."""
    if set(spell(code)) - set("9.") or 0.95 * code < largest < code:
        return False
    near = others.to_numpy()[np.abs(others.index.to_numpy() - code) < code / 4]
    return bool(count >= _HEAP * near.max(initial=1))


def _negative_codes(values: Floats) -> list[float]:
    """Where nothing else is negative. -1 beside 0 or 1 is a contrast, and a score may run from -9 to 9."""
    negative = values[values < 0]
    if not 0 < negative.size < values.size or not np.isin(negative[:100], _NEGATIVE_CODES).all():
        return []
    codes = np.unique(negative)
    is_apart = (codes[-1] < -1 and -codes[-1] not in values) or codes[-1] < -9 or values[values >= 0].min() > 2
    return codes.tolist() if is_apart and np.isin(codes, _NEGATIVE_CODES).all() else []


def _lone_nine(values: Floats) -> list[float]:
    """A registry's 9 beside a few codes such as 1, 2 and 3."""
    if values.max(initial=0) != 9 or np.count_nonzero(values == 9) < 2:
        return []
    others = np.unique(values[values != 9])
    is_coded = others.size > 1 and others[0] in (0, 1) and others[-1] <= 4 and (np.diff(others) == 1).all()
    return [9.0] if is_coded else []


def _wild(values: Floats) -> Floats:
    """The few values at either end that a wide gap parts from the rest."""
    few = max(1, int(_WILD_SHARE * values.size))
    if values.size <= 2 * few + _FEWEST_OTHERS:
        return values[:0]
    ordered = np.sort(values)
    high = _past_gap(ordered[few:], few)
    low = -_past_gap(-ordered[: values.size - few][::-1], few)
    return np.unique(np.concatenate([low, high]))


def _past_gap(ordered: Floats, few: int) -> Floats:
    """Those of the last `few` that lie past a wide gap. In skewed values it must be wide on the log scale too."""
    below, above = ordered[-few - 1 : -1], ordered[-few:]
    for index in np.flatnonzero(above - below > _WILD_GAP * (below - ordered[0])):
        rest = np.unique(ordered[ordered <= below[index]])
        positive = rest[rest > 0]
        is_tail = rest[0] >= 0 and positive.size and above[index] / rest[-1] < np.sqrt(rest[-1] / positive[0])
        if rest.size >= _FEWEST_OTHERS and not is_tail:
            return above[index:]
    return ordered[:0]
