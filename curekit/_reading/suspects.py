"""Numbers that are probably no measurements: a code such as 9999, or a slip. The user must say which they are."""

import numpy as np
import pandas as pd

from curekit._contract.arrays import Array
from curekit._reading.cells import spell
from curekit._reading.column import Column, Mask
from curekit._reading.labels import as_option
from curekit._reading.missing import real_rows
from curekit._reading.numbers import is_number

_LONG_CODES = [
    float(code)
    for digits in range(3, 10)
    for code in ("9" * digits, "8" * digits, "7" * digits, 10**digits - 2, 10**digits - 3, "9" * digits + ".9")
]
_ROUND_CODES = [10.0**digits for digits in range(4, 13)]
_CODES = np.array([88, 98, 99, 99.9, 99.99, 999.99, *_LONG_CODES, *_ROUND_CODES])
_NEGATIVE_CODES = -np.array([1, 7, 8, 9, 77, 95, 96, 97, *_CODES])
# A code among the other values shows by being this many times as frequent as any value near it.
_HEAP = 4
# A column with more different values than these is a measurement, in which a wide gap is no accident.
_MANY = 15

# A wild value is among this share of the rows, and beyond the others by this many times their range.
_WILD_SHARE = 0.05
_WILD_GAP = 5
_FEWEST_OTHERS = 5
_MOST_NAMED = 5


def refuse_codes(column: Column, values: Array) -> None:
    """For times and ages, whose largest may lie anywhere. `values` (rows,) are the column's numbers."""
    codes = _codes(values[column.used & ~np.isnan(values)])
    refuse_suspects(column, np.isin(values, codes), "looks like a code for unknown")


def refuse_codes_and_slips(column: Column, values: Array) -> None:
    """For a covariate, in which one wild value can decide a coefficient."""
    used = values[column.used & ~np.isnan(values)]
    codes = _codes(used) + _negative_codes(used) + _lone_top(used)
    refuse_suspects(column, np.isin(values, codes), "looks like a code for unknown")
    labelled = [code for code, label in column.value_labels.items() if not is_number(label)]
    refuse_suspects(column, np.isin(values, labelled), "has a label in the file, as a code would")
    wild = _wild(used)
    rows = np.isin(values, wild)
    if wild.size and not real_rows(column)[rows].any():  # one that is real shows that the others can be
        others = used[~np.isin(used, wild)]
        refuse_suspects(column, rows, f"is far from the others, which run from {others.min():g} to {others.max():g}")


def refuse_suspects(column: Column, rows: Mask, doubt: str, gain: str = "leave such rows out") -> None:
    """Refuse the values of these rows, unless --not-missing names them. `gain` is what --missing would do."""
    if (rows := rows & column.used).any() and (rows := rows & ~real_rows(column)).any():
        cells = sorted(set(map(spell, pd.unique(column.values[rows]))))[:_MOST_NAMED]
        column.refuse(
            rows,
            doubt,
            f"If it is no real value, give {as_option('--missing', cells, column)} to {gain}. If it is real, give "
            f"{as_option('--not-missing', cells, column)}.",
        )


def _codes(values: Array) -> list[float]:
    """Those that stand above every other value, or in a heap among them."""
    large = values[values > _CODES.min() / 2]
    is_round = np.round(large, 2) == large  # only these can be codes, or be frequent
    tally = pd.Series(large[is_round]).value_counts(sort=False)
    is_code = tally.index.isin(_CODES)
    if tally[is_code].sum() == values.size:
        return []
    others = tally[~is_code]
    largest = max(others.index.to_numpy().max(initial=0), large[~is_round].max(initial=0))
    return [
        code
        for code, count in tally[is_code].items()
        if code > _clearance(code) * largest or _is_heap(code, count, others, largest)
    ]


def _clearance(code: float) -> float:
    """How many times the largest other value a code must be. A real 99 or 10,000 is common, and a real 9999 rare."""
    return 10 if code in _ROUND_CODES else {2: 1.5, 3: 1.2}.get(len(str(int(code))), 1)


def _is_heap(code: float, count: int, others: pd.Series, largest: float) -> bool:
    """Only for nines. Follow-up that ends at one time also makes a heap, which the other values run up to."""
    if set(spell(code)) - set("9.") or 0.95 * code < largest < code:
        return False
    near = others.to_numpy()[np.abs(others.index.to_numpy() - code) < code / 4]
    return bool(count >= _HEAP * (1 if code > 1.1 * largest and others.size > _MANY else near.max(initial=1)))


def _negative_codes(values: Array) -> list[float]:
    """Where nothing else is negative. -1 beside 0 or 1 is a contrast, and a score may run from -9 to 9."""
    negative = values[values < 0]
    if not 0 < negative.size < values.size or not np.isin(negative[:100], _NEGATIVE_CODES).all():
        return []
    codes = np.unique(negative)
    is_apart = (codes[-1] < -1 and -codes[-1] not in values) or codes[-1] < -9 or values[values >= 0].min() > 2
    return codes.tolist() if is_apart and np.isin(codes, _NEGATIVE_CODES).all() else []


def _lone_top(values: Array) -> list[float]:
    """A largest value that several rows share, beyond the others by more than their range.

    Among measurements it may be any number. Among a few codes such as 1, 2 and 3, it is a registry's 9.
    """
    top = values.max(initial=0)
    if np.count_nonzero(values == top) < 2 or (others := np.unique(values[values != top])).size < 2:
        return []
    is_coded = top == 9 and others[0] in (0, 1) and (np.diff(others) == 1).all()
    is_heap = others.size > _MANY and np.count_nonzero(values == top) >= _HEAP
    return [top] if (is_coded or is_heap) and top - others[-1] > others[-1] - others[0] else []


def _wild(values: Array) -> Array:
    """The few values at either end that a wide gap parts from the rest."""
    few = max(1, int(_WILD_SHARE * values.size))
    if values.size <= 2 * few + _FEWEST_OTHERS:
        return values[:0]
    ordered = np.sort(values)
    high = _past_gap(ordered[few:], few)
    low = -_past_gap(-ordered[: values.size - few][::-1], few)
    return np.unique(np.concatenate([low, high]))


def _past_gap(ordered: Array, few: int) -> Array:
    """Those of the last `few` that lie past a wide gap. In skewed values it must be wide on the log scale too."""
    below, above = ordered[-few - 1 : -1], ordered[-few:]
    for index in np.flatnonzero(above - below > _WILD_GAP * (below - ordered[0])):
        rest = np.unique(ordered[ordered <= below[index]])
        positive = rest[rest > 0]
        is_tail = rest[0] >= 0 and positive.size and above[index] / rest[-1] < np.sqrt(rest[-1] / positive[0])
        if rest.size >= _FEWEST_OTHERS and not is_tail:
            return above[index:]
    return ordered[:0]
