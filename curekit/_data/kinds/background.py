"""Deaths from other causes, whose hazard is known and is added to the model's. The model is then of net survival.

The likelihood leaves out the other causes' survival up to each exit's opening, which no parameter changes.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from itertools import pairwise
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.kinds.base import Columns, Curve, Kind, OtherCauses, Words
from curekit._data.life_table import LifeTable, Mortality
from curekit._data.observations import Observations
from curekit._data.risk_sets import LEVEL, at_closings

_METHOD = (
    "The hazard was the general population's, {source}, plus the model's. So the model is of net survival, and the "
    "cure fraction is the share with no excess risk. Log-likelihoods leave out the population's cumulative hazard."
)
_HORIZON = 2.0  # times the last exit. A replicate's follow-up seldom lasts longer, and then the hazard stays level


@frozen(eq=False, slots=False)
class LifeTableHazard(Kind):
    advice = "Check that the life table suits the subjects. They may be frailer than the population for other reasons."
    departure = "deaths from other causes"
    table: LifeTable
    subjects: Columns
    """`age`, `sex` and `year`, at time 0."""
    unit: str
    last: float

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        if options.get("rates") is None or "age" not in columns:
            return None
        subjects = {name: columns[name] for name in ("age", "sex", "year")}
        return cls(
            options["rates"].times(options.get("smr") or 1), subjects, options["unit"], float(columns["time"].max())
        )

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        words = Words(
            "background mortality",
            f"Deaths from other causes follow the life table{_raised(options)}, so the models are of net survival.",
            _METHOD.format(source=f"from a life table by attained age and calendar year{_raised(options)}"),
            "Each subject of a replicate could also die of other causes, at the life table's rates.",
        )
        return words if options.get("life_table") else None

    @cached_property
    def mortality(self) -> Mortality:
        return self.table.ahead(**self.subjects, unit=self.unit, until=_HORIZON * self.last)

    def columns(self) -> dict[str, Array]:
        return dict(self.subjects)

    def readable(self) -> Mapping[str, Any]:
        return self.columns() | {"sex": np.array(self.table.sexes, dtype=object)[self.subjects["sex"].astype(np.intp)]}

    def other_hazard(self, t: Array) -> Array:
        return self.mortality.cumulative(t)

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        if not self.table.hazard.any():
            return seen
        background = self.mortality.hazard(seen.closing)
        if not seen.exact:
            within = self.mortality.cumulative(seen.closing) - self.mortality.cumulative(seen.opening)
            background = np.where(seen.densities, background, -np.expm1(-within))
        return evolve(seen, background=background)

    def draw(self, rng: np.random.Generator, sample: Observations, drawn: Columns) -> Columns:
        if not self.table.hazard.any():
            return {}
        lifetime, mortality = drawn["lifetime"], self.mortality
        reached = rng.standard_exponential(lifetime.shape) + mortality.cumulative(sample.entry)
        # The time is dear to find, and matters only to those who would still have been watched.
        watched = lifetime if sample.inspected else np.fmin(lifetime, drawn["censoring"])
        cells = np.flatnonzero(~(mortality.cumulative(watched) < reached))
        first = lifetime.copy()
        first.put(
            cells, np.minimum(lifetime.take(cells), mortality.time_at(reached.take(cells), cells % sample.entry.size))
        )
        return {"lifetime": first}

    @np.errstate(divide="ignore", invalid="ignore")
    def other_causes(self, seen: Observations, curve: Curve, times: Array) -> OtherCauses:
        """Ederer's second estimate of the expected survival, and Pohar Perme's of the net.

        Between visits nobody knows who is at risk, so there is neither. The expected survival is then that of all
        who have entered.
        """
        if seen.inspected:
            blank = np.full(times.size, np.nan)
            all_causes = partial(self._all_causes, seen, times)
            expected = all_causes(np.zeros((1, times.size)), np.zeros(1, np.intp))
            return OtherCauses(times, expected, blank, blank, blank, all_causes)
        expected, excess, variance = np.cumsum([np.zeros(3), *self._steps(at_closings(seen), times)], axis=0).T
        reach = NormalDist().inv_cdf(0.5 + LEVEL / 2) * np.sqrt(variance)
        return OtherCauses(times, *np.exp(-np.array([expected, excess, excess + reach, excess - reach])))

    def _steps(self, seen: Observations, times: Array) -> Iterator[Array]:
        """Over each gap: the rise in the expected cumulative hazard, in the excess one, and in its variance."""
        after = self.mortality.cumulative(times[0])
        for start, end in pairwise(times):
            before, after = after, self.mortality.cumulative(end)
            kept = (seen.entry < end) & (seen.exit > start)
            entry, leaving = ((each[kept] - start) / (end - start) for each in (seen.entry, seen.exit))
            yield _within_gap(entry, leaving, seen.event[kept], seen.weights[kept], before[kept], after[kept])

    def _all_causes(self, seen: Observations, times: Array, log_net: Array, group: Indices) -> Array:
        """The subjects' survival if each has the net survival of their group, (groups, times)."""
        alive, steps, before = np.zeros(seen.entry.size), [], self.mortality.cumulative(times[0])
        first = np.searchsorted(times, seen.entry)
        for gap, fall in enumerate(np.nan_to_num(np.diff(log_net).T, nan=-np.inf)):
            alive += seen.weights * (first == gap)
            after = self.mortality.cumulative(times[gap + 1])
            left = alive * np.exp(fall[group] + before - after)
            steps.append(left.sum() / alive.sum() if alive.any() else 1.0)
            alive, before = left, after
        return np.cumprod([1.0, *steps])


