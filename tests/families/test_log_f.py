"""The law behind gamma, gengamma and genf, in every regime and across the seams between them."""

from itertools import product

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from curekit_families._log_f import LogF, tails
from tests.families import precise

SHAPES = [
    *product([0, 1e-9, -1e-4, 0.1, -0.22, 0.23, 0.7, -1.3, 3.0], [0, 1e-15, 1e-6, 0.02, 1.5]),
    *product([-12.0, 12.0], [0, 0.02, 1000.0]),
    (0.0, 1000.0),
]
POINTS = np.array([-30.0, -5.5, -2.0, -1e-3, 0.0, 0.4, 1.5, 4.5, 9.0, 40.0])


def column(values):
    return np.array(values, dtype=float)[:, None]


@pytest.mark.parametrize(("q", "p"), SHAPES)
@pytest.mark.slow
def test_agrees_with_high_precision(q, p):
    law = LogF(q, p)
    density, survival = (
        np.array([function(w, q, p) for w in POINTS]) for function in (precise.log_density, precise.log_survival)
    )
    assert_allclose(law.log_density(POINTS), density, rtol=5e-14)
    assert_allclose(law.log_survival(POINTS), survival, rtol=5e-14, atol=2e-15)
    # Near S = 1, log S is −F, which keeps its relative precision too.
    assert_allclose(law.log_survival(POINTS), survival, rtol=1e-12)


@pytest.mark.parametrize(("q", "p"), [*SHAPES[::3], (2e-3, 0), (-0.01, 1e-5), (0.049, 0)])
def test_the_densitys_derivatives_in_the_shapes(q, p):
    w = POINTS[1:-1]
    orders = [(0, 1, 0), (1, 1, 0), (0, 2, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2), (0, 1, 1)]
    value, _, _, *derivatives = LogF(q, p).density_surface(w, with_p=True)
    for found, expected, order in zip(derivatives, precise.density_derivatives(w, q, p, orders), orders, strict=True):
        # A gradient decides where a fit ends. The second derivatives need fewer digits.
        tolerance = 1e-8 if sum(order) == 1 else 2e-5
        assert (np.abs(found - expected) < tolerance * np.maximum(np.abs(expected), 1) - 1e-12 * value).all()


def roughness(values):
    """How far values along a short path lie from a smooth curve, relative to their size or to 1."""
    path = np.linspace(-1, 1, len(values))
    return np.max(np.abs(values - Chebyshev.fit(path, values, 5)(path))) / max(1, np.max(np.abs(values)))


NEARBY = np.linspace(-1e-4, 1e-4, 41)
GRID = np.array([-9.0, -4.0, -1.0, 0.0, 0.3, 1.0, 2.5, 6.0, 12.0])


@pytest.mark.parametrize(
    ("q", "p"),
    [
        *((0.0, p) for p in (0, 1e-20, 1e-12, 1e-6, 1e-2, 1.0)),  # the sign of q
        *((q, p) for q in (0.125, 20**-0.5, -(20**-0.5), 10**-0.5, 0.5, -0.5) for p in (0, 1e-12)),
        *((0.0, p) for p in (0.125**2 / 2, 0.05, 0.1, 0.125, 0.2)),  # the same seams, reached along p
        *((q, p) for q in (1e-7, 0.03, -0.6, 1.0, 2.0) for p in (1e-30, 1e-12, 1e-4)),
    ],
)
def test_smooth_in_the_shapes(q, p):
    for law in (LogF(q + column(NEARBY), p), LogF(q, p * np.exp(column(NEARBY)))):
        for value, slope, *_ in (law.density_surface(GRID, with_p=False), law.survival_curve(GRID)):
            # The roughest points are those where S, near 0.02, is the complement of the other tail.
            assert max(map(roughness, value.T)) < 5e-14
            assert max(map(roughness, slope.T)) < 2e-13


