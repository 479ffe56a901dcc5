"""Estimates in the user's unit of time, with standard errors and intervals."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._contract.parameter import REAL, UNIT, Transform
from curekit._fit.observed import Fit
from curekit._fit.ridges import TOO_FAR
from curekit._model.calls import call, to_free, to_natural
from curekit._model.model import Model
from curekit._model.predictors import Coordinate, Target, TargetKind

_STEP = 1e-5  # in the optimiser's coordinates, for the slopes of what is reported
_MOVING = 0.01  # an estimate with more than this share of its slope along flat directions is undetermined
_ARRIVED = 5.0  # a coordinate that has levelled off this far from the anchor is at the end of its range


@frozen
class Estimate:
    """A parameter or a coefficient. One on a boundary has no standard error or interval."""

    estimate: float
    se: float | None
    lower: float | None
    upper: float | None
    boundary: bool
    target: Target | None = None
    """What it acts on, if it is a coefficient."""
    fixed: bool = False


def part_of(target: Target) -> str:
    """What a table calls the part of a model that a formula acts on. Every family has its own name for the latency."""
    return f"{target.kind.value}{target.tag}" if target.kind is TargetKind.LATENCY else target.name


def reported(model: Model, points: Array) -> dict[str, Array]:
    """Each parameter on its natural scale and each coefficient, (rows,), by name."""
    free = _reported_free(model, points)
    return {each.name: each.transform.from_real(free[row]) for row, each in _rows(model)}


def points_reported_as(model: Model, values: Mapping[str, Array]) -> Array:
    """The inverse of `reported`. It is wrong for a value that has run out of digits, as one on a boundary may."""
    rows = {row: each.transform.to_real(values[each.name]) for row, each in _rows(model)}
    log_shares = [-np.logaddexp(0, -rows.pop(row)) for row in sorted(rows) if row >= model.size]
    rows |= {row: log_share - log_shares[0] for row, log_share in zip(model.odds, log_shares[1:], strict=True)}
    free, own = np.nan_to_num([rows[row] for row in range(model.size)], posinf=0, neginf=0), model.layout.family
    for target, basis, terms in model.predictors:
        free[target.positions] += basis.centre @ free[terms]
    if not model.cure_varies:
        free[model.layout.cure] = model.structure.link.from_logit(free[model.layout.cure])
    if model.factor != 1:
        fitted = call(model.candidate.family, "rescale", model.factor, **to_natural(model.family, free[own]))
        free[own] = np.broadcast_arrays(*to_free(model.family, "rescale", fitted), free[0])[:-1]
    return np.linalg.solve(model.to_coefficients, free)


def spread(fit: Fit) -> tuple[Array, Array]:
    """Vectors (size, count) whose outer products add up to the covariance of the fit's point, and the flat directions
    (size, count) that it leaves out."""
    directions = fit.directions
    vectors, flat = directions.vectors[0], directions.flat[0]
    root = vectors[:, ~flat] / np.sqrt(directions.curvatures[0, ~flat])
    if fit.score_spread is not None:
        sizes, turn = np.linalg.eigh(root.T @ fit.score_spread @ root)
        root = root @ (turn * np.sqrt(np.maximum(sizes, 0)))
    root[fit.space.fixed] = 0
    return root * fit.space.scale, vectors[:, flat] * fit.space.scale


def covariance(fit: Fit) -> tuple[Array, Array]:
    """The covariance (size, size) of the fit's point, and the flat directions that it leaves out."""
    root, flat = spread(fit)
    return root @ root.T, flat


@np.errstate(all="ignore")
def estimates(fit: Fit, level: float = 0.95) -> dict[str, Estimate]:
    """Standard errors come from the observed information, and intervals are formed on the transformed scale."""
    model, scale = fit.model, fit.space.scale[:, 0]
    moves = _STEP * np.diag(scale)
    around = _reported_free(model, fit.point + np.hstack([moves, -moves, np.zeros((model.size, 1))]))
    free, jacobian = around[:, -1], (around[:, : model.size] - around[:, model.size : -1]) / (2 * _STEP * scale)
    root, flat = spread(fit)
    free_se = np.linalg.norm(jacobian @ root, axis=1)
    moving = np.linalg.norm(jacobian @ flat, axis=1) > _MOVING * np.linalg.norm(jacobian * scale, axis=1)
    # A value beyond the range of floats has no Jacobian, so its own coordinate answers for it.
    moving[: model.size] |= ~np.isfinite(free[: model.size]) & (np.linalg.norm(flat, axis=1) > _MOVING * scale)
    # On a curved ridge the information says little. Points that are as likely show what really moves.
    if fit.ridge.size:
        moving |= (np.abs(_reported_free(model, fit.ridge).T - free) > TOO_FAR * free_se).any(axis=0)
    z, ends = NormalDist().inv_cdf(0.5 + level / 2), _ends_reached(fit)
    table = {}
    for j, (name, transform, _, target) in _rows(model):
        value = float(transform.from_real(free[j]))
        if j in model.fixed:
            table[name] = Estimate(model.fixed[j], None, None, None, False, target, fixed=True)
        elif moving[j]:
            end = float(transform.from_real(ends[j])) if j < model.size else value
            table[name] = Estimate(end if np.isfinite(end) else value, None, None, None, True, target)
        else:
            table[name] = Estimate(value, *_uncertainty(transform, free[j], free_se[j], z), False, target)
    return table


