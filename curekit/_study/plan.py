"""A study once it is checked: its settings, and what is done in each run."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.distribution import Distribution
from curekit._contract.statistic import Statistic
from curekit._contract.structure import Structure
from curekit._fit.nesting import same_family
from curekit._model.candidate import Candidate
from curekit._model.causes import lifetimes
from curekit._results.document import plain
from curekit._study.blend import Blend
from curekit._study.drawing import Drawn, Scenario


def _digest(content: Any) -> bytes:
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).digest()


def substance(setting: Mapping[str, Any]) -> dict[str, Any]:
    """All in a setting's record that its rows depend on. The labels of its truth and follow-up are not among it."""
    return {**setting["data"], "n": setting["n"], "models": setting["models"], "nulls": sorted(setting["nulls"])}


def identities(settings: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """An id for each setting's record. Those that differ only in their labels are told apart by their order."""
    seen = Counter[bytes]()
    for content in (_digest(substance(each)) for each in settings):
        seen[content] += 1
        yield _digest([content.hex(), seen[content]]).hex()[:12]


def closest(true: Sequence[Candidate], family: Distribution) -> Sequence[Candidate]:
    """Of the candidates that hold a truth, those of its own family. Larger families count only if there are none."""
    return [each for each in true if same_family(each.family, family)] or true


@frozen(eq=False, slots=False)
class Setting(Scenario):
    """One cell of the grid: a truth, a follow-up and a sample size."""

    n: int
    candidates: tuple[Candidate, ...]
    true_models: tuple[str, ...]
    """The candidates that hold the truth."""
    nulls: tuple[str, ...]
    """The candidates that are tested."""
    nested: tuple[tuple[str, str], ...]
    """The pairs of candidates of which the first is contained in the second."""
    true_causes: Mapping[str, tuple[str, ...]]
    """For each candidate, the competing causes whose true distribution of times it holds."""
    id: str = ""
    """What its rows are stored under."""

    @property
    def plugins(self) -> list[Distribution | Structure]:
        """The truth's plugins, followed by the candidates'."""
        family = self.truth.family
        true = [each.family for each in (family.components if isinstance(family, Blend) else lifetimes(family))]
        return [*true, self.truth.structure.plugin, *(plugin for each in self.candidates for plugin in each.plugins)]

    @cached_property
    def stream(self) -> tuple[int, ...]:
        """The key of this setting's random numbers. Labels, candidates, rounding and visits are no part of it, so
        settings that differ only in those see the same subjects."""
        content = [self.truth.content(), self.n, self.follow_up.censoring()]
        return tuple(np.frombuffer(_digest(content)[:12], dtype="<u4").tolist())

    def draw_run(self, seed: int, run: int) -> Drawn:
        return self.draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*self.stream, run))), self.n)

    def record(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "truth": self.truth.label,
            "n": self.n,
            "follow_up": self.follow_up.written,
            "follow_up_label": self.follow_up.label,
            "data": self.truth.content() | {"follow_up": self.follow_up.censoring()} | self.follow_up.recording(),
            "models": {each.label: each.record() for each in self.candidates},
            "nulls": self.nulls,
            "true_models": self.true_models,
            "nested": self.nested,
            **({"written": written} if (written := self.truth.written()) else {}),
            **({"true_causes": self.true_causes} if self.true_causes else {}),
            **({"weighted": True} if self.weighted else {}),
        }


@frozen(eq=False)
class Method:
    """How every sample is analysed."""

    replicates: int
    censoring: tuple[str, ...]
    statistics: tuple[Statistic, ...]
    keep_replicates: bool

    def only(self, tests: Set[tuple[Any, Any]]) -> "Method":
        """The least of this method that covers those of its tests, each a statistic and a scheme."""
        names, schemes = zip(*tests, strict=True)
        statistics = tuple(each for each in self.statistics if each.name in names)
        censoring = tuple(each for each in self.censoring if each in schemes)
        if statistics and censoring:
            return evolve(self, statistics=statistics, censoring=censoring)
        return evolve(self, replicates=0, statistics=(), censoring=())


@frozen(eq=False)
class StudyPlan:
    name: str | None
    seed: int | None
    """The seed is None until one is drawn, or taken from the folder that is resumed."""
    runs: int
    alpha: float
    method: Method
    settings: tuple[Setting, ...]

    def record(self) -> dict[str, Any]:
        method = self.method
        record = {
            "runs": self.runs,
            "replicates": method.replicates,
            "alpha": self.alpha,
            "censoring": method.censoring,
            "statistics": [statistic.name for statistic in method.statistics],
            "selects_by_aic": [statistic.name for statistic in method.statistics if statistic.selects_by_aic],
            "keep_replicates": method.keep_replicates,
            "grid": [setting.record() for setting in self.settings],
        }
        return plain(record)
