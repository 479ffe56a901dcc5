"""From a truth and a follow-up to subjects, and from those to what an analysis is given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.sample import Sample, make_sample
from curekit._errors import InputError
from curekit._study.causes import CENSORED, cause_column
from curekit._study.follow_up import FollowUp
from curekit._study.truth import Truth

# Subjects who are not kept are replaced from batches, until this many have been tried for each that was kept.
_BATCH, _LARGEST_BATCH, _MOST_TRIES = 1000, 1_000_000, 100_000


@frozen(eq=False)
class Drawn:
    """Simulated subjects. Every array is (subjects,)."""

    time: Array
    event: Flags
    columns: dict[str, Array]
    """What says how they were observed: any of `entry`, `lower`, `weight` and `cause`, which counts from 1."""
    covariates: dict[str, Array]


def draw_subjects(truth: Truth, follow_up: FollowUp, rng: np.random.Generator, n: int) -> Drawn:
    """`n` counts those in the data: whoever is not sampled, or never comes to a visit, is replaced."""
    batches = [_draw_batch(truth, follow_up, rng, n)]
    tried, kept = n, int(batches[0][1].sum())
    if kept == n:
        return batches[0][0]
    while kept < n:
        if tried > _MOST_TRIES * (kept + 1):
            raise InputError("Hardly anyone comes to a visit before follow-up ends. Let the 'visits' begin sooner.")
        size = min(_BATCH + (n - kept) * tried // (kept + 1), _LARGEST_BATCH)
        batches.append(_draw_batch(truth, follow_up, rng, size))
        tried, kept = tried + size, kept + int(batches[-1][1].sum())

    def joined(tables: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        pairs = list(zip(tables, batches, strict=True))
        return {name: np.concatenate([table[name][keep] for table, (_, keep) in pairs])[:n] for name in tables[0]}

    return Drawn(
        **joined([{"time": each.time, "event": each.event} for each, _ in batches]),
        columns=joined([each.columns for each, _ in batches]),
        covariates=joined([each.covariates for each, _ in batches]),
    )


def _draw_batch(truth: Truth, follow_up: FollowUp, rng: np.random.Generator, n: int) -> tuple[Drawn, Flags]:
    """Some subjects, and which are kept. Outcomes are drawn given survival to entry, and follow-up starts there."""
    covariates = truth.draw_covariates(rng, n)
    columns = {"entry": truth.entry.draw(rng, n)} if truth.entry else {}
    entry = columns.get("entry", np.zeros(n))
    (lifetime, cause), length = truth.draw_lifetimes(rng, covariates, entry), follow_up.draw(rng, n)
    if truth.background:
        lifetime = np.minimum(lifetime, truth.background.draw(rng, covariates, entry, entry + length))
    kept = np.ones(n, dtype=bool)
    if follow_up.visits:
        lower, upper = follow_up.visits.examine(rng, lifetime - entry, length)
        event = np.isfinite(upper)
        kept = event | (lower > 0)
        time = entry + np.where(event, (lower + upper) / 2 if follow_up.ignore_intervals else upper, lower)
        columns |= {} if follow_up.ignore_intervals else {"lower": entry + lower}
    else:
        time, event = follow_up.observation.record(lifetime, length + entry)
    if cause is not None:
        columns = {"cause": np.where(event, cause, 0.0), **columns}
    if truth.sampling:
        chances = truth.sampling.chances(event, covariates)
        columns["weight"] = 1 / chances
        kept &= rng.random(n) < chances
    return Drawn(time, event, columns, covariates), kept


def is_weighted(truth: Truth, follow_up: FollowUp) -> bool:
    """Whether the fits are given sampling weights."""
    return truth.sampling is not None and not follow_up.ignore_weights


def as_sample(drawn: Drawn, truth: Truth, follow_up: FollowUp, *, covariates: bool) -> Sample:
    """What reading `as_frame` with `fit_options` would give."""
    columns, options = dict(drawn.columns), follow_up.as_analysed(float(drawn.time.max()))
    if is_weighted(truth, follow_up):
        options["weight_kind"] = "sampling"
    else:
        columns.pop("weight", None)
    if truth.background and not follow_up.ignore_life_table:
        columns |= truth.background.columns(drawn.covariates)
        options |= {"rates": truth.background.table, "unit": truth.background.unit}
    if truth.causes:
        options["causes"] = truth.causes
    return make_sample(
        drawn.time, drawn.event, columns, pd.DataFrame(drawn.covariates) if covariates else None, options
    )


def as_frame(drawn: Drawn, covariates: Sequence[str], causes: Sequence[str] | None = None) -> pd.DataFrame:
    """Events between visits have no `time`, so that no analysis takes them as exact by mistake."""
    columns, times = dict(drawn.columns), {"time": drawn.time}
    if "lower" in columns:
        times = {"lower": columns.pop("lower"), "upper": np.where(drawn.event, drawn.time, np.nan)}
    if causes:
        columns["cause"] = cause_column(columns["cause"], causes)
    named = {name: drawn.covariates[name] for name in covariates}
    return pd.DataFrame({**times, "event": drawn.event.astype(np.int64), **columns, **named})


def fit_options(drawn: Drawn, truth: Truth, follow_up: FollowUp) -> dict[str, Any]:
    """The keywords with which `fit` reads `as_frame` as it was made."""
    names = [*["lower", "upper"] * ("lower" in drawn.columns), *["entry"] * ("entry" in drawn.columns)]
    options = follow_up.as_analysed(float(drawn.time.max()))
    if is_weighted(truth, follow_up):
        options |= {"weights": "weight", "weight_kind": "sampling"}
    if truth.background and not follow_up.ignore_life_table:
        options |= truth.background.written()
        options |= {"life_table": truth.background.rows()} if truth.background.is_law else {}
        names += truth.background.covariates
    causes = {"event": "cause", "causes": list(truth.causes)} if truth.causes else {}
    causes |= {"censored": CENSORED} if truth.causes and cause_column(np.zeros(1), truth.causes)[0] else {}
    return causes | {name: name for name in names} | options


def require_follow_up(truth: Truth, follow_up: FollowUp) -> None:
    """Refuse a follow-up that would give data that make no sense."""
    visits, endless = follow_up.visits, not follow_up.distributions
    if visits and truth.causes:
        raise InputError(
            "Competing causes are not fitted to the intervals between 'visits'. Drop them, or round the times with "
            "'resolution'."
        )
    mortal = truth.background and truth.background.table.hazard[..., -1].all()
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
    if follow_up.ignore_life_table and not truth.background:
        raise InputError("'ignore_life_table' needs a truth with a 'life_table' to draw other deaths from.")
    if follow_up.ignore_weights and not truth.sampling:
        raise InputError("'ignore_weights' needs a truth with 'sampling', which gives the weights.")
    for name, made in {"lower": visits, "upper": visits, "weight": truth.sampling, "cause": truth.causes}.items():
        if made and name in truth.covariates:
            raise InputError(f"These data have a column '{name}' of their own, so rename the covariate '{name}'.")
