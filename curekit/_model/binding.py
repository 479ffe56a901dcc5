"""From a candidate and a sample to a model: its settings, the columns of its formulas and its unit of time."""

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array
from curekit._contract.distribution import overrides
from curekit._data.kinds.weighted import representative_times
from curekit._data.sample import Sample
from curekit._errors import InputError, suggest
from curekit._model.calls import call, to_free, to_natural
from curekit._model.candidate import Candidate
from curekit._model.causes import all_override, lifetimes
from curekit._model.model import Model
from curekit._model.predictors import Basis, Coordinate, TargetKind, own_coordinates, targets

if TYPE_CHECKING:
    import pandas as pd

    from curekit._data.design import Design

_bases: WeakKeyDictionary["Design", dict[object, Basis]] = WeakKeyDictionary()  # all of a sample's models share them


def bind(candidate: Candidate, sample: Sample) -> Model:
    """The model of a candidate for a sample. It is fitted in units of the median event time, if it can be."""
    family = candidate.family
    for each in lifetimes(family):
        times = representative_times(sample.seen, each.cause)
        if overrides(each.family, "choose_settings_until"):
            chosen = call(each.family, "choose_settings_until", times, sample.seen.last)
        else:
            chosen = call(each.family, "choose_settings", times)
        if chosen:
            family = call(family, "with_settings", **each.tagged(chosen))
    model = for_subjects(evolve(candidate, family=family), sample.covariates)
    for name in candidate.fixed:
        if not any(each.answers_to(name) for each in model.coordinates):
            raise InputError(f"'{candidate.label}' has no '{name}' to hold fixed. {suggest(name, model.names)}")
    rescaled = evolve(model, factor=1 / sample.unit)
    return rescaled if _rescales(rescaled, sample) else model


def for_subjects(candidate: Candidate, covariates: "pd.DataFrame | None") -> Model:
    """The model in the user's unit of time, with the settings that the candidate has."""
    if not candidate.formulas:
        return Model(candidate)
    import pandas as pd

    from curekit._data.design import build_design

    def is_fixed(coordinate: Coordinate) -> bool:
        return any(map(coordinate.answers_to, candidate.fixed))

    own, frame = own_coordinates(candidate.family, candidate.structure), pd.DataFrame(index=[0])
    bases = {}
    for target in targets(candidate.family, candidate.structure):
        if not (formula := candidate.formula_of(target)):
            continue
        design = build_design(formula, frame if covariates is None else covariates)
        held = tuple(name for name in design.names if is_fixed(Coordinate(f"{target.name}:{name}", tag=target.tag)))
        # A parameter is given where the columns are 0, so one that is fixed has to be searched there too.
        centred = not any(is_fixed(own[j]) for j in target.positions)
        if design.names:
            if (key := (held, centred)) not in (made := _bases.setdefault(design, {})):
                made[key] = Basis.orthogonal(design, held, centred=centred)
            bases[target.name] = made[key]
    model = Model(candidate, bases=bases)
    _require_distinct_effects(model)
    return model


def _require_distinct_effects(model: Model) -> None:
    """A column that acts on each parameter singly leaves nothing for --latency to add."""
    singly = {each.target.positions[0]: set(each.basis.names) for each in model.on(TargetKind.PARAMETER)}
    for target, basis, _ in model.on(TargetKind.LATENCY):
        positions = target.positions or range(model.size)[model.lifetimes[max(target.cause - 1, 0)].own]
        if twice := set(basis.names).intersection(*(singly.get(j, ()) for j in positions)):
            raise InputError(
                f"In '{model.label}', --on already gives '{min(twice)}' an effect on every parameter that --latency "
                "acts on. Leave it out of --latency."
            )


def _rescales(model: Model, sample: Sample) -> bool:
    """Whether the family says how it rescales, in a way that leaves its coefficients and fixed values as they are."""
    if not all_override(model.candidate.family, "rescale"):
        return False
    family, size = model.family, model.layout.family.stop

    def doubled(free: Array) -> Array:
        found = call(family, "rescale", 2.0, **to_natural(family, free))
        return np.empty(0) if found is None else np.array(to_free(family, "rescale", found))

    free = np.array(to_free(family, "initial", call(family, "initial", sample.typical_times(0) * model.factor)))
    if not (rescaled := doubled(free)).size:
        return False
    shifts = [0.5 * np.isin(np.arange(size), each.target.positions) for each in model.predictors]
    if not all(np.allclose(doubled(free + shift) - rescaled, shift) for shift in shifts if shift.any()):
        return False
    fixed = [j for j in model.fixed if j < size]
    return not fixed or bool(np.allclose(np.subtract(doubled(free + 0.5), free + 0.5)[fixed], 0))
