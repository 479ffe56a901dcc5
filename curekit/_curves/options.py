"""The options of a prediction, checked before any work is done."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Transform
from curekit._contract.structure import Structure
from curekit._errors import InputError, suggest
from curekit._options import prediction
from curekit._results.records import StoredFit
from curekit._results.run import Run

AVERAGE, FORECAST = "average", "forecast"
MAX_TIMES = 100_000

_Instance = Distribution | Structure | Transform
Families = _Instance | Iterable[_Instance] | Mapping[str, _Instance] | None
"""Instances, which are matched by name, or a mapping from the models' labels to instances."""


def numbers(given: Any, option: str, expected: str, valid: Callable[[float], bool]) -> Array:
    """Read one number, several, or text with commas."""
    if isinstance(given, str):
        given = [item.strip() for item in given.split(",") if item.strip()]
    elif isinstance(given, np.ndarray):
        given = given.tolist()
    values = []
    for item in given if isinstance(given, Iterable) else [given]:
        try:
            values.append(np.nan if isinstance(item, bool) else float(item))
        except (TypeError, ValueError, OverflowError):
            values.append(np.nan)
        if not valid(values[-1]):
            raise InputError(f"{option} takes {expected}, not '{item}'.")
    return np.array(values, dtype=float)


def listed_times(given: Any) -> Array:
    """Read times as `numbers` does. A text may also be a fraction or a range FIRST:LAST:STEP."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, Iterable) and not isinstance(given, np.ndarray):
        texts = (item.split(",") if isinstance(item, str) else [item] for item in given)
        given = [time for items in texts for item in items for time in _written(item)]
    expected = "times of 0 or more, such as 1,5,10 or inf, or a range such as 0:40:1/12"
    return numbers(given, "--times", expected, lambda t: t >= 0) + 0.0


def _written(item: Any) -> list[Any]:
    if not isinstance(item, str):
        return [item]
    parts = [_exact(part) for part in item.split(":")]
    if len(parts) == 1:
        return [] if not item.strip() else [item.strip() if parts[0] is None or parts[0] < 0 else parts[0]]
    first, last, step = (*parts, None)[:3]
    if len(parts) != 3 or first is None or last is None or step is None or not (0 <= first <= last and step > 0):
        raise InputError(
            f"--times has the range '{item.strip()}'. Write it as FIRST:LAST:STEP, with 0 <= FIRST <= LAST and a "
            "positive step, as in 0:40:1/12."
        )
    # A step that was rounded, such as 0.08333333, must not put a second time just short of the end.
    count = math.ceil((last - first) / step - Fraction(1, 1000))
    if count > MAX_TIMES:
        raise InputError(
            f"The range '{item.strip()}' has more than the limit of {MAX_TIMES:,} steps. Use a longer step."
        )
    return [*(first + step * i for i in range(max(count, int(first < last)))), last]


def _exact(text: str) -> Fraction | None:
    """A decimal number or a ratio of two, without rounding, so that twelve steps of 1/12 make 1."""
    above, bar, below = text.partition("/")
    try:
        return Fraction(repr(float(above))) / (Fraction(repr(float(below))) if bar else 1)
    except (ValueError, ZeroDivisionError):
        return None


def time_unit(run: Run, given: str | None, needed_by: str | None) -> str | None:
    """The unit of the run's times, if it is known."""
    own, given = run.summary.data.time_unit, prediction.UNIT.settle(given)
    if own and given and own != given:
        raise InputError(
            f"The run's times are in {own}, not {given}. --unit says what they are in and converts nothing, so "
            f"leave it out and give the times in {own}."
        )
    if needed_by and not (own or given):
        raise InputError(
            f"{needed_by} works in years, and the run does not say what its times are in. Add --unit days, "
            "--unit months or --unit years."
        )
    return own or given


def choose_models(fitted: Sequence[StoredFit], models: str | Iterable[str] | None) -> tuple[list[StoredFit], bool]:
    """The fits of the models asked for, group by group, and whether the forecast is asked for too.

    A candidate that is called `forecast` keeps that name, and the run then has no other.
    """
    labels = list(dict.fromkeys(stored.model for stored in fitted))
    if not labels:
        raise InputError("No model of this run could be fitted, so there is nothing to predict from.")
    known = list(dict.fromkeys([FORECAST, *labels]))
    if isinstance(models, str):
        models = [models] if models in labels else [name.strip() for name in models.split(",") if name.strip()]
    asked = known if models is None else list(models) if isinstance(models, Iterable) else [models]
    if AVERAGE not in labels and AVERAGE in asked:
        raise InputError(f"'{AVERAGE}' is no candidate. Give --average, and name in --models those to be averaged.")
    for label in asked or [""]:
        if label not in known:
            raise InputError(f"The run has no fitted model called '{label}'. {suggest(str(label), known)}")
    groups = list(dict.fromkeys(stored.group for stored in fitted))
    chosen = [stored for stored in fitted if stored.model in asked]
    chosen.sort(key=lambda stored: (groups.index(stored.group), asked.index(stored.model)))
    return chosen, FORECAST in asked and FORECAST not in labels
