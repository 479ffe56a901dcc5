"""From a truth and a follow-up to subjects, and from those to what an analysis is given."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._data.sample import Sample, make_sample
from curekit._errors import InputError
from curekit._results.run import Columns, concatenate
from curekit._study.follow_up import FollowUp
from curekit._study.model_keys import CENSORED
from curekit._study.other_deaths import looked_up_by
from curekit._study.sampling import chances_kept
from curekit._study.truth import Truth

# Subjects who are not kept are replaced from batches, until this many have been tried for each that was kept.
_BATCH, _LARGEST_BATCH, _MOST_TRIES = 1000, 1_000_000, 100_000


@frozen(eq=False)
class Drawn:
    """Simulated subjects. Every array is (subjects,)."""

    columns: Columns
    """`time` and `event`, and any of `entry`, `lower`, `weight` and `cause`, which counts from 1."""
    covariates: dict[str, Array]


@frozen(eq=False, slots=False)
class Scenario:
    """A truth under one follow-up."""

    truth: Truth
    follow_up: FollowUp

    def __attrs_post_init__(self) -> None:
        _require_sense(self.truth, self.follow_up)

    @property
    def weighted(self) -> bool:
        """Whether the fits have sampling weights, and so neither a test nor a likelihood to compare."""
        return self.truth.sampling is not None and not self.follow_up.ignore_weights

    def draw(self, rng: np.random.Generator, n: int) -> Drawn:
        """Draw until `n` subjects are in the data. Whoever is not sampled, or never comes to a visit, is replaced."""
        batches, size, tried, kept = list[Drawn](), n, 0, 0
        while kept < n:
            if tried > _MOST_TRIES * (kept + 1):
                raise InputError("Hardly anyone comes to a visit before follow-up ends. Let the 'visits' begin sooner.")
            batches.append(self._draw_batch(rng, size, n - kept))
            tried, kept = tried + size, kept + batches[-1].columns["time"].size
            size = min(_BATCH + (n - kept) * tried // (kept + 1), _LARGEST_BATCH)
        columns, covariates = [each.columns for each in batches], [each.covariates for each in batches]
        return Drawn(concatenate(columns), concatenate(covariates))

    def _draw_batch(self, rng: np.random.Generator, n: int, most: int) -> Drawn:
        """Draw `n` subjects, and return up to `most` of those who are kept. Follow-up starts at entry."""
        truth, follow_up = self.truth, self.follow_up
        covariates = truth.draw_covariates(rng, n)
        entry = truth.entry.draw(rng, n) if truth.entry else np.zeros(n)
        columns: Columns = truth.draw_events(rng, covariates, entry) | ({"entry": entry} if truth.entry else {})
        lifetime, length, kept = columns.pop("lifetime"), follow_up.draw(rng, n), np.ones(n, dtype=bool)
        if truth.other_deaths:
            lifetime = np.minimum(lifetime, truth.other_deaths.draw(rng, covariates, entry, entry + length))
        if follow_up.visits:
            lower, upper = follow_up.visits.examine(rng, lifetime - entry, length)
            event = np.isfinite(upper)
            kept = event | (lower > 0)
            time = entry + np.where(event, (lower + upper) / 2 if follow_up.ignore_intervals else upper, lower)
            columns |= {} if follow_up.ignore_intervals else {"lower": entry + lower}
        else:
            time, event = follow_up.observation.record(lifetime, length + entry)
        if truth.causes:
            columns["cause"] = np.where(event, columns["cause"], 0.0)
        if truth.sampling:
            chances = chances_kept(truth.sampling, event, covariates)
            columns["weight"] = 1 / chances
            kept &= rng.random(n) < chances
        tables, rows = ({"time": time, "event": event, **columns}, covariates), np.flatnonzero(kept)[:most]
        return Drawn(*({name: column[rows] for name, column in table.items()} for table in tables))

    def as_sample(self, drawn: Drawn, *, covariates: bool) -> Sample:
        """The sample that reading `as_frame` with `fit_options` would give."""
        truth, columns = self.truth, dict(drawn.columns)
        time, event = columns.pop("time"), columns.pop("event")
        options = self.follow_up.as_analysed(float(time.max()))
        if self.weighted:
            options["weight_kind"] = "sampling"
        else:
            columns.pop("weight", None)
        if truth.other_deaths and not self.follow_up.ignore_life_table:
            columns |= truth.other_deaths.columns(drawn.covariates)
            options |= {"rates": truth.other_deaths.table, "unit": truth.other_deaths.unit}
        if truth.causes:
            options["causes"] = truth.causes
        return make_sample(time, event, columns, pd.DataFrame(drawn.covariates) if covariates else None, options)

    def as_frame(self, drawn: Drawn, covariates: Sequence[str]) -> pd.DataFrame:
        """The data as a file holds them. Events between visits have no `time`, so that none is taken as exact."""
        columns = drawn.columns | {"event": drawn.columns["event"].astype(np.int64)}
        if "lower" in columns:
            upper = np.where(columns["event"], columns.pop("time"), np.nan)
            columns = {"lower": columns.pop("lower"), "upper": upper, **columns}
        if self.truth.causes:
            columns["cause"] = np.array(_cause_codes(self.truth.causes))[columns["cause"].astype(np.intp)]
        return pd.DataFrame(columns | {name: drawn.covariates[name] for name in covariates})

    def fit_options(self, drawn: Drawn) -> dict[str, Any]:
        """The keywords with which `fit` reads `as_frame` as it was made."""
        truth, named = self.truth, dict[str, Any]()
        options = self.follow_up.as_analysed(float(drawn.columns["time"].max()))
        if truth.causes:
            named |= {"event": "cause", "causes": list(truth.causes)}
            named |= {"censored": CENSORED} if _cause_codes(truth.causes)[0] else {}
        if "lower" in drawn.columns:
            named |= {"lower": "lower", "upper": "upper"}
        if truth.entry:
            named["entry"] = "entry"
        if self.weighted:
            options |= {"weights": "weight", "weight_kind": "sampling"}
        if truth.other_deaths and not self.follow_up.ignore_life_table:
            named |= {name: name for name in looked_up_by(truth.other_deaths.table)}
            options |= truth.other_deaths.written(for_fit=True)
        return named | options


def _cause_codes(labels: Sequence[str]) -> list[Any]:
    """What a data file holds for the censored, and for each cause. That is 0 beside whole numbers, or else a word."""
    are_whole = all(re.fullmatch("[1-9][0-9]{0,8}", label) for label in labels)
    return [0, *map(int, labels)] if are_whole else [CENSORED, *labels]


def _require_sense(truth: Truth, follow_up: FollowUp) -> None:
    """Refuse a follow-up that would give data that make no sense."""
    visits, endless = follow_up.visits, not follow_up.distributions
    if visits and truth.causes:
        raise InputError(
            "Competing causes are not fitted to the intervals between 'visits'. Drop them, or round the times with "
            "'resolution'."
        )
    mortal = truth.other_deaths and truth.other_deaths.table.hazard[..., -1].all()
    if endless and (visits.endless if visits else truth.has_cured and not mortal):
        why = "These visits go on for ever, so" if visits else "The cured never have the event, so their"
        raise InputError(
            f"{why} follow-up must end. Give the follow-up a 'rate' of censoring, a 'uniform' range or a "
            "'fixed' length."
        )
    if truth.entry and follow_up.ignore_resolution and follow_up.rounding["rounding"] != "up":
        raise InputError(
            "Rounded times can fall before entry, so they cannot be taken as exact. Round up, or drop "
            "'ignore_resolution'."
        )
    if truth.entry and follow_up.known_visits:
        raise InputError("Visits count from entry, so with 'entry' there is no common schedule. Drop 'known_visits'.")
    if follow_up.ignore_life_table and not truth.other_deaths:
        raise InputError("'ignore_life_table' needs a truth with a 'life_table' to draw other deaths from.")
    if follow_up.ignore_weights and not truth.sampling:
        raise InputError("'ignore_weights' needs a truth with 'sampling', which gives the weights.")
    for name, made in {"lower": visits, "upper": visits, "weight": truth.sampling, "cause": truth.causes}.items():
        if made and name in truth.covariates:
            raise InputError(f"These data have a column '{name}' of their own, so rename the covariate '{name}'.")
