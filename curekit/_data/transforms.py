"""The transforms that a formula may use. Splines, polynomials and contrasts are formulaic's."""

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._contract.arrays import Indices
from curekit._errors import InputError, suggest
from curekit._limits import MAX_DESIGN_COLUMNS

ELEMENTWISE: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in "log log2 log10 log1p exp sqrt square abs floor ceil sin cos power minimum maximum".split()  # noqa: SIM905
}
BASES = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")
CONTRASTS = {
    **{f"contr.{name}": name for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")},
    **{name.capitalize(): name for name in ("treatment", "sum", "helmert", "diff", "poly")},
}
NAMES = ("C", "I", *ELEMENTWISE, *BASES, *(name for name in CONTRASTS if "." in name))


@frozen(eq=False)
class Factor:
    """A categorical column. Its levels are text, and the first is the reference unless `contrast` differs."""

    codes: Indices
    levels: tuple[str, ...]
    contrast: Any = None

    @classmethod
    def of(cls, values: Any) -> "Factor":
        """The factor of some values, of which none is missing. Categories that have no rows are dropped."""
        codes, found = pd.factorize(values, sort=True)
        labels = [level_label(value) for value in found]
        return cls(codes, tuple(labels)).recoded(dict.fromkeys(labels))

    def recoded(self, levels: Iterable[str], problem: str = "") -> "Factor":
        """The same values among other levels. `problem` words the refusal of a value that is not there."""
        position = {level: index for index, level in enumerate(levels)}
        codes = np.array([position.get(level, -1) for level in self.levels], dtype=np.intp)[self.codes]
        if (codes < 0).any():
            level = self.levels[self.codes[np.argmin(codes)]]
            raise InputError(f"The level '{level}' {problem}. {suggest(level, position)}")
        return evolve(self, codes=codes, levels=tuple(position))


def level_label(value: Any) -> str:
    """The text of a level. The numbers 2 and 2.0 are one level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def elementwise(function: Callable[..., Any], *values: Any) -> Any:
    """Arithmetic in floats, which overflow where integers would grow without end."""
    if function in (np.equal, np.not_equal) and any(isinstance(value, Factor) for value in values):
        texts: list[Any] = [
            np.array(value.levels)[value.codes] if isinstance(value, Factor) else level_label(value) for value in values
        ]
        return function(*texts).astype(float)
    numbers = [_numbers(value) for value in values]
    # A comparison would otherwise turn an undefined value into a valid 0.
    return np.where(np.isnan(sum(map(np.abs, numbers))), np.nan, function(*numbers))


def basis(name: str, state: dict[str, Any], values: Any, *args: Any, **options: Any) -> Any:
    """A transform that learns from the fitted data: an array, or columns by name."""
    from formulaic.transforms import TRANSFORMS

    values = _numbers(values)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"{name} needs one column of finite numbers.")
    for size in (*args[:1], *args[2:3], options.get("df"), options.get("degree")):
        if isinstance(size, Real | np.ndarray) and np.max(np.asarray(size)) > MAX_DESIGN_COLUMNS:
            raise InputError(f"{name} is asked for more than the limit of {MAX_DESIGN_COLUMNS} columns.")
    if name in ("cr", "cc"):
        # Unconstrained, their columns add up to the intercept.
        options.setdefault("constraints", "center")
    transform: Any = TRANSFORMS[name]
    return transform(values, *args, **options, _state=state)


def contrast(name: str, *args: Any, **options: Any) -> Any:
    from formulaic.transforms import ContrastsRegistry

    kind = getattr(ContrastsRegistry, CONTRASTS[name])
    if CONTRASTS[name] not in ("treatment", "SAS"):
        return kind(*args, **options)
    given = [*args, *(options.pop(key) for key in ("base", "reference") if key in options)]
    return kind(*(level_label(np.asarray(level).item()) for level in given), **options)


def as_factor(state: dict[str, Any], values: Any, contrasts: Any = None, *, levels: Any = None) -> Factor:
    """What C(...) makes of a column."""
    from formulaic.transforms.contrasts import Contrasts

    if contrasts is not None and not isinstance(contrasts, Contrasts):
        raise InputError("Name a reference level in this way: C(group, contr.treatment('Poor')).")
    if not isinstance(values, Factor):
        values = _numbers(values)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError("C needs one column of levels or finite numbers.")
        values = Factor.of(values)
    if "levels" not in state:
        if levels is not None:
            listed = dict.fromkeys(level_label(np.asarray(level).item()) for level in levels)
            kept = [level for level in listed if level in values.levels]
            values = values.recoded(kept, "is in the data but not in `levels`")
        state["levels"] = values.levels
        reference = getattr(contrasts, "base", None)
        if isinstance(reference, str) and reference not in values.levels:
            raise InputError(f"No subject has the reference level '{reference}'. {suggest(reference, values.levels)}")
    return evolve(values.recoded(state["levels"], "was not seen in the fit"), contrast=contrasts)


def _numbers(value: Any) -> Any:
    if isinstance(value, Factor):
        raise InputError(f"It needs numbers, but is given a factor with levels such as '{value.levels[0]}'.")
    if not isinstance(value, Real | np.ndarray):
        raise InputError("It needs numbers, but is given text, a list or several columns.")
    return np.asarray(value, dtype=float)