@pytest.mark.parametrize(("q", "p"), [(0, 0), (0.1, 1e-3), (-0.22, 0), (0.23, 0), (-0.8, 0.4), (1, 0), (4, 1e-9)])
def test_no_jump_anywhere_in_w(q, p):
    """Whatever method serves each end of a short step, the hazard integrates to the fall of log S."""
    w, step = np.linspace(-8, 8, 2**15 + 1, retstep=True)
    # In short rows, so that each value comes from its own method and none from a series.
    curve = LogF(np.full((331, 1), q), p).survival_curve(w.reshape(331, 99))
    value, slope, curvature = map(np.ravel, curve)
    integral = step / 2 * (slope[1:] + slope[:-1]) - step**2 / 12 * np.diff(curvature)
    assert np.max(np.abs(np.diff(value) - integral) / np.maximum(1, -value[1:])) < 1e-13


@pytest.mark.parametrize(("q", "p"), SHAPES)
def test_long_rows_agree_with_high_precision(q, p):
    w = np.append(POINTS, np.random.default_rng(0).normal(0, 0.7, 2000))
    law, expected = LogF(q, p), [precise.log_survival(each, q, p) for each in w[10:13]]
    assert_allclose(law.log_survival(w)[10:13], expected, rtol=2e-12)
    short = LogF(np.full((201, 1), q), p).survival_curve(w.reshape(201, 10))
    for found, alone in zip(law.survival_curve(w), short, strict=True):
        assert_allclose(found, alone.ravel(), rtol=1e-9, atol=1e-11)


def test_long_rows_of_ordinary_shapes_need_few_direct_values(monkeypatch):
    sizes, direct = [], tails.direct_tail
    monkeypatch.setattr(tails, "direct_tail", lambda shape, x, *more: sizes.append(x.size) or direct(shape, x, *more))
    LogF(column([-0.5, 0, 1]), column([0, 1, 0.2])).survival_curve(np.random.default_rng(0).normal(0, 1, (3, 2000)))
    assert sum(sizes) < 600


def test_a_row_does_not_depend_on_its_neighbours():
    q, p = map(column, zip(*SHAPES, strict=True))
    block = LogF(q, p)
    for method, argument in [("log_survival", POINTS), ("quantile", np.array([1e-8, 0.3, 0.99]))]:
        alone = [getattr(LogF(*shape), method)(argument) for shape in SHAPES]
        assert_array_equal(getattr(block, method)(argument), alone)


def test_a_shape_for_each_of_many_values():
    shape = np.linspace(0.3, 40, 5000)
    variate = shape * np.exp(shape**-0.5)
    assert_allclose(LogF(shape**-0.5).log_survival(1.0), stats.gamma.logsf(variate, shape), rtol=1e-12)


def test_quantiles_round_trip_for_extreme_shapes():
    sizes = [0, *np.exp([-35.0, -10, -2, 0, 2.5, 7, 35])]
    q, p = map(column, zip(*product([*sizes, *np.negative(sizes)], sizes), strict=True))
    probability = np.array([1e-300, 1e-12, 0.01, 0.5, 0.6, 0.999, 1 - 1e-15])
    law = LogF(q, p)
    found = law.log_survival(law.quantile(probability))
    assert_allclose(found, np.log1p(-probability) + 0 * q, rtol=1e-10)


def test_sampler_in_every_regime_at_once():
    shapes = [*product([0, 1e-17, -1e-6, 1e-5, -0.5, 12, -1e4], [0, 1e-30, 1e-10, 2.0, 1e3])]
    law = LogF(*map(column, zip(*shapes, strict=True)))
    survival = np.exp(law.log_survival(law.sample(np.random.default_rng(1), (len(shapes), 4000))))
    assert stats.kstest(survival, "uniform", axis=1).pvalue.min() > 0.01 / len(shapes)


def test_one_seed_gives_one_sample_wherever_a_fit_stops_on_the_way_to_p_0():
    first, second = (LogF(0.8, p).sample(np.random.default_rng(1), (2000,)) for p in (1e-10, 1e-14))
    assert_allclose(first, second, atol=1e-4)


def test_nan_stays_in_its_place():
    law = LogF(column([0.5, np.nan, 0.5]), column([0.1, 0.1, np.nan]))
    for method in (law.log_survival, law.log_density, law.quantile):
        assert_array_equal(np.isfinite(method(np.array([0.3, np.nan]))), [[1, 0], [0, 0], [0, 0]])


def test_infinite_w():
    law, w = LogF(*map(column, zip(*SHAPES, strict=True))), np.array([-np.inf, np.inf])
    assert np.all(law.log_survival(w) == [0, -np.inf])
    assert np.all(law.log_density(w) == -np.inf)
