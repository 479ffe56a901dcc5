"""Numerical inversion of a survival function."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from curekit._contract.arrays import Array

_LOG_TIME_RANGE = 700.0  # exp of it is still a float
_LOG_TIME_TOLERANCE = 1e-12


def solve_log_survival(log_survival: Callable[..., Array], target: Any, parameters: Mapping[str, Any]) -> Array:
    """The times at which `log_survival` equals `target`, which broadcasts against the parameters."""
    from scipy.optimize.elementwise import bracket_root, find_root

    target, *values = np.broadcast_arrays(np.asarray(target, dtype=float), *parameters.values())
    times = np.where(target == 0, 0.0, np.where(target == -np.inf, np.inf, np.nan))
    inside = (target < 0) & (target > -np.inf)
    if not inside.any():
        return times

    def excess(log_t: Array, log_target: Array, *columns: Array) -> Array:
        # The log cumulative hazard is nearly straight in log time, so few steps are needed.
        t = np.exp(np.clip(log_t, -_LOG_TIME_RANGE, _LOG_TIME_RANGE))
        cumulative_hazard = -log_survival(t, **dict(zip(parameters, columns, strict=True)))
        return np.log(np.clip(cumulative_hazard, 1e-320, 1e300)) - log_target

    with np.errstate(all="ignore"):
        args = (np.log(-target[inside]), *(value[inside] for value in values))
        bracket = bracket_root(excess, -1.0, 1.0, args=args, maxiter=10)
        root = find_root(excess, bracket.bracket, args=args, tolerances={"xatol": _LOG_TIME_TOLERANCE})
        at_one = excess(np.zeros_like(args[0]), *args)
        beyond_floats = np.where(at_one > 0, 0.0, np.where(at_one < 0, np.inf, np.nan))
        times[inside] = np.where(bracket.success, np.exp(root.x), beyond_floats)
    return times
