"""The simple distributions of follow-up, entry times and covariates, written as {kind = value}."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._errors import InputError

TIME_KINDS = ("rate", "uniform", "fixed")
COVARIATE_KINDS = ("binary", "normal", "uniform", "rate", "levels", "fixed")


@frozen
class SimpleDistribution:
    kind: str
    numbers: tuple[float, ...]
    levels: tuple[str, ...] = ()
    """The sorted levels of a factor. `numbers` then holds their probabilities."""

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        first = self.numbers[0]
        match self.kind:
            case "rate":
                return rng.standard_exponential(n) / first
            case "uniform":
                return rng.uniform(first, self.numbers[1], n)
            case "normal":
                return rng.normal(first, self.numbers[1], n)
            case "binary":
                return (rng.random(n) < first).astype(np.int64)
            case "levels":
                return rng.choice(np.array(self.levels), n, p=np.divide(self.numbers, sum(self.numbers)))
        return np.full(n, first)

    def content(self) -> dict[str, Any]:
        if self.levels:
            return {self.kind: dict(zip(self.levels, self.numbers, strict=True))}
        return {self.kind: self.numbers[0] if len(self.numbers) == 1 else list(self.numbers)}

    def __str__(self) -> str:
        shown = ", ".join(f"{number:.12g}" for number in self.numbers)
        return f"{self.kind} {shown}" if len(self.numbers) == 1 else f"{self.kind} ({shown})"


def parse_distribution(given: Any, what: str, kinds: Sequence[str] = TIME_KINDS) -> SimpleDistribution:
    entries = values.table(given, what, kinds)
    if len(entries) != 1:
        raise InputError(f"{what} needs exactly one of {', '.join(kinds)}, as in {{uniform = [0, 2]}}.")
    [(kind, value)] = entries.items()
    what = f"'{kind}' of {what}"
    if kind == "levels":
        return _factor(values.table(value, what), what)
    if kind in ("uniform", "normal"):
        return SimpleDistribution(kind, _pair(kind, value, what, times=kinds == TIME_KINDS))
    number = values.number(value, what)
    if kind == "binary" and not 0 < number < 1:
        raise InputError(f"{what} is the probability of a 1, so it must lie between 0 and 1, not {number:g}.")
    if number <= 0 and (kind != "fixed" or kinds == TIME_KINDS):
        raise InputError(f"{what} must be positive, not {number:g}.")
    return SimpleDistribution(kind, (number,))


def _pair(kind: str, value: Any, what: str, *, times: bool) -> tuple[float, ...]:
    form = "[lower, upper] with lower < upper" if kind == "uniform" else "[mean, sd] with sd > 0"
    pair = tuple(values.number(item, f"Each of {what}") for item in values.several(value, what))
    if len(pair) != 2 or pair[1] <= (pair[0] if kind == "uniform" else 0):
        raise InputError(f"{what} must be {form}, not {value!r}.")
    if times and pair[0] < 0:
        raise InputError(f"{what} gives times, so it cannot start below 0.")
    return pair


def _factor(shares: dict[str, Any], what: str) -> SimpleDistribution:
    levels = tuple(sorted(values.label(level, "A level") for level in shares))
    for level in levels:
        # A spreadsheet would run the first kind, and the second would split the name of a coefficient.
        if level.lstrip()[0] in "=+-@" or ":" in level:
            raise InputError(f"The level '{level}' cannot start with =, +, - or @, or hold a colon. Rename it.")
    numbers = tuple(values.number(shares[level], f"Each of {what}") for level in levels)
    if len(levels) < 2 or min(numbers) <= 0 or abs(sum(numbers) - 1) > 0.011:
        raise InputError(f"{what} needs two or more levels whose shares add up to 1, as in {{a = 0.3, b = 0.7}}.")
    return SimpleDistribution("levels", numbers, levels)
