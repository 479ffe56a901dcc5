"""The options of an analysis, checked before any work is done."""

import secrets
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from attrs import frozen

from curekit import _defaults
from curekit._bootstrap.censoring import require_scheme
from curekit._contract.statistic import Statistic
from curekit._errors import InputError
from curekit._limits import require_replicates
from curekit._model.candidate import Candidate, ModelSpec, resolve_candidates
from curekit._registry import registry
from curekit._sample.grid import Grid, make_grid


@frozen(eq=False)
class FitSettings:
    candidates: tuple[Candidate, ...]
    grid: Grid | None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that any candidate's formulas use. A row that lacks one is left out for all."""
        return tuple(dict.fromkeys(name for formula in self._formulas() for name in formula.columns))

    @property
    def factors(self) -> set[str]:
        """Those of the columns that the formulas take only as levels, as C(grade) does."""
        return set(self.columns).difference(*(formula.bare_columns for formula in self._formulas()))

    def _formulas(self) -> list[Any]:
        from curekit._sample.formula import parse_formula

        return [parse_formula(text) for each in self.candidates for text in (each.cure, each.latency) if text]

    def record(self) -> dict[str, Any]:
        models = [{"label": each.label, **each.record()} for each in self.candidates]
        grid = self.grid
        return {"models": models, "resolution": grid and grid.step, "rounding": grid and grid.rounding}


@frozen(eq=False)
class BootstrapSettings:
    statistics: tuple[Statistic, ...]
    """The first fills `mj`, `j` and `p_bootstrap`."""
    deciding: Statistic
    """The one that gives the verdict."""
    replicates: int
    seed: int
    alpha: float
    censoring: str
    stream: tuple[int, ...] = ()
    """Sets a study's run apart from the others with its seed."""
    nulls: tuple[str, ...] | None = None
    """The candidates to test, if not all."""
    withdraws: bool = True
    """Whether a candidate that spoils most replicates is dropped. A study counts its failures instead."""

    @property
    def fits_needed(self) -> int:
        return 2 if self.deciding.needs_competitor else 1

    def record(self) -> dict[str, Any]:
        names = [statistic.name for statistic in self.statistics]
        return {
            "replicates": self.replicates,
            "alpha": self.alpha,
            "censoring": self.censoring,
            "statistic": names,
        }


def fit_settings(
    models: ModelSpec | Iterable[ModelSpec] | None = None,
    cure: str | None = None,
    latency: str | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    resolution: float | str | None = None,
    rounding: str | None = None,
) -> FitSettings:
    candidates = resolve_candidates(_defaults.MODELS if models is None else models, cure, latency, settings)
    return FitSettings(candidates, make_grid(resolution, rounding))


def bootstrap_settings(
    statistic: str | Statistic | Iterable[str | Statistic] | None = None,
    replicates: int = _defaults.REPLICATES,
    seed: int | None = None,
    alpha: float = _defaults.ALPHA,
    censoring: str = _defaults.CENSORING,
) -> BootstrapSettings:
    """Without a seed, one is drawn."""
    require_replicates(replicates)
    require_scheme(censoring)
    if seed is None:
        seed = secrets.randbelow(2**31)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"--seed must be a whole number, 0 or more, not {seed!r}.")
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"--alpha must lie between 0 and 1, as 0.05 does, not be {alpha!r}.")
    defaults = map(registry().built_in, (_defaults.STATISTIC, _defaults.VERDICT))
    statistics = resolve_statistics(defaults if statistic is None else statistic)
    deciding = statistics[-1 if statistic is None else 0]
    return BootstrapSettings(statistics, deciding, int(replicates), int(seed), float(alpha), censoring)


def resolve_statistics(given: str | Statistic | Iterable[str | Statistic]) -> tuple[Statistic, ...]:
    """From names, which may be joined by commas, and instances."""
    items: list[object] = []
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        items += [name.strip() for name in item.split(",") if name.strip()] if isinstance(item, str) else [item]
    statistics = tuple(registry().statistic(item) for item in items)
    names = [statistic.name for statistic in statistics]
    if not names or len(set(names)) < len(names):
        raise InputError(f"--statistic takes one or more different statistics, not {names}.")
    return statistics
