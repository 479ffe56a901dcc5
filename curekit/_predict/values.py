"""A quantity as it is reported: its estimates with their intervals, and a note wherever one is due."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import astuple, evolve, frozen

from curekit._contract.arrays import Array
from curekit._predict import infinity
from curekit._predict.outlook import Outlook
from curekit._predict.projection import Projection, Source
from curekit._predict.quantiles import quantile
from curekit._predict.quantities import Band, incidence

INCIDENCE = "incidence"
NUMBERS = ("estimate", "se", "lower", "upper")
HELD = "the interval takes the boundary as known"
UNDETERMINED = "not determined: it moves with a parameter on a boundary"
NOT_COMPUTABLE = "too far in the tail to compute"
UNSEEN = "no fitted subject of this group has this level"

_COMPUTE: dict[str, Callable[[Outlook, Array, float], Band]] = {
    "cure": infinity.cured_given_survival,
    "survival": infinity.survival,
    "hazard": infinity.hazard,
    "restricted_mean": infinity.restricted_mean,
    "discounted_mean": infinity.restricted_mean,
    "cured_given_survival": infinity.cured_given_survival,
    "quantile": quantile,
}
_OF_CURE = ("cure", "cured_given_survival")
# Subjects that are integrated together share their panels, so each one adds to the others' work.
_INTEGRATED_TOGETHER, _CELLS_AT_ONCE = 32, 8192


@frozen(eq=False)
class Values:
    """Each is (rows, columns). What does not exist is NaN, and a note is text or None."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    note: Any


def asked(projection: Projection) -> dict[str, Array]:
    """Each quantity with the times or probabilities at which it is wanted, in the order of the table.

    A quantity of one competing cause is called NAME:CAUSE.
    """
    wanted = dict.fromkeys(_COMPUTE, projection.times) | {"cure": np.zeros(1), "quantile": projection.probabilities}
    wanted |= {f"{INCIDENCE}:{cause}": projection.times for cause in projection.run.summary.settings.causes}
    if projection.discount is None:
        del wanted["discounted_mean"]
    return {name: at for name, at in wanted.items() if at.size}


def band(projection: Projection, source: Source, name: str, *, slopes: bool = False) -> Band:
    """One row's is kept, since a contrast or a workbook asks for it again."""
    if name in source.found:
        return source.found[name]
    outlook, (_, of_cause, cause) = source.outlook, name.partition(":")
    causes = projection.run.summary.settings.causes
    compute = partial(incidence, causes.index(cause)) if of_cause else _COMPUTE[name]
    outlook = projection.discounted(outlook) if name == "discounted_mean" else outlook
    distinct, order = np.unique(asked(projection)[name], return_inverse=True)
    size = min(_CELLS_AT_ONCE // distinct.size + 1, _INTEGRATED_TOGETHER if name.endswith("_mean") else 2048)
    parts = (compute(part, distinct, projection.z) for part in outlook.batches(size))
    kept = (each if slopes or outlook.rows == 1 else evolve(each, slopes=each.slopes[..., :0].copy()) for each in parts)
    found = Band(*(np.concatenate(arrays)[:, order] for arrays in zip(*map(astuple, kept), strict=True)))
    if outlook.rows == 1:
        source.found[name] = found
    return found


def values(projection: Projection, source: Source, name: str) -> Values:
    found, at = band(projection, source, name), asked(projection)[name]
    se, lower, upper = (np.where(found.undetermined, np.nan, each) for each in (found.se, found.lower, found.upper))
    note = notes(found.estimate.shape, HELD if source.on_boundary else None)
    note[found.undetermined] = UNDETERMINED
    note[np.isnan(found.estimate)] = NOT_COMPUTABLE
    is_plateau = name == "survival" and not source.outlook.background
    itself = at == 0 if name in _OF_CURE else np.isinf(at) & is_plateau
    if source.cure_limits:
        for column, limit in zip((lower, upper), source.cure_limits, strict=True):
            if name in _OF_CURE:
                # The chance of cure starts at the cure fraction and only rises, unless nobody is cured.
                column[:] = np.maximum(column, limit) * (limit > 0)
            column[:, itself] = limit
        note[:, itself] = None
    if source.may_lack_cure:
        lower[:, itself | (name in _OF_CURE)] *= 0
    return reported(projection, name, Values(found.estimate, se, lower, upper, note), source.known)


def reported(projection: Projection, name: str, found: Values, known: Any) -> Values:
    """With the note of what kind of survival it is, and nothing for the subjects who are not `known`."""
    note = found.note.copy()
    if name not in _OF_CURE and (kind := _kind(projection)):
        note = np.where(np.equal(note, np.array(None)), kind, np.char.add(note.astype(str), f"; {kind}")).astype(object)
    note[~known] = UNSEEN
    estimate, se, lower, upper = (np.where(known[:, None], getattr(found, key), np.nan) for key in NUMBERS)
    return Values(estimate, se, lower, upper, note)


def notes(shape: tuple[int, ...], text: str | None) -> Any:
    return np.full(shape, text, dtype=object)


def _kind(projection: Projection) -> str | None:
    if projection.run.summary.settings.net:
        return "from all causes" if projection.population else "net: as if no other cause of death acted"
    if not projection.population:
        return None
    if projection.population.floor:
        return "the hazard is at least the general population's"
    return "the general population's mortality is added, so other causes of death in the data count twice"
