"""The constants that the formulas need in place of q and p."""

from typing import NamedTuple

import numpy as np

from curekit_families._location_scale import Array

# Raised to this floor, the normal case needs no branch of its own and is exact to rounding.
_SMALLEST_ALPHA = 1e-100

# B(2k) / (2k·(2k − 1)): enough terms for full precision from STIRLING_FROM on.
STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156, -3617 / 122400])
STIRLING_FROM = 10


class Shape(NamedTuple):
    """The law of x = sign·W, whose right tail is the shorter. Every field has shape (rows, 1).

    alpha − beta = |q| and alpha·beta = p/2. With delta = alpha + beta, the two gamma shapes are
    a = 1/(alpha·delta) and b = 1/(beta·delta), so a ≤ b.
    """

    sign: Array
    alpha: Array
    beta: Array
    delta: Array
    log_peak: Array
    """The log-density at the mode, which is 0."""

    @classmethod
    def of(cls, q: Array, p: Array) -> "Shape":
        alpha = np.maximum(0.5 * (np.sqrt(q * q + 2 * p) + np.abs(q)), _SMALLEST_ALPHA)
        beta = 0.5 * p / alpha
        delta = alpha + beta
        of_a, of_b, of_sum = _stirling_remainder(np.stack([alpha * delta, beta * delta, 0.5 * p]))
        log_peak = -0.5 * np.log(2 * np.pi) - of_a - (of_b - of_sum)
        return cls(np.where(q < 0, -1.0, 1.0), alpha, beta, delta, log_peak)

    def take(self, rows: Array | slice) -> "Shape":
        return Shape(*(field[rows] for field in self))

    def mirrored(self) -> "Shape":
        """The same constants for −x, whose right tail is the longer."""
        return self._replace(sign=-self.sign, alpha=self.beta, beta=self.alpha)


def rows_with(chosen: Array) -> Array | slice:
    """An index of the rows in which `chosen` holds anywhere. A slice, if that is all rows, saves copies."""
    rows = chosen.any(axis=1)
    return slice(None) if rows.all() else np.flatnonzero(rows)


def power_series(coefficients: Array, x: Array) -> Array:
    """Σ coefficients[k]·x^k by Horner's rule, in place, which is faster than `polyval` on a block."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    total += coefficients[0]
    return total


def _stirling_remainder(inverse: Array) -> Array:
    """log Γ(s) − (s − ½)·log s + s − ½·log 2π, at s = 1/inverse.

    A small s is stepped up to where the series holds. Subtracting from `gammaln` is ten times as noisy.
    """
    small = inverse > 1 / STIRLING_FROM
    s = 1 / inverse[small]
    inverse = inverse.copy()
    inverse[small] = 1 / (s + STIRLING_FROM)
    remainder = inverse * power_series(STIRLING, inverse * inverse)
    steps = s + np.arange(STIRLING_FROM)[:, None]
    remainder[small] += sum((steps + 0.5) * np.log1p(1 / steps) - 1)  # in one order, however many there are
    return remainder
