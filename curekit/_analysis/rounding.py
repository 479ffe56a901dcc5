"""Refusing times that are taken as exact, where their rounding or heaps would change the answer.

Coarse ones that would move the estimates are refused at once. Finer ones can still get a right model rejected. So
after a rejection the test is made again with the times as rounded, and they are refused if the model is then kept.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._analysis.comparison import GroupAnalysis, fit_group, test_groups, with_own_causes
from curekit._analysis.settings import BootstrapSettings
from curekit._bootstrap.p_values import Runner
from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.intervals import has_intervals
from curekit._data.kinds.rounded import Rounded
from curekit._data.kinds.weighted import Counted
from curekit._data.patterns import Heaps, find_heaps
from curekit._data.sample import Sample, make_sample
from curekit._errors import InputError
from curekit._model.candidate import Candidate
from curekit._reading.dataset import Group

_COARSE = 10  # steps up to the lower quartile of the events
# Shifts of the mean log event time, in standard errors.
_MOVES_ESTIMATES, _MOVES_TESTS = 1.0, 0.5
_FEW_ZEROS, _SHARE_OF_ZEROS = 2, 0.05
_TOWERING = 6  # times the events of the next step: rounding does not explain so many at time 0
_ALL_HEAPED = 0.1  # with a smaller share of the events in the middle third between heaps, they are visits
_CLEARLY_BETTER = 2.0  # in log-likelihood, for another way of rounding than the usual one to be advised
_FEW_CANDIDATES = 3  # enough to tell which way fits best
_REPLICATES = 199
_CLEARLY_KEPT = 2  # times alpha, so that chance alone does not overturn a narrow rejection
_MEANINGS = {"down": "within one step after it", "nearest": "within half a step of it", "up": "in the step before it"}


@frozen(eq=False, slots=False)
class Recording:
    """The groups of a data set, with what their pooled event times show of how they were recorded."""

    groups: Sequence[Group]
    options: Mapping[str, Any]
    """The options of `make_sample`."""
    candidates: Sequence[Candidate]
    heaps: Heaps | None
    event_times: Array
    subjects: int

    @classmethod
    def of(cls, groups: Sequence[Group], options: Mapping[str, Any], candidates: Sequence[Candidate]) -> "Recording":
        time, event = (np.concatenate(each) for each in zip(*(_subjects(g, options) for g in groups), strict=True))
        settled = options["resolution"] == 0 or any(has_intervals({**g.columns, "time": g.time}) for g in groups)
        event_times = time[event & (not settled)]
        return cls(groups, options, candidates, find_heaps(event_times), event_times, time.size)

    def samples(self) -> dict[str | None, Sample]:
        """Each group's sample, unless the times would give wrong estimates as the options take them."""
        heaps = self._unexplained
        if self._has_many_zeros and not self.options["resolution"]:
            raise self._refusal_of_zeros(heaps)
        if heaps and heaps.step * _COARSE > np.quantile(self.event_times, 0.25):
            shifts = (self._shift(group, heaps, self._ways(heaps)[0]) for group in self.groups)
            if max(shifts) > _MOVES_ESTIMATES:
                raise self._refusal(heaps, self._likeliest, "they would bias the estimates")
        return {group.label: self._sample(group, Rounded.of({}, self.options)) for group in self.groups}

    def confirm(self, tested: Sequence[GroupAnalysis], settings: BootstrapSettings, runner: Runner) -> None:
        """Refuse the times if a rejected candidate is kept once their rounding is allowed for."""
        if not (heaps := self._unexplained) or self.options.get("background_hazard"):
            return
        for group, analysis in zip(self.groups, tested, strict=True):
            rejected = tuple(name for name, p in _p_values(analysis, settings) if p <= settings.alpha)
            if not rejected or self._shift(group, heaps, Rounded(heaps.step, "up")) < _MOVES_TESTS:
                continue
            replicates = min(settings.replicates, max(_REPLICATES, round(10 / settings.alpha) - 1))
            again = evolve(settings, statistics=(settings.deciding,), nulls=rejected, replicates=replicates)
            candidates = [fit.candidate for name, fit in analysis.fits.items() if name not in analysis.withdrawn]
            kind = self._likeliest
            rounded = fit_group(group.label, self._sample(group, kind), candidates, needed=len(candidates))
            for name, p in _p_values(test_groups([rounded], again, runner)[0], settings):
                if p > _CLEARLY_KEPT * settings.alpha:
                    raise self._refusal(heaps, kind, f"they get '{name}' rejected, and as rounded times they do not")

    @property
    def _zeros(self) -> int:
        return int(np.count_nonzero(self.event_times == 0))

    @property
    def _has_many_zeros(self) -> bool:
        return self._zeros > max(_FEW_ZEROS, min(_SHARE_OF_ZEROS * self.subjects, 2 * np.sqrt(self.subjects)))

    @property
    def _unexplained(self) -> Heaps | None:
        """The heaps, if they are further apart than any resolution that was given."""
        return self.heaps if self.heaps and self.heaps.step > 1.5 * (self.options["resolution"] or 0) else None

    def _ways(self, heaps: Heaps) -> list[Rounded]:
        """The ways in which the times may have been rounded, the most usual first."""
        steps = self.event_times / heaps.step
        if heaps.phase or (heaps.is_grid and np.any(np.abs(steps - 0.5) < 0.4)):
            ways = ["down"]  # the middles of steps, or zeros that were replaced by hand
        elif not heaps.is_grid:
            # Early visits are often twice as frequent as late ones.
            between = min(np.mean(np.abs(each % 1 - 0.5) < 1 / 6) for each in (steps, 2 * steps))
            ways = ["up" if between < _ALL_HEAPED else "nearest"]
        elif np.any(steps < 0.5):
            ways = ["down", "nearest"]
        else:
            ways = ["up", "nearest"] if np.sum(steps < 1.5) > _FEW_ZEROS else ["down", "nearest", "up"]
        return [Rounded(heaps.step, way) for way in ways]

    @cached_property
    def _likeliest(self) -> Rounded:
        """The most usual way, unless the candidates fit the largest group clearly better under another."""
        assert self.heaps
        usual, *others = self._ways(self.heaps)
        group = max(self.groups, key=lambda each: each.event.sum())

        def loglik(kind: Rounded) -> float:
            try:
                sample = self._sample(group, kind)
            except InputError:  # under this way, someone would leave before entering
                return -np.inf
            fits = fit_group(None, sample, with_own_causes(self.candidates[:_FEW_CANDIDATES], sample)).fits
            best = max((fit.loglik for fit in fits.values()), default=-np.inf)
            return best + _CLEARLY_BETTER if kind is usual else best

        return max([usual, *others], key=loglik) if others and not self.options.get("background_hazard") else usual

    def _sample(self, group: Group, kind: Rounded | None) -> Sample:
        """Times off the grid of a resolution are a sign of a wrong unit, unless the data themselves call for it."""
        time, options = group.time, {**self.options, **(kind.options() if kind else {})}
        if kind and (self._has_many_zeros or (self.heaps and self.heaps.have_step(kind.step))):
            time = kind.onto_grid(time, group.event, group.columns.get("entry", 0.0))
        return make_sample(time, group.event, group.columns, group.covariates, options)

    def _shift(self, group: Group, heaps: Heaps, kind: Rounded) -> float:
        """By how many standard errors the mean log event time moves if each event may be anywhere in its step."""
        time, event = _subjects(group, self.options)
        time = time[event & (time > 0)]
        if not time.size or not np.ptp(time):
            return 0.0
        opening, closing = kind.ends(kind.onto_grid(time, time > 0))
        mean_log = (closing * np.log(closing) - opening * np.log(opening + (opening == 0))) / (closing - opening) - 1
        return heaps.strength * float(abs(np.sum(mean_log - np.log(time))) / (np.log(time).std() * np.sqrt(time.size)))

    def _refusal(self, heaps: Heaps, kind: Rounded, harm: str) -> InputError:
        found = f"are heaped at steps of {heaps.written}, as scheduled visits or dates known to the month leave them"
        if heaps.is_grid:
            found = f"are all multiples of {heaps.written}, so they look rounded"
        return InputError(
            f"The event times {found}. Taken as they stand, {harm}. Give {self._advice(heaps, kind)} If the times "
            "really are exact, give --resolution 0."
        )

    def _refusal_of_zeros(self, heaps: Heaps | None) -> InputError:
        where = "--where" if self.options.get("end") else f'--where "{self.options.get("time") or "time"}>0"'
        rounded = "If instead the times were rounded down, give their step as --resolution."
        if heaps and self._zeros < _TOWERING * np.sum(np.rint(self.event_times / heaps.step) == 1):
            rounded = f"But the times look rounded. If they are, give {self._advice(heaps, self._likeliest)}"
        return InputError(
            f"{self._zeros:,} of {self.subjects:,} subjects have the event at time 0, which no family allows, and "
            "moving so many would change the fit. If these are events of another kind, such as deaths in surgery, "
            f"leave them out with {where}. {rounded}"
        )

    def _advice(self, heaps: Heaps, kind: Rounded) -> str:
        needs = ", with --life-table in place of --background-hazard" if self.options.get("background_hazard") else ""
        meaning = "in the step that holds it" if heaps.phase else _MEANINGS[kind.rounding]
        return (
            f"--resolution {heaps.written} --rounding {kind.rounding}{needs}. A recorded time then means an event "
            f"{meaning}. If you know that they were rounded another way, say down, nearest or up instead."
        )


def _subjects(group: Group, options: Mapping[str, Any]) -> tuple[Array, Flags]:
    """The times and events, with a row that stands for several subjects repeated."""
    rows = Counted.repeats(group.columns, options)
    return (group.time, group.event) if rows is None else (group.time[rows], group.event[rows])


def _p_values(group: GroupAnalysis, settings: BootstrapSettings) -> Iterator[tuple[str, float]]:
    for name, test in group.tests.nulls.items() if group.tests else ():
        if (p := test.outcomes[settings.deciding.name].p_bootstrap) is not None:
            yield name, p
