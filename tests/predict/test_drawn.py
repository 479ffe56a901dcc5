"""Tables of survival, and intervals from draws."""

import numpy as np
import pytest
from scipy import stats

from tests.internals.engine import QUANTITIES, TabulatedCurve, drawn_limits

COMPUTE = {each.name: each.compute for each in QUANTITIES}


@pytest.mark.parametrize(
    ("name", "points", "expected"),
    [
        ("survival", [0, 0.3, 7, np.inf], lambda t: np.exp(-t / 2)),
        ("hazard", [0, 0.3, 7], lambda t: 0.5 + 0 * t),
        ("restricted_mean", [0, 0.3, 7, np.inf], lambda t: 2 * -np.expm1(-t / 2)),
        ("quantile", [0.1, 0.5, 0.99], lambda p: -2 * np.log1p(-p)),
    ],
)
@np.errstate(all="ignore")
def test_a_table_is_exact_for_a_constant_hazard_within_its_grid_and_beyond(name, points, expected):
    grid, points = np.array([0, 0.2, 1, 4.0]), np.array(points)
    table = TabulatedCurve(grid, -grid[None] / 2, np.array([-np.inf]), 1.0)
    assert COMPUTE[name](table, points, 1.96).estimate[0] == pytest.approx(expected(points))


@np.errstate(all="ignore")
def test_a_table_falls_to_its_cure_fraction():
    table = TabulatedCurve(np.array([0, 1.0]), np.log([[1, 0.5]]), np.log([0.4]), 1.0)
    times = np.array([1, 1e3, np.inf])
    assert COMPUTE["survival"](table, times, 1.96).estimate[0] == pytest.approx([0.5, 0.4, 0.4])
    assert COMPUTE["cured_given_survival"](table, times, 1.96).estimate[0] == pytest.approx([0.8, 1, 1])


@np.errstate(all="ignore")
def test_limits_are_quantiles_of_the_draws_which_may_be_infinite_or_lost():
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    draws = np.column_stack([normal, np.where(normal > 1, np.inf, normal), np.where(normal > 1, np.nan, normal)])
    se, lower, upper = drawn_limits(lambda *_: draws, [()], np.arange(3), 0.95)[:, 0]
    assert (se[0], lower[0], upper[0]) == pytest.approx((1, -1.96, 1.96), abs=1e-3)
    assert (lower[1], upper[1]) == (lower[0], np.inf)
    assert np.isnan([lower[2], upper[2]]).all()
