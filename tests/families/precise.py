"""Prentice's standardised law from its textbook formulas, in mpmath."""

from functools import cache
from itertools import product

import mpmath as mp

# The textbook formulas cancel about as many digits as the gamma shapes have.
DIGITS = 70
# The steps and the weights of a central difference of each order.
_STENCILS = {0: [(0, 1)], 1: [(-1, -0.5), (1, 0.5)], 2: [(-1, 1), (0, -2), (1, 1)]}


def log_density_function(q, p):
    q, p = mp.mpf(q), mp.mpf(p)
    if p == 0 and q == 0:
        return lambda w: -(w * w + mp.log(2 * mp.pi)) / 2
    if p == 0:
        a = q**-2
        constant = mp.log(abs(q)) + a * mp.log(a) - mp.loggamma(a)
        return lambda w: constant + a * (q * w - mp.exp(q * w))
    delta = mp.sqrt(q * q + 2 * p)
    a, b = 2 / (delta * (delta + q)), 2 / (delta * (delta - q))
    constant = mp.log(delta) + a * mp.log(a / b) + mp.loggamma(a + b) - mp.loggamma(a) - mp.loggamma(b)
    slope, total, ratio = a * delta, a + b, a / b
    return lambda w: constant + slope * w - total * mp.log(1 + ratio * mp.exp(delta * w))


@mp.workdps(DIGITS)
def log_density(w, q, p):
    return float(log_density_function(q, p)(mp.mpf(w)))


@mp.workdps(2 * DIGITS)
def density_derivatives(points, q, p, orders):
    """Of each order in w, q and log p, at each point, by central differences with a step of 1e-20."""
    step = mp.mpf(10) ** -20
    law = cache(lambda j, k: log_density_function(q + j * step, p * mp.exp(k * step)))
    value = cache(lambda w, i, j, k: law(j, k)(w + i * step))

    def slope(w, order):
        terms = product(*(_STENCILS[each] for each in order))
        total = mp.fsum(value(float(w), i, j, k) * a * b * c for (i, a), (j, b), (k, c) in terms)
        return float(total / step ** sum(order))

    return [[slope(w, order) for w in points] for order in orders]


@mp.workdps(DIGITS)
def log_survival(w, q, p):
    """The tail away from the mode is computed, and the other is its complement."""
    w, q, p = mp.mpf(w), mp.mpf(q), mp.mpf(p)
    if w < 0:
        return float(mp.log1p(-_upper_tail(-w, -q, p)))
    return float(mp.log(_upper_tail(w, q, p)))


def _upper_tail(w, q, p):
    delta = mp.sqrt(q * q + 2 * p)
    if p == 0 and abs(q) > 0.05:
        variate = mp.exp(q * w) / q**2
        return mp.gammainc(q**-2, *((variate, mp.inf) if q > 0 else (0, variate)), regularized=True)
    if p > 0.005:
        a, b = 2 / (delta * (delta + q)), 2 / (delta * (delta - q))
        return mp.betainc(b, a, 0, 1 / (1 + a / b * mp.exp(delta * w)), regularized=True)
    return _integrated_tail(w, log_density_function(q, p), delta)


def _integrated_tail(w, log_f, delta):
    """For shapes too large for mpmath's series: Gauss–Legendre on panels that follow the decay."""
    nodes = list(zip(*_GAUSS, strict=True))
    start, top, total = w, log_f(w), 0
    while (here := log_f(start)) > top - 45:
        width = 4 / (1 + delta)
        while log_f(start + width) < here - 15:
            width /= 2
        total += width * mp.fsum(weight * mp.exp(log_f(start + width * x) - top) for x, weight in nodes)
        start += width
    return total * mp.exp(top)


with mp.workdps(30):
    _GAUSS = mp.gauss_quadrature(24, "legendre01")
