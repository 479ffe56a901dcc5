"""What a run keeps of a fit, so that it can predict later.

Stored runs hold these keys for good. Nothing in them depends on how the maximum was searched for.
"""

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.parameter import UNIT
from curekit._fitting.boundary import principal_directions
from curekit._fitting.observed import Fit
from curekit._model.model import Basis, Model
from curekit._model.population import Population
from curekit._model.structure import Structure
from curekit._results.records import FitRecord, StoredCurve, StoredFormula
from curekit._sample.sample import Sample


def fitted_record(fit: Fit, sample: Sample) -> FitRecord:
    model, candidate = fit.model, fit.candidate
    directions = principal_directions(fit.search, fit.space)
    vectors, flat = directions.vectors[0], directions.flat[0]
    held = fit.space.degenerate(fit.search.x)[np.abs(vectors).argmax(axis=0), 0]
    vectors = model.to_coefficients @ (vectors * fit.space.scale)
    point = model.to_coefficients @ fit.point[:, 0]
    times = np.array([sample.event_times.min(), sample.unit, sample.event_times.max()])
    return FitRecord(
        family=candidate.family.name,
        settings=dict(candidate.family.settings),
        structure=candidate.structure,
        link=link_name(model.structure),
        latency=_part(candidate.latency, model.latency, sample),
        cure=_part(candidate.cure, model.cure, sample),
        time_factor=model.factor,
        status=fit.status,
        loglik=fit.loglik,
        names=model.names,
        point=tuple(point),
        spread=tuple(map(tuple, (vectors[:, ~flat] / np.sqrt(directions.curvatures[0, ~flat])).T)),
        flat=tuple(map(tuple, vectors[:, flat & ~held].T)),
        check=StoredCurve(tuple(times), tuple(central_survival(model, point, times))),
    )


def central_survival(model: Model, point: Array, times: Array) -> Array:
    """The survival at the columns' centres."""
    cure = point[model.shapes] if model.structure.has_cure else 0.0
    population = Population.shifted(model.family, model.structure, point, cure, factor=model.factor)
    return np.exp(population.log_survival(times))


def link_name(structure: Structure) -> str | None:
    """The scale of the cure fraction: its logit, or −log(−log cure)."""
    if not structure.has_cure:
        return None
    return "logit" if structure.link is UNIT else "log-log"


def _part(formula: str | None, basis: Basis | None, sample: Sample) -> StoredFormula | None:
    if formula is None or basis is None:
        return None
    from curekit._sample.design import build_design

    return StoredFormula(
        formula, basis.names, tuple(basis.centre), dict(build_design(formula, sample.covariates).levels)
    )
