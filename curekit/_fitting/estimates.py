"""Estimates in the user's unit of time, with standard errors and intervals."""

from statistics import NormalDist

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._contract.parameter import REAL, UNIT, Transform
from curekit._fitting.boundary import principal_directions
from curekit._fitting.observed import Fit
from curekit._model.calls import call, to_free, to_natural
from curekit._model.model import Model


@frozen
class Estimate:
    """A parameter or a coefficient. One on a boundary has no standard error or interval."""

    estimate: float
    se: float | None
    lower: float | None
    upper: float | None
    boundary: bool
    ratio: str | None = None
    """For a coefficient, what its exponential means."""


def reported(model: Model, points: Array) -> dict[str, Array]:
    """Each parameter on its natural scale and each coefficient, (rows,), by name."""
    free = _reported_free(model, points)
    return {
        name: transform.from_real(row)
        for name, transform, row in zip(model.names, _transforms(model), free, strict=True)
    }


def covariance(fit: Fit) -> tuple[Array, Array]:
    """The covariance (size, size) of the fit's point, and the flat directions (size, count) that it leaves out."""
    directions = principal_directions(fit.search, fit.space)
    vectors, flat = directions.vectors[0] * fit.space.scale, directions.flat[0]
    return (vectors[:, ~flat] / directions.curvatures[0, ~flat]) @ vectors[:, ~flat].T, vectors[:, flat]


@np.errstate(all="ignore")
def estimates(fit: Fit, level: float = 0.95) -> dict[str, Estimate]:
    """Standard errors come from the observed information, and intervals are formed on the transformed scale."""
    model, scale = fit.model, fit.space.scale[:, 0]
    free = _reported_free(model, fit.point)[:, 0]
    moves = 1e-5 * np.diag(scale)
    jacobian = (_reported_free(model, fit.point + moves) - _reported_free(model, fit.point - moves)) / (2e-5 * scale)
    spread, flat = covariance(fit)
    free_se = np.sqrt(np.einsum("ij,jk,ik->i", jacobian, spread, jacobian))
    moving = np.linalg.norm(jacobian @ flat, axis=1) > 0.01 * np.linalg.norm(jacobian * scale, axis=1)
    # A value beyond the range of floats has no Jacobian, so its own coordinate answers for it.
    moving |= ~np.isfinite(free) & (np.linalg.norm(flat, axis=1) > 0.01 * scale)
    levelled = principal_directions(fit.search, fit.space).levelled | fit.space.at_limit(fit.search.x)
    levelled = (levelled & ~fit.space.degenerate(fit.search.x))[:, 0]
    outward = (fit.point - fit.space.anchor)[:, 0] / scale
    z = NormalDist().inv_cdf(0.5 + level / 2)
    table = {}
    for j, (name, transform, ratio) in enumerate(zip(model.names, _transforms(model), _ratios(model), strict=True)):
        value = float(transform.from_real(free[j]))
        if moving[j]:
            end = float(transform.from_real(np.sign(outward[j]) * np.inf))
            arrived = levelled[j] and abs(outward[j]) > 5 and np.isfinite(end)
            table[name] = Estimate(end if arrived else value, None, None, None, True, ratio)
        elif np.isfinite(free_se[j]):
            step = 1e-4 * min(scale[j], 1)
            slope = abs(transform.from_real(free[j] + step) - transform.from_real(free[j] - step)) / (2 * step)
            lower, upper = sorted(float(transform.from_real(free[j] + sign * z * free_se[j])) for sign in (-1, 1))
            table[name] = Estimate(
                value, float((1 if transform is REAL else slope) * free_se[j]), lower, upper, False, ratio
            )
        else:
            table[name] = Estimate(value, None, None, None, False, ratio)
    return table


def _transforms(model: Model) -> list[Transform]:
    own = [parameter.transform for parameter in model.family.parameters] + [UNIT] * model.structure.has_cure
    return own + [REAL] * (model.size - len(own))


def _ratios(model: Model) -> list[str | None]:
    ratios: list[str | None] = [None] * model.size
    latency = "time ratio" if model.stretches else model.family.covariate_ratio
    for where, ratio in ((model.latency_slice, latency), (model.cure_slice, "odds ratio")):
        ratios[where] = [ratio] * (where.stop - where.start)
    return ratios


def _reported_free(model: Model, points: Array) -> Array:
    """The transformed values in the user's unit of time with every covariate at 0, and the coefficients.

    Where covariates stretch time, the family's parameters stay at the mean covariates, because a family
    need not hold its own stretched copies.
    """
    free = model.to_coefficients @ points
    if model.factor != 1:
        users = call(model.family, "rescale", 1 / model.factor, **to_natural(model.family, points))
        free[: model.shapes] = np.broadcast_arrays(*to_free(model.family, "rescale", users), points[0])[:-1]
    if model.latency:
        free[model.acted_on] -= model.latency.centre @ free[model.latency_slice]
    if model.cure:
        free[model.shapes] -= model.cure.centre @ free[model.cure_slice]
    elif model.structure.link is not UNIT:
        log_cure = model.structure.log_cure(points[model.shapes])
        free[model.shapes] = log_cure - np.log(-np.expm1(log_cure))
    return free
