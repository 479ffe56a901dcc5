"""The status of a fit, in words."""

import numpy as np

from curekit._contract.arrays import Array
from curekit._fitting.newton import End
from curekit._fitting.problem import Problem
from curekit._model.calls import fault

CONVERGED, BOUNDARY, FAILED = "converged", "boundary", "failed"


def failure_reason(problem: Problem, end: int, value: float | Array) -> str:
    """Why a search found no maximum."""
    family = problem.likelihood.model.family
    if problem.faults:
        return problem.faults[0]
    if end == End.RISING:
        return f"The likelihood of '{family.name}' keeps rising without a maximum: the data are too few for it."
    if end == End.STUCK:
        return str(fault(family, "returned NaN, or a likelihood that is not smooth, on the way to its maximum"))
    if np.isneginf(value):
        return f"Family '{family.name}' gives some of the times a probability of 0 at every starting point."
    return str(fault(family, "returned NaN or infinity at every starting point"))
