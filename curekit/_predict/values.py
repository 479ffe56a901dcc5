"""A quantity as it is reported: its estimates with their intervals, and a note wherever one is due."""

from typing import Any

import numpy as np
from attrs import astuple, evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._predict.bands import Band
from curekit._predict.projection import Projection, Source
from curekit._predict.quantities import SURVIVAL, Quantity

NUMBERS = ("estimate", "se", "lower", "upper")
HELD = "the interval takes the boundary as known"
UNDETERMINED = "not determined: it moves with a parameter on a boundary"
NOT_COMPUTABLE = "too far in the tail to compute"
UNSEEN = "no fitted subject of this group has this level"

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


def band(projection: Projection, source: Source, quantity: Quantity, *, slopes: bool = False) -> Band:
    """One row's is kept, since a contrast or a workbook asks for it again."""
    if quantity in source.found:
        return source.found[quantity]
    outlook = projection.discounted(source.outlook) if quantity.is_discounted else source.outlook
    distinct, order = np.unique(quantity.points(projection), return_inverse=True)
    size = min(_CELLS_AT_ONCE // distinct.size + 1, _INTEGRATED_TOGETHER if quantity.is_mean else 2048)
    parts = (quantity.compute(part, distinct, projection.z) for part in outlook.batches(size))
    kept = (each if slopes or outlook.rows == 1 else evolve(each, slopes=each.slopes[..., :0].copy()) for each in parts)
    found = Band(*(np.concatenate(arrays)[:, order] for arrays in zip(*map(astuple, kept), strict=True)))
    if outlook.rows == 1:
        source.found[quantity] = found
    return found


def is_cure_fraction(projection: Projection, quantity: Quantity) -> Flags:
    """At which of its points a quantity is the cure fraction itself."""
    at = quantity.points(projection)
    return (
        at == 0 if quantity.is_chance_of_cure else np.isinf(at) & (quantity is SURVIVAL and not projection.population)
    )


def values(projection: Projection, source: Source, quantity: Quantity) -> Values:
    found, itself = band(projection, source, quantity), is_cure_fraction(projection, quantity)
    se, lower, upper = (np.where(found.undetermined, np.nan, each) for each in (found.se, found.lower, found.upper))
    note = notes(found.estimate.shape, HELD if source.on_boundary else None)
    note[found.undetermined] = UNDETERMINED
    note[np.isnan(found.estimate)] = NOT_COMPUTABLE
    if source.cure_limits:
        for column, limit in zip((lower, upper), source.cure_limits, strict=True):
            if quantity.is_chance_of_cure:
                # The chance of cure starts at the cure fraction and only rises, unless nobody is cured.
                column[:] = np.maximum(column, limit) * (limit > 0)
            column[:, itself] = limit
        note[:, itself] = None
    if source.may_lack_cure:
        lower[:, itself | (quantity.is_chance_of_cure)] *= 0
    return reported(projection, quantity, Values(found.estimate, se, lower, upper, note), source.known)


def reported(projection: Projection, quantity: Quantity, found: Values, known: Any) -> Values:
    """With the note of what kind of survival it is, and nothing for the subjects who are not `known`."""
    note = found.note.copy()
    if not quantity.is_chance_of_cure and (kind := _kind(projection)):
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