def _ends_reached(fit: Fit) -> Array:
    """±∞ for a parameter that has arrived at that end of its transformed range, and NaN for the others."""
    space, x = fit.space, fit.search.x
    stopped = (fit.directions.levelled | space.at_limit(x)) & ~space.degenerate(x)
    outward = (_at_zero_covariates(fit.model, fit.model.to_coefficients @ fit.point) - space.anchor) / space.scale
    return np.where(stopped & (np.abs(outward) > _ARRIVED), np.sign(outward) * np.inf, np.nan)[:, 0]


def _uncertainty(
    transform: Transform, free: float, free_se: float, z: float
) -> tuple[float | None, float | None, float | None]:
    """The standard error and the interval, or none if the natural value is beyond the range of floats."""
    step = 1e-4 * min(free_se, 1)
    slope: Any = (
        1 if transform == REAL else (transform.from_real(free + step) - transform.from_real(free - step)) / (2 * step)
    )
    se = float(abs(slope) * free_se)
    if not 1e-300 < se < np.inf:
        return None, None, None
    lower, upper = sorted(float(transform.from_real(free + sign * z * free_se)) for sign in (-1, 1))
    return se, lower, upper


def reported_coordinates(model: Model) -> list[Coordinate]:
    """What the rows of `in_users_terms` are. Without covariates on it, the cure fraction is on the logit scale."""
    on_logit = [] if model.cure_varies else model.layout.cure
    return [each._replace(transform=UNIT) if j in on_logit else each for j, each in enumerate(model.coordinates)]


def _shares(model: Model) -> list[Coordinate]:
    """Each competing cause's share of all subjects."""
    vary = model.odds or model.structure.has_cure
    return [Coordinate(f"share{each.tag}", UNIT, each.tag) for each in model.lifetimes if each.cause and vary]


def _rows(model: Model) -> list[tuple[int, Coordinate]]:
    """What is reported, with its row in `_reported_free`. The causes' shares take the place of their log odds."""
    rows = list(enumerate(reported_coordinates(model)))
    rows[model.odds.start : model.odds.stop] = enumerate(_shares(model), model.size)
    return rows


def _reported_free(model: Model, points: Array) -> Array:
    """The rows of `in_users_terms`, followed by the logits of the shares of any competing causes."""
    free = in_users_terms(model, points)
    return np.vstack([free, *_share_logits(model, free)])


def in_users_terms(model: Model, points: Array) -> Array:
    """The transformed values in the user's unit of time with every covariate at 0, and the coefficients.

    Where covariates stretch time, the family's parameters stay at the mean covariates, because a family
    need not hold its own stretched copies.
    """
    free: Array = model.to_coefficients @ points
    if model.factor != 1:
        users = call(model.family, "rescale", 1 / model.factor, **to_natural(model.family, points[model.layout.family]))
        free[model.layout.family] = np.broadcast_arrays(*to_free(model.family, "rescale", users), points[0])[:-1]
    if not model.cure_varies:
        free[model.layout.cure] = model.structure.link.logit(points[model.layout.cure])
    return _at_zero_covariates(model, free)


def _share_logits(model: Model, free: Array) -> list[Array]:
    """The logit of each competing cause's share of all subjects. With the cure fraction, the shares add up to 1."""
    if not _shares(model):
        return []
    odds = np.vstack([np.zeros(free.shape[1]), free[model.odds]])
    cure = free[model.layout.cure[0]] if model.structure.has_cure else -np.inf
    cure = model.structure.link.logit(cure) if model.cure_varies else cure
    log_shares = odds - np.logaddexp.reduce(odds) - np.logaddexp(0, cure)
    return list(log_shares - np.log(-np.expm1(log_shares)))


def _at_zero_covariates(model: Model, free: Array) -> Array:
    """Move values at the mean covariates, followed by coefficients, in place."""
    for target, basis, terms in model.predictors:
        free[target.positions] -= basis.centre @ free[terms]
    return free