def _raised(options: Mapping[str, Any]) -> str:
    return "" if options.get("smr") in (None, 1) else f", multiplied by {options['smr']:g}"


def _within_gap(entry: Array, leaving: Array, event: Flags, weight: Array, before: Array, after: Array) -> Array:
    """One step of `_steps`, which follows every entry and exit. These are in shares of the gap, and each subject has
    the table's cumulative hazards `before` and `after` it."""
    marks = np.unique(np.concatenate([[0, 1], entry[entry > 0], leaving[leaving < 1]]))
    first, last = np.searchsorted(marks, entry), np.searchsorted(marks[:-1], leaving)

    def at_risk(values: Array | None) -> Array:
        return np.cumsum(np.bincount(first, values, marks.size) - np.bincount(last, values, marks.size))[:-1]

    # Whoever was likely to have died of other causes by now stands for those who did. Within the gap, that weight
    # is taken to grow in a straight line.
    early, late = (weight * np.exp(np.minimum(each, 50)) for each in (before, after))
    level, growth = at_risk(early), at_risk(late - early)
    opening, closing = level + growth * marks[:-1], level + growth * marks[1:]
    dying = (event & (leaving <= 1)) * (early + (late - early) * leaving) / closing[last - 1]
    deaths, squares = (np.bincount(last - 1, each, closing.size) for each in (dying, dying**2))
    # The weights at risk grow at the rate of the deaths that are expected, so their growth is what to take off.
    excess = -np.log1p(-np.minimum(deaths, 1 - 1e-12)) - np.log(closing / opening)
    expected = at_risk(weight * (after - before)) / at_risk(weight) * np.diff(marks)
    return np.array([expected, excess, squares])[:, at_risk(None) > 0].sum(axis=1)


@frozen(eq=False)
class ExitHazard(Kind):
    """The other causes' hazard is known at each exit alone, which is enough for the likelihood."""

    departure = LifeTableHazard.departure
    untestable = (
        "The tests draw each subject's death from other causes, which --background-hazard does not say enough for. "
        "Give --life-table with --age, --sex and --year, or use `fit`."
    )
    hazard: Array
    smr: float

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        return cls(columns["background_hazard"], options.get("smr") or 1) if "background_hazard" in columns else None

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        words = Words(
            "background mortality",
            f"Deaths from other causes have the given hazard{_raised(options)}, so the models are of net survival.",
            _METHOD.format(source=f"as given for each subject's exit{_raised(options)}"),
            "",
        )
        return words if options.get("background_hazard") else None

    def columns(self) -> dict[str, Array]:
        return {"background_hazard": self.hazard}

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        return evolve(seen, background=self.smr * self.hazard) if self.hazard.any() else seen

    def other_hazard(self, t: Array) -> float | None:
        return None if self.hazard.any() else 0.0

    def doubts(self, seen: Observations, curve: Curve) -> Iterator[str]:
        if seen.background is not None:
            yield (
                "The fitted curves are of net survival and Kaplan–Meier is of all causes, so they are not meant to "
                "meet, and no gap is given. With --life-table, they can be compared."
            )
