"""A fit's parameters as a spreadsheet needs them: in the data's unit, with their covariance and with draws."""

from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._contract.parameter import Transform
from curekit._curves.fitted_model import FittedModel
from curekit._fit.estimates import in_users_terms, reported_coordinates
from curekit._results.records import ModelResult

_STEP = 1e-5
_SAME_CURVE = 1e-5  # in survival
_NO_VARIANCE = 1e-6  # a standard error that is only what rounding leaves of a direction that was left out
_SAME_VALUE = 1e-3  # on the transformed scale, after a round trip
_BENT = 0.25  # in standard errors: how far, on average, a draw lies from its linear approximation


@frozen(eq=False)
class DrawnParameters:
    """Arrays have a row for each of `names`. The covariance is of the transformed values, `free`."""

    names: tuple[str, ...]
    transforms: list[Transform]
    estimate: Array
    free: Array
    fixed: Flags
    """Which have no variance, being on a boundary or held by the user."""
    factor: Array
    """A matrix (names, directions) whose product with its own transpose is the covariance."""
    constant: Flags
    """Which are the same in every draw."""
    draws: Array
    """The drawn values on the natural scale, (names, draws)."""
    log_cure: Array | None
    """The log of the cure fraction at the estimate and in each draw, if the curve needs one too small for a float."""
    bent: bool
    """Whether normal draws of `free` would give other curves than `draws` do."""
    rebuilds: bool
    """Whether covariates can act on the natural values. These may be too near an end of their range for a float."""

    def cholesky(self, order: list[int]) -> Array:
        """The lower triangle for the names in this order. The row and column of a fixed one are 0."""
        lower = np.zeros((len(order),) * 2)
        varying = np.flatnonzero(~self.fixed[order])
        # By QR, since forming the covariance would square its condition number.
        upper: Any = np.linalg.qr(self.factor[order][varying].T, mode="r")
        lower[np.ix_(varying, varying[: len(upper)])] = upper.T * np.where(upper.diagonal() < 0, -1, 1)
        return lower + 0.0


@np.errstate(all="ignore")
def draw_parameters(fit: FittedModel, result: ModelResult, count: int, rng: np.random.Generator) -> DrawnParameters:
    """The draws are made on the scale of the fit and are then converted, so no unit of time changes their curves."""
    model, point = fit.model, fit.point[:, None]
    free, transforms = in_users_terms(model, point)[:, 0], [each.transform for each in reported_coordinates(model)]
    boundary = np.isin(model.names, result.boundary)

    def slopes(directions: Array) -> Array:
        moves = _STEP * directions
        return (in_users_terms(model, point + moves) - in_users_terms(model, point - moves)) / (2 * _STEP)

    factor, flat = (np.nan_to_num(slopes(each), posinf=0, neginf=0) for each in (fit.spread, fit.flat))
    held = _held(fit, flat, boundary)
    # A move along a flat direction costs nothing. This one leaves to the others what the data do determine.
    factor = factor - flat @ np.linalg.pinv(flat[held]) @ factor[held]
    fixed = held | (boundary & (np.linalg.norm(factor, axis=1) < _NO_VARIANCE))
    fixed[list(model.fixed)] = True
    factor[fixed] = 0

    points = fit.draw(count, rng)
    drawn = in_users_terms(model, points)
    estimate = np.array([transform.from_real(value) for transform, value in zip(transforms, free, strict=True)])
    log_cure = None
    if model.structure.has_cure and not (model.structure.mixes or model.cure_varies):
        logs = model.structure.log_cure(np.hstack([point, points])[model.layout.cure][0])
        log_cure = logs if logs.min() < np.log(1e-300) else None
    for j in np.flatnonzero(fixed):
        # The end of its range, which the run reports, in place of wherever the search stopped on the way there.
        end = estimate.copy()
        given = result.parameters.get(model.names[j])
        end[j] = np.nan if given is None or given.estimate is None else given.estimate
        estimate = end if _rebuilds(fit, end, log_cure) else estimate
    draws = np.array([transform.from_real(row) for transform, row in zip(transforms, drawn, strict=True)])
    linear = factor @ np.linalg.pinv(fit.spread) @ (points - point)
    missed = np.linalg.pinv(factor) @ np.nan_to_num(drawn - free[:, None] - linear)
    constant = fixed if fit.is_normal else np.isin(np.arange(model.size), list(model.fixed))
    kept = np.array([transform.to_real(row) for transform, row in zip(transforms, draws, strict=True)]) - drawn
    shifted = np.isin(np.arange(model.size), [j for each in model.predictors for j in each.target.positions])
    return DrawnParameters(
        model.names,
        transforms,
        estimate,
        free,
        fixed,
        factor,
        constant,
        np.where(constant[:, None], estimate[:, None], draws),
        log_cure,
        bool(not fit.is_normal or np.sum(missed**2) > count * _BENT**2),
        _rebuilds(fit, estimate, log_cure) and bool((np.abs(kept[shifted & ~constant]) < _SAME_VALUE).all()),
    )


def _held(fit: FittedModel, flat: Array, boundary: Flags) -> Flags:
    """For each flat direction, the parameter that moves most along it. The cure fraction wins a near tie."""
    preference = np.where(boundary, 1.0, 1e-6)
    preference[fit.model.layout.cure] *= 2
    held, left = np.zeros(len(flat), dtype=bool), flat * preference[:, None]
    for _ in range(flat.shape[1]):
        lengths = np.linalg.norm(left, axis=1)
        j = lengths.argmax()
        if lengths[j] > 0:
            held[j], left = True, left - np.outer(left @ left[j], left[j]) / lengths[j] ** 2
    return held


def _rebuilds(fit: FittedModel, estimate: Array, log_cure: Array | None) -> bool:
    """Whether natural values in the data's unit give the fit's curve at the columns' centres."""
    model, times = fit.model, np.quantile(fit.sample.event_times, [0.1, 0.5, 1])
    in_unit, free = evolve(model, factor=1.0), estimate.copy()
    for j, each in enumerate(in_unit.coordinates):
        free[j] = fit.point[j] if log_cure is not None and j in model.layout.cure else each.transform.to_real(free[j])
    for target, basis, terms in model.predictors:
        free[target.positions] += basis.centre @ estimate[terms]
        # Where the subjects lie apart from the centres, an end of the range could stand for some and not for others.
        if not np.isfinite(free[target.positions]).all():
            return False
    population = in_unit.population(free, ())
    gaps = np.exp(population.log_survival(times)) - fit.central_survival(times)
    return bool((np.abs(gaps) < _SAME_CURVE).all())
