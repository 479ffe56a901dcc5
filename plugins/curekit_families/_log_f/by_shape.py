"""The derivatives of the log-density in q and in log p, which is written l. Arrays of x have shape (rows, m).

The drop's slope v obeys v′ = 1 + q·v − p·v²/2. That gives the derivative in q from x and v alone, and a change of
scale then gives that in l. Here q stands for |q|, as x does for sign·w.
"""

import numpy as np
import scipy

from curekit_families._location_scale import Array, Curve
from curekit_families._log_f.shape import STIRLING, STIRLING_FROM, Shape, power_series

# The closed forms are off by about 1/delta⁴ rounding errors, so near the normal law's mode a series takes over.
_SERIES_DELTA, _SERIES_REACH = 0.05, 5e-3
_POWERS = 2 * np.arange(STIRLING.size) + 1


def shape_derivatives(shape: Shape, x: Array, drop: Curve, *, with_p: bool) -> list[Array]:
    """Those of the log-density in q, in q and w, and twice in q. Then in l, in l and w, twice in l, and in q and l."""
    (fall, v, bend), sign = drop, shape.sign
    q, p, inverse = shape.alpha - shape.beta, 2 * shape.alpha * shape.beta, shape.delta**-2
    x_v, x_bend, lever = x * v, x * bend, q * x - 2
    by_q = (2 * (x - v) + q * x_v) * inverse
    v_by_q = (2 - 2 * bend + q * (v + x_bend)) * inverse
    twice_by_q = (lever * v_by_q + x_v - 2 * q * by_q) * inverse
    near = None
    if (shape.delta < _SERIES_DELTA).any():
        near = (shape.delta < _SERIES_DELTA) & (np.abs(shape.delta * x) < _SERIES_REACH)
        square, third = x * x, 3 * q * q - 4 * p
        np.copyto(by_q, square * x * (1 / 6 + x * (q / 12 + x * third / 120)), where=near)
        np.copyto(v_by_q, square * (1 / 2 + x * (q / 3 + x * third / 24)), where=near)
        np.copyto(twice_by_q, square * square * (1 / 12 + x * q / 20), where=near)
    peak = _peak_derivatives(shape)
    found = [sign * (peak[0] - by_q), -v_by_q, peak[1] - twice_by_q]
    if not with_p:
        return found
    by_l = 0.5 * (x_v - q * by_q) - fall
    v_by_l = 0.5 * (x_bend - v - q * v_by_q)
    by_both = (lever * v_by_l - 2 * p * by_q) * inverse
    if near is not None:
        np.copyto(by_both, square * square * x * (-p / 30), where=near)
    twice_by_l = 0.5 * (x * v_by_l - q * by_both) - by_l
    return [*found, peak[2] - by_l, -sign * v_by_l, peak[3] - twice_by_l, sign * (peak[4] - by_both)]


def _peak_derivatives(shape: Shape) -> list[Array]:
    """Of `log_peak`: in q, twice in q, in l, twice in l, and in both. They come through the logs of 1/a and 1/b."""
    _, alpha, beta, delta, _ = shape
    skew, share, side = (alpha - beta) / delta, 2 * (alpha / delta) * (beta / delta), np.array([[[1.0]], [[-1.0]]])
    first, second = _stirling_slopes(np.stack([alpha * delta, beta * delta, alpha * beta]))
    (slope, of_sum), (bend, twice_of_sum) = (first[:2], first[2]), (second[:2], second[2])
    by_q, by_l = side + skew, 0.5 * (1 - side * skew) + share  # the first is times delta
    return [
        -sum(slope * by_q) / delta,
        -sum(bend * by_q**2 + slope * (1 - side * skew - 2 * skew**2)) / delta**2,
        of_sum - sum(slope * by_l),
        twice_of_sum - sum(bend * by_l**2 + slope * share * (1 + 0.5 * side * skew - 2 * share)),
        -sum(bend * by_q * by_l - slope * share * (side + 2 * skew)) / delta,
    ]


def _stirling_slopes(inverse: Array) -> tuple[Array, Array]:
    """The first two derivatives of Stirling's remainder at s = 1/inverse, in the log of `inverse`."""
    small = inverse > 1 / STIRLING_FROM
    first, second = (inverse * power_series(STIRLING * _POWERS**order, inverse * inverse) for order in (1, 2))
    s = 1 / inverse[small]
    first[small] = s * (np.log(s) - scipy.special.digamma(s)) - 0.5
    second[small] = s * s * scipy.special.zeta(2, s) - s - 0.5 - first[small]
    return first, second
