"""What a run keeps of a fit, so that it can predict later.

Stored runs hold these keys for good. Nothing in them depends on how the maximum was searched for.
"""

from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.parameter import UNIT
from curekit._fitting.boundary import principal_directions
from curekit._fitting.observed import Fit
from curekit._model.model import Basis, Model
from curekit._model.population import Population
from curekit._model.structure import Structure
from curekit._sample.sample import Sample

COVARIATE = "covariate."
"""Leads a covariate's name in a table, so that none can clash with the other columns."""


def fitted_record(fit: Fit, sample: Sample) -> dict[str, Any]:
    """The fit as JSON.

    `point` holds, in the order of `names`, the family's transformed parameters for times multiplied by
    `time_factor` and the cure fraction on the scale of `link`, both at the columns' `centres`, and then
    the coefficients. Its covariance is the sum of the outer products of the vectors in `spread`, a form
    that keeps its precision when columns are nearly collinear. The data do not determine it along the
    vectors in `flat`. A parameter that stopped at one of its limits is in neither, and so counts as known.
    `loglik` and `check` show later whether the family is still the same.
    """
    model, candidate = fit.model, fit.candidate
    directions = principal_directions(fit.search, fit.space)
    vectors, flat = directions.vectors[0], directions.flat[0]
    held = fit.space.degenerate(fit.search.x)[np.abs(vectors).argmax(axis=0), 0]
    vectors = model.to_coefficients @ (vectors * fit.space.scale)
    point = model.to_coefficients @ fit.point[:, 0]
    times = np.array([sample.event_times.min(), sample.unit, sample.event_times.max()])
    return {
        "family": candidate.family.name,
        "settings": dict(candidate.family.settings),
        "structure": candidate.structure,
        "link": link_name(model.structure),
        "latency": _part(candidate.latency, model.latency, sample),
        "cure": _part(candidate.cure, model.cure, sample),
        "time_factor": model.factor,
        "status": fit.status,
        "loglik": fit.loglik,
        "names": list(model.names),
        "point": point.tolist(),
        "spread": (vectors[:, ~flat] / np.sqrt(directions.curvatures[0, ~flat])).T.tolist(),
        "flat": vectors[:, flat & ~held].T.tolist(),
        "check": {"time": times.tolist(), "survival": central_survival(model, point, times).tolist()},
    }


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


def _part(formula: str | None, basis: Basis | None, sample: Sample) -> dict[str, Any] | None:
    if formula is None or basis is None:
        return None
    from curekit._sample.design import build_design

    levels = build_design(formula, sample.covariates).levels
    return {
        "formula": formula,
        "columns": list(basis.names),
        "centres": basis.centre.tolist(),
        "levels": {name: list(order) for name, order in levels.items()},
    }
