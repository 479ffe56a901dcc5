"""The hazard in a tail, by a continued fraction.

It is the even part of Gauss's fraction for the incomplete beta function, rescaled so that it becomes
Legendre's for the incomplete gamma function at p = 0, and Laplace's for the normal tail at q = p = 0.
"""

import numpy as np

from curekit_families._location_scale import Array
from curekit_families._log_f.density import LARGEST_EXPONENT
from curekit_families._log_f.shape import Shape

_CENTRED_DELTA = 0.5

# The depths that reach rounding error wherever the fraction is used, in the shorter tail and in the longer.
RIGHT_DEPTH, LEFT_DEPTH = 40, 22


def right_tail_hazard(shape: Shape, x: Array, depth: int) -> Array:
    """The density over the probability above x, (rows, m). A left tail is the right tail of the mirrored law.

    Every x gets every level. Picking out those that need one costs more than the level does.
    """
    if len(x) > x.shape[1]:
        x = np.asfortranarray(x)  # NumPy's inner loops then run along the long side
    # The variable is e^(delta·x)/delta. Where delta is small, 1/delta moves from it to the offsets.
    centred = shape.delta < _CENTRED_DELTA
    exponent = np.minimum(shape.delta * x, LARGEST_EXPONENT)
    power = np.exp(exponent)
    variable = np.expm1(exponent, out=power.copy(order="K"), where=centred) if centred.any() else power
    variable = variable / shape.delta
    numerators, offsets = _coefficients(shape, centred, depth)
    fraction = variable + offsets[depth]
    for numerator, offset in zip(numerators[::-1], offsets[-2::-1], strict=True):
        np.divide(numerator, fraction, out=fraction)
        fraction += offset
        fraction += variable
    return fraction * shape.delta / (shape.alpha + shape.beta * power)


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
    offsets = odd / delta
    if centred.any():
        odd_centred = ((n + 1) * alpha * at_n + beta * (n + (2 * n + 1) * at_2n)) / divisor
        offsets = np.where(centred, odd_centred, offsets)
    offsets[1:] += even * delta
    return -odd[:-1] * even, offsets
