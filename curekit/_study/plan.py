"""A study once it is checked: its settings, and what is done in each run."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen

from curekit._analysis.settings import BootstrapSettings
from curekit._contract.distribution import Distribution
from curekit._contract.statistic import Statistic
from curekit._contract.structure import Structure
from curekit._model.candidate import Candidate
from curekit._model.causes import lifetimes
from curekit._results.document import plain
from curekit._study.drawing import is_weighted
from curekit._study.follow_up import FollowUp
from curekit._study.truth import Truth


def digest(content: Any) -> bytes:
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).digest()


@frozen(eq=False, slots=False)
class Setting:
    """One cell of the grid: a truth, a sample size and a follow-up."""

    truth: Truth
    n: int
    follow_up: FollowUp
    candidates: tuple[Candidate, ...]
    true_models: tuple[str, ...]
    """The candidates that hold the truth."""
    nulls: tuple[str, ...]
    """The candidates that are tested."""
    nested: tuple[tuple[str, str], ...]
    """Each candidate that another contains, with that other."""
    true_causes: Mapping[str, tuple[str, ...]]
    """With competing causes, those of each candidate whose time to the event holds the truth's."""

    @property
    def plugins(self) -> list[Distribution | Structure]:
        """The truth's, then the candidates'."""
        true = [each.family for each in self.truth.components or lifetimes(self.truth.family)]
        return [*true, self.truth.structure.plugin, *(plugin for each in self.candidates for plugin in each.plugins)]

    @property
    def weighted(self) -> bool:
        """Whether the fits have sampling weights, and so neither a test nor a likelihood to compare."""
        return is_weighted(self.truth, self.follow_up)

    @cached_property
    def id(self) -> str:
        return digest([self.truth.label, self.n, self.follow_up.label]).hex()[:12]

    @cached_property
    def stream(self) -> tuple[int, ...]:
        """Sets this setting's random numbers apart. Labels, candidates, rounding and visits are no part of it,
        so settings that differ only in those see the same subjects."""
        content = [self.truth.content(), self.n, self.follow_up.censoring()]
        return tuple(np.frombuffer(digest(content)[:12], dtype="<u4").tolist())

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

    def bootstrap(self, seed: int, scheme: str) -> BootstrapSettings:
        """The level plays no part until the rows are tabulated."""
        return BootstrapSettings(self.statistics, self.statistics[0], self.replicates, seed, 0, scheme, withdraws=False)


@frozen(eq=False)
class StudyPlan:
    name: str | None
    seed: int | None
    """None until one is drawn, or taken from the folder that is resumed."""
    runs: int
    alpha: float
    method: Method
    settings: tuple[Setting, ...]

    def record(self) -> dict[str, Any]:
        method = self.method
        return plain(
            {
                "runs": self.runs,
                "replicates": method.replicates,
                "alpha": self.alpha,
                "censoring": method.censoring,
                "statistics": [statistic.name for statistic in method.statistics],
                "selects_by_aic": [statistic.name for statistic in method.statistics if statistic.selects_by_aic],
                "keep_replicates": method.keep_replicates,
                "grid": [setting.record() for setting in self.settings],
            }
        )
