"""The hazard in a tail, by a continued fraction.

It is the even part of Gauss's fraction for the incomplete beta function, rescaled so that it becomes
Legendre's for the incomplete gamma function at p = 0, and Laplace's for the normal tail at q = p = 0.
"""

import numpy as np

from curekit_families._location_scale import Array
from curekit_families._log_f.density import LARGEST_EXPONENT
from curekit_families._log_f.shape import Shape

_CENTRED_DELTA = 0.5


def right_tail_hazard(shape: Shape, x: Array, depth: int) -> Array:
    """The density over the probability above x, for x of shape (rows, m).

    The depth is fixed, so the result is smooth in x and the shape, and needs no test of convergence.
    """
    # The variable is e^(delta·x)/delta. Where delta is small, 1/delta moves from it to the offsets.
    centred = shape.delta < _CENTRED_DELTA
    exponent = np.minimum(shape.delta * x, LARGEST_EXPONENT)
    power = np.exp(exponent)
    variable = np.where(centred, np.expm1(exponent), power) / shape.delta
    numerators, offsets = _coefficients(shape, centred, depth)

    fraction = variable + offsets[-1]
    for numerator, offset in zip(numerators[::-1], offsets[-2::-1], strict=True):
        np.divide(numerator, fraction, out=fraction)
        fraction += offset
        fraction += variable
    return fraction / (shape.alpha / shape.delta + shape.beta / shape.delta * power)


def _coefficients(shape: Shape, centred: Array, depth: int) -> tuple[Array, Array]:
    """The partial numerators, (depth, rows, 1), and the offsets of the denominators, (depth + 1, rows, 1)."""
    _, alpha, beta, delta, _ = shape
    n = np.arange(depth + 1.0)[:, None, None]
    inverse_b = beta * delta
    at_n, at_2n = 1 + n * inverse_b, 1 + 2 * n * inverse_b
    at_2n_plus_1 = at_2n + inverse_b
    divisor = at_2n * at_2n_plus_1

    # Gauss's coefficients: the odd ones times delta, and the even ones over delta.
    odd = ((n + 1) * (alpha * delta) - 1) * at_n / divisor
    even = n[1:] * (1 + n[:-1] * (alpha * beta)) / (at_2n_plus_1[:-1] * at_2n[1:])

    # (odd + 1)/delta, with the cancellation done by hand.
    odd_centred = ((n + 1) * alpha * at_n + beta * (n + (2 * n + 1) * at_2n)) / divisor
    offsets = np.where(centred, odd_centred, odd / delta)
    offsets[1:] += even * delta
    return -odd[:-1] * even, offsets
